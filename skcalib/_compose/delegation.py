"""Fit an estimator that sits inside another, whatever it is wrapped in."""

from typing import Any

from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from .asking import takes


def inside(estimator: Any) -> Any:
    """The estimator that a pipeline, a search or one of our wrappers holds, or None."""
    if isinstance(estimator, Pipeline):
        return estimator.steps[-1][1] if estimator.steps else None
    if hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions"):
        return estimator.estimator
    return estimator._wrapped() if hasattr(type(estimator), "_wrapped") else None


def innermost(estimator: Any) -> Any:
    inner = inside(estimator)
    return estimator if inner is None else innermost(inner)


def unknown_of(estimator: Any) -> Any:
    """The column of X that a calibrator estimates; None if it does not say."""
    return getattr(innermost(estimator), "unknown", None)


def fit_keyword(estimator: Any, name: str) -> str | None:
    """How to spell a fit parameter so that it arrives; None if nothing takes it."""
    inner = inside(estimator)
    if name in getattr(type(estimator), "_own_fit_parameters", ()):
        return name
    if inner is None:
        return name if takes(estimator.fit, name, in_kwargs=False) else None
    keyword = fit_keyword(inner, name)
    if isinstance(estimator, Pipeline):
        if name.partition("__")[0] in estimator.named_steps:
            return name
        return keyword and f"{estimator.steps[-1][0]}__{keyword}"
    return (keyword and name) if hasattr(type(estimator), "_wrapped") else keyword


def fit_clone(estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> Any:
    """Fit a copy, handing it the parameters directly even if metadata routing is on."""
    model = clone(estimator, safe=False)
    keywords = {}
    for name, value in params.items():
        if value is None:
            continue
        keyword = fit_keyword(model, name)
        if keyword is None:
            raise ValueError(
                f"{type(innermost(model)).__name__}.fit does not take {name}. Leave it out."
            )
        keywords[keyword] = value
    with config_context(enable_metadata_routing=False):
        model.fit(X, y, **keywords)
    return model


def require_calibrator(calibrator: Any, name: str) -> None:
    if isinstance(calibrator, type) or not hasattr(innermost(calibrator), "predict_x0"):
        raise ValueError(
            f"{name} must be a calibrator such as ClassicalCalibrator(), with fit and "
            f"predict_x0; got {calibrator!r}."
        )


class WrapperMixin:
    """For estimators that pass their fit parameters on to one calibrator."""

    def _wrapped(self) -> Any:
        raise NotImplementedError

    def get_metadata_routing(self) -> Any:
        """Request the metadata that this estimator or its calibrator requests.

        Returns
        -------
        MetadataRequest
        """
        request = super().get_metadata_routing()  # type: ignore[misc]
        inner = get_routing_for_object(innermost(self))
        if isinstance(inner, MetadataRequest):
            for name, alias in inner.fit.requests.items():
                if request.fit.requests.get(name) is None:
                    request.fit.add_request(param=name, alias=alias)
        return request
