"""Passing-Bablok regression."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..._inputs.parameters import check_seed
from ..._inputs.standards import Standards
from ..._numerics.arrays import Array, divide_or_zero, quiet
from ..passing_bablok import bootstrap_changes, median_slope, slope_limits
from ..slopes import ErrorCovariance
from ..wald_line import WaldLine, scatter_of
from .pairs import PairCalibrator, warn_if_flat


class PassingBablokCalibrator(PairCalibrator):
    """Fit the shifted median of the slopes between all pairs, which outliers hardly move.

    For comparing two methods that measure the same quantity: it treats a slope of -1
    specially, so **it depends on the units**. A falling relation is mirrored first. The fit is
    exact in bounded memory, and takes time quadratic in the rows.

    An interval joins the bootstrap covariance of the line to the whole scatter about it, so
    outliers do widen it. Pass ``n_replicates=np.inf`` for the line alone.

    Parameters
    ----------
    random_state : int, Generator or RandomState, default=0
        Seeds the bootstrap.

    Attributes
    ----------
    intercept_, slope_, coef_, x_range_, residual_std_
        As in `ClassicalCalibrator`.

    Examples
    --------
    >>> from skcalib import PassingBablokCalibrator
    >>> X, y = [1, 2, 3, 4, 5, 6, 7], [1.1, 2.1, 3.1, 4.1, 5.1, 6.1, 70.0]
    >>> print(PassingBablokCalibrator().fit(X, y).slope_.round(6))
    1.0
    """

    def __init__(self, *, random_state: Any = 0) -> None:
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:  # type: ignore[override]
        """Fit the line to standards and their readings, each of shape (n,)."""
        return self._fit(X, y, None, None)

    @quiet
    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, with bootstrap errors and the 1983 rank limits."""
        table = super().coef_table(confidence_level)
        x, y = self._pairs
        sign = -1 if self.slope_ < 0 else 1
        slopes = np.sort(sign * slope_limits(x, sign * y, confidence_level))
        intercepts = [-np.inf, np.inf]
        if np.isfinite(slopes).all():
            intercepts = [np.median(y - slope * x) for slope in (*slopes, self.slope_)]
        table[["lower", "upper"]] = [[min(intercepts), max(intercepts)], slopes]
        return table

    @quiet
    def _fit_pairs(self, x: Array, y: Array, standards: Standards) -> WaldLine:
        rng = np.random.default_rng(check_seed(self.random_state))
        sign = (
            np.sign(stats.kendalltau(x, y).statistic)
            if np.ptp(y) and len(x) > 2
            else np.sign(np.ptp(y) * (y[-1] - y[0]) * (x[-1] - x[0]))
        )
        slope = sign * median_slope(x, sign * y) if sign else np.float64(0)
        middle = np.median(x)
        residuals = y - slope * (x - middle)
        height = np.median(residuals)
        heights, tilts = sign * bootstrap_changes(x - middle, sign * y, rng)
        usable = np.isfinite(heights + 1 / (slope + tilts))
        covariances: Any = np.full((2, 2, 2), np.nan)
        if usable.sum() > 1:
            covariances = scatter_of(heights[usable], slope + tilts[usable])
        df = len(x) - 2.0
        errors = ErrorCovariance(0.0, divide_or_zero(np.sum((residuals - height) ** 2), df))
        self._pairs = np.array([x, y])
        return warn_if_flat(
            WaldLine(
                middle,
                height,
                slope,
                covariances[0],
                covariances[1],
                errors,
                np.array([1.0, 0]),
                df,
            )
        )
