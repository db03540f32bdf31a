"""How close does the automatic choice come to the true model, and do its intervals hold?

Run: python examples/benchmarks/choosing.py [n_trials]

Four curves with three kinds of noise, on 8 levels over three decades in triplicate. An error is
in units of the local noise, and a reading that gives no estimate counts as the nearer end.
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import skcalib

STANDARDS = np.geomspace(1, 1000, 8).repeat(3)
N_UNKNOWNS = 60
CURVES = {
    "line": (lambda x: 0.02 + 0.003 * x, skcalib.ClassicalCalibrator()),
    "quadratic": (lambda x: 0.02 + 0.004 * x - 1.2e-6 * x**2, skcalib.PolynomialCalibrator()),
    "4pl": (lambda x: 3 - 2.95 / (1 + (x / 50) ** 1.1), skcalib.NonlinearCalibrator()),
    "5pl": (
        lambda x: 3 - 2.95 / (1 + (x / 30) ** 1.4) ** 0.45,
        skcalib.NonlinearCalibrator("5pl"),
    ),
}
# The power of the reading that its standard deviation follows, and the weighting for it.
NOISES = {"constant": (0, None), "square root": (0.5, "1/y"), "proportional": (1, "1/y^2")}


def judge(curve_name, noise_name, choosers, n_trials):
    """For each chooser, its mean error over the true model's, and its coverage."""
    (curve, calibrator), (power, weighting) = CURVES[curve_name], NOISES[noise_name]
    rng = np.random.default_rng(0)

    def std(x):
        return (0.03 if power else 0.01) * curve(30.0) * (curve(x) / curve(30.0)) ** power

    y = rng.normal(curve(STANDARDS), std(STANDARDS), (n_trials, len(STANDARDS)))
    x0 = np.exp(rng.uniform(0, np.log(1000), n_trials * N_UNKNOWNS))
    y0, trials = rng.normal(curve(x0), std(x0)), np.arange(n_trials)
    local_noise = std(x0) * 1e-6 * x0 / (curve(x0 * (1 + 1e-6)) - curve(x0))

    def error_and_coverage(method):
        with warnings.catch_warnings(action="ignore", category=skcalib.CalibrationWarning):
            batch = skcalib.BatchCalibrator(method)
            batch.fit(
                np.tile(STANDARDS, n_trials), y.ravel(), curves=trials.repeat(len(STANDARDS))
            )
            table = batch.predict_table(y0, curves=trials.repeat(N_UNKNOWNS))
        estimates = np.where(table.x0.isna(), np.where(y0 > curve(30.0), 1000, 1), table.x0)
        covered = (table.lower <= x0) & (x0 <= table.upper)
        return np.mean(abs(estimates - x0) / local_noise), covered.mean()

    truth = type(calibrator)(**calibrator.get_params() | {"weighting": weighting})
    least = error_and_coverage(truth)[0]
    return np.ravel([np.divide(error_and_coverage(each), (least, 1)) for each in choosers])


def assay_error(method, table):
    """The mean relative error, capped at 1, of each level's second replicate when held out."""
    table = table[table.x > 0]
    is_second = table.groupby(["curve", "x"]).cumcount() == 1
    train, test = table[~is_second], table[is_second]
    with warnings.catch_warnings(action="ignore", category=skcalib.CalibrationWarning):
        batch = skcalib.BatchCalibrator(method).fit(train.x, train.y, curves=train.curve)
        errors = abs(batch.predict_x0(test.y, curves=test.curve) / test.x - 1)
    return errors.fillna(1).clip(upper=1).groupby(test.curve).mean().mean()


def main(n_trials=200):
    designs, choosers = (
        list(itertools.product(CURVES, NOISES)),
        [skcalib.AutoCalibrator(), skcalib.CalibratorCV()],
    )
    rows = Parallel(n_jobs=-1)(delayed(judge)(*each, choosers, n_trials) for each in designs)
    columns = pd.MultiIndex.from_product(
        [["AutoCalibrator", "CalibratorCV"], ["error", "coverage"]]
    )
    print(pd.DataFrame(rows, pd.MultiIndex.from_tuples(designs), columns).round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
