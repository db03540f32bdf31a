"""The true standard behind a pair of which both halves were observed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.request import read_band_rows
from ..._inputs.standards import Standards, read_standards
from ..._numerics.arrays import Array, quiet
from ..._warnings import warn
from ..slopes import ErrorCovariance


class TrueXMixin:
    """For the errors-in-variables lines."""

    _model: Any
    _layout: Any
    _read_X: Any
    _require_interval: Any

    def estimate_true_x(
        self,
        X: ArrayLike,
        y: ArrayLike,
        return_std: bool = False,
        *,
        sample_weight: ArrayLike | None = None,
    ) -> Array | tuple[Array, Array]:
        """Combine a noisy standard and its reading into the best estimate of the true value.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards as measured, and any covariates.
        y : array-like of shape (n,)
            Their readings.
        return_std : bool, default=False
            Also return the standard errors, which take the line as known.
        sample_weight : array-like of shape (n,), optional
            The weight of each pair; `return_std` needs it after a weighted fit.

        Returns
        -------
        x : ndarray of shape (n,)
        std_error : ndarray of shape (n,)
            Only with `return_std`.
        """
        pairs = read_standards(self._read_X(X), y, self._layout.unknown)
        if pairs.y.shape[1] != 1:
            raise ValueError(f"y has {pairs.y.shape[1]} columns. Pass one reading per row.")
        if return_std:
            self._require_interval(0)
        errors, size = self._errors_of_pairs(pairs.y[:, 0])
        x, variance = true_x(self._model, pairs, errors)
        if not return_std:
            return x
        weight = read_band_rows(self._layout, pairs.X, 1, sample_weight).weight_or(1.0)
        return x, np.sqrt(variance * size / weight)

    def _errors_of_pairs(self, y: Array) -> tuple[ErrorCovariance, Any]:
        """The errors of a pair of weight 1, and the factor that they are still short of."""
        return self._model.covariance, self._model.covariance_scale()


@quiet
def true_x(line: Any, pairs: Standards, errors: ErrorCovariance) -> tuple[Array, Array]:
    """The estimates, and their variances."""
    if line.flat:
        warn("The line is flat or vertical, so the true values are NaN.")
        return np.full(len(pairs), np.nan), np.full(len(pairs), np.nan)
    residuals = pairs.y[:, 0] - line.readings_at(pairs.x, pairs.covariates)
    x = errors.true_x(pairs.x, residuals, line.slope)
    return x, np.full(len(x), errors.true_x_variance(line.slope))
