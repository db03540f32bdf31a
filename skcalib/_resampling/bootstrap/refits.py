"""The refits of a bootstrap: one array of lines, or else a model for each resample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._compose.asking import ask
from ..._inputs.request import Request
from ..._inputs.standards import Layout, named
from ..._lines.fitting import levels_for
from ..._lines.lines import Line
from ..._lines.rules import LineMethod
from ..._numerics.arrays import BLOCK_SIZE, Array, blocks, concatenate, quiet, take
from ..._numerics.faults import Fault
from ..._numerics.groups import Groups
from ..._numerics.summary import summarise_groups
from ..._protocols.answers import Status
from ..data import TrainingData
from ..outcome import Outcome
from .noise import Resampler


@dataclass(frozen=True, eq=False)
class RefittedLines:
    """Every method returns the resamples along its last axis."""

    lines: Line

    @quiet
    def estimates(self, request: Request, noise: Array) -> Array:
        samples = request.samples(self.lines.mean_weight.mean())[0]
        columns = (samples.n_replicates, samples.weight)
        n_replicates, weight = (
            each if np.ndim(each) == 0 else each[:, None] for each in columns
        )
        readings, covariates = (
            samples.readings[..., None] + noise,
            samples.covariates[..., None],
        )
        perturbed = replace(
            samples,
            readings=readings,
            covariates=covariates,
            n_replicates=n_replicates,
            weight=weight,
            replicates=None,
        )
        return self.lines.solve(perturbed, None).x0

    def readings(self, X: Array, layout: Layout) -> Array:
        x, covariates = layout.split(X)
        return self.lines.readings_at(x[:, None], covariates[..., None])

    def coefficients(self, size: int) -> Array:
        return self.lines.estimates()[-size:]


@dataclass(frozen=True, eq=False)
class RefittedModels:
    """With the methods of `RefittedLines`."""

    models: list[Any]

    def estimates(self, request: Request, noise: Array) -> Array:
        """Infinite past either end of the curve, and NaN for any other failure."""
        by_row = noise if request.groups is None else noise[:, request.groups.codes]
        columns = []
        for position, model in enumerate(self.models):
            answers = ask(
                model, replace(request, readings=request.readings + by_row[..., position]), None
            )
            past = [answers.status == Status.BELOW_CURVE, answers.status == Status.ABOVE_CURVE]
            columns.append(np.select(past, _ends_by_reading(model), answers.x0))
        return np.column_stack(columns)

    def readings(self, X: Array, layout: Layout) -> Array:
        return np.column_stack([model.predict(named(X, layout.names)) for model in self.models])

    def coefficients(self, size: int) -> Array:
        return np.column_stack([model.coef_table()["estimate"] for model in self.models])


def _ends_by_reading(model: Any) -> list[float]:
    if not hasattr(model, "_answer"):
        return [np.nan, np.nan]
    low, high = model._layout.end_readings.sum(axis=1)
    return [-np.inf, np.inf] if high > low else [np.inf, -np.inf]


def refit_lines(
    method: LineMethod, data: TrainingData, resampler: Resampler
) -> tuple[RefittedLines, Array]:
    """Also says which resamples could be fitted."""
    standards, summaries = data.standards, []
    standards = replace(standards, levels=levels_for(method, standards))
    for chunk in _chunks(resampler):
        rows, readings = resampler.draw(chunk)
        drawn = replace(standards.rows(rows.ravel()), y=readings.reshape(-1, 1))
        resamples = Groups(np.arange(len(rows)).repeat(rows.shape[1]), len(rows))
        summaries.append(
            summarise_groups(drawn.columns(), drawn.weights, resamples, drawn.levels)
        )
    lines = method.fit(concatenate(summaries))
    fitted = np.broadcast_to(lines.fault < Fault.FLAT, len(resampler.sizes))
    return RefittedLines(take(lines, np.flatnonzero(fitted))), fitted


def refit_models(
    calibrator: Any, data: TrainingData, resampler: Resampler
) -> tuple[RefittedModels, Array]:
    models = []
    for chunk in _chunks(resampler):
        for rows, readings in zip(*resampler.draw(chunk), strict=True):
            y = (
                readings[:, 0]
                if readings.shape[1] == 1
                else named(readings, data.standards.channel_names)
            )
            model = None
            with Outcome(np.empty(0)).recording():
                model = replace(data.rows(rows), y=y).fit(calibrator)
            models.append(model)
    fitted = np.array([model is not None for model in models])
    return RefittedModels([model for model in models if model is not None]), fitted


def _chunks(resampler: Resampler) -> Iterator[slice]:
    return blocks(len(resampler.sizes), max(16 * BLOCK_SIZE // len(resampler.readings), 1))
