"""Curves with stated errors in both variables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.model_selection import KFold

import skcalib
from model_designs import MODELS, ODR_CURVES
from skcalib import ODRCalibrator
from tests.support import assert_as_expected, assert_covers, model_cases, replicated_line

X, y, _ = replicated_line()
SHARED = 0.01 * np.eye(24) + 0.02


@model_cases("gls")
def test_the_examples_of_the_standards(case):
    given = case["inputs"]
    errors = [given[name] for name in ("x_sd", "y_sd", "x_cov", "y_cov")]
    curve = ODRCalibrator(["line", "quadratic"][given["degree"] - 1]).fit(
        given["x"], given["y"], *errors
    )
    table = curve.predict_table(given["y0"], y0_std=given["y0_sd"])
    covariance = curve.predict_covariance(given["y0"], y0_std=given["y0_sd"])
    assert_as_expected(
        case,
        coef=curve.parameters_,
        chi2=curve.chi2_,
        x_fit=curve.adjusted_x_,
        x0=table.x0,
        x0_u=table.std_error,
        x0_cov=covariance,
    )
    assert_allclose(
        curve.coef_table().std_error ** 2, np.diag(case["expected"]["coef_cov"]), rtol=0.005
    )


def test_a_line_is_yorks():
    ours, york = (
        kind().fit(X, y, 0.1, y / 40) for kind in (ODRCalibrator, skcalib.YorkCalibrator)
    )
    assert_allclose(ours.coef_table(), york.coef_table(), rtol=1e-6)
    assert_allclose(
        ours.predict_interval([9, 30], y0_std=0.3),
        york.predict_interval([9, 30], y0_std=0.3),
        rtol=1e-6,
    )
    assert (ours.chi2_, ours.residual_std_) == pytest.approx((york.chi2_, york.residual_std_))
    with pytest.raises(ValueError, match="Pass y0_std"):
        ours.predict_interval(9)


def logistic(x, at_zero, at_infinity, midpoint, steepness):
    return at_infinity + (at_zero - at_infinity) / (1 + (x / midpoint) ** steepness)


@pytest.mark.parametrize("curve", ["4pl", logistic])
def test_a_curve_is_the_least_chi_square(curve):
    (true_x, truth, y_std), rng = ODR_CURVES["4pl"], np.random.default_rng(0)
    x, readings, start = (
        rng.normal(true_x, true_x / 10),
        rng.normal(truth(true_x), y_std),
        [0.1, 3, 50, 1],
    )

    def misses(guess):
        return np.r_[
            (guess[4:] - x) / (true_x / 10),
            (logistic(guess[4:], *guess[:4]) - readings) / y_std,
        ]

    peer = optimize.least_squares(misses, [*start, *x], x_scale="jac", ftol=1e-14, xtol=1e-14)
    fitted = ODRCalibrator(curve, start if callable(curve) else None).fit(
        x, readings, true_x / 10, y_std
    )
    assert_allclose([*fitted.parameters_, *fitted.adjusted_x_], peer.x, rtol=1e-5)
    assert_allclose(
        fitted.coef_table().std_error ** 2,
        np.diag(np.linalg.inv(peer.jac.T @ peer.jac))[:4],
        rtol=1e-4,
    )


@pytest.mark.parametrize("design", [name for name in MODELS if name.startswith("ODR")])
def test_coverage(design):
    assert_covers(design, 60)


@pytest.mark.filterwarnings("ignore:.*The scatter is more")
def test_a_covariance_follows_its_rows_into_folds():
    y_cov = SHARED * np.outer(y, y) / 50
    folds = list(KFold(3, shuffle=True, random_state=0).split(X))
    x0 = skcalib.model_selection.cross_val_predict_x0(
        ODRCalibrator(), X, y, cv=folds, params={"y_cov": y_cov}
    )
    train, test = folds[1]
    assert_allclose(
        x0[test],
        ODRCalibrator()
        .fit(X[train], y[train], y_cov=y_cov[np.ix_(train, train)])
        .predict_x0(y[test]),
    )


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"y_cov": np.triu(SHARED)}, "y_cov has 0.02 in row 0, column 1.*symmetric"),
        (
            {"y_std": 1, "x_cov": 1e-12 * (SHARED - 0.02 * np.eye(24))},
            "x_cov is not positive semi-definite",
        ),
        ({"y_cov": SHARED[:3, :3]}, "y_cov has shape"),
        ({"y_cov": np.ones((24, 24))}, "singular"),
        ({"y_cov": SHARED, "y_std": 1}, "not both"),
        ({"x_cov": SHARED}, "need y_std or y_cov"),
    ],
)
def test_bad_uncertainties(errors, message):
    with pytest.raises(ValueError, match=message):
        ODRCalibrator().fit(X, y, **errors)
