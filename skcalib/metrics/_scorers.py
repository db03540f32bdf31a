"""Scorers that judge the unknowns, in the original units."""

from collections.abc import Callable
from dataclasses import dataclass, field
from inspect import signature
from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from .._compose.asking import ask, takes
from .._compose.delegation import unknown_of
from .._compose.pipeline import CalibrationPipeline
from .._inputs.arrays import as_floats
from .._inputs.parameters import check_confidence, check_flag
from .._inputs.request import read_request, require_weights
from .._inputs.standards import Layout, Standards, read_standards
from .._numerics.arrays import Array
from .._resampling.candidates import calibrator_of, is_baseline
from .._shell.calibrator import or_nearest_end


@dataclass
class _Scorer:
    metric: Callable[..., float]
    sign: int
    kwargs: dict[str, Any] = field(default_factory=dict)
    weight_request: bool | str | None = False

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        return self.sign * float(self._measure(estimator, X, y, sample_weight))

    def _measure(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> float:
        raise NotImplementedError

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether metadata routing should send the weights to this scorer."""
        self.weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=self.weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        # A search with several scorers calls this on each, with no public alternative.
        return True


class _X0Scorer(_Scorer):
    def _measure(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> float:
        kwargs = dict(self.kwargs)
        if sample_weight is not None and takes(self.metric, "sample_weight", in_kwargs=False):
            kwargs["sample_weight"] = sample_weight
        if is_baseline(estimator):
            return self.metric(np.ravel(as_floats(y, "y")), estimator.predict(X), **kwargs)
        calibrator, standards, layout = _read_test_rows(estimator, X, y)
        request = read_request(layout, y, standards.covariates.T)
        x0 = or_nearest_end(ask(calibrator, request, None).x0, request, layout)
        return self.metric(standards.x, x0, **kwargs)


@dataclass
class _IntervalScorer(_Scorer):
    confidence_level: float = 0.95

    def _measure(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> float:
        if is_baseline(estimator):
            options = {} if sample_weight is None else {"sample_weight": sample_weight}
            truth = np.ravel(as_floats(y, "y"))
            limits = estimator.predict_interval(X, self.confidence_level, **options)
        else:
            truth, limits = self._calibrator_limits(estimator, X, y, sample_weight)
        kwargs = dict(self.kwargs)
        if takes(self.metric, "confidence_level", in_kwargs=False):
            kwargs["confidence_level"] = self.confidence_level
        if _takes_one_array(self.metric, kwargs):
            return self.metric(limits, **kwargs)
        return self.metric(truth, limits, **kwargs)

    def _calibrator_limits(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Array, Array]:
        calibrator, standards, layout = _read_test_rows(estimator, X, y)
        request = read_request(layout, y, standards.covariates.T, sample_weight=sample_weight)
        require_weights(layout.weighted, request.weights)
        region = ask(calibrator, request, check_confidence(self.confidence_level)).region
        used = request.present()  # rows of weight zero have no interval
        return standards.x[used], np.broadcast_to(region.limits(), (len(used), 2))[used]


def _read_test_rows(estimator: Any, X: Any, y: Any) -> tuple[Any, Standards, Layout]:
    calibrator = calibrator_of(estimator)
    if not hasattr(calibrator, "_read_X"):
        standards = read_standards(X, y, unknown_of(calibrator) or 0)
        return calibrator, standards, standards.layout()
    X = calibrator._read_X(X)
    if isinstance(calibrator, CalibrationPipeline):
        calibrator._transform_of_standards().check(X)  # a stock pipeline's fit did not
    layout = calibrator._layout
    return calibrator, read_standards(X, y, layout.unknown), layout


def _takes_one_array(metric: Callable[..., float], kwargs: dict[str, Any]) -> bool:
    try:
        signature(metric).bind(None, None, **kwargs)
    except TypeError:
        return True
    return False


def _sign(metric: Any, greater_is_better: Any) -> int:
    if not callable(metric):
        raise ValueError(
            f"metric must be a function, such as mean_squared_error; got {metric!r}."
        )
    return 1 if check_flag(greater_is_better, "greater_is_better") else -1


def make_x0_scorer(
    metric: Callable[..., float], greater_is_better: bool = False, **kwargs: Any
) -> Callable[..., float]:
    """Make a scorer of the estimated unknowns, for `cross_validate` and `GridSearchCV`.

    A stock scorer would judge the predicted readings. This one judges `predict_x0`, in the
    original units even for a stock `Pipeline`. Failed estimates count as in `score`.

    Parameters
    ----------
    metric : callable
        ``metric(x_true, x0, **kwargs)``. It gets any `sample_weight` that it takes.
    greater_is_better : bool, default=False
        If False, the scorer returns minus the metric.
    **kwargs
        Passed to `metric`.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``.

    Examples
    --------
    >>> from sklearn.metrics import mean_absolute_error
    >>> from skcalib import ClassicalCalibrator
    >>> from skcalib.metrics import make_x0_scorer
    >>> calibrator = ClassicalCalibrator().fit([1, 2, 3], [10, 20, 30])
    >>> round(make_x0_scorer(mean_absolute_error)(calibrator, [2], [25]), 6)
    -0.5
    """
    return _X0Scorer(metric, _sign(metric, greater_is_better), kwargs)


def make_interval_scorer(
    metric: Callable[..., float],
    greater_is_better: bool = False,
    *,
    confidence_level: float = 0.95,
    **kwargs: Any,
) -> Callable[..., float]:
    """Make a scorer of the intervals, for `cross_validate` and `GridSearchCV`.

    After a weighted fit the intervals need the weights of the test rows: turn metadata
    routing on, and the scorer receives `sample_weight`.

    Parameters
    ----------
    metric : callable
        ``metric(x_true, intervals, **kwargs)`` or ``metric(intervals, **kwargs)``.
    greater_is_better : bool, default=False
        If False, the scorer returns minus the metric. Pass True for `interval_coverage`.
    confidence_level : float, default=0.95
        The level of the intervals. It also goes to a metric that takes it.
    **kwargs
        Passed to `metric`.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``.

    Examples
    --------
    >>> from skcalib import ClassicalCalibrator
    >>> from skcalib.datasets import load_air_speed
    >>> from skcalib.metrics import interval_coverage, make_interval_scorer
    >>> X, y = load_air_speed(return_X_y=True)
    >>> scorer = make_interval_scorer(interval_coverage, greater_is_better=True)
    >>> scorer(ClassicalCalibrator().fit(X[::2], y[::2]), X[1::2], y[1::2]) > 0.9
    True
    """
    sign, level = _sign(metric, greater_is_better), check_confidence(confidence_level).level
    return _IntervalScorer(metric, sign, kwargs, weight_request=True, confidence_level=level)
