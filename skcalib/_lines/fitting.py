"""Fit one line, turning its faults into errors and warnings."""

from .._inputs.design import raise_if_unfit
from .._numerics.faults import FAULT_MESSAGES
from .._numerics.summary import Summary, summarise
from .._protocols.standards import Standards
from .._warnings import warn
from .channels import ChannelLines, channel_lines, dependent_channels
from .lines import Line
from .rules import LineRule


def fit_line(rule: LineRule, standards: Standards) -> Line | ChannelLines:
    by_level = rule.goes_by_level(standards.levels is not None)
    levels = standards.levels_or_equal_standards() if by_level else None
    summary = summarise(standards.columns(), standards.weights, levels)
    line: Line | ChannelLines
    if standards.y.shape[1] == 1:
        line = rule.fit(summary)
    else:
        line = _fit_channels(rule, summary, standards)
    raise_if_unfit(int(line.fault), summary, standards, through_origin=rule.through_origin)
    if line.fault:
        warn(FAULT_MESSAGES[int(line.fault)])
    return line


def _fit_channels(rule: LineRule, summary: Summary, standards: Standards) -> ChannelLines:
    n_channels = standards.y.shape[1]
    n_coefficients = standards.X.shape[1] + n_channels
    if len(standards) < n_coefficients:
        raise ValueError(
            f"y has {n_channels} channels, which need at least {n_coefficients} standards, "
            f"but there are {len(standards)} sample(s). Use MultivariateCalibrator with "
            "shrinkage='auto', or reduce the channels with TransformedReadingCalibrator and a "
            "PCA step."
        )
    lines = channel_lines(summary, n_channels, rule)
    raise_if_unfit(
        int(lines.channels.fault.max()), summary, standards, through_origin=rule.through_origin
    )
    dependent = dependent_channels(summary, n_channels)
    if dependent.any():
        channel = (standards.channel_names or range(n_channels))[int(dependent.argmax())]
        raise ValueError(
            f"Channel {channel!r} of y is constant, or collinear with the other channels and "
            "the covariates. Drop it, or reduce the channels with a PCA step."
        )
    return lines
