"""Slope rules: each turns the moments of x and y into the slope of y on x."""

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import EPSILON, Values, choose, divide_or_zero
from .._numerics.sums import Moments, SweptSums


@dataclass(frozen=True, eq=False)
class ErrorCovariance:
    """The variances of the errors in x and in y, and their covariance."""

    x: Values
    y: Values
    xy: Values = 0.0

    @classmethod
    def from_correlation(cls, x: Values, y: Values, correlation: Values) -> "ErrorCovariance":
        return cls(x, y, correlation * np.sqrt(x) * np.sqrt(y))

    @classmethod
    def from_replicates(cls, within: Moments) -> "ErrorCovariance":
        sums = (within.sxx, within.syy, within.sxy)
        return cls(*(divide_or_zero(total, within.df) for total in sums))

    @property
    def correlation(self) -> Values:
        """Zero when either error is absent."""
        return np.clip(divide_or_zero(self.xy, np.sqrt(self.x) * np.sqrt(self.y)), -1, 1)

    @property
    def determinant(self) -> Values:
        return np.maximum(self.x * self.y - self.xy**2, 0)

    def residual_variance(self, slope: Values) -> Values:
        """The variance of the residual `y - slope * x`."""
        return np.maximum(self.y - 2 * slope * self.xy + slope**2 * self.x, 0)

    def x_with_residual(self, slope: Values) -> Values:
        """The covariance of the error in x with the residual."""
        return self.xy - slope * self.x

    def lean(self, slope: Values) -> Values:
        """The error in x that goes with a residual of 1."""
        return divide_or_zero(self.x_with_residual(slope), self.residual_variance(slope))

    def true_x(self, x: Values, residual: Values, slope: Values) -> Values:
        """The most likely true standard behind a pair that misses the line by `residual`."""
        return x - residual * self.lean(slope)

    def true_x_variance(self, slope: Values) -> Values:
        return divide_or_zero(self.determinant, self.residual_variance(slope))

    def y_with_residual(self, slope: Values) -> Values:
        """The covariance of the error in y with the residual."""
        return self.y - slope * self.xy


def inverse_slope(moments: Moments) -> Values:
    """Least squares of x on y."""
    return moments.syy / moments.sxy


def compound_slope(sums: SweptSums, precision: Values) -> Values:
    """The slope that gives the posterior mean, for a reading of this total weight."""
    moments = sums.moments
    error_variance = sums.error_variance / precision
    prior_variance = moments.sxx / (sums.count * sums.mean_weight)
    return moments.slope + error_variance / (prior_variance * moments.slope)


def mandel_slope(sums: SweptSums, errors: ErrorCovariance) -> Values:
    """The errors-in-variables line, for errors known up to a common factor.

    Infinite for a vertical line, and NaN when every direction fits equally well.
    Mandel's quadratic is solved for the step away from the least-squares slope. That
    makes its discriminant a sum of squares, and needs the residual sum, not Syy.
    """
    moments = sums.moments
    start = choose(sums.flat, 0.0, moments.slope)
    coupling = errors.x_with_residual(start)
    coupling_rounding = errors.x * sums.sxy_rounding / moments.sxx + 4 * EPSILON * abs(
        errors.xy
    )
    uncoupled = abs(coupling) <= coupling_rounding

    along_y = errors.x * moments.rss
    along_x = errors.residual_variance(start) * moments.sxx
    excess = along_y - along_x
    root = np.hypot(excess, 2 * coupling * np.sqrt(moments.sxx) * np.sqrt(moments.rss))
    # The same root twice: each form is free of cancellation on its own side.
    steep = (excess + root) / (-2 * coupling * moments.sxx)
    shallow = 2 * coupling * moments.rss / (excess - root)
    step = choose(excess > 0, choose(uncoupled, np.inf, steep), shallow)

    excess_rounding = 2 * (
        along_y * divide_or_zero(sums.y_rounding, np.sqrt(moments.syy))
        + along_x * sums.x_rounding / np.sqrt(moments.sxx)
    )
    step = choose(uncoupled & (abs(excess) <= excess_rounding), np.nan, step)
    return start + choose(moments.rss > 0, step, 0.0)


def projection_slope(sums: SweptSums, sine: float, cosine: float) -> Values:
    """Infinite where the direction of projection lies along the line."""
    moments = sums.moments
    denominator = moments.sxx * cosine + moments.sxy * sine
    rounding = sums.sxy_rounding * abs(sine) + 4 * EPSILON * abs(moments.sxx * cosine)
    step = choose(abs(denominator) <= rounding, np.inf, moments.rss * sine / denominator)
    return moments.slope + step


def is_admissible(moments: Moments, x_variance: Values) -> Values:
    """Whether this much error in x leaves a positive error variance for y."""
    room = moments.sxx * divide_or_zero(moments.rss, moments.syy)
    return (x_variance == 0) | ((moments.df + 1) * x_variance < room)


def moment_slope(moments: Moments, x_variance: Values) -> Values:
    """Least squares, with the error in x taken out of Sxx."""
    return moments.sxy / (moments.sxx - (moments.df + 1) * x_variance)


def fuller_slope(moments: Moments, x_variance: Values) -> Values:
    """The moment slope, corrected so that its reciprocal has no leading bias."""
    v = moments.df + 1
    true_sxx = moments.sxx - (v - 2) * x_variance
    return (moments.sxy + moments.rss / (v * moments.slope)) / true_sxx
