"""What all calibrators that fit one model of their own share."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._inputs.parameters import check_confidence
from .._inputs.request import Request, read_band_rows
from .._inputs.standards import Layout, Standards, read_standards
from .._lines.fitting import NEGATIVE_RATIO, NO_DEGREES_OF_FREEDOM
from .._numerics.arrays import Array
from .._protocols.answers import Answers
from .._protocols.confidence import Confidence
from .calibrator import BaseCalibrator
from .tables import band_array


class ModelCalibrator(BaseCalibrator):
    """A subclass supplies its parameters and `_fit_model`, which returns a line or a curve."""

    unknown: Any
    _takes_channels: ClassVar[bool] = False
    _answers_in_blocks = True
    _model: Any

    def _fit_model(self, standards: Standards) -> Any:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self._takes_channels
        return tags

    def _describe(self, model: Any) -> None:
        """Store the fitted attributes that only this method has."""

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the curve to standards and their readings.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards, and any covariates.
        y : array-like of shape (n,)
            The instrument's readings. Inverse and Compound also take (n, n_channels).
        sample_weight : array-like of shape (n,), optional
            Inverse variances, up to a common factor. Rows of weight zero are left out.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight, None)

    def _fit(self, X: Any, y: Any, sample_weight: Any, level_ids: Any) -> Self:
        standards = self._read_standards(X, y, sample_weight, level_ids)
        return self._store(self._fit_model(standards), standards.layout())

    def _read_standards(self, X: Any, y: Any, sample_weight: Any, level_ids: Any) -> Standards:
        standards = read_standards(X, y, self.unknown, sample_weight, level_ids).with_weight()
        if standards.y.shape[1] > 1 and not self._takes_channels:
            raise ValueError(
                f"y has {standards.y.shape[1]} columns, but {type(self).__name__} takes one "
                "reading per row. For several channels use MultivariateCalibrator or "
                "InverseCalibrator; for replicates give each reading its own row."
            )
        return standards

    def _store(self, model: Any, layout: Layout) -> Self:
        self._remember(layout)
        self._model, self.residual_std_ = model, model.residual_std()
        self._describe(model)
        return self

    def _describe_line(self, model: Any) -> None:
        estimates, n_columns = model.estimates(), self._layout.n_columns
        slope, *effects = estimates[-n_columns:]
        self.intercept_ = estimates[0] if len(estimates) > n_columns else np.float64(0)
        self.slope_ = slope
        effects.insert(self._layout.unknown, slope)
        self.coef_ = np.array(effects).T

    def predict(self, X: ArrayLike) -> Array:
        """Give the readings that the curve expects. For unknowns, see `predict_x0`.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            Standards, and any covariates.

        Returns
        -------
        ndarray of shape (n,) or (n, n_channels)
        """
        standards = self._read_X(X)
        return self._model.readings_at(*self._layout.split(standards))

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
            How many readings are averaged. ``np.inf`` gives the band of the curve itself.
        sample_weight : float or array-like of shape (n,), optional
            The weight of one reading at each row; required after a weighted fit.

        Returns
        -------
        ndarray of shape (n, 2)
            The lowest and the highest such reading.
        """
        standards = self._read_X(X)
        samples = read_band_rows(self._layout, standards, n_replicates, sample_weight)
        self._require_interval(0)
        x = standards[:, self._layout.unknown]
        return band_array(self._model.band(x, samples, check_confidence(confidence_level)))

    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate the curve's parameters.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The two-sided level of the limits.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower`` and ``upper`` of each parameter, and then
            of the covariates. A line has ``intercept`` (if one was fitted) and ``slope``. With
            channels, the index is (channel, coefficient).
        """
        check_is_fitted(self)
        confidence = check_confidence(confidence_level)
        self._require_interval(0)
        channels = None
        if self._layout.n_channels > 1:
            channels = self._layout.channel_names or range(self._layout.n_channels)
        return coefficients_table(self._model, self._layout, confidence, channels)

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        samples, status = request.samples(self._model.mean_weight)
        if confidence is not None:
            self._require_interval(0 if samples.replicates is None else samples.replicates.df)
        return self._model.solve(samples, confidence).withheld(status)

    def _require_interval(self, pooled_df: Any) -> None:
        if self._model.df <= 0 and not np.any(pooled_df):
            raise ValueError(NO_DEGREES_OF_FREEDOM)
        if self._model.refuses_intervals:
            raise ValueError(NEGATIVE_RATIO)


def coefficients_table(
    model: Any, layout: Layout, confidence: Confidence, labels: Any
) -> pd.DataFrame:
    """`labels` name the lines of a batch, and are None for a single model."""
    index = pd.Index([*model.names, *layout.covariate_names])
    wanted = slice(-len(index), None)  # a line through the origin still holds an intercept
    if labels is not None:
        index = pd.MultiIndex.from_product([labels, index])
    columns = model.coefficients(confidence)._asdict()
    return pd.DataFrame({key: each[wanted].T.ravel() for key, each in columns.items()}, index)
