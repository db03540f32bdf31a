"""How the variance of a reading changes along the curve, up to a common factor."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from .._numerics.arrays import Array, Values


@dataclass(frozen=True, eq=False)
class Variance:
    """A function of a *level*: the standard, or with `on_reading` the fitted reading."""

    on_reading: bool = False
    parameter: float = 0.0
    # For an estimated parameter: the mean and the sum of squares of `_sensitivity` over the
    # residual degrees of freedom, and the range of the levels.
    information: Array | None = None

    def of(self, level: Array) -> Array:
        return np.ones_like(level)

    def __call__(self, x: Array, fitted: Array) -> Array:
        return self.of(self.level(x, fitted))

    def level(self, x: Array, fitted: Array) -> Array:
        return fitted if self.on_reading else x

    @property
    def lowest_x(self) -> float:
        return -np.inf

    def reported(self) -> float:
        return np.nan

    def df_at(self, level: Array, df: float) -> Values:
        """Satterthwaite's: an estimated variance is least certain at the ends of the range.

        This use of it is ours; tests/calibrators/test_curves.py tests its coverage.
        """
        if self.information is None:
            return df
        mean, sum_of_squares, low, high = self.information
        distance = self._sensitivity(np.clip(level, low, high)) - mean
        return np.maximum(1 / (1 / df + distance**2 / sum_of_squares), 1)

    def _sensitivity(self, level: Array) -> Array:
        """The derivative of the log variance by the parameter, up to a line."""
        raise NotImplementedError

    def _candidates(self, level: Array) -> Array:
        raise NotImplementedError

    def estimated(
        self, level: Array, residuals: Array, design: Array, weights: Array
    ) -> "Variance":
        """By restricted maximum likelihood, with the curve linearised as `design`."""
        columns = np.vstack([design, residuals]).T
        df = len(level) - len(design)

        def weighted(parameter: float) -> tuple[Array, Array]:
            precision = weights / replace(self, parameter=parameter).of(level)
            return columns * np.sqrt(precision)[:, None], precision

        def deviance(parameter: float) -> float:
            scaled, precision = weighted(parameter)
            logs = 2 * np.log(
                np.maximum(abs(np.diagonal(np.linalg.qr(scaled, mode="r"))), 1e-300)
            )
            return df * logs[-1] + logs[:-1].sum() - np.log(precision).sum()

        grid = self._candidates(level)
        best = int(np.argmin([deviance(parameter) for parameter in grid]))
        bracket = grid[np.clip([best - 1, best + 1], 0, len(grid) - 1)]
        found = optimize.minimize_scalar(deviance, bounds=bracket, options={"xatol": 1e-9}).x
        fitted = replace(self, parameter=float(found))
        free = 1 - np.sum(np.linalg.qr(weighted(found)[0][:, :-1])[0] ** 2, axis=1)
        sensitivity = fitted._sensitivity(level)
        mean = free @ sensitivity / df
        sum_of_squares = max(free @ (sensitivity - mean) ** 2, 1e-300)
        return replace(
            fitted, information=np.array([mean, sum_of_squares, level.min(), level.max()])
        )


class PowerVariance(Variance):
    """`level ** parameter`."""

    def of(self, level: Array) -> Array:
        return np.maximum(level, 0) ** self.parameter

    @property
    def lowest_x(self) -> float:
        return -np.inf if self.on_reading else 0.0

    def reported(self) -> float:
        return self.parameter

    def _sensitivity(self, level: Array) -> Array:
        return np.log(level)

    def _candidates(self, level: Array) -> Array:
        return np.linspace(0, 4, 9)


class TwoComponentVariance(Variance):
    """`1 + (level / crossover)**2`, where `parameter` is the logarithm of the crossover."""

    def of(self, level: Array) -> Array:
        return 1 + (level * np.exp(-self.parameter)) ** 2

    def reported(self) -> float:
        return float(np.exp(self.parameter))

    def _sensitivity(self, level: Array) -> Array:
        return 1 / self.of(level)

    def _candidates(self, level: Array) -> Array:
        # Standards cannot show a constant part that is far smaller than the lowest of them.
        sizes = np.log(abs(level[level != 0]))
        return np.linspace(sizes.min() - 3, sizes.max() + 4, 16)


@dataclass(frozen=True, eq=False)
class UserVariance(Variance):
    """The reciprocal of a function of x that returns weights."""

    function: Callable[[Array], Array] = np.ones_like
    floor: float = -np.inf

    def of(self, level: Array) -> Array:
        weights = np.asarray(self.function(level.flatten()), dtype=float)
        return 1 / np.broadcast_to(weights, level.size).reshape(level.shape)

    @property
    def lowest_x(self) -> float:
        return self.floor
