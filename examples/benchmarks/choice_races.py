"""The races of the automatic choice. speed.py runs them.

The peer starts at the truth, and guesses each estimated weighting in one fit.
"""

import contextlib
import warnings

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize

import skcalib
from curve_races import PLATE, as_batch, logistic
from racing import Race

X = np.geomspace(1, 1000, 8).repeat(3)


def five_parameters(x, at_zero, at_infinity, midpoint, steepness, asymmetry):
    return (
        at_infinity + (at_zero - at_infinity) / (1 + (x / midpoint) ** steepness) ** asymmetry
    )


FORMS = [
    (lambda x, a, b: a + b * x, (0, 0.003)),
    (lambda x, a, b, c: a + b * x + c * x**2, (0, 0.003, 0)),
    (lambda x, a, b: a + b * np.log10(x), (0, 1)),
    (logistic, PLATE),
    (five_parameters, (*PLATE, 1)),
]


def lowest_aic(x, y):
    """The chosen curve's reading at the midpoint."""
    scored = []
    for form, start in FORMS:
        for std in (x**0, x**0.5, x, y**0.5, y, y**0.75, np.hypot(0.3, y)):
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(RuntimeError):
                best = optimize.curve_fit(form, x, y, start, std)[0]
                rss = np.sum(((y - form(x, *best)) / std) ** 2)
                aic = len(x) * np.log(rss) + 2 * np.log(std).sum() + 2 * len(best)
                scored.append((aic, form(50.0, *best)))
    return min(scored)[1]


def readings(n_plates):
    return logistic(X, *PLATE) * np.random.default_rng(0).normal(1, 0.02, (n_plates, len(X)))


def compare_on_a_plate(n_rows):
    x, y = np.tile(X, n_rows // len(X)), readings(n_rows // len(X)).ravel()
    # Each level in turn, the two ends, and then all the standards.
    folds = [*(x != level for level in np.unique(x)), x > 10, x < 100, x > 0]

    def check(comparison, at_midpoint):
        assert comparison.best == "auto"
        assert_allclose(
            skcalib.AutoCalibrator().fit(x, y).predict([[50]]), at_midpoint[-1], 0.01
        )

    return Race(
        lambda: skcalib.compare(x, y),
        lambda: [lowest_aic(x[rows], y[rows]) for rows in folds],
        check,
    )


def auto_fleet(n_plates):
    y = readings(n_plates)

    def check(batch, at_midpoint):
        ours = batch.predict(np.full((n_plates, 1), 50.0), curves=np.arange(n_plates))
        assert np.median(abs(ours / at_midpoint - 1)) < 0.002

    return Race(
        as_batch(skcalib.AutoCalibrator(), np.tile(X, (n_plates, 1)), y),
        lambda: [lowest_aic(X, each) for each in y],
        check,
    )


CHOICE_JOBS = [
    ("compare on a 4PL plate", compare_on_a_plate, 24, "a curve_fit loop", 1),
    ("AutoCalibrator, plates of 24", auto_fleet, 1000, "a curve_fit loop", 3),
]
