"""A fitted curve, and the unknowns and confidence sets that it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Array, Values, dot, fixed_point, in_blocks, quiet, take
from .._numerics.caching import computed_once
from .._numerics.faults import Fault
from .._protocols.answers import Answers, Status
from .._protocols.bases import FormulaModel
from .._protocols.coefficients import Coefficients
from .._protocols.confidence import Confidence, is_insignificant
from .._protocols.model import Linearised
from .._protocols.regions import WHOLE_LINE, Region, around
from .._protocols.request import Request
from .._protocols.samples import Pooled, Samples
from .._protocols.standards import Standards
from .._protocols.traits import Traits
from .forms import Form
from .solver import Grid, confidence_sets, roots
from .variance import Variance


@dataclass(frozen=True, eq=False)
class _Rows:
    """What each sample's covariates add to the curve and its error, and its weight."""

    offset: Array
    scores: Array
    precision: Array


class _Band(NamedTuple):
    scale: Array  # the standard deviation of a reading of variance 1
    df: Array


@dataclass(frozen=True, eq=False)
class Curve(FormulaModel):
    """`y = form(x) + effects @ covariates`."""

    form: Form
    parameters: Array
    effects: Array
    covariate_means: Array
    # The covariance of parameters and effects is `root @ root.T` times the residual variance.
    root: Array
    rss: float
    df: float
    mean_weight: float
    variance: Variance
    x_range: tuple[float, float]
    flat: bool = False
    singular: bool = False
    converged: bool = True
    # Intervals are the symmetric approximation.
    wald: bool = False

    @property
    def traits(self) -> Traits:
        return Traits(straight=self.form.is_straight, quick=True)

    @property
    def fault(self) -> int:
        return Fault.FLAT if self.flat else Fault.NONE

    @computed_once
    def grid(self) -> Grid:
        turns = self.form.turning_points(self.parameters, *self.x_range)
        floor = max(self.form.lowest_x, self.variance.lowest_x)
        return Grid.over(self._value, self._leverage, *self.x_range, floor, turns)

    @property
    def names(self) -> tuple[str, ...]:
        return self.form.names

    def residual_std(self) -> float:
        return float(np.sqrt(self.rss / self.df)) if self.df > 0 else np.nan

    @quiet
    def readings_at(self, x: Array, covariates: Array) -> Array:
        return self._value(x) + self.effects @ covariates

    @quiet
    def estimates(self) -> Array:
        return np.concatenate([self.form.reported(self.parameters)[0], self.effects])

    def intercept_and_slope(self) -> tuple[Values, Values]:
        if not self.form.is_straight:
            return np.nan, np.nan
        *_, intercept, slope = 0.0, *self.estimates()[: len(self.names)]
        return intercept, slope

    @quiet
    def has_weak_slope(self) -> Values:
        """Scheffé's test of the curve's whole rise over the standards."""
        low, high = self.x_range
        x = self.grid.x[(low <= self.grid.x) & (self.grid.x <= high)]
        if self.flat or len(x) == 0:
            return True
        ends = x[[self._value(x).argmin(), self._value(x).argmax()]]
        variance = self.residual_std() ** 2 * np.sum(np.diff(self._scores(ends)) ** 2)
        explained = np.ptp(self._value(ends)) ** 2 / variance
        return is_insignificant(explained, max(len(self.names) - 1, 1), self.df)

    @quiet
    def noise(self, x: Array, rows: Request) -> Array:
        level = self.mean(x, rows) if self.variance.on_reading else x
        return self.variance.of(level)

    @quiet
    def linearise(self, data: Standards) -> Linearised:
        expected = self.readings_at(data.x, data.covariates)
        design = np.vstack([self.form.gradient(data.x, self.parameters), data.covariates])
        given = 1.0 if data.weights is None else data.weights
        weights = given / self.variance(data.x, expected)
        return Linearised(data, data.y[:, 0] - expected, design, weights)

    @quiet
    def coefficients(self, confidence: Confidence) -> Coefficients:
        own, of_effects = np.split(self.root, [len(self.parameters)])
        root = np.vstack([self.form.reported(self.parameters)[1] @ own, of_effects])
        std_error = self.residual_std() * np.linalg.norm(root, axis=1)
        std_error = np.full(len(root), np.inf) if self.singular else std_error
        return Coefficients.wald(self.estimates(), std_error, confidence.critical(self.df))

    @quiet
    def solve(self, samples: Samples, confidence: Confidence | None) -> Answers:
        readings = samples.readings[0]
        if self.flat:
            return Answers(readings * np.nan, Status.FLAT, region=WHOLE_LINE, df=self.df)
        rows = self._rows(samples, len(readings))
        x0, status = roots(self._value, self.grid, readings - rows.offset)
        if confidence is None:
            return Answers(x0, status)

        band = self._noise(x0, readings, rows, samples.pooled(self.effects))
        slope = abs(self.form.slope(x0, self.parameters))
        std_error = band.scale * self._spread(x0, rows) / slope
        critical = np.broadcast_to(confidence.critical(band.df), x0.shape)
        if self.wald:
            region = around(x0, critical * std_error)
        else:
            reach = critical * band.scale
            region = in_blocks(
                lambda part: self._invert(readings[part], take(rows, part), reach[part]),
                len(x0),
                4096,
            )
            region = region.replaced(~np.isnan(x0), region.including(x0))
        return Answers(
            x0, status, std_error, region.replaced(band.df <= 0, WHOLE_LINE), band.df
        )

    @quiet
    def band(self, x: Array, rows: Request, confidence: Confidence) -> Region:
        return self._band(x, self._rows(rows.single_rows(), len(x)), confidence)

    def _band(self, x: Array, rows: _Rows, confidence: Confidence) -> Region:
        middle = self._value(x) + rows.offset
        spread = self.residual_std() * self._spread(x, rows)
        if self.variance.information is None:
            return around(middle, confidence.critical(self.df) * spread)

        def half_width(readings: Array) -> Array:
            x0, _ = roots(self._value, self.grid, readings - rows.offset)
            return confidence.critical(self._noise(x0, readings, rows, Pooled()).df) * spread

        # The degrees of freedom depend on the reading at the edge itself.
        lower = fixed_point(lambda edge: middle - half_width(edge), middle)
        return Region(lower, fixed_point(lambda edge: middle + half_width(edge), middle))

    def _value(self, x: Array) -> Array:
        return self.form.value(x, self.parameters)

    def _scores(self, x: Array) -> Array:
        """Uncorrelated parts of the curve's error at the mean covariates, as (part, x)."""
        own, of_effects = self.root[: len(self.parameters)], self.root[len(self.parameters) :]
        scores = own.T @ self.form.gradient(x, self.parameters)
        return (
            scores + (self.covariate_means @ of_effects)[:, None] if len(of_effects) else scores
        )

    def _leverage(self, x: Array) -> Array:
        return np.sum(self._scores(x) ** 2, axis=0)

    def _rows(self, samples: Samples, size: int) -> _Rows:
        deviations = samples.covariates - self.covariate_means[:, None]
        precision = samples.n_replicates * samples.weight_or(self.mean_weight)
        scores = self.root[len(self.parameters) :].T @ deviations
        return _Rows(
            self.effects @ samples.covariates, scores, np.broadcast_to(precision, size)
        )

    def _spread(self, x: Array, rows: _Rows) -> Array:
        """The standard deviation of `y0 - curve(x)`, per residual standard deviation."""
        level = self._value(x) + rows.offset if self.variance.on_reading else x
        scores = self._scores(x) + rows.scores if len(self.effects) else self._scores(x)
        return np.sqrt(self.variance.of(level) / rows.precision + dot(scores, scores))

    def _noise(self, x0: Array, readings: Array, rows: _Rows, pooled: Pooled) -> _Band:
        """The residual standard deviation and its degrees of freedom, for each sample."""
        ends = self._value(np.array(self.x_range))
        nearer_end = np.take(
            self.x_range, abs(readings - rows.offset - ends[:, None]).argmin(axis=0)
        )
        level = self.variance.level(np.where(np.isnan(x0), nearer_end, x0), readings)
        variance = self.variance.of(level)
        usable = variance > 0
        own = Pooled(np.where(usable, pooled.sum_of_squares / variance, 0), pooled.df * usable)
        df = self.variance.df_at(level, self.df)
        pooled_variance, df = own.into(self.rss / max(self.df, 1) * df, df)
        return _Band(np.sqrt(pooled_variance), df)

    def _invert(self, readings: Array, rows: _Rows, reach: Array) -> Region:
        grid = self.grid
        scores = self._scores(grid.x)
        leverage = dot(scores, scores)
        fitted = grid.y
        if len(self.effects):
            own_part = np.sum(rows.scores**2, axis=0)[:, None]
            leverage, fitted = (
                leverage + 2 * rows.scores.T @ scores + own_part,
                fitted + rows.offset[:, None],
            )
        variances = self.variance(grid.x, fitted) / _as_column(rows.precision) + leverage

        def half_width(x: Array, row: Array) -> Array:
            return reach[row] * self._spread(x, take(rows, row))

        half_widths = _as_column(reach) * np.sqrt(np.maximum(variances, 0))
        return confidence_sets(
            self._value,
            half_width,
            grid,
            half_widths,
            readings - rows.offset,
            may_turn=not self.form.is_straight,
        )


def _as_column(values: Array) -> Array:
    """With a single row if all are equal, so that all samples share one band."""
    return values[:1, None] if (values == values[:1]).all() else values[:, None]
