"""A pipeline whose steps transform the standards."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._inputs.arrays import as_columns, refuse_rows
from .._inputs.request import Request
from .._inputs.standards import Layout, Standards, as_table
from .._numerics.arrays import Array
from .._protocols.answers import Answers
from .._protocols.confidence import Confidence
from .._shell.calibrator import BaseCalibrator, CalibratorMixin
from .asking import ask
from .standards_transform import StandardsTransform
from .transforms import with_names


def ends_in_calibrator(pipeline: Pipeline) -> bool:
    return bool(pipeline.steps) and hasattr(pipeline.steps[-1][1], "_answer")


class CalibrationPipeline(CalibratorMixin, Pipeline):
    """A `Pipeline` that transforms the standards, and answers in the original units.

    Adds `predict_x0`, `predict_interval`, `predict_table`, `predict_band` and a `score`
    in the units of `X`. Each step must transform every column on its own, monotonically,
    and have a true `inverse_transform`; `fit` refuses any other by name. Past a pole or
    the edge of a step's domain an estimate is NaN, and a limit is infinite or that edge.

    Parameters
    ----------
    steps : list of (str, estimator)
        Transformers, and last a calibrator.
    transform_input, memory, verbose
        As in `sklearn.pipeline.Pipeline`.

    Attributes
    ----------
    x_range_ : tuple of float
        The lowest and the highest standard, in the original units.
    residual_std_ : float
        That of the calibrator.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.preprocessing import FunctionTransformer
    >>> from skcalib import CalibrationPipeline, ClassicalCalibrator
    >>> log = FunctionTransformer(np.log, inverse_func=np.exp)
    >>> pipeline = CalibrationPipeline([("log", log), ("line", ClassicalCalibrator())])
    >>> pipeline = pipeline.fit([1, 10, 100, 1000], [0.2, 59.0, 118.5, 177.3])
    >>> pipeline.predict_interval([90.0]).round(1)
    array([[31.9, 34.6]])
    """

    predict_x0 = available_if(ends_in_calibrator)(CalibratorMixin.predict_x0)
    predict_interval = available_if(ends_in_calibrator)(CalibratorMixin.predict_interval)
    predict_table = available_if(ends_in_calibrator)(CalibratorMixin.predict_table)
    score = available_if(ends_in_calibrator)(CalibratorMixin.score)

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **params: Any) -> Self:
        """Fit the steps and the calibrator, and check that the steps can be inverted.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards, and any covariates.
        y : array-like of shape (n,) or (n, n_channels)
            Their readings.
        **params
            As in `Pipeline.fit`: ``step__sample_weight``, or routed metadata.

        Returns
        -------
        self
        """
        if not ends_in_calibrator(self):
            return super().fit(X, y, **params)
        table = as_table(X, "X")
        super().fit(table.copy(), y, **params)  # a step with copy=False writes to its input
        self._transform_of_standards().check(as_columns(table, "X"))
        return self

    @available_if(ends_in_calibrator)
    def predict(self, X: ArrayLike, **options: Any) -> Array:
        """Give the readings that the calibrator expects for standards in original units."""
        return self._calibrator.predict(self._transformed(X), **options)

    @available_if(ends_in_calibrator)
    def predict_band(self, X: ArrayLike, **options: Any) -> Array:
        """Give the calibrator's `predict_band` for standards in the original units."""
        return self._calibrator.predict_band(self._transformed(X), **options)

    @available_if(ends_in_calibrator)
    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Give the calibrator's `coef_table`, which refers to the transformed standards."""
        return self._calibrator.coef_table(confidence_level)

    @property
    def x_range_(self) -> tuple[float, float]:
        """The lowest and the highest standard, in the original units."""
        return self._layout.x_range

    @property
    def residual_std_(self) -> float:
        """The scatter of a reading about the calibrator's curve."""
        return self._calibrator.residual_std_

    @property
    def _calibrator(self) -> BaseCalibrator:
        return self.steps[-1][1]

    @property
    def _layout(self) -> Layout:
        names = getattr(self._reader_of_X(), "feature_names_in_", None)
        return self._transform_of_standards().outer_layout(None if names is None else (*names,))

    def _unwrapped(self, standards: Standards) -> tuple[Any, Standards]:
        """The calibrator inside, and these standards as it sees them."""
        return self._calibrator, replace(
            standards, X=self._transform_of_standards().forward(standards.X)
        )

    def _active_steps(self) -> list[tuple[str, Any]]:
        return [(name, step) for name, step in self.steps if step not in (None, "passthrough")]

    def _reader_of_X(self) -> Any:
        return self._active_steps()[0][1]

    def _transform_of_standards(self) -> StandardsTransform:
        # Derived from the steps at each call, so that slices and `set_params` stay right.
        check_is_fitted(self)
        if len(self._calibrator._layout.unknowns) > 1:
            raise ValueError(
                "A CalibrationPipeline estimates one unknown. Pass a single column."
            )
        return StandardsTransform(self._active_steps()[:-1], self._calibrator._layout)

    def _transformed(self, X: Any) -> Any:
        standards = self._read_X(X)
        transformed = self._transform_of_standards().forward(standards)
        demand = "the pipeline's steps cannot transform that row"
        refuse_rows(~np.isfinite(transformed), standards, "X", demand)
        return with_names(self._calibrator, transformed)

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        transform = self._transform_of_standards()
        transform.check(transform.backward(transform.inner.end_rows))
        covariates = transform.covariates_forward(request.covariates)
        answers = ask(self._calibrator, replace(request, covariates=covariates), confidence)
        low, high = transform.inner.end_readings.sum(axis=1)
        return transform.answers_backward(answers, readings_rise=high > low)


def make_calibration_pipeline(
    *steps: Any, memory: Any = None, verbose: bool = False
) -> CalibrationPipeline:
    """Build a `CalibrationPipeline`, naming each step after its class.

    Parameters
    ----------
    *steps : estimators
        Transformers of the standards, and last a calibrator.
    memory, verbose
        As in `sklearn.pipeline.make_pipeline`.

    Returns
    -------
    CalibrationPipeline

    Examples
    --------
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skcalib import ClassicalCalibrator, make_calibration_pipeline
    >>> pipeline = make_calibration_pipeline(StandardScaler(), ClassicalCalibrator())
    >>> pipeline.fit([10, 20, 30], [1.0, 2.0, 3.0]).predict_x0([2.5]).round(6)
    array([25.])
    """
    return CalibrationPipeline(make_pipeline(*steps).steps, memory=memory, verbose=verbose)


def in_original_units(estimator: Any) -> Any:
    """View a stock pipeline that ends in a calibrator as ours. Leaves all else alone."""
    if not isinstance(estimator, Pipeline) or isinstance(estimator, CalibrationPipeline):
        return estimator
    if not ends_in_calibrator(estimator):
        return estimator
    return CalibrationPipeline(**estimator.get_params(deep=False))
