import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcalib import (
    BootstrapCalibrator,
    ClassicalCalibrator,
    InverseCalibrator,
    MultivariateCalibrator,
    NonlinearCalibrator,
    TransformedReadingCalibrator,
)
from skcalib.datasets import load_wheat
from tests.calibrators.test_curves import DOSES, PLATE
from tests.support import LINES, PolyfitCalibrator, refitting_twin, replicated_line

X, y, LEVELS = replicated_line(n_levels=20)
KINDS = pytest.mark.parametrize("kind", ["parametric", "residual", "pairs"])


def assert_close_to(calibrator, X, y, y0, size, rtol, kind="parametric"):
    bootstrap = BootstrapCalibrator(calibrator, size, kind, random_state=0).fit(X, y)
    table, expected = bootstrap.predict_table(y0), calibrator.fit(X, y).predict_table(y0)
    assert_allclose(table.x0, expected.x0)
    assert_allclose(table.upper - table.lower, expected.upper - expected.lower, rtol=rtol)
    assert_allclose(
        (table.upper + table.lower) / 2, table.x0, atol=rtol * np.max(table.upper - table.lower)
    )


@pytest.mark.parametrize("calibrator", [ClassicalCalibrator(), InverseCalibrator()])
def test_six_standards_get_the_exact_interval(calibrator):
    # The width from 40,000 draws of t on 4 degrees of freedom is good to 0.8%.
    assert_close_to(calibrator, X[::10], y[::10], [10, 20, 60], 40_000, rtol=0.03)


def test_curves_weights_transforms_and_channels():
    # A width from 400 draws is good to about 6%.
    assert_close_to(NonlinearCalibrator(), DOSES, PLATE, [0.8, 2], 399, rtol=0.2)
    proportional = np.random.default_rng(0).normal(X[:, 0] ** 2, 0.03 * X[:, 0] ** 2)
    assert_close_to(
        ClassicalCalibrator(weighting="1/x^2"), X**2, proportional, [5, 200], 399, 0.2
    )
    logged = TransformedReadingCalibrator(ClassicalCalibrator(), func=np.log)
    assert_close_to(logged, X, np.exp(y / 10), [3, 25], 199, rtol=0.3)
    protein, readings = load_wheat(return_X_y=True)
    table = (
        BootstrapCalibrator(MultivariateCalibrator(), 399, random_state=0)
        .fit(protein, readings)
        .predict_table(readings[:2])
    )
    assert_allclose(
        table.std_error,
        MultivariateCalibrator().fit(protein, readings).predict_table(readings[:2]).std_error,
        0.25,
    )


@KINDS
@pytest.mark.parametrize("name", ["classical", "compound", "mandel_replicates", "grouping"])
def test_the_batched_route_equals_refits(kind, name):
    X, y, levels = replicated_line(1)
    params = {"sample_weight": np.linspace(1, 2, 24)}
    if name in ("mandel_replicates", "grouping"):
        params["level_ids"] = levels
    options = {"covariates": X[:, 1], "sample_ids": levels, "sample_weight": 1.5}
    fits = [
        BootstrapCalibrator(each, 59, kind, 0).fit(X, y, **params)
        for each in (LINES[name], refitting_twin(LINES[name]))
    ]
    pd.testing.assert_frame_equal(*(each.predict_table(y, **options) for each in fits))
    pd.testing.assert_frame_equal(*(each.coef_table() for each in fits))


def test_resampled_residuals_keep_their_skew():
    readings = 2 * X[:, 0] + np.random.default_rng(0).exponential(1, len(X))
    row = (
        BootstrapCalibrator(ClassicalCalibrator(), kind="residual", random_state=0)
        .fit(X, readings)
        .predict_table(20)
        .iloc[0]
    )
    assert row.x0 - row.lower > 1.5 * (row.upper - row.x0)


def test_a_class_with_no_curve_takes_pairs():
    with pytest.raises(ValueError, match="kind='pairs'"):
        BootstrapCalibrator(PolyfitCalibrator()).fit(X, y)
    limits = (
        BootstrapCalibrator(PolyfitCalibrator(), 999, "pairs", 0).fit(X, y).predict_interval(20)
    )
    assert_allclose(
        np.diff(limits), np.diff(ClassicalCalibrator().fit(X, y).predict_interval(20)), 0.25
    )


def test_limits_past_a_plateau_or_beyond_the_draws_are_infinite():
    fitted = BootstrapCalibrator(NonlinearCalibrator(), 99, random_state=0).fit(DOSES, PLATE)
    top = fitted.calibrator_.parameters_[1]
    assert list(fitted.predict_table([top, top + 1]).region) == ["half_line", "empty"]
    assert fitted.predict_table(1.5, confidence_level=0.999).region[0] == "whole_line"


@pytest.mark.parametrize(
    ("options", "message"), [({"kind": "wild"}, "kind"), ({"n_resamples": 0}, "n_resamples")]
)
def test_impossible_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        BootstrapCalibrator(ClassicalCalibrator(), **options).fit(X, y)
