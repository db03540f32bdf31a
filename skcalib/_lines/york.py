"""York's line, for pairs whose uncertainties are stated."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from .._numerics.arrays import Array, Values, quiet
from .._numerics.faults import Fault
from .._numerics.summary import summarise
from .._numerics.sums import sweep
from .._protocols.samples import Pooled
from .error_models import ErrorModel, Spread
from .lines import InversionLine
from .slopes import ErrorCovariance


@dataclass(frozen=True, eq=False)
class StatedErrors(ErrorModel):
    """Weights are exact inverse variances, so nothing is estimated or pooled."""

    slope_variance: float

    def spread(self, precision: Values, pooled: Pooled) -> Spread:
        return Spread(1 / precision, 1.0, self.slope_variance, np.inf)


@quiet
def york_line(x: Array, y: Array, errors: ErrorCovariance) -> tuple[InversionLine, float]:
    """The line, and its chi-square."""
    dx, dy = x - x.mean(), y - y.mean()

    def at(slope: float) -> tuple[Array, Array, Array]:
        weights, residuals = 1 / errors.residual_variance(slope), dy - slope * dx
        residuals -= weights @ residuals / weights.sum()
        return weights, residuals, errors.true_x(dx, residuals, slope)

    def chi2(slope: float) -> float:
        weights, residuals, _ = at(slope)
        return float(np.nan_to_num(weights @ residuals**2, nan=np.inf, posinf=np.inf))

    def descent(slope: float) -> float:
        weights, residuals, true_x = at(slope)
        return (weights * residuals) @ true_x

    # The chi-square may have several minima, so every direction is tried first.
    unit = dy.std() / dx.std() or 1.0
    slopes = unit * np.sinh(np.linspace(-8, 8, 96))
    best = int(np.argmin([chi2(slope) for slope in slopes]))
    low, high = slopes[np.clip([best - 1, best + 1], 0, len(slopes) - 1)]
    bracketed = descent(low) * descent(high) <= 0
    slope = (
        optimize.brentq(descent, low, high, xtol=1e-17 * unit) if bracketed else slopes[best]
    )

    weights, residuals, true_x = at(slope)
    adjusted = [x.mean() + true_x, y - residuals + slope * (true_x - dx)]
    problem = sweep(summarise(adjusted, weights))
    flat = problem.flat or np.ptp(y) == 0 or abs(slope) <= 1e-14 * unit
    fault = Fault.FLAT if flat else Fault.NONE if bracketed else Fault.VERTICAL
    problem = replace(problem, moments=replace(problem.moments, df=np.inf))
    slope = np.float64(0 if flat else slope)
    return InversionLine(
        problem, slope, fault, StatedErrors(1 / problem.moments.sxx), slope
    ), chi2(slope)
