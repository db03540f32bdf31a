"""Fitted straight lines, and the two ways to read an unknown off them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Array, Values, choose, divide_or_zero, dot, map_arrays, quiet
from .._numerics.faults import Fault
from .._numerics.sums import Centre, Point, Problem
from .._protocols.answers import Answers, Status
from .._protocols.confidence import Confidence
from .._protocols.regions import EMPTY, WHOLE_LINE, Region, around, invert_band
from .._protocols.samples import Pooled, Samples
from .error_models import ErrorModel, Spread
from .slopes import ErrorCovariance, compound_slope


class Coefficients(NamedTuple):
    """Each field is laid out as `coefficients_of` is."""

    estimate: Array
    std_error: Array
    lower: Array
    upper: Array

    @classmethod
    def wald(cls, estimate: Array, std_error: Array, critical: Values) -> "Coefficients":
        """With limits `critical` standard errors either side of the estimate."""
        half_width = critical * std_error
        return cls(estimate, std_error, estimate - half_width, estimate + half_width)


@quiet
def coefficients_of(centre: Centre, slope: Values) -> Array:
    """The intercept, the slope and the covariates' effects."""
    effects = centre.effects(slope)
    intercept = centre.y - slope * centre.x - dot(effects, centre.covariates)
    return np.array([intercept, slope, *effects])


def wald_coefficients(
    centre: Centre, slope: Values, spread: Spread, confidence: Confidence
) -> Coefficients:
    origin = centre.at(np.zeros(len(centre.covariates)))
    estimate = coefficients_of(centre, slope)
    variance = [
        spread.of_line(origin.leverage, origin.x),
        spread.slope,
        *spread.of_line(centre.effect_leverage(), centre.x_effects),
    ]
    std_error = np.sqrt(np.broadcast_arrays(*variance))
    return Coefficients.wald(estimate, std_error, confidence.critical(spread.df))


@dataclass(frozen=True, eq=False)
class Line:
    """The line `y = intercept + slope * x + effects @ covariates`."""

    problem: Problem
    slope: Values
    fault: Values

    @property
    def df(self) -> Values:
        return self.problem.moments.df

    @property
    def mean_weight(self) -> Values:
        return self.problem.mean_weight

    @property
    def centre(self) -> Centre:
        return self.problem.centre

    @property
    def refuses_intervals(self) -> Values:
        """Whether the line has estimates, but no model of its errors."""
        return False

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept", "slope") if np.any(self.centre.leverage) else ("slope",)

    @property
    def flat(self) -> Values:
        return self.fault >= Fault.FLAT

    def estimates(self) -> Array:
        return coefficients_of(self.centre, self.slope)

    def status(self) -> Values:
        if np.all(self.fault < Fault.FLAT):
            return Status.OK
        failure = choose(self.fault < Fault.NO_REPLICATES, Status.FLAT, Status.NO_CURVE)
        return choose(self.fault < Fault.FLAT, Status.OK, failure)

    @quiet
    def residual_std(self) -> Values:
        residual_sum = self.problem.moments.residual_sum(self.slope)
        return np.sqrt(residual_sum / choose(self.df > 0, self.df, np.nan))

    @quiet
    def readings_at(self, x: Values, covariates: Array) -> Array:
        point = self.centre.at(covariates)
        return point.y + self.slope * (x - point.x)

    @quiet
    def coefficients(self, confidence: Confidence) -> Coefficients:
        return wald_coefficients(self.centre, self.slope, self._own_spread(), confidence)

    @quiet
    def solve(self, samples: Samples, confidence: Confidence | None) -> Answers:
        """Estimate the unknowns, with their confidence sets if a level is given."""
        point = self.centre.at(samples.covariates)
        rise = samples.readings[0] - point.y
        usable = self.fault < Fault.FLAT
        distance = rise / choose(usable, self._slope_for(samples), np.nan)
        status = self.status()
        if confidence is None:
            return Answers(point.x + distance, status)

        offsets = self._uncertainty(samples, point, rise, distance, confidence)
        region = offsets.region.shifted(point.x).replaced(status == Status.NO_CURVE, EMPTY)
        # A line that says nothing about x, or about its own error, rules no x out.
        silent = (status == Status.FLAT) | (
            usable & ((offsets.df <= 0) | self.refuses_intervals)
        )
        region = region.replaced(silent, WHOLE_LINE)
        return replace(offsets, x0=point.x + distance, status=status, region=region)

    def band(self, x: Array, samples: Samples, confidence: Confidence) -> Region:
        """The readings whose confidence set holds each x. Ignores `samples.readings`."""
        raise NotImplementedError

    def _slope_for(self, samples: Samples) -> Values:
        return self.slope

    def _precision(self, samples: Samples) -> Values:
        return samples.n_replicates * samples.weight_or(self.mean_weight)

    def _own_spread(self) -> Spread:
        """The spread that describes the coefficients."""
        raise NotImplementedError

    def _uncertainty(
        self,
        samples: Samples,
        point: Point,
        rise: Values,
        distance: Values,
        confidence: Confidence,
    ) -> Answers:
        """The answers, measured from `point`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class InversionLine(Line):
    """Confidence sets for a fixed x0: every x whose prediction band holds the reading.

    The band follows `band_slope`. That differs from `slope` for a method that accepts
    some bias for a smaller error, and the set is then widened to hold the estimate.
    """

    errors: ErrorModel
    band_slope: Values
    wald: bool = False
    # The errors of a standard of weight 1, for a line that allows for both.
    covariance: ErrorCovariance | None = None

    def covariance_scale(self) -> Values:
        return 1.0

    @quiet
    def band(self, x: Array, samples: Samples, confidence: Confidence) -> Region:
        point = self.centre.at(samples.covariates)
        spread = self.errors.spread(self._precision(samples), Pooled())
        distance = x - point.x
        middle = self.band_slope * distance
        drift = -self.band_slope * spread.lean

        def band_for(rise: Values) -> Region:
            df = spread.df_beside(spread.of_line(point.leverage, rise / self.slope))
            floor, growth = _band_terms(spread, point, df, confidence)
            return invert_band(middle, 1.0, floor, growth / self.band_slope**2, drift)

        # Satterthwaite's degrees of freedom depend on the reading at the edge itself.
        lower = fixed_point(lambda edge: band_for(edge).lower, middle)
        upper = fixed_point(lambda edge: band_for(edge).upper, middle)
        region = Region(lower, upper).including(self.slope * distance).shifted(point.y)
        return region.replaced(np.isinf(spread.slope) | (self.fault >= Fault.FLAT), WHOLE_LINE)

    def _own_spread(self) -> Spread:
        return self.errors.spread(np.inf, Pooled())

    def _uncertainty(
        self,
        samples: Samples,
        point: Point,
        rise: Values,
        distance: Values,
        confidence: Confidence,
    ) -> Answers:
        pooled = samples.pooled(self.centre.effects(self.band_slope))
        spread = self.errors.spread(self._precision(samples), pooled)
        line_variance = np.nan
        if self.wald or spread.reading_df is not None or not confidence.limits_only:
            line_variance = spread.of_line(point.leverage, distance)
        std_error = np.sqrt(spread.reading + line_variance) / abs(self.slope)
        df = spread.df_beside(line_variance)
        if self.wald:
            region = around(distance, confidence.critical(df) * std_error)
        else:
            floor, growth = _band_terms(spread, point, df, confidence)
            drift = 1 + self.band_slope * spread.lean
            biased = self.band_slope is not self.slope
            middle = rise / self.band_slope if biased else distance
            region = invert_band(middle, self.band_slope, floor, growth, drift)
            region = region.including(distance) if biased else region
        undetermined = np.isinf(spread.slope) & (self.fault < Fault.FLAT)
        region = region.replaced(undetermined, WHOLE_LINE)
        df = choose(undetermined, spread.df, df)
        return Answers(distance, std_error=std_error, region=region, df=df)


def fixed_point(update: Callable[[Values], Values], start: Values) -> Values:
    value = start
    for _ in range(100):
        value, previous = update(value), value
        if not np.any(abs(value - previous) > 1e-12 * abs(value - start)):
            break
    return value


def _band_terms(
    spread: Spread, point: Point, df: Values, confidence: Confidence
) -> tuple[Values, Values]:
    """The band's squared half-width is `floor + growth * distance**2`."""
    squared_critical = confidence.critical(df) ** 2
    floor = squared_critical * (spread.reading + spread.residual * point.leverage)
    if spread.subtracted is not None:
        # Only the estimate from which it was subtracted is uncertain, so the known
        # variance comes off at the normal quantile, not at Student's.
        gap = squared_critical - confidence.normal_critical() ** 2
        floor = floor + gap * spread.subtracted
    return floor, spread.squared_turn(squared_critical)


@dataclass(frozen=True, eq=False)
class KnownRatioLine(InversionLine):
    """Mandel's line with stated errors, whose slope has exact limits."""

    @property
    def refuses_intervals(self) -> Values:
        assert self.covariance is not None
        return (self.covariance.x < 0) | (self.covariance.y < 0)

    @quiet
    def covariance_scale(self) -> Values:
        """`covariance` is known only up to this factor."""
        assert self.covariance is not None
        return self.residual_std() ** 2 / self.covariance.residual_variance(self.slope)

    @quiet
    def coefficients(self, confidence: Confidence) -> Coefficients:
        """With Creasy's limits: turn the line until its residuals show a trend."""
        table = super().coefficients(confidence)
        if self.wald:
            return table
        spread, squared_critical = self._own_spread(), confidence.critical(self.df) ** 2
        turn = np.sqrt(spread.squared_turn(squared_critical))
        tilt = turn * spread.lean  # reaches 1 where the line passes through the vertical
        bounded = (spread.squared_sine(squared_critical) < 1) & (abs(tilt) < 1)
        table.lower[1] = choose(bounded, self.slope - turn / (1 - tilt), -np.inf)
        table.upper[1] = choose(bounded, self.slope + turn / (1 + tilt), np.inf)
        return table


@dataclass(frozen=True, eq=False)
class PredictionLine(Line):
    """Prediction intervals for an x0 drawn like the standards, from x regressed on y."""

    @quiet
    def band(self, x: Array, samples: Samples, confidence: Confidence) -> Region:
        point = self.centre.at(samples.covariates)
        floor, growth, df = self._variance_terms(samples, point)
        scale = confidence.critical(df) ** 2
        gain = 1 / self._slope_for(samples)
        region = invert_band((x - point.x) / gain, gain, scale * floor, scale * growth)
        return region.shifted(point.y).replaced(self.fault >= Fault.FLAT, WHOLE_LINE)

    def _own_spread(self) -> Spread:
        # The delta method, from the regression of x on y.
        residual = self.residual_std() ** 2
        slope = self.slope**2 * residual / self.problem.moments.syy
        return Spread(0.0, residual, choose(self.fault < Fault.FLAT, slope, np.inf), self.df)

    def _variance_terms(self, samples: Samples, point: Point) -> tuple[Values, Values, Values]:
        """The variance of the prediction is `floor + growth * rise**2`, on `df`."""
        moments = self.problem.moments
        unexplained = divide_or_zero(moments.rss, moments.syy)
        # The unknown's own scatter tells of the noise, but not of the pull towards the
        # mean, so it counts for less as that pull grows. The power is set by simulation:
        # pooling in full covers 92% with six standards and an r**2 of a half.
        pooled = samples.pooled(self.centre.effects(moments.slope))
        if np.any(pooled.df):
            share = (1 - unexplained) ** 4
            pooled = Pooled(share * pooled.sum_of_squares, share * pooled.df)
        y_variance, df = pooled.into(moments.rss, moments.df)
        x_variance = y_variance * moments.sxx / moments.syy
        own = unexplained + (1 - unexplained) / samples.n_replicates
        own = own / samples.weight_or(self.mean_weight)
        return x_variance * (own + point.leverage), x_variance / moments.syy, df

    def _uncertainty(
        self,
        samples: Samples,
        point: Point,
        rise: Values,
        distance: Values,
        confidence: Confidence,
    ) -> Answers:
        floor, growth, df = self._variance_terms(samples, point)
        std_error = np.sqrt(floor + growth * rise**2)
        std_error = choose(self.fault < Fault.FLAT, std_error, np.nan)
        region = around(distance, confidence.critical(df) * std_error)
        return Answers(distance, std_error=std_error, region=region, df=df)


@dataclass(frozen=True, eq=False)
class CompoundLine(PredictionLine):
    """Shrinks less the more precise the mean reading is."""

    def _slope_for(self, samples: Samples) -> Values:
        return compound_slope(self.problem, self._precision(samples))


@dataclass(frozen=True, eq=False)
class EitherLine(Line):
    """Two accounts of one line's uncertainty: `first` holds where `use_first` does."""

    use_first: Values
    first: Line
    second: Line

    def solve(self, samples: Samples, confidence: Confidence | None) -> Answers:
        both = (line.solve(samples, confidence) for line in (self.first, self.second))
        return map_arrays(self._pick, *both)

    def band(self, x: Array, samples: Samples, confidence: Confidence) -> Region:
        both = (line.band(x, samples, confidence) for line in (self.first, self.second))
        return map_arrays(self._pick, *both)

    def coefficients(self, confidence: Confidence) -> Coefficients:
        both = (line.coefficients(confidence) for line in (self.first, self.second))
        return Coefficients(*map(self._pick, *both))

    def _pick(self, first: Values, second: Values) -> Values:
        return choose(self.use_first, first, second)
