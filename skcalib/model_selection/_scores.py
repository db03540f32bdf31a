"""Turn held-out estimates into the columns of the comparison, and rank by one of them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import EPSILON, Array, Index, quiet
from .._protocols.standards import Standards
from .._resampling.folds import Folds
from .._resampling.held_out import with_stand_ins
from .._resampling.outcome import Outcome
from ..metrics import interval_coverage, interval_width

METRICS = ("rmse", "relative_rmse", "mae", "bias", "extrapolation_rmse", "coverage", "width")


@dataclass(frozen=True, eq=False)
class Losses:
    """A loss for each held-out estimate that counts, and the row that it belongs to."""

    values: Array
    rows: Array

    def mean(self) -> float:
        return float(self.values.mean()) if len(self.values) else np.nan

    @quiet
    def standard_error(self) -> float:
        """Of the mean. Repeated tests of one row are not new evidence."""
        sums = np.bincount(self.rows, self.values - self.mean())
        n_rows = np.count_nonzero(np.bincount(self.rows))
        if n_rows < 2:
            return np.nan
        return float(np.sqrt(sums @ sums * n_rows / (n_rows - 1)) / len(self.values))

    @quiet
    def clearly_above(self, other: "Losses") -> bool:
        """By more than two standard errors of the paired difference."""
        difference = Losses(self.values - other.values, self.rows)
        if not np.isfinite(difference.mean()):
            return not self.mean() <= other.mean()
        return difference.mean() > 2 * difference.standard_error()


@dataclass(frozen=True, eq=False)
class HeldOutErrors:
    """The scored entries of one candidate. A failed estimate has its stand-in."""

    rows: Array
    truth: Array
    errors: Array
    limits: Array
    n_failed: int

    @classmethod
    def of(cls, outcome: Outcome, standards: Standards, folds: Folds) -> "HeldOutErrors":
        weights = standards.weights
        scored: Index = slice(None) if weights is None else weights[folds.rows] > 0
        rows = folds.rows[scored]
        truth = standards.x[rows]
        return cls(
            rows=rows,
            truth=truth,
            errors=with_stand_ins(outcome.x0, standards, folds)[scored] - truth,
            limits=np.empty((0, 2)) if outcome.limits is None else outcome.limits.T[scored],
            n_failed=int(np.isnan(outcome.x0[scored]).sum()),
        )

    @property
    def has_intervals(self) -> bool:
        return not np.isnan(self.limits).all()

    def squared(self) -> Losses:
        return Losses(self.errors**2, self.rows)

    def squared_relative(self) -> Losses:
        not_blank = self.truth != 0
        return Losses(
            (self.errors[not_blank] / self.truth[not_blank]) ** 2, self.rows[not_blank]
        )

    def columns(self) -> dict[str, float]:
        squared = self.squared()
        rmse = np.sqrt(squared.mean())
        intervals = self.has_intervals
        return {
            "rmse": rmse,
            "rmse_se": squared.standard_error() / (2 * rmse) if rmse else 0.0,
            "relative_rmse": np.sqrt(self.squared_relative().mean()),
            "mae": np.mean(abs(self.errors)),
            "bias": np.mean(self.errors),
            "coverage": interval_coverage(self.truth, self.limits) if intervals else np.nan,
            "width": interval_width(self.limits),
        }

    def losses(self, metric: str, confidence_level: float) -> Losses:
        """Losses whose mean ranks the candidates as the metric does."""
        if metric in ("rmse", "extrapolation_rmse"):
            return self.squared()
        if metric == "relative_rmse":
            return self.squared_relative()
        lower, upper = self.limits.T
        covered = (lower <= self.truth) & (self.truth <= upper)
        by_metric: dict[str, Callable[[], Array]] = {
            "mae": lambda: abs(self.errors),
            "bias": lambda: _towards_positive(self.errors),
            "coverage": lambda: _towards_positive(covered - confidence_level),
            "width": lambda: np.where(
                np.isnan(lower), interval_width(self.limits), upper - lower
            ),
        }
        if metric in ("coverage", "width") and not self.has_intervals:
            return Losses(np.full(len(self.rows), np.nan), self.rows)
        return Losses(by_metric[metric](), self.rows)


def _towards_positive(values: Array) -> Array:
    return values if values.mean() >= 0 else -values


def rank(scores: dict[Hashable, float], negligible: float) -> list[Hashable]:
    """Names from the lowest score to the highest, NaN last.

    Scores that differ by rounding alone keep their given order, so that the choice between
    two equal methods does not depend on the units.
    """
    remaining = {name: np.inf if np.isnan(score) else score for name, score in scores.items()}
    order = []
    while remaining:
        lowest = min(remaining.values())
        name = next(n for n, score in remaining.items() if is_tied(score, lowest, negligible))
        order.append(name)
        del remaining[name]
    return sorted(order, key=lambda name: bool(np.isnan(scores[name])))


def is_tied(score: float, lowest: float, negligible: float) -> bool:
    return score <= lowest * (1 + 1e-12) + negligible


def rounding_of(metric: str, x: Array) -> float:
    """How far the rounding of the standards can move a metric."""
    rounding = EPSILON * abs(x).max()
    if metric == "relative_rmse":
        return rounding / abs(x[x != 0]).min()
    return 0.0 if metric == "coverage" else rounding
