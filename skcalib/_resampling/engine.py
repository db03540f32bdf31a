"""Fit one method to many row sets: at once if it can, else one by one."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from .._inputs.fit_parameters import taken_by
from .._numerics.arrays import Array
from .._numerics.faults import FAULT_MESSAGES
from .._protocols.method import BatchedMethod, Method, RowSets
from .._protocols.model import Model, Models
from .._protocols.standards import Standards
from .._warnings import gather_all_warnings
from .model_list import ModelList
from .tasks import in_parallel, share_out


@dataclass(frozen=True, eq=False)
class Fits:
    """A batch of models, and what went wrong in the fits, by their positions."""

    models: Models
    size: int
    messages: dict[int, list[str]]

    @property
    def faults(self) -> Array:
        return np.broadcast_to(self.models.fault, self.size)


def fit_sets(method: Method, sets: RowSets, n_channels: int, n_jobs: int | None = 1) -> Fits:
    """A set that cannot be fitted never sinks the rest."""
    if batched := method.batched(n_channels):
        return _fit_at_once(batched, sets)
    if n_jobs == 1:
        results = _fit_each(method, sets)
    else:
        remaining = iter(sets)
        shares = (list(islice(remaining, len(share))) for share in share_out(len(sets), n_jobs))
        parts = in_parallel((partial(_fit_each, method, share) for share in shares), n_jobs)
        results = [result for part in parts for result in part]
    messages = {position: said for position, (_, said) in enumerate(results) if said}
    return Fits(ModelList.of([model for model, _ in results]), len(sets), messages)


def _fit_at_once(method: BatchedMethod, sets: RowSets) -> Fits:
    fits = Fits(method.fit_sets(sets), len(sets), {})
    faults = fits.faults
    for position in np.flatnonzero(faults).tolist():
        fits.messages[position] = [FAULT_MESSAGES[faults[position]]]
    return fits


def _fit_each(
    method: Method, sets: Iterable[Standards]
) -> list[tuple[Model | None, list[str]]]:
    return [fit_quietly(method, data) for data in sets]


def fit_quietly(method: Method, data: Standards) -> tuple[Model | None, list[str]]:
    """The model and its warnings, or None and its error. Workers cannot warn."""
    with gather_all_warnings() as warned:
        try:
            return method.fit(taken_by(method, data.with_weight())), sorted(set(warned))
        except Exception as error:
            return None, [describe_error(error)]


def describe_error(error: Exception) -> str:
    is_ours = type(error) is ValueError or type(error).__module__.startswith("skcalib.")
    return str(error) if is_ours else f"{type(error).__name__}: {error}"
