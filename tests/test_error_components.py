import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.preprocessing import FunctionTransformer

from fox_1987 import components, time_at
from results import DATA, PAPERS, inputs
from skcalib import ClassicalCalibrator, MandelCalibrator, make_calibration_pipeline
from skcalib.datasets import load_air_speed
from skcalib.error_components import from_replicates, from_variances
from tests.support import assert_matches_paper

AIR = pd.read_csv(DATA / "air_speed_variances.csv")
VALIDATION = pd.read_csv(DATA / "variance_validation.csv")
RUNS = load_air_speed(as_frame=True).frame


def objective(speeds, variances, var_e, var_u, rho):
    slopes = -1800 / np.asarray(speeds) ** 2
    fitted = var_e + 2 * slopes * rho * np.sqrt(var_e * var_u) + slopes**2 * var_u
    return np.sum(variances / fitted + np.log(fitted))


def estimates(fit):
    return fit.y_error_variance, fit.x_error_variance, fit.error_correlation


@pytest.mark.parametrize(
    ("check", "variances", "at_boundary"),
    [
        ("air", AIR.set_index("nominal_speed").variance, False),
        (
            "air_with_80",
            pd.Series([*AIR.variance, 0.01278666666666666], [*AIR.nominal_speed, 80]),
            True,
        ),
        (
            "air_from_runs",
            (RUNS.time - RUNS.reference_time).groupby(RUNS.nominal_speed).var(),
            True,
        ),
        ("air_from_times", RUNS.time.groupby(RUNS.nominal_speed).var(), False),
    ],
)
def test_the_global_optimum_on_air_speed(check, variances, at_boundary):
    fit = from_variances(variances.index, variances, time_at, 6)
    value = objective(variances.index, variances, *estimates(fit))
    assert_matches_paper([*estimates(fit), value], f"varcomp.{check}")
    assert fit.at_boundary == at_boundary


def test_the_global_optimum_on_the_validation_columns():
    values = [
        objective(
            each.nominal_speed,
            each.variance_corrected,
            *estimates(components(each, "variance_corrected")),
        )
        for _, each in VALIDATION.groupby("replication")
    ]
    assert_matches_paper(values, "varcomp.validation_objectives")


@pytest.mark.slow
def test_boundary_fits_are_routine_and_no_local_search_does_better():
    rng, (var_e, var_u, rho) = (
        np.random.default_rng(0),
        inputs("varcomp.boundary_rate")["parameters"],
    )
    slopes = -1800 / AIR.nominal_speed.to_numpy() ** 2
    true = var_e + 2 * slopes * rho * np.sqrt(var_e * var_u) + slopes**2 * var_u
    at_boundary = []
    for variances in true * rng.chisquare(5, (80, 12)) / 5:
        fit = from_variances(AIR.nominal_speed, variances, time_at, 6)
        at_boundary.append(fit.at_boundary)
        ours = objective(AIR.nominal_speed, variances, *np.nan_to_num(estimates(fit)))
        rival = optimize.minimize(
            lambda p, variances=variances: objective(
                AIR.nominal_speed, variances, p[0] ** 2, p[1] ** 2, np.sin(p[2])
            ),
            rng.uniform([0, 0, -1], [0.2, 2, 1]),
        )
        assert ours <= rival.fun + 1e-7
    assert_matches_paper(np.mean(at_boundary), "varcomp.boundary_rate")


def test_profile_limits_are_where_the_deviance_reaches_its_bound():
    table = VALIDATION[VALIDATION.replication == 1]
    fit = from_variances(table.nominal_speed, table.variance, time_at, 3000)
    best = np.array(estimates(fit))
    limits = fit.profile_limits().loc[
        ["y_error_variance", "x_error_variance", "error_correlation"]
    ]
    for position, row in enumerate(limits.itertuples()):
        for limit in (row.lower, row.upper):
            profile = optimize.minimize(
                lambda rest, position=position, limit=limit: objective(
                    table.nominal_speed.to_numpy(),
                    table.variance.to_numpy(),
                    *np.insert(rest, position, limit),
                ),
                np.delete(best, position),
                method="Nelder-Mead",
                options={"xatol": 1e-8, "fatol": 1e-12},
            )
            deviance = 2999 * (
                profile.fun - objective(table.nominal_speed, table.variance, *best)
            )
            assert deviance == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-4)


def test_the_air_speed_correlation_is_barely_determined():
    fit, profile = components(AIR), PAPERS["varcomp.air_profile"]["recomputed"]
    assert fit.profile_limits().loc["error_correlation", ["lower", "upper"]].tolist() == [-1, 1]
    assert fit.profile_limits().lower["y_error_variance"] == 0
    for rho in ("0.5", "0.8"):
        level = stats.chi2.cdf(profile[rho]["lr"], 1)
        assert fit.profile_limits(level).lower["error_correlation"] == pytest.approx(
            float(rho), abs=1e-3
        )


def test_for_line_gives_the_errors_of_the_transformed_standards():
    errors, given = components(AIR).for_line(110), inputs("air.mandel_consistent_units")
    assert_allclose(
        errors, [given["var_u"], given["lam"], given["rho"]], rtol=4e-3
    )  # as rounded

    rng, x = np.random.default_rng(0), np.repeat([1, 2, 3, 4, 5.0], 40_000)
    u, e = rng.multivariate_normal([0, 0], [[1e-4, 3e-4], [3e-4, 25e-4]], len(x)).T
    fit = from_replicates(x, (x + u) ** 2 + e, np.square)
    (x_variance, covariance), (_, y_variance) = np.cov(9 - (3 + u) ** 2, e)
    expected = [
        x_variance,
        y_variance / x_variance,
        covariance / np.sqrt(x_variance * y_variance),
    ]
    assert_allclose(fit.for_line(3), expected, rtol=0.25)
    assert fit.for_line([2, 3]).x_error_variance.shape == (2,)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    fit = from_variances(AIR.nominal_speed * scale, AIR.variance / scale**2, time_at, 6)
    assert_allclose(
        estimates(fit) / np.array([scale**-2, scale**2, 1]),
        estimates(components(AIR)),
        rtol=1e-5,
    )


def test_a_fitted_calibrator_as_the_curve():
    reciprocal = FunctionTransformer(np.reciprocal, inverse_func=np.reciprocal)
    curve = make_calibration_pipeline(reciprocal, ClassicalCalibrator())
    curve.fit(RUNS[["nominal_speed"]], 1800 / RUNS.nominal_speed)
    fit = from_replicates(RUNS.nominal_speed, RUNS.time, curve)
    assert_allclose(
        estimates(fit), PAPERS["varcomp.air_from_times"]["recomputed"][:3], rtol=1e-4
    )


@pytest.mark.parametrize(("variances", "absent"), [([2, 2, 2, 2], 1), ([4, 16, 36, 64], 0)])
def test_an_absent_error_has_no_correlation(variances, absent):
    fit = from_variances([1, 2, 3, 4], variances, np.square, 10)
    assert (estimates(fit)[absent], fit.at_boundary) == (0, True)
    assert np.isnan(fit.error_correlation)
    _, ratio, correlation = fit.for_line(2)
    line = MandelCalibrator(variance_ratio=ratio, error_correlation=correlation)
    assert line.fit([1, 2, 3], [2, 4, 6]).slope_ == pytest.approx(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], [1, 2, 3], lambda x: 1e6 + 0.3 * x, 5), "straight line"),
        (
            ([1, 2, 3], [1, 2, 3], ClassicalCalibrator().fit([1, 2, 3], [1, 2, 4]), 5),
            "straight line",
        ),
        (([1, 2], [1, 2], np.square, 5), "three distinct levels"),
        (([1, 2, 3], [1, 0, 3], np.square, 5), "variances has 0 in row 1"),
        (([1, 2, 3], [1, 2, 3], np.square, 1), "n_replicates"),
        (([1, 2, 3], [1, 2, 3], "square", 5), "curve must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_variances(*arguments)
