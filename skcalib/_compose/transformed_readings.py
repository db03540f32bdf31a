"""A calibrator that works on transformed readings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._inputs.arrays import refuse_rows
from .._inputs.request import Request
from .._inputs.standards import Standards, as_given, named, read_joint_standards, read_standards
from .._numerics.arrays import Array
from .._numerics.branch import Branch, is_monotone, trace_branch
from .._protocols.answers import Answers
from .._protocols.confidence import Confidence
from .._shell.calibrator import BaseCalibrator, extras_of
from .._warnings import warn
from .asking import ask
from .delegation import WrapperMixin, fit_clone, require_calibrator, unknown_of
from .pipeline import in_original_units
from .transforms import call, where_defined


class TransformedReadingCalibrator(WrapperMixin, BaseCalibrator):
    """Transform the readings, in `fit` and for each unknown, before calibrating.

    For a response that is straight on a logarithmic scale, or for spectra that a PCA or
    PLS step reduces to a few channels. A reading outside the domain of the transform gets
    the status ``below_curve`` or ``above_curve``.

    Parameters
    ----------
    calibrator : estimator
        Fitted to the transformed readings. Weights and `n_replicates` refer to those.
    transformer : transformer, optional
        Fitted to the readings, with the standards as its target.
    func : callable, optional
        A function of the readings, in place of `transformer`.

    Attributes
    ----------
    calibrator_, transformer_ : estimator
        The fitted copies. `transformer_` is None if there is no transform.
    x_range_ : tuple of float
        The lowest and the highest standard.
    residual_std_ : float
        That of `calibrator_`, on the transformed scale.

    Examples
    --------
    >>> import numpy as np
    >>> from skcalib import ClassicalCalibrator, TransformedReadingCalibrator
    >>> calibrator = TransformedReadingCalibrator(ClassicalCalibrator(), func=np.log)
    >>> calibrator = calibrator.fit([0, 1, 2, 3], [1.0, 2.0, 4.0, 8.0])
    >>> calibrator.predict_x0([16.0]).round(6), calibrator.predict([4]).round(6)
    (array([4.]), array([16.]))
    """

    def __init__(
        self,
        calibrator: Any,
        transformer: Any = None,
        func: Callable[[Array], ArrayLike] | None = None,
    ) -> None:
        self.calibrator = calibrator
        self.transformer = transformer
        self.func = func

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        level_ids: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Fit the transform, then the calibrator.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards, and any covariates.
        y : array-like of shape (n,) or (n, n_channels)
            Their readings, untransformed.
        sample_weight, level_ids, **params
            Passed to the calibrator.

        Returns
        -------
        self
        """
        require_calibrator(self.calibrator, "calibrator")
        unknown = unknown_of(self.calibrator)
        used, unknowns = read_joint_standards(
            X, y, 0 if unknown is None else unknown, sample_weight
        )
        standards = read_standards(X, y)
        transformer = self._fit_transformer(used, unknowns)
        transformed = call(transformer, "transform", standards.y)
        demand = "its transform is not finite. Drop that row, or choose another transform"
        refuse_rows(
            ~np.isfinite(transformed.sum(axis=1, keepdims=True)), standards.y, "y", demand
        )

        readings = transformed[:, 0] if transformed.shape[1] == 1 else transformed
        params.update(sample_weight=sample_weight, level_ids=level_ids)
        calibrator = in_original_units(self.calibrator)
        self.calibrator_ = fit_clone(calibrator, as_given(X, "X"), readings, params)
        self.transformer_ = transformer
        self.residual_std_ = getattr(self.calibrator_, "residual_std_", np.nan)
        self._n_transformed = transformed.shape[1]
        self._reading_range = _monotone_range(standards.y, transformed)
        layout = used.joint_layout(unknowns)
        self._remember(replace(layout, extras=extras_of(self.calibrator_)))
        return self

    def predict(self, X: ArrayLike, **options: Any) -> Array:
        """Give the readings that the calibrator expects, transformed back.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            Standards, and any covariates.
        **options
            Passed to the calibrator.

        Returns
        -------
        ndarray of shape (n,) or (n, n_channels)
        """
        self._read_X(X)
        transformed = self.calibrator_.predict(X, **options)
        if self._reading_range is None:
            return self._inverse_transform(transformed.reshape(len(transformed), -1))
        readings, reached = self._branch().invert(transformed)
        if not reached.all():
            warn("Some expected readings are NaN: no reading transforms to those values.")
        return np.where(reached, readings, np.nan)

    def predict_band(self, X: ArrayLike, **options: Any) -> Array:
        """Give the calibrator's `predict_band`, transformed back. One channel only."""
        self._read_X(X)
        if self._reading_range is None:
            raise ValueError("predict_band needs one channel in y, and a monotone transform.")
        band = self.calibrator_.predict_band(X, **options)
        return np.sort(self._branch().invert(band.ravel())[0].reshape(-1, 2), axis=1)

    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Give the calibrator's `coef_table`, which refers to the transformed readings."""
        check_is_fitted(self)
        return self.calibrator_.coef_table(confidence_level)

    def _wrapped(self) -> Any:
        return self.calibrator

    def _unwrapped(self, standards: Standards) -> tuple[Any, Standards]:
        return self.calibrator_, replace(standards, y=self._transform(standards.y))

    def _fit_transformer(self, standards: Standards, unknowns: list[int]) -> Any:
        if self.transformer is not None and self.func is not None:
            raise ValueError("Pass transformer or func, not both.")
        if self.func is not None and not callable(self.func):
            raise ValueError(f"func must be a function, such as np.log; got {self.func!r}.")
        if self.transformer is None:
            return self.func and FunctionTransformer(self.func).fit(standards.y)
        readings = named(standards.y.copy(), standards.channel_names)
        target = standards.X[:, unknowns]
        return clone(self.transformer).fit(
            readings, target[:, 0] if len(unknowns) == 1 else target
        )

    def _transform(self, rows: Array) -> Array:
        transform = partial(call, self.transformer_, "transform")
        return where_defined(transform, rows, self._n_transformed)

    def _branch(self) -> Branch:
        assert self._reading_range is not None
        return trace_branch(lambda y: self._transform(y[:, None])[:, 0], *self._reading_range)

    def _inverse_transform(self, transformed: Array) -> Array:
        if self.transformer_ is None or hasattr(self.transformer_, "inverse_transform"):
            readings = call(self.transformer_, "inverse_transform", transformed)
            spread = np.ptp(self._transform(self._layout.end_readings), axis=0).max()
            fits = readings.shape[1] == self._layout.n_channels
            if fits and (abs(self._transform(readings) - transformed) <= 1e-6 * spread).all():
                return readings[:, 0] if readings.shape[1] == 1 else readings
        raise ValueError(
            "predict needs a transformer whose inverse_transform undoes it. Pass one, or use "
            "calibrator_.predict for the transformed readings."
        )

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        transformed = self._transform(request.readings.T).T
        if self._reading_range is None:
            return ask(self.calibrator_, replace(request, readings=transformed), confidence)

        # Past a pole the transform is finite again, but on the wrong side of the standards.
        readings, (low, high) = request.readings[0], self._reading_range
        at_low, at_high = self._transform(np.array([[low], [high]]))[:, 0]
        sign = np.sign(at_high - at_low)
        finite = np.isfinite(transformed[0])
        too_low = (readings < low) & ~(finite & (sign * transformed[0] <= sign * at_low))
        too_high = (readings > high) & ~(finite & (sign * transformed[0] >= sign * at_high))
        transformed = np.where(too_low, -np.inf, np.where(too_high, np.inf, transformed))
        return ask(self.calibrator_, replace(request, readings=transformed), confidence)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _monotone_range(readings: Array, transformed: Array) -> tuple[float, float] | None:
    """The range of the readings, if one channel maps monotonically to one channel."""
    if readings.shape[1] > 1 or transformed.shape[1] > 1:
        return None
    if not is_monotone(readings[:, 0], transformed[:, 0]):
        return None
    return float(readings.min()), float(readings.max())
