"""The compound estimator with Lwin and Maritz's empirical prior."""

from dataclasses import dataclass, replace

import numpy as np

from .._numerics.arrays import BLOCK_SIZE, Array, blocks, quiet
from .._protocols.answers import Answers
from .._protocols.confidence import Confidence
from .._protocols.samples import Samples
from .lines import CompoundLine


@dataclass(frozen=True, eq=False)
class EmpiricalCompoundLine(CompoundLine):
    """The prior is the distinct standards, each as often as it occurs."""

    support: Array
    counts: Array

    @quiet
    def solve(self, samples: Samples, confidence: Confidence | None) -> Answers:
        # The quantiles of so coarse a posterior cover badly: the normal prior's set stands in.
        normal = super().solve(samples, confidence)
        moments, point = self.sums.moments, self.centre.at(samples.covariates)
        classical = point.x + (samples.readings[0] - point.y) / moments.slope
        variance = self.sums.error_variance / (self._precision(samples) * moments.slope**2)
        x0 = self._posterior_mean(classical, np.broadcast_to(variance, classical.shape))
        x0 = np.where(np.isnan(normal.x0), np.nan, x0)
        return replace(
            normal,
            x0=x0,
            region=normal.region.replaced(~np.isnan(x0), normal.region.including(x0)),
        )

    def _posterior_mean(self, classical: Array, variance: Array) -> Array:
        offsets = self.support - self.support[0]
        means = np.empty(len(classical))
        for rows in blocks(len(classical), max(4 * BLOCK_SIZE // len(offsets), 1)):
            # Squared distances, less a term that is the same for every standard.
            excess = offsets * (offsets - 2 * (classical[rows, None] - self.support[0]))
            excess -= excess.min(axis=1, keepdims=True)
            likelihood = np.where(excess == 0, 1, np.exp(-excess / (2 * variance[rows, None])))
            posterior = likelihood * self.counts
            means[rows] = posterior @ offsets / posterior.sum(axis=1)
        return self.support[0] + means
