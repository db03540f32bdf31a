"""Does the self-starting 4PL fit as well as curve_fit does when it is handed the truth?

Run: python examples/benchmarks/plates.py [n_plates]

Each simulated plate has 8 levels in duplicate, 2% to 10% noise, and scales from 1e-9 to 1e6. It
rises or falls, half have a blank, and a third lack one plateau.
"""

import sys
import warnings

import numpy as np
from scipy.optimize import curve_fit

from skcalib import NonlinearCalibrator


def logistic(x, at_zero, at_infinity, midpoint, steepness):
    return at_infinity + (at_zero - at_infinity) / (1 + (x / midpoint) ** steepness)


def draw_plate(rng):
    x_scale, y_scale = 10 ** rng.uniform(-9, 6, 2)
    levels = x_scale * rng.choice([2, 3, 4, 5, 10]) ** np.arange(8.0)
    position = rng.choice(
        [rng.uniform(0.3, 0.7), rng.uniform(-0.1, 0.1), rng.uniform(0.9, 1.1)],
        p=[4 / 6, 1 / 6, 1 / 6],
    )
    midpoint = levels[0] * (levels[-1] / levels[0]) ** position
    plateaus = rng.permutation([rng.uniform(0.01, 0.2), 1]) * y_scale
    truth = (*plateaus, midpoint, rng.uniform(0.6, 2.5))
    levels[0] *= rng.integers(2)
    x = levels.repeat(2)
    mean = logistic(x, *truth)
    size = mean if rng.integers(2) else y_scale  # proportional or constant noise
    return x, rng.normal(mean, rng.uniform(0.02, 0.1) * size), truth


def is_as_good(x, y, truth):
    """Whether our residual sum is no greater, to six digits."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # both warn of plates that cannot fix a plateau
        ours = NonlinearCalibrator("4pl").fit(x, y).predict(x)
        try:
            theirs = logistic(x, *curve_fit(logistic, x, y, truth, maxfev=10_000)[0])
        except RuntimeError:
            theirs = logistic(x, *truth)
    return not np.sum((y - ours) ** 2) > np.sum((y - theirs) ** 2) * (1 + 1e-6)


def share_as_good(n_plates=1000):
    rng = np.random.default_rng(0)
    return np.mean([is_as_good(*draw_plate(rng)) for _ in range(n_plates)])


if __name__ == "__main__":
    print(f"At least as good on {share_as_good(*map(int, sys.argv[1:])):.1%} of the plates.")
