"""Predict each held-out standard from the other rows, by whichever route applies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._inputs.standards import Standards
from .._lines.fitting import levels_for
from .._lines.rules import LineMethod
from .._numerics.arrays import BLOCK_SIZE, Array, blocks, put, take
from .._numerics.downdate import leave_out
from .._numerics.groups import Groups
from .._numerics.summary import Summary, summarise_groups
from .._numerics.sums import Problem
from .._protocols.confidence import Confidence
from .._protocols.samples import Samples
from .candidates import batched_method
from .data import TrainingData
from .folds import Folds
from .outcome import Outcome
from .tasks import share_out


def held_out(
    calibrators: dict[Any, Any],
    data: TrainingData,
    folds: Folds,
    confidence: Confidence | None,
    n_jobs: int | None,
) -> dict[Any, Outcome]:
    """An outcome for each calibrator, with an element per entry of the folds."""
    with_limits = confidence is not None
    outcomes = {
        name: Outcome.blank(folds.rows.shape, with_limits=with_limits) for name in calibrators
    }
    general = {}
    plain: list[tuple[LineMethod, Outcome]] = []
    with_levels: list[tuple[LineMethod, Outcome]] = []
    for name, calibrator in calibrators.items():
        try:
            method = batched_method(calibrator, data.standards.y.shape[1])
            if method is None:
                general[name] = calibrator
            else:
                uses_levels = levels_for(method, data.standards) is not None
                (with_levels if uses_levels else plain).append((method, outcomes[name]))
        except ValueError as error:
            outcomes[name].errors[str(error)] = len(folds)

    if plain:
        _batched_route(plain, data.standards, None, folds, confidence)
    if with_levels:
        levels = data.standards.levels_or_equal_standards()
        _batched_route(with_levels, data.standards, levels, folds, confidence)
    if general:
        _general_route(general, outcomes, data, folds, confidence, n_jobs)
    return outcomes


def _general_route(
    calibrators: dict[Any, Any],
    outcomes: dict[Any, Outcome],
    data: TrainingData,
    folds: Folds,
    confidence: Confidence | None,
    n_jobs: int | None,
) -> None:
    shares = share_out(len(folds), n_jobs)
    tasks = [(name, share) for name in calibrators for share in shares]
    parts = Parallel(n_jobs=n_jobs)(
        delayed(_refit_folds)(calibrators[name], data, folds, share, confidence)
        for name, share in tasks
    )
    for (name, share), part in zip(tasks, parts, strict=True):
        outcomes[name].absorb(np.concatenate([folds.entries[fold] for fold in share]), part)


def _refit_folds(
    calibrator: Any,
    data: TrainingData,
    folds: Folds,
    share: Array,
    confidence: Confidence | None,
) -> Outcome:
    sizes = [len(folds.entries[fold]) for fold in share]
    outcome = Outcome.blank((sum(sizes),), with_limits=confidence is not None)
    for fold, stop, size in zip(share, np.cumsum(sizes), sizes, strict=True):
        with outcome.recording():
            model = data.rows(folds.train(fold)).fit(calibrator)
            request = data.rows(folds.rows[folds.entries[fold]]).request_for(model)
            outcome.ask_model(slice(stop - size, stop), model, request, confidence)
    return outcome


def _batched_route(
    methods: list[tuple[LineMethod, Outcome]],
    standards: Standards,
    levels: Groups | None,
    folds: Folds,
    confidence: Confidence | None,
) -> None:
    readings, covariates = standards.y.T, standards.covariates
    weights = None if confidence is None else standards.weights
    if weights is not None:
        weights = np.where(weights > 0, weights, np.nan)  # no interval without a weight
    for chunk, summary in _training_summaries(replace(standards, levels=levels), folds):
        problems: dict[bool, Problem] = {}
        for method, outcome in methods:
            if method.through_origin not in problems:
                problems[method.through_origin] = method.problem(summary)
            lines = method.solve(problems[method.through_origin])
            outcome.count_faults(lines, chunk.stop - chunk.start, confidence)
            for entries, rows, positions in folds.entries_of(chunk):
                weight = None if weights is None else weights[rows]
                samples = Samples(readings[:, rows], covariates[:, rows], weight=weight)
                own_lines = lines if positions is None else take(lines, positions)
                outcome.ask_lines(entries, own_lines, samples, confidence)


def _training_summaries(standards: Standards, folds: Folds) -> Iterator[tuple[slice, Summary]]:
    """The summary of each fold's training rows, a chunk of folds at a time."""
    if folds.train_rows is not None:
        longest = max(len(train) for train in folds.train_rows)
        for chunk in blocks(len(folds), max(16 * BLOCK_SIZE // max(longest, 1), 1)):
            yield chunk, _summarise_afresh(standards, folds, range(chunk.start, chunk.stop))
        return

    used, held = standards.with_weight(), folds.folds
    if standards.weights is not None:
        held = Groups(held.codes[standards.weights > 0], len(folds))
    whole = leave_out(used.columns(), used.weights, held, used.levels)
    for chunk in blocks(len(folds)):
        summary, lossy = whole.summaries(chunk)
        if lossy.any():  # counts and weights may be single numbers, which cannot be overwritten
            count, weight = (
                np.full(len(lossy), each) for each in (summary.count, summary.weight)
            )
            summary = replace(summary, count=count, weight=weight)
        for position in np.flatnonzero(lossy):
            afresh = _summarise_afresh(standards, folds, [chunk.start + position])
            put(summary, np.array([position]), afresh)
        yield chunk, summary


def _summarise_afresh(standards: Standards, folds: Folds, which: Any) -> Summary:
    trains = [folds.train(fold) for fold in which]
    if standards.weights is not None:
        trains = [train[standards.weights[train] > 0] for train in trains]
    codes = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    rows = standards.rows(np.concatenate(trains))
    return summarise_groups(
        rows.columns(), rows.weights, Groups(codes, len(trains)), rows.levels
    )


def with_stand_ins(x0: Array, standards: Standards, folds: Folds) -> Array:
    """Replace each failed estimate by the nearest end of its fold's standards."""
    failed = np.isnan(x0)
    if not failed.any():
        return x0
    readings = standards.y[folds.rows]
    used = np.ones(len(standards), bool) if standards.weights is None else standards.weights > 0
    ends = standards.with_weight().layout().nearest_end(readings)
    affected = np.unique(folds.folds.codes[failed])
    if folds.train_rows is None:
        # Only the folds that hold an end standard out have ends of their own.
        x = np.where(used, standards.x, np.nan)
        affected = np.intersect1d(
            affected, folds.folds.codes[[np.nanargmin(x), np.nanargmax(x)]]
        )
    for fold in affected:
        train, entries = folds.train(fold), np.flatnonzero(folds.folds.codes == fold)
        if used[train].any():
            ends[entries] = (
                standards.rows(train[used[train]]).layout().nearest_end(readings[entries])
            )
    return np.where(failed, ends, x0)
