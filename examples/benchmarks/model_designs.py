"""Simulated experiments for robust, spline, count and errors-in-both models.

Each design fits a calibrator, and gives unknowns with their readings and keywords.
"""

import warnings
from functools import partial

import numpy as np
from scipy import special

import skcalib

N_UNKNOWNS = 40


def robust(method, n_rows, n_outliers, rng):
    x, x0 = np.linspace(0, 10, n_rows), rng.uniform(0, 10, N_UNKNOWNS)
    y = rng.normal(x, 0.2)
    y[rng.choice(n_rows, n_outliers, replace=False)] += rng.uniform(2, 10, n_outliers)
    return skcalib.RobustCalibrator(method=method).fit(x, y), x0, rng.normal(x0, 0.2), {}


def wavy(x):
    """No named curve has its shoulders."""
    return x + 0.6 * np.sin(x) + 0.03 * x**2


def spline(n_levels, n_replicates, rng):
    x, x0 = np.linspace(0, 10, n_levels).repeat(n_replicates), rng.uniform(0, 10, N_UNKNOWNS)
    return (
        skcalib.SplineCalibrator().fit(x, rng.normal(wavy(x), 0.1)),
        x0,
        rng.normal(wavy(x0), 0.1),
        {},
    )


def counts(family, new_trials, rng):
    """With infinitely many new trials, the reading is the true mean."""
    x, x0 = np.linspace(-3, 3, 8), rng.uniform(-2.5, 2.5, N_UNKNOWNS)
    mean = special.expit if family == "binomial" else lambda x: np.exp(0.5 * x)

    def read(x, trials):
        if np.isinf(trials):
            return mean(x)
        return (
            rng.binomial(trials, mean(x))
            if family == "binomial"
            else rng.poisson(trials * mean(x))
        ) / trials

    fitted = skcalib.GLMCalibrator(family).fit(x, read(x, 20), trials=20)
    return fitted, x0, read(x0, new_trials), {"n_replicates": new_trials}


ODR_CURVES = {
    "quadratic": (np.linspace(5, 100, 10), lambda x: 2 * x - 0.006 * x**2, 1.5),
    "4pl": (np.geomspace(2, 1000, 12), lambda x: 0.1 + 2.9 / (1 + (50 / x) ** 1.1), 0.02),
}


def noisy_standards(name, rng):
    (x, curve, y_std), x0 = ODR_CURVES[name], rng.uniform(10, 95, N_UNKNOWNS)
    fitted = skcalib.ODRCalibrator(name).fit(
        rng.normal(x, 0.04 * x), rng.normal(curve(x), y_std), 0.04 * x, y_std
    )
    return fitted, x0, rng.normal(curve(x0), y_std), {"y0_std": y_std}


MODELS = {
    **{
        f"Robust ({method}), {n_rows} standards, {n_outliers} wild": partial(
            robust, method, n_rows, n_outliers
        )
        for method in ("mm", "huber")
        for n_rows, n_outliers in ((10, 0), (10, 1), (30, 0), (30, 3))
    },
    "Spline, 20 levels of 3": partial(spline, 20, 3),
    "Spline, 10 levels of 2": partial(spline, 10, 2),
    **{
        f"{family.title()}, {reading}": partial(counts, family, trials)
        for family in ("binomial", "poisson")
        for reading, trials in (("a mean response", np.inf), ("a reading of 20 trials", 20))
    },
    **{f"ODR, {name}, 4% error in x": partial(noisy_standards, name) for name in ODR_CURVES},
}


def model_coverage(name, rng):
    """The share of one experiment's unknowns that their 95% intervals held."""
    with warnings.catch_warnings(action="ignore", category=skcalib.CalibrationWarning):
        fitted, x0, y0, options = MODELS[name](rng)
        lower, upper = fitted.predict_interval(y0, **options).T
    return np.mean((lower <= x0) & (x0 <= upper))
