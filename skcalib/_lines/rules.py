"""The straight-line methods: each joins a slope rule to an account of its errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._inputs.parameters import NumberOrReplicates
from .._numerics.arrays import EPSILON, Array, Values, choose, divide_or_zero, quiet
from .._numerics.faults import FAULT_MESSAGES, Fault, add_fault
from .._numerics.summary import Summary
from .._numerics.sums import Moments, SweptSums, sums_of
from .._protocols.method import Fits, RowSets
from .empirical import EmpiricalCompoundLine
from .error_models import ExactStandards, FromReplicates, KnownRatio, KnownXVariance
from .lines import (
    CompoundLine,
    EitherLine,
    InversionLine,
    KnownRatioLine,
    Line,
    PredictionLine,
)
from .multiple_use import MultipleUseLine
from .slopes import (
    ErrorCovariance,
    compound_slope,
    fuller_slope,
    inverse_slope,
    is_admissible,
    mandel_slope,
    moment_slope,
    projection_slope,
)


@dataclass(frozen=True)
class LineRule:
    """A rule from sums to line, and the kind of summary that it needs."""

    rule: Callable[[SweptSums], Line]
    # "labelled" needs level_ids; "any" falls back on equal standards.
    levels: Literal["unused", "labelled", "any"] = "unused"
    through_origin: bool = False

    def goes_by_level(self, has_levels: bool) -> bool:
        if self.levels == "labelled" and not has_levels:
            raise ValueError(
                "'replicates' needs level_ids in fit, to say which rows repeat one level. Pass "
                "level_ids=, or give the parameter a number."
            )
        return self.levels != "unused"

    @quiet
    def solve(self, sums: SweptSums) -> Line:
        return self.rule(sums)

    def fit(self, summary: Summary) -> Line:
        return self.solve(sums_of(summary, through_origin=self.through_origin))

    def fit_sets(self, sets: RowSets) -> Fits:
        by_level = self.goes_by_level(sets.has_levels)
        lines = self.solve(sets.sums(by_level=by_level, through_origin=self.through_origin))
        faults = np.broadcast_to(lines.fault, len(sets))
        troubled = np.flatnonzero(faults).tolist()
        return Fits(
            lines, len(sets), {each: [FAULT_MESSAGES[faults[each]]] for each in troubled}
        )


def classical_line(sums: SweptSums, *, wald: bool = False) -> Line:
    slope = _unless_flat(sums.fault, sums.moments.slope)
    errors = ExactStandards(sums.moments)
    return InversionLine(sums, slope, sums.fault, errors, slope, wald)


def multiple_use_line(
    sums: SweptSums, assurance: float, x_range: tuple[float, float] | None = None
) -> Line:
    line = vars(classical_line(sums))
    return MultipleUseLine(**line, assurance=assurance, x_range=x_range)


def inverse_line(sums: SweptSums) -> Line:
    slope = _unless_flat(sums.fault, inverse_slope(sums.moments))
    return PredictionLine(sums, slope, sums.fault)


def compound_line(sums: SweptSums) -> Line:
    slope = _unless_flat(sums.fault, compound_slope(sums, sums.mean_weight))
    return CompoundLine(sums, slope, sums.fault)


def empirical_compound_line(sums: SweptSums, standards: Array) -> Line:
    support, counts = np.unique(standards, return_counts=True)
    return EmpiricalCompoundLine(**vars(compound_line(sums)), support=support, counts=counts)


def mandel_errors(
    sums: SweptSums, ratio: NumberOrReplicates, correlation: NumberOrReplicates
) -> ErrorCovariance:
    """The errors that Mandel's line takes, up to a factor if the ratio is stated."""
    if correlation == "replicates":
        correlation = _replicate_errors(sums).correlation
    if ratio != "replicates":
        return ErrorCovariance.from_correlation(1.0, ratio, correlation)
    observed = _replicate_errors(sums)
    # With exact standards the size of the readings' error does not move the line.
    y_variance = choose((observed.x == 0) & (observed.y == 0), 1.0, observed.y)
    return ErrorCovariance.from_correlation(observed.x, y_variance, correlation)


def mandel_line(
    sums: SweptSums,
    ratio: NumberOrReplicates,
    correlation: NumberOrReplicates,
    *,
    wald: bool = False,
) -> Line:
    moments = sums.moments
    errors = mandel_errors(sums, ratio, correlation)
    slope = mandel_slope(sums, errors)
    fault = add_fault(sums.fault, ~np.isfinite(slope), Fault.VERTICAL)
    fault = add_fault(fault, slope == 0, Fault.FLAT)
    if "replicates" in (ratio, correlation):
        fault = add_fault(fault, _within(sums).df < 1, Fault.NO_REPLICATES)
    if ratio != "replicates":
        stated = KnownRatio(moments, slope, errors)
        return KnownRatioLine(sums, slope, fault, stated, slope, wald, errors)
    true_sxx = moments.sxx - moments.df * errors.x
    excess = (moments.df + 1) * errors.determinant
    observed = _from_replicates(sums, slope, true_sxx, excess)
    return InversionLine(sums, slope, fault, observed, slope, wald, errors)


def projection_line(sums: SweptSums, angle: float) -> Line:
    # Right angles must be exact, or rounding would pick the sign of the implied ratio.
    sine, cosine = (
        each if abs(each) > 4 * EPSILON * abs(angle) else 0.0
        for each in (np.sin(angle), np.cos(angle))
    )
    slope = _unless_flat(sums.fault, projection_slope(sums, sine, cosine))
    fault = add_fault(sums.fault, ~np.isfinite(slope), Fault.VERTICAL)
    level = abs(slope * sums.moments.sxx) <= sums.sxy_rounding
    fault = add_fault(fault, level, Fault.FLAT)
    sign = np.sign(slope * cosine + slope**2 * sine)
    errors = ErrorCovariance(sign * sine, sign * slope * cosine)
    stated = KnownRatio(sums.moments, slope, errors)
    return KnownRatioLine(sums, slope, fault, stated, slope, covariance=errors)


def fuller_x_variance(sums: SweptSums, x_variance: NumberOrReplicates) -> Values:
    """The error variance of a standard of weight 1; a stated one is for average weight."""
    if x_variance == "replicates":
        return _replicate_errors(sums).x
    return x_variance * sums.mean_weight


def fuller_line(
    sums: SweptSums, x_error_variance: NumberOrReplicates, *, bias_correction: bool
) -> Line:
    moments = sums.moments
    x_variance = fuller_x_variance(sums, x_error_variance)
    admissible = is_admissible(moments, x_variance)
    fault = add_fault(sums.fault, ~admissible, Fault.INADMISSIBLE)
    fallback = inverse_slope(moments)
    band_slope = choose(admissible, moment_slope(moments, x_variance), fallback)
    slope = band_slope
    if bias_correction:
        slope = choose(admissible, fuller_slope(moments, x_variance), fallback)
    slope = _unless_flat(fault, slope)

    scatter = moments.residual_sum(band_slope) / (moments.df + 1)
    errors = ErrorCovariance(x_variance, np.maximum(scatter - band_slope**2 * x_variance, 0))
    if x_error_variance != "replicates":
        stated = KnownXVariance(moments, band_slope, x_variance)
        return InversionLine(sums, slope, fault, stated, band_slope, covariance=errors)
    within = _within(sums)
    fault = add_fault(fault, within.df < 1, Fault.NO_REPLICATES)
    excess = (moments.df + 1) * _noise_of_sxv(_replicate_errors(sums), band_slope)
    observed = _from_replicates(sums, band_slope, moments.sxy / band_slope, excess)
    return InversionLine(sums, slope, fault, observed, band_slope, covariance=errors)


def grouping_line(sums: SweptSums, *, inverse: bool) -> Line:
    """Least squares on the level means, which is the total less the part within levels."""
    moments, within = sums.moments, _within(sums)
    sxx, sxy = moments.sxx - within.sxx, moments.sxy - within.sxy
    fault = choose(sums.fault == Fault.FLAT, Fault.NONE, sums.fault)
    fault = add_fault(fault, abs(sxy) <= 2 * sums.sxy_rounding, Fault.FLAT)
    slope = _unless_flat(fault, (moments.syy - within.syy) / sxy if inverse else sxy / sxx)

    # The means keep some error, which flattens their line, the more so the more levels
    # there are. The confidence set follows a slope with that bias taken out.
    errors = _replicate_errors(sums)
    spare_levels = moments.df - within.df
    true_sxx = sxx - spare_levels * errors.x
    band_slope = divide_or_zero(sxy - spare_levels * errors.xy, true_sxx)
    inflation = spare_levels * (1 + divide_or_zero(spare_levels, within.df))
    excess = inflation * _noise_of_sxv(errors, band_slope)
    observed = _from_replicates(sums, band_slope, true_sxx, excess)
    line = InversionLine(sums, slope, fault, observed, band_slope)
    if not inverse:
        return line
    return EitherLine(sums, slope, fault, within.df > 0, line, inverse_line(sums))


def _from_replicates(
    sums: SweptSums, slope: Values, true_sxx: Values, excess: Values
) -> FromReplicates:
    within = _within(sums)
    level_weight = sums.count * sums.mean_weight / (sums.count - within.df)
    return FromReplicates(sums.moments, slope, within, level_weight, true_sxx, excess)


def _noise_of_sxv(errors: ErrorCovariance, slope: Values) -> Values:
    """The variance of the product of a standard's error and its residual."""
    return errors.x * errors.residual_variance(slope) + errors.x_with_residual(slope) ** 2


def _within(sums: SweptSums) -> Moments:
    assert sums.within is not None, "this method needs a summary with levels"
    return sums.within


def _replicate_errors(sums: SweptSums) -> ErrorCovariance:
    return ErrorCovariance.from_replicates(_within(sums))


def _unless_flat(fault: Values, slope: Values) -> Values:
    return choose(fault == Fault.FLAT, np.float64(0), slope)
