"""Lines that outliers cannot drag."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from model_designs import MODELS
from skcalib import ClassicalCalibrator, RobustCalibrator
from tests.support import (
    assert_as_expected,
    assert_batch_as_singles,
    assert_covers,
    model_cases,
)

X = np.linspace(1, 20, 20)
METHODS = pytest.mark.parametrize("method", ["mm", "huber"])


def spoiled(seed=0):
    y = np.random.default_rng(seed).normal(1 + 2 * X, 0.2)
    y[[4, 11]] += 9
    return y


@METHODS
@model_cases("robust")
def test_as_rlm(case, method):
    given = case["inputs"]
    line = RobustCalibrator(method=method).fit(given["x"], given["y"])
    assert_as_expected(
        case,
        case["expected"][method],
        coef=[line.intercept_, line.slope_],
        coef_se=line.coef_table().std_error,
        scale=line.residual_std_,
        weights=line.robust_weights_,
        x0=line.predict_x0(given["y0"]),
    )


@pytest.mark.parametrize("design", [name for name in MODELS if name.startswith("Robust")])
def test_coverage(design):
    assert_covers(design)


def test_outliers_hardly_widen_the_interval():
    sound = np.delete([X, spoiled()], [4, 11], axis=1)
    assert_allclose(
        RobustCalibrator().fit(X, spoiled()).predict_interval(20),
        ClassicalCalibrator().fit(*sound).predict_interval(20),
        atol=0.02,
    )


@METHODS
def test_neither_order_nor_units_matter(method):
    order = np.random.default_rng(0).permutation(20)
    first = RobustCalibrator(method=method).fit(X, spoiled())
    second = RobustCalibrator(method=method).fit(X[order] * 1e-8, spoiled()[order] * 1e9)
    assert_allclose(second.predict_interval(20e9) * 1e8, first.predict_interval(20), rtol=1e-6)
    assert_allclose(second.robust_weights_, first.robust_weights_[order], atol=1e-6)


@pytest.mark.parametrize("weighting", ["1/x^2", "1/y^2", "power"])
def test_a_weighted_quadratic(weighting):
    y = (3 * X - 0.04 * X**2) * np.random.default_rng(0).normal(1, 0.01, 20)
    y[7] *= 1.5
    curve = RobustCalibrator(2, weighting=weighting).fit(X, y)
    assert curve.predict_x0(26) == pytest.approx(10, rel=0.01)
    assert curve.robust_weights_[7] == 0
    assert not hasattr(curve, "slope_")


def test_readings_that_mostly_agree_exactly_still_get_an_interval():
    y = X.copy()
    y[[3, 9, 15]] += [1, -1, 1]
    lower, upper = RobustCalibrator().fit(X, y).predict_interval(10)[0]
    assert lower < 9.5 < 10.5 < upper


@METHODS
@pytest.mark.parametrize("weighting", [None, "1/x"])
def test_a_batch_is_its_single_fits(method, weighting):
    assert_batch_as_singles(
        RobustCalibrator(method=method, weighting=weighting),
        X,
        [spoiled(seed) for seed in range(6)],
        20,
    )


def test_the_weights_line_up_with_the_rows_when_some_are_left_out():
    weights = RobustCalibrator().fit(X, spoiled(), sample_weight=X > 2).robust_weights_
    assert np.flatnonzero(weights == 0).tolist() == [0, 1, 4, 11]
