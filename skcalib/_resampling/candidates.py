"""Bring calibrators, pipelines, users' classes and regressors into one form."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sklearn.base import BaseEstimator, is_regressor

from .._compose.asking import is_own
from .._compose.baseline import RegressorBaseline
from .._compose.delegation import innermost, inside, unknown_of
from .._compose.pipeline import in_original_units
from .._inputs.arrays import Names
from .._inputs.standards import find_column
from .._lines.rules import LineMethod


def name_candidates(calibrators: Any) -> dict[Any, Any]:
    """A dict as it is; a list named after its classes, repeats numbered."""
    if isinstance(calibrators, Mapping):
        named = dict(calibrators)
    elif hasattr(calibrators, "fit") or isinstance(calibrators, str):
        named = name_candidates([calibrators])
    elif isinstance(calibrators, Iterable):
        named = _named_after_classes(list(calibrators))
    else:
        named = {}
    if not named:
        raise ValueError(
            f"calibrators must be a list or a dict of estimators; got {calibrators!r}."
        )
    return named


def _named_after_classes(estimators: list[Any]) -> dict[str, Any]:
    stems = [re.sub("(?<=.)Calibrator$", "", type(each).__name__) for each in estimators]
    names = [re.sub("(?<=[a-z0-9])(?=[A-Z])", "_", stem).lower() for stem in stems]
    totals, seen = Counter(names), Counter[str]()
    named = {}
    for name, estimator in zip(names, estimators, strict=True):
        seen[name] += 1
        named[name if totals[name] == 1 else f"{name}-{seen[name]}"] = estimator
    return named


def is_baseline(estimator: Any) -> bool:
    """Whether this is a regressor from readings to standards."""
    if hasattr(estimator, "predict_x0"):
        return False
    if isinstance(estimator, BaseEstimator) and is_regressor(estimator):
        return True
    return not hasattr(innermost(estimator), "predict_x0") and hasattr(estimator, "predict")


def as_calibrator(estimator: Any, name: Any, unknown: int = 0) -> Any:
    """An unfitted estimator whose fitted copy `calibrator_of` can answer requests."""
    if not isinstance(estimator, type) and hasattr(estimator, "fit"):
        if is_baseline(estimator):
            return RegressorBaseline(estimator, unknown)
        calibrator = in_original_units(estimator)
        if hasattr(calibrator, "predict_x0") or _is_search(calibrator):
            return calibrator
    raise ValueError(
        f"The calibrator {name!r} is {estimator!r}. Pass an instance with fit and predict_x0, "
        "a pipeline that ends in one of skcalib's calibrators, or a scikit-learn regressor."
    )


def _is_search(estimator: Any) -> bool:
    return getattr(estimator, "estimator", None) is inside(estimator) is not None


def calibrator_of(fitted: Any) -> Any:
    """The part of a fitted estimator that has `predict_x0`."""
    if not hasattr(fitted, "predict_x0") and hasattr(fitted, "best_estimator_"):
        fitted = fitted.best_estimator_
    return in_original_units(fitted)


def common_unknown(estimators: Iterable[Any], names: Names, n_columns: int) -> int:
    """The column that all the calibrators estimate. Baselines follow them."""
    stated = [unknown_of(each) for each in estimators if not is_baseline(each)]
    columns = {
        find_column(unknown, "unknown", names, n_columns)
        for unknown in stated
        if unknown is not None
    }
    if len(columns) > 1:
        raise ValueError(
            f"The calibrators estimate different columns of X, {sorted(columns)}, so they "
            "cannot be compared. Give them all the same unknown=."
        )
    return columns.pop() if columns else 0


def batched_method(calibrator: Any, n_channels: int = 1) -> LineMethod | None:
    """The method for the batched route, if there is one. Checks the parameters."""
    if n_channels == 1 and is_own(calibrator) and hasattr(calibrator, "_batched_method"):
        return calibrator._batched_method()
    return None
