"""How close does CalibratorCV come to the method that is best in hindsight?

Run: python examples/benchmarks/selection.py [n_trials]

Simulates 18 replicated designs on the line y = x, with levels on [0, 1]. For unknowns among
the standards and far outside them, it prints the median absolute error of CalibratorCV over
that of the best single method.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import skcalib
from skcalib.datasets import make_calibration

SHAPES = [(6, 2), (6, 4), (12, 4)]  # levels, replicates
DESIGNS = list(itertools.product(SHAPES, [0.01, 0.1], [0.01, 0.1, 0.3]))
RANGES = {"among": (0, 1), "outside": (2, 5)}
WITHOUT_LEVELS = [
    skcalib.ClassicalCalibrator(),
    skcalib.InverseCalibrator(),
    skcalib.CompoundCalibrator(),
]
WITH_LEVELS = [
    skcalib.MandelCalibrator(variance_ratio="replicates"),
    skcalib.FullerCalibrator(x_error_variance="replicates"),
    skcalib.GroupingCalibrator(),
]


def regret(design, x0_range, n_trials, rng):
    """The chosen method's median absolute error, over the lowest of any single method."""
    (n_levels, n_replicates), x_error, y_error = design
    errors = []
    for _ in range(n_trials):
        X, y, level_ids = make_calibration(
            n_levels,
            n_replicates=n_replicates,
            x_error_std=x_error,
            y_error_std=y_error,
            return_level_ids=True,
            random_state=rng,
        )
        x0 = rng.uniform(*x0_range, 50)
        y0 = rng.normal(x0, y_error)
        with_levels = [*WITH_LEVELS, skcalib.CalibratorCV(x0_range=x0_range)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", skcalib.CalibrationWarning)
            fitted = [method.fit(X, y) for method in WITHOUT_LEVELS]
            fitted += [method.fit(X, y, level_ids=level_ids) for method in with_levels]
            errors.append([abs(method.predict_x0(y0) - x0) for method in fitted])
    *single_methods, chosen = np.median(np.nan_to_num(errors, nan=np.inf), axis=(0, 2))
    return chosen / min(single_methods)


def main(n_trials=400):
    cases = list(itertools.product(DESIGNS, RANGES.values()))
    generators = np.random.default_rng(0).spawn(len(cases))
    regrets = Parallel(n_jobs=-1)(
        delayed(regret)(*case, n_trials, rng)
        for case, rng in zip(cases, generators, strict=True)
    )
    index = pd.MultiIndex.from_tuples(
        [(*shape, *errors) for shape, *errors in DESIGNS],
        names=["levels", "replicates", "x_error", "y_error"],
    )
    table = pd.DataFrame(np.reshape(regrets, (-1, 2)), index=index, columns=list(RANGES))
    print(table.round(3).to_string())
    print("\nWorst:", table.max().round(3).to_dict())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
