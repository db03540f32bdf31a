"""Fit one line, turning its faults into errors and warnings."""

import numpy as np

from .._inputs.standards import Standards
from .._numerics.faults import FAULT_MESSAGES, Fault
from .._numerics.groups import Groups
from .._numerics.summary import Summary, summarise
from .._numerics.sums import dependent_columns
from .._warnings import warn
from .channels import ChannelLines, channel_lines, dependent_channels
from .lines import Line
from .rules import LineMethod

NO_DEGREES_OF_FREEDOM = (
    "An interval needs an estimate of the noise, but the curve passes through every "
    "standard and leaves no degrees of freedom. Add a standard, or pass replicate "
    "readings with sample_ids."
)
NEGATIVE_RATIO = (
    "This angle implies a negative ratio of error variances, so there is no interval. Use an "
    "angle between 0 and pi / 2 for a rising line, or between -pi / 2 and 0 for a falling one."
)


def levels_for(method: LineMethod, standards: Standards) -> Groups | None:
    """The levels that this method's summary needs, if any."""
    if method.levels == "unused":
        return None
    if method.levels == "labelled" and standards.levels is None:
        raise ValueError(
            "'replicates' needs level_ids in fit, to say which rows repeat one level. Pass "
            "level_ids=, or give the parameter a number."
        )
    return standards.levels_or_equal_standards()


def fit_line(method: LineMethod, standards: Standards) -> Line | ChannelLines:
    summary = summarise(standards.columns(), standards.weights, levels_for(method, standards))
    line: Line | ChannelLines
    if standards.y.shape[1] == 1:
        line = method.fit(summary)
    else:
        line = _fit_channels(method, summary, standards)
    _raise_if_unfit(int(line.fault), method, summary, standards)
    if line.fault:
        warn(FAULT_MESSAGES[int(line.fault)])
    return line


def _fit_channels(method: LineMethod, summary: Summary, standards: Standards) -> ChannelLines:
    n_channels = standards.y.shape[1]
    n_coefficients = standards.X.shape[1] + n_channels
    if len(standards) < n_coefficients:
        raise ValueError(
            f"y has {n_channels} channels, which need at least {n_coefficients} standards, "
            f"but there are {len(standards)} sample(s). Use MultivariateCalibrator with "
            "shrinkage='auto', or reduce the channels with TransformedReadingCalibrator and a "
            "PCA step."
        )
    lines = channel_lines(summary, n_channels, method)
    _raise_if_unfit(int(lines.channels.fault.max()), method, summary, standards)
    dependent = dependent_channels(summary, n_channels)
    if dependent.any():
        channel = (standards.channel_names or range(n_channels))[int(dependent.argmax())]
        raise ValueError(
            f"Channel {channel!r} of y is constant, or collinear with the other channels and "
            "the covariates. Drop it, or reduce the channels with a PCA step."
        )
    return lines


def _raise_if_unfit(
    fault: int, method: LineMethod, summary: Summary, standards: Standards
) -> None:
    if fault < Fault.NO_REPLICATES:
        return
    n_rows, n_columns = standards.X.shape
    detail = f"X has {n_rows} sample(s) and {n_columns} column(s)."
    if fault == Fault.COLLINEAR:
        summary = summary.about_origin() if method.through_origin else summary
        dependent = dependent_columns(summary, n_columns)
        if dependent.any():
            order = [*np.delete(np.arange(n_columns), standards.unknown), standards.unknown]
            column = int(order[dependent.argmax()])
            name = standards.names[column] if standards.names else column
            detail = f"Column {name!r} of X is such a column."
    raise ValueError(f"{FAULT_MESSAGES[fault]} {detail}")
