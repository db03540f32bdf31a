"""Find the curves that their standards clearly contradict.

A miss must be both large and beyond chance, as precise replicates reject every curve. The
rules are ours; tests/calibrators/test_poor_fits.py simulates their false alarms.
"""

import numpy as np
from scipy import special

from .._numerics.arrays import Array, dot, once_per_value

# As shares of the range of the readings.
_LEAST_MISS, _LEAST_HOOK, _DEEP_HOOK = 0.05, 0.1, 0.4
_FALSE_ALARMS = 0.001


def are_contradicted(df: float, x: Array, y: Array, fitted: Array, weights: Array) -> Array:
    """For each curve. Arrays are (row, curve), less the effects of any covariates."""
    span = np.ptp(y, axis=0)
    contradicted = np.zeros(len(span), bool)
    suspects = np.flatnonzero(abs(y - fitted).max(axis=0) > _LEAST_MISS * span)
    if len(suspects) and df > 0:
        order = np.argsort(x[:, suspects], axis=0)
        levels = _Levels(*(each[order, suspects] for each in (x, y, fitted, weights)))
        contradicted[suspects] = levels.turn_back(df) | levels.miss(df)
    return contradicted


class _Levels:
    """Each row's level: its size, its mean reading, and the row's deviation from that."""

    def __init__(self, x: Array, y: Array, fitted: Array, weights: Array) -> None:
        starts = np.diff(x, axis=0, prepend=-np.inf) > 0
        codes = np.cumsum(starts.T.ravel()).reshape(x.T.shape).T - 1
        self.counts = np.bincount(codes.ravel())[codes]
        self.means = np.bincount(codes.ravel(), y.ravel())[codes] / self.counts
        self.deviations, self.fitted, self.weights = y - self.means, fitted, weights
        self.span, self.curves = np.ptp(self.means, axis=0), np.arange(x.shape[1])

    def turn_back(self, df: float) -> Array:
        """A hook: the readings fall back from their peak, where the curve does not."""
        sign = np.where(self.fitted[-1] >= self.fitted[0], 1, -1)
        means, fitted = sign * self.means, sign * self.fitted
        peak = means.argmax(axis=0), self.curves
        drop = means[peak] - means[-1] - np.maximum(fitted[peak] - fitted[-1], 0)
        variance, variance_df = self._noise_near(self.means[peak], df)
        std_error = np.sqrt(variance * (1 / self.counts[peak] + 1 / self.counts[-1]))
        critical = -once_per_value(lambda df: special.stdtrit(df, _FALSE_ALARMS), variance_df)
        # Without replicates, a deep hook inflates the very noise by which it is judged.
        critical = np.where(drop > _DEEP_HOOK * self.span, 3, critical)
        return (drop > _LEAST_HOOK * self.span) & (drop > critical * std_error)

    def _noise_near(self, reading: Array, df: float) -> tuple[Array, Array]:
        """From the replicates of the levels that read at least half as much, or else from the
        median step between the residuals of successive levels."""
        near = (abs(self.means) >= abs(reading) / 2) & (self.counts > 1)
        pure_df = np.sum(near * (1 - 1 / self.counts), axis=0).round()
        pure = np.sum(near * self.deviations**2, axis=0) / pure_df
        relative = np.maximum(abs(reading) / np.maximum(abs(self.means), self.span / 5), 1)
        steps = abs(np.diff((self.means + self.deviations - self.fitted) * relative, axis=0))
        rough = np.median(steps[:-1], axis=0) ** 2
        return np.where(pure_df >= 2, pure, rough), np.where(pure_df >= 2, pure_df, df + 4)

    def miss(self, df: float) -> Array:
        """The F test of lack of fit, where the misses are large."""
        pure_df = np.sum(1 - 1 / self.counts, axis=0).round()
        misses, lack_df = self.means - self.fitted, df - pure_df
        lack, pure = (dot(self.weights, each**2) for each in (misses, self.deviations))
        pvalue = special.fdtrc(lack_df, pure_df, (lack / lack_df) / (pure / pure_df))
        is_large = np.sqrt(np.mean(misses**2, axis=0)) > _LEAST_MISS * self.span
        return is_large & (pvalue < _FALSE_ALARMS / 10)
