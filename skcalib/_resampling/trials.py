"""Fit calibrators to simulated experiments, by whichever route applies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._inputs.request import Request
from .._inputs.standards import Standards
from .._lines.rules import LineMethod
from .._numerics.arrays import Array
from .._numerics.groups import Groups
from .._numerics.summary import summarise
from .._numerics.sums import Problem
from .._protocols.confidence import Confidence
from .._protocols.samples import Samples
from .candidates import batched_method
from .data import TrainingData
from .outcome import Outcome


@dataclass(frozen=True, eq=False)
class Trials:
    """`x` is (row, trial), `y` (channel, row, trial) and `y0` (channel, unknown, trial)."""

    x: Array
    y: Array
    y0: Array
    levels: Groups | None
    weights: Array | None = None

    @property
    def size(self) -> int:
        return self.y0.shape[-1]

    def part(self, trials: slice) -> "Trials":
        return replace(
            self, x=self.x[..., trials], y=self.y[..., trials], y0=self.y0[..., trials]
        )


def run_trials(
    calibrators: dict[Any, Any], trials: Trials, confidence: Confidence | None
) -> dict[Any, Outcome]:
    """An outcome for each calibrator, shaped (unknown, trial)."""
    outcomes = {}
    problems: dict[tuple[bool, bool], Problem] = {}
    for name, calibrator in calibrators.items():
        outcome = Outcome.blank(trials.y0.shape[1:], with_limits=confidence is not None)
        method = batched_method(calibrator, len(trials.y))
        if method is None or (method.levels != "unused" and trials.levels is None):
            _refit_each(calibrator, trials, confidence, outcome)
        else:
            lines = method.solve(_shared_problem(method, trials, problems))
            outcome.count_faults(lines, trials.size, confidence)
            outcome.ask_lines(..., lines, Samples(trials.y0, np.empty(0)), confidence)
        outcomes[name] = outcome
    return outcomes


def _shared_problem(
    method: LineMethod, trials: Trials, problems: dict[tuple[bool, bool], Problem]
) -> Problem:
    uses_levels = method.levels != "unused"
    key = (uses_levels, method.through_origin)
    if key not in problems:
        weights = None if trials.weights is None else trials.weights[:, None]
        summary = summarise(
            [trials.x, *trials.y], weights, trials.levels if uses_levels else None
        )
        problems[key] = method.problem(summary)
    return problems[key]


def _refit_each(
    calibrator: Any, trials: Trials, confidence: Confidence | None, outcome: Outcome
) -> None:
    params = {} if trials.levels is None else {"level_ids": trials.levels.codes}
    if trials.weights is not None:
        params["sample_weight"] = trials.weights
    no_covariates = np.empty((0, trials.y0.shape[1]))
    for trial in range(trials.size):
        X, y = trials.x[:, trial, None].copy(), trials.y[..., trial].T.copy()
        data = TrainingData(Standards(X, y, 0), X, y[:, 0] if len(trials.y) == 1 else y, params)
        request = Request(trials.y0[..., trial], no_covariates)
        with outcome.recording():
            outcome.ask_model((slice(None), trial), data.fit(calibrator), request, confidence)
