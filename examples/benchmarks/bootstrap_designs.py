"""Simulated experiments for the coverage of the bootstrap, at a given r².

Each design gives a calibrator and a function that measures some true values. The unknowns
are drawn like the standards, and read in the same way.
"""

import warnings

import numpy as np

import skcalib

N_UNKNOWNS = 40


def exact_standards(calibrator):
    def design(r_squared):
        def measure(size, rng):
            x = rng.normal(10, 1, size)
            return x, x, rng.normal(x, np.sqrt(1 / r_squared - 1)), {}, {}

        return calibrator, measure

    return design


def mandel(r_squared):
    std = np.sqrt(1 / np.sqrt(r_squared) - 1)

    def measure(size, rng):
        x = rng.normal(10, 1, size)
        return x, rng.normal(x, std), rng.normal(x, std), {}, {}

    return skcalib.MandelCalibrator(), measure


def york(r_squared):
    def measure(size, rng):
        x = rng.normal(10, 1, size)
        variances = (1 / np.sqrt(r_squared) - 1) * rng.uniform(0.25, 1.75, (2, size))
        x_std, y_std = np.sqrt(variances)
        stated = {"x_std": x_std, "y_std": y_std}
        return x, rng.normal(x, x_std), rng.normal(x, y_std), stated, {"y0_std": y_std}

    return skcalib.YorkCalibrator(), measure


def proportional_noise(calibrator, *, weights_given):
    def design(r_squared):
        # On [1, 10], x has a variance of 6.75 and a mean square of 37.
        share = np.sqrt(6.75 / 37 * (1 / r_squared - 1))

        def measure(size, rng):
            x = rng.uniform(1, 10, size)
            weights = {"sample_weight": x**-2} if weights_given else {}
            return x, x, rng.normal(x, share * x), weights, weights

        return calibrator, measure

    return design


DESIGNS = {
    "Classical": exact_standards(skcalib.ClassicalCalibrator()),
    "Inverse": exact_standards(skcalib.InverseCalibrator()),
    "Compound": exact_standards(skcalib.CompoundCalibrator()),
    "Mandel": mandel,
    "York": york,
    "Line with sample_weight": proportional_noise(
        skcalib.ClassicalCalibrator(), weights_given=True
    ),
    "Line weighted 1/x^2": proportional_noise(
        skcalib.ClassicalCalibrator(weighting="1/x^2"), weights_given=False
    ),
}


def coverages(name, kind, r_squared, size, n_trials, n_resamples=199):
    """For each experiment, the share of its unknowns that their intervals held."""
    calibrator, measure = DESIGNS[name](r_squared)
    rng, shares = np.random.default_rng(size), []
    for _ in range(n_trials):
        _, X, y, in_fit, _ = measure(size, rng)
        x0, _, y0, _, per_reading = measure(N_UNKNOWNS, rng)
        bootstrap = skcalib.BootstrapCalibrator(calibrator, n_resamples, kind, rng)
        with warnings.catch_warnings(action="ignore", category=skcalib.CalibrationWarning):
            lower, upper = bootstrap.fit(X, y, **in_fit).predict_interval(y0, **per_reading).T
        shares.append(np.mean((lower <= x0) & (x0 <= upper)))
    return np.array(shares)
