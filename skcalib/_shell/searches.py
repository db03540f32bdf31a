"""Tell the weights that a user passes to a score from those that a search passes on."""

import inspect

from sklearn import get_config


def is_unrouted_search() -> bool:
    """Whether one of scikit-learn's searches is asking, with metadata routing off.

    It then hands the weights of `fit` to any scorer that takes them, and warns of one that
    does not. Only the caller tells them from weights that were meant for the score.
    """
    if get_config()["enable_metadata_routing"]:
        return False
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if not module.startswith(("skcalib.", "sklearn.")):
            return False
        if module.startswith("sklearn.model_selection"):
            return True
        frame = frame.f_back
    return False
