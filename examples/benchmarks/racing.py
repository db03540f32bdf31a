"""What the speed benchmarks share: a race with a peer, and how it is timed."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose

# Seconds. A call that takes longer is timed once.
LONG = 5


@dataclass
class Race:
    """Two calls, and a check of their results that raises if they disagree."""

    ours: Callable
    peer: Callable
    check: Callable = assert_allclose


def best_times(*calls):
    """Alternate the calls, so that a slow spell of the machine hits them alike."""
    best = [np.inf] * len(calls)
    for _ in range(3):
        for position, call in enumerate(calls):
            if LONG < best[position] < np.inf:
                continue
            deadline = time.perf_counter() + 0.3
            while (start := time.perf_counter()) < deadline:
                call()
                best[position] = min(best[position], time.perf_counter() - start)
    return best


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(name, make_race, size, peer, target):
    race, larger = make_race(size), make_race(10 * size)
    race.check(race.ours(), race.peer())
    ours, theirs, at_ten_times = best_times(race.ours, race.peer, larger.ours)
    memory = peak_memory(race.ours)
    return {
        "job": name,
        "size": f"{size:,}",
        "ms": 1000 * ours,
        "peer": peer,
        "speed-up": theirs / ours,
        "target": target,
        "met": "yes" if theirs / ours >= target else "NO",
        "MB": memory / 1e6,
        "10x time": at_ten_times / ours,
        "10x MB": peak_memory(larger.ours) / memory,
    }


def three_digits(value):
    return f"{float(f'{value:.3g}'):g}"
