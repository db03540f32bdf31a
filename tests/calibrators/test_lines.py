"""Each straight-line method against statsmodels, SciPy or brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, stats

from skcalib import (
    CalibrationWarning,
    ClassicalCalibrator,
    CompoundCalibrator,
    FullerCalibrator,
    GroupingCalibrator,
    InverseCalibrator,
    MandelCalibrator,
    OrthogonalCalibrator,
)
from skcalib.datasets import load_wheat
from tests.support import replicated_line

X, y, LEVELS = replicated_line(2, noise=3)
WEIGHTS = np.random.default_rng(1).uniform(0.2, 5, len(y))
x, simple_y = replicated_line(noise=3)[0][:, 0], replicated_line(noise=3)[1]


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_classical_is_weighted_least_squares(fit_intercept):
    design = sm.add_constant(X) if fit_intercept else X
    peer = sm.WLS(y, design, WEIGHTS).fit()
    line = ClassicalCalibrator(fit_intercept=fit_intercept).fit(X, y, WEIGHTS)
    assert_allclose(line.coef_table(0.9), np.c_[peer.params, peer.bse, peer.conf_int(0.1)])
    assert_allclose(line.residual_std_**2, peer.scale)
    band = peer.get_prediction(design, weights=WEIGHTS).conf_int(obs=True)
    assert_allclose(line.predict_band(X, sample_weight=WEIGHTS), band)


@pytest.mark.parametrize("n_channels", [1, 3])
def test_inverse_is_the_regression_of_x_on_the_rest(n_channels):
    noise = np.random.default_rng(2).normal(size=(len(y), n_channels))
    readings = y[:, None] * [1, -1e6, 0][:n_channels] + noise * [1, 3e6, 1e-6][:n_channels]
    design = sm.add_constant(stats.zscore(np.c_[readings, X[:, 1:]]))
    peer = sm.WLS(X[:, 0], design, WEIGHTS).fit().get_prediction(design, weights=WEIGHTS)
    line = InverseCalibrator().fit(X, readings, WEIGHTS)
    table = line.predict_table(readings, covariates=X[:, 1:], sample_weight=WEIGHTS)
    assert_allclose(table.x0, peer.predicted_mean)
    assert_allclose(table[["lower", "upper"]], peer.conf_int(obs=True))
    assert_allclose(line.predict_x0(line.predict(X), covariates=X[:, 1:]), X[:, 0])


@pytest.mark.parametrize("n_channels", [1, 2])
def test_inverse_standard_errors_match_the_spread_of_refits(n_channels):
    rng = np.random.default_rng(0)
    tables = []
    for _ in range(400):
        standards = rng.normal(5, 1, (150, 1))
        readings = standards * [2, -1][:n_channels] + rng.normal(0, 0.7, (150, n_channels))
        tables.append(InverseCalibrator().fit(standards, readings).coef_table().to_numpy())
    estimates, std_errors = np.transpose(tables, (2, 0, 1))[:2]
    # A standard deviation of 400 draws is good to 3.5%; allow 3.5 times that.
    assert_allclose(std_errors.mean(axis=0), estimates.std(axis=0), rtol=0.125)


def test_channels_are_matched_by_name_and_checked():
    protein, readings = load_wheat(return_X_y=True, as_frame=True)
    line = InverseCalibrator().fit(protein, readings)
    assert_allclose(
        line.predict_x0(readings[["y2", "y1"]]), line.predict_x0(readings.to_numpy())
    )
    assert list(line.coef_table().loc["y2"].estimate) == [line.intercept_[1], line.slope_[1]]
    assert list(line.predict_table([[100, np.nan], [100, 355]]).status) == ["missing", "ok"]
    with pytest.raises(ValueError, match="2 channels"):
        line.predict_x0([100, 355])
    with pytest.raises(ValueError, match="one channel"):
        line.predict_band(protein)
    with pytest.raises(ValueError, match="InverseCalibrator"):
        ClassicalCalibrator().fit(protein, readings)
    for extra in (0.1 * readings.y1 + 3, 7.0):
        with pytest.raises(ValueError, match="Channel 'y3'"):
            InverseCalibrator().fit(protein, readings.assign(y3=extra))
    with pytest.raises(ValueError, match="PCA"):
        InverseCalibrator().fit([1, 2, 3], np.eye(3))


@pytest.mark.parametrize("n_replicates", [1, 5])
def test_compound_is_the_posterior_mean(n_replicates):
    line = stats.linregress(x, simple_y)
    noise = np.sqrt(np.sum((simple_y - line.intercept - line.slope * x) ** 2) / (len(x) - 2))
    grid = np.linspace(-30, 50, 20001)
    likelihood = stats.norm.pdf(
        33, line.intercept + line.slope * grid, noise / n_replicates**0.5
    )
    expected = np.average(grid, weights=likelihood * stats.norm.pdf(grid, x.mean(), x.std()))
    compound = CompoundCalibrator().fit(x, simple_y)
    assert_allclose(compound.predict_x0(33, n_replicates=n_replicates), expected, rtol=1e-10)


def test_mandel_is_the_smaller_generalised_eigenvector():
    rng = np.random.default_rng(0)
    for _ in range(200):
        data = rng.normal(size=(2, 2)) @ rng.normal(size=(2, 7))
        ratio, correlation = 10 ** rng.uniform(-3, 3), rng.uniform(-0.99, 0.99)
        theta = correlation * np.sqrt(ratio)
        normal = linalg.eigh(np.cov(data), [[1, theta], [theta, ratio]])[1][:, 0]
        line = MandelCalibrator(variance_ratio=ratio, error_correlation=correlation).fit(*data)
        assert_allclose(line.slope_, -normal[0] / normal[1], rtol=1e-8)


def test_mandel_sweeps_the_covariates_out():
    design = sm.add_constant(X[:, 1:])
    swept = [sm.OLS(column, design).fit().resid for column in (X[:, 0], y)]
    line = MandelCalibrator(variance_ratio=4).fit(X, y)
    assert_allclose(line.slope_, MandelCalibrator(variance_ratio=4).fit(*swept).slope_)
    rest = sm.OLS(y - line.slope_ * X[:, 0], design).fit().params
    assert_allclose([line.intercept_, *line.coef_[1:]], rest)


def test_mandel_has_the_exact_intervals_at_both_extremes():
    exact_x = MandelCalibrator(variance_ratio=1e14).fit(x, simple_y)
    assert_allclose(
        exact_x.predict_interval(40),
        ClassicalCalibrator().fit(x, simple_y).predict_interval(40),
    )
    exact_y = MandelCalibrator(variance_ratio=1e-14).fit(x, simple_y)
    peer = sm.OLS(x, sm.add_constant(simple_y)).fit().get_prediction([1, 40])
    assert_allclose(exact_y.predict_interval(40), peer.conf_int())


def test_mandel_slope_limits_are_where_the_residuals_gain_a_trend():
    ratio, correlation = 9.0, -0.4
    line = MandelCalibrator(variance_ratio=ratio, error_correlation=correlation).fit(
        x, simple_y
    )
    theta = correlation * np.sqrt(ratio)
    for slope in line.coef_table().loc["slope", ["lower", "upper"]]:
        along = (ratio - slope * theta) * x + (slope - theta) * simple_y
        assert stats.pearsonr(simple_y - slope * x, along).pvalue == pytest.approx(0.05)


def test_mandel_wald_interval_is_symmetric():
    row = MandelCalibrator(interval="wald").fit(x, simple_y).predict_table(30).iloc[0]
    assert_allclose([row.lower, row.upper], stats.t.interval(0.95, 22, row.x0, row.std_error))


def test_replicates_give_the_pooled_errors():
    frame = pd.DataFrame({"x": x, "y": simple_y})
    pooled = frame.groupby(LEVELS).cov().groupby(level=1).mean()
    ratio, correlation = pooled.y.y / pooled.x.x, pooled.x.y / np.sqrt(pooled.x.x * pooled.y.y)
    mandel = MandelCalibrator(variance_ratio="replicates", error_correlation="replicates")
    mandel.fit(x, simple_y, level_ids=LEVELS)
    assert_allclose([mandel.variance_ratio_, mandel.error_correlation_], [ratio, correlation])
    stated = MandelCalibrator(variance_ratio=ratio, error_correlation=correlation)
    assert_allclose(mandel.slope_, stated.fit(x, simple_y).slope_)
    fuller = FullerCalibrator(x_error_variance="replicates").fit(x, simple_y, level_ids=LEVELS)
    assert_allclose(fuller.x_error_variance_, pooled.x.x)


def test_covariates_that_are_constant_within_levels_cost_no_replicates():
    covariates = np.c_[X[:, 1], 0.1 * (LEVELS % 3)]
    design = np.c_[np.eye(8)[LEVELS], X[:, 1]]
    fuller = FullerCalibrator(x_error_variance="replicates")
    fuller.fit(np.c_[X[:, 0], covariates], y, WEIGHTS, level_ids=LEVELS)
    assert_allclose(
        fuller.x_error_variance_, sm.WLS(X[:, 0], design, WEIGHTS).fit().scale / WEIGHTS.mean()
    )


@pytest.mark.parametrize(
    "calibrator",
    [
        MandelCalibrator(variance_ratio="replicates"),
        FullerCalibrator(x_error_variance="replicates", bias_correction=False),
        FullerCalibrator(bias_correction=False),
        GroupingCalibrator(),
    ],
)
def test_exact_standards_give_the_classical_answers(calibrator):
    standards, options = 0.1 * LEVELS + 0.7, {"sample_ids": [0, 0, 1]}
    table = calibrator.fit(standards, simple_y, level_ids=LEVELS).predict_table(
        [9, 10, 30], **options
    )
    expected = (
        ClassicalCalibrator().fit(standards, simple_y).predict_table([9, 10, 30], **options)
    )
    pd.testing.assert_frame_equal(table, expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    ("prediction", "plain"),
    [("classical", ClassicalCalibrator()), ("inverse", InverseCalibrator())],
)
def test_grouping_fits_the_level_means(prediction, plain):
    frame = pd.DataFrame({"x": x, "y": simple_y, "level": LEVELS}).drop([0, 1, 5])
    levels = frame.groupby("level")
    grouping = GroupingCalibrator(prediction=prediction)
    grouping.fit(frame.x, frame.y, level_ids=frame.level)
    plain.fit(levels.x.mean(), levels.y.mean(), levels.size())
    assert_allclose(grouping.predict_x0([5, 40]), plain.predict_x0([5, 40]))

    grouping.fit(x, simple_y)  # nothing is repeated
    pd.testing.assert_frame_equal(
        grouping.predict_table(40), plain.fit(x, simple_y).predict_table(40)
    )
    pd.testing.assert_frame_equal(grouping.coef_table(), plain.coef_table())


def test_replicates_at_different_covariates_are_not_taken_for_noise():
    line = ClassicalCalibrator().fit(X, y)
    rows = np.array([[9, 10, 20], [9, 30, 20], [9, 20, 26]])
    varied = line.predict_table(
        line.predict(rows), covariates=rows[:, 1:], sample_ids=[1, 1, 1]
    )
    centre = np.tile(rows.mean(axis=0), (3, 1))
    steady = line.predict_table(
        line.predict(centre), covariates=centre[:, 1:], sample_ids=[1, 1, 1]
    )
    pd.testing.assert_frame_equal(varied, steady)


def test_weighted_replicates_are_a_level_of_their_own():
    readings, weights = np.array([20.0, 22.0, 19.0]), np.array([1.0, 0.2, 4.0])
    line = ClassicalCalibrator(interval="wald").fit(x, simple_y, WEIGHTS)
    row = line.predict_table(readings, sample_ids=[0] * 3, sample_weight=weights).iloc[0]
    design = linalg.block_diag(sm.add_constant(x), np.ones((3, 1)))
    joint = sm.WLS(np.r_[simple_y, readings], design, np.r_[WEIGHTS, weights]).fit()
    intercept, slope, mean = joint.params
    gradient = np.array([-1, -row.x0, 1]) / slope
    expected = [(mean - intercept) / slope, np.sqrt(gradient @ joint.cov_params() @ gradient)]
    assert_allclose([row.x0, row.std_error, row.df], [*expected, joint.df_resid])


@pytest.mark.parametrize(
    "kind",
    [
        ClassicalCalibrator,
        InverseCalibrator,
        CompoundCalibrator,
        OrthogonalCalibrator,
        FullerCalibrator,
        GroupingCalibrator,
    ],
)
def test_two_standards_give_estimates_and_need_replicates_for_an_interval(kind):
    line = kind().fit([4.0, 10.0], [171.3, -176.1])
    assert_allclose(line.predict_x0([171.3, -2.4]), [4, 7])
    for ask in (line.predict_interval, line.predict_table, line.predict_band):
        with pytest.raises(ValueError, match="no degrees of freedom"):
            ask([5.0])
    table = line.predict_table([0.1, 0.2, 0.4, 9], sample_ids=list("aaab"))
    assert list(table.region) == ["interval", "whole_line"]
    assert_allclose(table.df, [2, 0])


def test_one_standard_is_enough_through_the_origin():
    line = ClassicalCalibrator(fit_intercept=False).fit([5, 5], [9.0, 11.0])
    assert_allclose([line.intercept_, *line.predict_x0(4)], [0, 2])
    with pytest.raises(ValueError, match="one distinct level"):
        line.fit([0, 0], [9.0, 11.0])


def test_noisy_standards_can_leave_the_slope_undetermined():
    standards, readings = [0, 1, 0.1, 0.9, 0.2, 1.0], [0, 0.1, 1, 1.1, 2, 2.1]
    line = GroupingCalibrator().fit(standards, readings, level_ids=[0, 0, 1, 1, 2, 2])
    assert list(line.predict_table(1.0).region) == ["whole_line"]
    with pytest.warns(CalibrationWarning, match="unbounded"):
        assert np.isinf(line.predict_band([0.5])).all()


@pytest.mark.parametrize(
    ("calibrator", "options", "message"),
    [
        (ClassicalCalibrator(unknown=3), {}, "unknown=3 is not a column"),
        (ClassicalCalibrator(unknown="dose"), {}, "names need a DataFrame"),
        (ClassicalCalibrator(interval="exact"), {}, "interval must be one of"),
        (ClassicalCalibrator(fit_intercept="no"), {}, "fit_intercept"),
        (ClassicalCalibrator(), {"sample_weight": -WEIGHTS}, "sample_weight.*row 0"),
        (ClassicalCalibrator(), {"sample_weight": WEIGHTS[1:]}, "sample_weight has shape"),
        (MandelCalibrator(variance_ratio=0), {}, "variance_ratio"),
        (MandelCalibrator(variance_ratio=np.nan), {}, "variance_ratio"),
        (MandelCalibrator(error_correlation=1.2), {}, "error_correlation"),
        (MandelCalibrator(variance_ratio="replicates"), {}, "needs level_ids"),
        (
            MandelCalibrator(variance_ratio="replicates"),
            {"level_ids": range(24)},
            "repeated levels",
        ),
        (FullerCalibrator(x_error_variance=-1), {}, "x_error_variance"),
        (GroupingCalibrator(prediction="both"), {}, "prediction"),
        (GroupingCalibrator(), {"level_ids": [0] * 24}, "too few distinct levels"),
        (GroupingCalibrator(), {"level_ids": [*LEVELS[1:], np.nan]}, "missing in row 23"),
    ],
)
def test_impossible_parameters(calibrator, options, message):
    with pytest.raises(ValueError, match=message):
        calibrator.fit(X, y, **options)


def test_a_refused_fit_keeps_the_last_good_one():
    line = ClassicalCalibrator().fit(x, simple_y)
    before = line.predict_table(20)
    frame = pd.DataFrame({"dose": x, "celsius": y, "kelvin": y + 273.15})
    with pytest.raises(ValueError, match="Column 'kelvin'"):
        line.fit(frame, y)
    pd.testing.assert_frame_equal(line.predict_table(20), before)


def test_covariates_must_come_with_each_reading():
    line = ClassicalCalibrator().fit(X, y)
    with pytest.raises(ValueError, match="covariates="):
        line.predict_x0([40, 41])
    with pytest.raises(ValueError, match=r"must be \(2, 2\)"):
        line.predict_x0([40, 41], covariates=[[20, 20]], sample_ids=[0, 0])
    table = line.predict_table([40, 41], covariates=[[20, 20], [20, np.nan]])
    assert list(table.status) == ["ok", "missing"]


@pytest.mark.parametrize(
    "readings",
    [
        [20.0, None],
        pd.Series([20, pd.NA], dtype="Int64"),
        np.ma.array([20.0, 5.0], mask=[False, True]),
    ],
)
def test_every_spelling_of_missing(readings):
    table = ClassicalCalibrator().fit(x, simple_y).predict_table(readings)
    assert list(table.status) == ["ok", "missing"]
