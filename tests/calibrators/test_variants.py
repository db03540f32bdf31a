"""The empirical prior, projection, the true x of a pair, and intervals for many uses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skcalib
from results import inputs, with_sums
from skcalib import (
    ClassicalCalibrator,
    CompoundCalibrator,
    FullerCalibrator,
    InverseCalibrator,
    MandelCalibrator,
    ProjectionCalibrator,
)
from skcalib.datasets import load_wheat, make_calibration
from tests.support import assert_matches_paper, assert_rate, replicated_line

X, y, LEVELS = replicated_line(noise=4)
x = X[:, 0]


@pytest.mark.parametrize("channels", [[0], [0, 1]])
@pytest.mark.parametrize("n_replicates", [1, 3])
def test_the_empirical_prior_averages_the_standards(channels, n_replicates):
    protein, readings = load_wheat(return_X_y=True)
    protein, readings = protein[:, 0].round(), readings[:, channels]  # some levels repeat
    expected_readings = np.c_[protein, np.ones(21)] @ np.polyfit(protein, readings, 1)
    covariance = np.cov((readings - expected_readings).T, ddof=2) / n_replicates
    noise = stats.multivariate_normal(np.zeros(len(channels)), covariance)
    expected = [
        np.average(protein, weights=noise.pdf(y0 - expected_readings)) for y0 in readings
    ]
    fitted = CompoundCalibrator(prior="empirical").fit(protein, readings)
    assert_allclose(fitted.predict_x0(readings, n_replicates=n_replicates), expected)


def test_the_empirical_interval_holds_the_estimate():
    y0 = [-1e6, 20, 1e6]
    table = CompoundCalibrator(prior="empirical").fit(x, y).predict_table(y0)
    normal = CompoundCalibrator().fit(x, y).predict_table(y0)
    assert_allclose(table.x0[[0, 2]], [x.min(), x.max()])
    assert_allclose(table.lower, np.minimum(normal.lower, table.x0))
    assert_allclose(table.upper, np.maximum(normal.upper, table.x0))
    exact = CompoundCalibrator(prior="empirical").fit([1, 2, 4], [2, 4, 8])
    assert_allclose(exact.predict_x0([4.9, 7]), [2, 4])
    options = {"params": {"level_ids": LEVELS}}
    x0 = skcalib.model_selection.cross_val_predict_x0(exact, x, y, **options)
    assert_allclose(x0[:3], exact.fit(x[3:], y[3:]).predict_x0(y[:3]))


@pytest.mark.parametrize("angle", [-0.3, 0, 0.4, np.pi / 2, 2, 3.5])
def test_projection_moves_each_pair_along_its_direction(angle):
    (sxx, sxy), (_, syy) = np.cov(x, y)
    sine, cosine = np.sin(angle), np.cos(angle)
    line = ProjectionCalibrator(angle=angle).fit(x, y)
    assert_allclose(line.slope_, (syy * sine + sxy * cosine) / (sxx * cosine + sxy * sine))
    moved = line.estimate_true_x(x, y)
    assert_allclose((moved - x) * cosine, (y - line.predict(moved)) * sine, atol=1e-12)


def test_projection_has_the_interval_of_the_ratio_that_it_implies():
    line = ProjectionCalibrator(angle=0.4).fit(x, y)
    mandel = MandelCalibrator(variance_ratio=line.slope_ / np.tan(0.4)).fit(x, y)
    pd.testing.assert_frame_equal(line.predict_table([9, 40]), mandel.predict_table([9, 40]))
    vertical, classical = ProjectionCalibrator().fit(x, -y), ClassicalCalibrator().fit(x, -y)
    pd.testing.assert_frame_equal(vertical.predict_table(-9), classical.predict_table(-9))
    horizontal = ProjectionCalibrator(angle=np.pi / 2).fit(x, -y).predict_table(-9)
    assert_allclose(horizontal.x0, InverseCalibrator().fit(x, -y).predict_x0(-9))

    backwards = ProjectionCalibrator(angle=-0.3).fit(x, y)
    with pytest.raises(ValueError, match="negative ratio"):
        backwards.predict_interval(9)
    row = skcalib.compare(x, y, [backwards]).table.iloc[0]
    assert (row.n_failed, np.isnan(row.coverage), "negative ratio" in row.note) == (
        0,
        True,
        True,
    )


def test_the_true_x_of_the_thesis():
    given, results = inputs("true_x.example"), []
    for covariance in given["cov"]:
        # Points on y = 1 + 2 x whose scatter is exactly that of the stated errors.
        errors = 2 * np.array([[given["var_u"], covariance], [covariance, given["var_e"]]])
        sums = errors + 50 * np.outer([1, 2], [1, 2])
        standards, readings = with_sums(*sums[np.triu_indices(2)])
        line = MandelCalibrator(variance_ratio=4, error_correlation=covariance / 0.5)
        estimate, std = line.fit(standards, readings + 14).estimate_true_x([3], [8], True)
        results.append([estimate[0], std[0] ** 2])
    assert_matches_paper(results, "true_x.example")


@pytest.mark.parametrize(
    "calibrator",
    [
        MandelCalibrator(variance_ratio=4),
        MandelCalibrator(variance_ratio="replicates"),
        FullerCalibrator(x_error_variance=0.01),
        FullerCalibrator(x_error_variance="replicates"),
    ],
)
def test_the_true_x_is_as_precise_as_it_says(calibrator):
    errors = {"x_error_std": 0.1, "y_error_std": 0.2, "random_state": 0}
    X, y, levels = make_calibration(
        5, n_replicates=4000, slope=-3, return_level_ids=True, **errors
    )
    estimates, std = calibrator.fit(X, y, level_ids=levels).estimate_true_x(
        X, y, return_std=True
    )
    theory = np.sqrt(0.01 * 0.04 / (0.04 + 9 * 0.01))
    assert_allclose([np.std(estimates - levels / 4), std[0]], theory, rtol=0.04)


@pytest.mark.parametrize("noise", [4, 60])
def test_the_css_set_by_brute_force(noise):
    X, y, _ = replicated_line(noise=noise)
    line = ClassicalCalibrator(interval="css", assurance=0.9).fit(X, y)
    grid = np.linspace(-900, 900, 3001)
    leverage = 1 / 24 + (grid - X.mean()) ** 2 / (24 * X.var())
    reach = stats.t.ppf(0.975, 22) / 2 + np.sqrt(2 * stats.f.ppf(0.9, 2, 22) * leverage)
    for y0 in (-400, 20, 300):
        row = line.predict_table(y0, n_replicates=4).iloc[0]
        inside = (row.lower <= grid) & (grid <= row.upper)
        inside &= ~((row.gap_lower < grid) & (grid < row.gap_upper))
        assert (inside == (abs(y0 - line.predict(grid)) <= line.residual_std_ * reach)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "assurance", "n_replicates", "most"),
    [(6, 0.95, 1, 0.95), (20, 0.8, 1, 0.8), (8, 0.9, 3, 0.97)],
)
def test_tolerance_intervals_keep_their_share(n, assurance, n_replicates, most):
    rng, standards, sd = np.random.default_rng(0), np.linspace(0, 1, n) ** 2, 0.02
    line = ClassicalCalibrator(interval="tolerance", assurance=assurance)
    y0, truths, kept = np.linspace(-0.4, 1.4, 400), np.linspace(0, 1, 41), []
    for _ in range(2500):
        line.fit(standards, rng.normal(standards, sd))
        lower, upper = line.predict_interval(
            y0, confidence_level=0.9, n_replicates=n_replicates
        ).T
        # The lowest and the highest reading whose interval holds each truth.
        reach = np.array([np.interp(truths, upper, y0), np.interp(truths, lower, y0)]) - truths
        kept.append(
            np.diff(stats.norm.cdf(reach * n_replicates**0.5 / sd), axis=0).min() >= 0.9
        )
    assert_rate(kept, assurance, most)
