"""What the straight-line calibrators share."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core.answers import Answers
from .._core.arrays import Array
from .._core.channels import ChannelLines
from .._core.confidence import Confidence
from .._core.lines import Line, coefficients_of
from .._core.methods import LineMethod
from .._core.samples import Samples
from .._inputs.arrays import refuse_rows
from .._inputs.parameters import check_confidence
from .._inputs.request import Request, read_n_replicates, read_new_weights, require_weights
from .._inputs.standards import read_standards
from .._warnings import warn
from .base import BaseCalibrator
from .fitting import NO_DEGREES_OF_FREEDOM, fit_line


class LineCalibrator(BaseCalibrator):
    """A subclass supplies its parameters and `_method`."""

    unknown: int | str
    _takes_channels: ClassVar[bool] = False
    _line: Line | ChannelLines

    def _method(self) -> LineMethod:
        """Check the parameters and return the method that they describe."""
        raise NotImplementedError

    def _describe(self, line: Any) -> None:
        """Store the fitted attributes that only this method has."""

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the line to standards and their readings.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards, and any covariates.
        y : array-like of shape (n,)
            The instrument's readings. `InverseCalibrator` also takes (n, n_channels).
        sample_weight : array-like of shape (n,), optional
            Inverse variances, up to a common factor. Rows of weight zero are left out.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, None)

    def _fit(self, X: Any, y: Any, sample_weight: Any, level_ids: Any) -> Self:
        method = self._method()
        standards = read_standards(X, y, self.unknown, sample_weight, level_ids).with_weight()
        if standards.y.shape[1] > 1 and not self._takes_channels:
            raise ValueError(
                f"y has {standards.y.shape[1]} columns, but {type(self).__name__} takes one "
                "reading per row. For several channels use InverseCalibrator; for replicates "
                "give each reading its own row."
            )
        line = fit_line(method, standards)
        self._remember(standards.layout())
        self._line = line
        intercept, slope, *effects = coefficients_of(line.centre, line.slope)
        effects.insert(standards.unknown, slope)
        self.intercept_, self.slope_, self.coef_ = intercept, slope, np.array(effects).T
        self.residual_std_ = line.residual_std()
        self._describe(line)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Give the readings that the line expects. For unknowns, see `predict_x0`.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            Standards, and any covariates.

        Returns
        -------
        ndarray of shape (n,) or (n, n_channels)
        """
        x, covariates = self._split(self._read_X(X))
        return self._line.readings_at(x, covariates)

    def predict_band(
        self,
        X: ArrayLike,
        *,
        confidence_level: float = 0.95,
        n_replicates: ArrayLike = 1,
        sample_weight: ArrayLike | None = None,
    ) -> Array:
        """Give the readings whose default confidence set holds each standard.

        The band does not depend on the `interval` parameter.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            Standards, and any covariates.
        confidence_level : float, default=0.95
            The two-sided level.
        n_replicates : int or array-like of shape (n,), default=1
            How many readings are averaged. ``np.inf`` gives the band of the line itself.
        sample_weight : float or array-like of shape (n,), optional
            The weight of one reading at each row; required after a weighted fit.

        Returns
        -------
        ndarray of shape (n, 2)
            The lowest and the highest such reading.
        """
        x, covariates = self._split(self._read_X(X))
        confidence = check_confidence(confidence_level)
        if isinstance(self._line, ChannelLines):
            raise ValueError("predict_band needs a calibration with one channel in y.")
        weights = read_new_weights(sample_weight, len(x), "X")
        require_weights(self._layout.weighted, weights)
        if weights is not None:
            refuse_rows(~(weights > 0), weights, "sample_weight", "it must be positive")
        self._require_df(0)
        counts = read_n_replicates(n_replicates, len(x), "X")
        samples = Samples(np.empty(0), covariates, counts, weights)
        band = self._line.band(x, samples, confidence).limits()
        if not np.isfinite(band).all():
            warn("The band is unbounded: the slope is too uncertain at this level.")
        return band

    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients of ``y = intercept + slope * x``.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The two-sided level of the limits.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower`` and ``upper`` of ``intercept`` (if one
            was fitted), ``slope`` and the covariates. With channels, the index is
            (channel, coefficient).
        """
        check_is_fitted(self)
        confidence = check_confidence(confidence_level)
        self._require_df(0)
        columns = self._line.coefficients(confidence)._asdict()
        index = pd.Index(["intercept", "slope", *self._layout.covariate_names])
        if self._layout.n_channels > 1:
            channels = self._layout.channel_names or range(self._layout.n_channels)
            index = pd.MultiIndex.from_product([channels, index])
        table = pd.DataFrame({key: value.T.ravel() for key, value in columns.items()}, index)
        has_intercept = np.any(self._line.centre.leverage)
        return table if has_intercept else table.iloc[1:]

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        samples, status = request.samples(self._line.mean_weight)
        if confidence is not None:
            self._require_df(0 if samples.replicates is None else samples.replicates.df)
        return self._line.solve(samples, confidence).withheld(status)

    def _require_df(self, pooled_df: Any) -> None:
        if self._line.df <= 0 and not np.any(pooled_df):
            raise ValueError(NO_DEGREES_OF_FREEDOM)

    def _split(self, X: Array) -> tuple[Array, Array]:
        return X[:, self._layout.unknown], X.T[self._layout.covariate_columns]


class LevelCalibrator(LineCalibrator):
    """A straight-line calibrator that can use repeat measurements of its levels."""

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        level_ids: ArrayLike | None = None,
    ) -> Self:
        """Fit the line to standards and their readings.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards as measured, and any covariates.
        y : array-like of shape (n,)
            The instrument's readings.
        sample_weight : array-like of shape (n,), optional
            Inverse variances of both errors of a row, up to a common factor. Rows of
            weight zero are left out.
        level_ids : array-like of shape (n,), optional
            Rows with one label are independent repeat measurements of one true level.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, level_ids)
