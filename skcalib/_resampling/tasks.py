"""Divide refits among joblib's workers, on whichever backend the user has chosen."""

import numpy as np
from joblib import effective_n_jobs

from .._numerics.arrays import Array

# Several tasks for each worker even out their speeds.
_TASKS_PER_WORKER = 4


def tasks_at_once(n_jobs: int | None) -> int:
    return _TASKS_PER_WORKER * max(effective_n_jobs(n_jobs), 1)


def share_out(n_fits: int, n_jobs: int | None) -> list[Array]:
    """The fits of each task. A task takes many, because it carries its data with it."""
    return np.array_split(np.arange(n_fits), max(min(n_fits, tasks_at_once(n_jobs)), 1))
