"""Mandel's errors-in-variables line, and its orthogonal special case."""

from functools import partial
from typing import cast

import numpy as np

from ..._inputs.parameters import NumberOrReplicates, check_number_or_replicates, check_option
from ..._numerics.arrays import quiet
from ..._protocols.layout import Layout
from ..._protocols.model import Model
from ..._shell.calibrator import Attributes
from ..lines import InversionLine
from ..rules import LineRule, mandel_line
from .base import LevelCalibrator, LineCalibrator
from .true_x import TrueXMixin


class MandelCalibrator(TrueXMixin, LevelCalibrator):
    """Fit a line to standards that are measured with error, given the ratio of the errors.

    Estimates the true unknown, also outside the standards. With uncorrelated errors this
    is Deming's line.

    Parameters
    ----------
    unknown : int or str, default=0
        The column of `X` to estimate. The others are exact covariates.
    variance_ratio : float or "replicates", default=1.0
        var(error of y) / var(error of x), in the units of the data. "replicates"
        estimates it from the scatter within the `level_ids` given to `fit`.
    error_correlation : float or "replicates", default=0.0
        The correlation of the two errors of one row.
    interval : {"inversion", "wald"}, default="inversion"
        Invert the line's prediction band, or use the symmetric approximation to that.

    Attributes
    ----------
    intercept_, slope_ : float
        The line ``y = intercept_ + slope_ * x``.
    coef_ : ndarray of shape (n_features,)
        The coefficient of each column of `X`.
    x_range_ : tuple of float
        The lowest and the highest standard.
    residual_std_ : float
        The scatter of a reading of weight 1 about the line.
    variance_ratio_, error_correlation_ : float
        As stated or estimated. The ratio is infinite if the standards never vary within
        a level.

    Notes
    -----
    ``(-slope, 1)`` is the eigenvector of the data's covariance, relative to that of the
    errors, with the smaller eigenvalue. `slope_` is infinite for a vertical line and NaN
    when no direction is preferred; `fit` warns of both.

    References
    ----------
    J. Mandel (1984), Journal of Quality Technology 16(1).

    Examples
    --------
    >>> from skcalib import MandelCalibrator
    >>> from skcalib.datasets import load_air_speed
    >>> runs = load_air_speed()
    >>> calibrator = MandelCalibrator(variance_ratio=0.2456, error_correlation=0.8981)
    >>> print(calibrator.fit(runs.data, runs.target).slope_.round(4))
    0.9937
    >>> calibrator = MandelCalibrator(variance_ratio="replicates")
    >>> calibrator = calibrator.fit(runs.data, runs.target, level_ids=runs.level_ids)
    >>> print(round(calibrator.variance_ratio_, 2))
    1.36
    """

    def __init__(
        self,
        *,
        unknown: int | str = 0,
        variance_ratio: float | str = 1.0,
        error_correlation: float | str = 0.0,
        interval: str = "inversion",
    ) -> None:
        self.unknown = unknown
        self.variance_ratio = variance_ratio
        self.error_correlation = error_correlation
        self.interval = interval

    def _errors(self) -> tuple[NumberOrReplicates, NumberOrReplicates]:
        return (
            check_number_or_replicates(self.variance_ratio, "variance_ratio", 0, closed=False),
            check_number_or_replicates(self.error_correlation, "error_correlation", -1, 1),
        )

    def _rule(self) -> LineRule:
        ratio, correlation = self._errors()
        wald = check_option(self.interval, "interval", ("inversion", "wald")) == "wald"
        return LineRule(
            partial(mandel_line, ratio=ratio, correlation=correlation, wald=wald),
            levels="labelled" if "replicates" in (ratio, correlation) else "unused",
        )

    @quiet
    def _describe(self, model: Model, layout: Layout) -> Attributes:
        errors = cast(InversionLine, model).covariance
        assert errors is not None
        estimated = isinstance(self.error_correlation, str)
        return super()._describe(model, layout) | {
            "variance_ratio_": float(np.divide(errors.y, errors.x)),
            "error_correlation_": float(
                errors.correlation if estimated else self.error_correlation
            ),
        }


class OrthogonalCalibrator(TrueXMixin, LineCalibrator):
    """Fit the line that minimises perpendicular distances: Mandel's with a ratio of 1.

    It takes the errors of x and y to be equal in size, so **the line depends on the
    units**. Use it only when both are the same quantity, measured equally well.

    Parameters
    ----------
    unknown : int or str, default=0
        The column of `X` to estimate. The others are exact covariates.

    Attributes
    ----------
    intercept_, slope_ : float
        The line ``y = intercept_ + slope_ * x``.
    coef_ : ndarray of shape (n_features,)
        The coefficient of each column of `X`.
    x_range_ : tuple of float
        The lowest and the highest standard.
    residual_std_ : float
        The scatter of a reading of weight 1 about the line.

    References
    ----------
    D. R. Fox (1989), Statistical Calibration: Theory and Methods, PhD thesis, University
    of Wyoming, chapter II.

    Examples
    --------
    >>> from skcalib import OrthogonalCalibrator
    >>> from skcalib.datasets import load_air_speed
    >>> calibrator = OrthogonalCalibrator().fit(*load_air_speed(return_X_y=True))
    >>> print(calibrator.slope_.round(4))
    0.9912
    """

    def __init__(self, *, unknown: int | str = 0) -> None:
        self.unknown = unknown

    def _rule(self) -> LineRule:
        return LineRule(partial(mandel_line, ratio=1.0, correlation=0.0))
