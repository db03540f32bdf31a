"""The results of the source papers, from the public interface."""

import numpy as np
import pytest

from skcalib import (
    CalibrationWarning,
    ClassicalCalibrator,
    FullerCalibrator,
    InverseCalibrator,
    MandelCalibrator,
    OrthogonalCalibrator,
)
from skcalib.datasets import load_air_speed, load_gasoline, load_wheat
from skcalib.metrics import unexplained_variation
from tests.support import PAPERS, assert_matches_paper

X, y = load_air_speed(return_X_y=True)
TABLE_9 = {
    "classical": ClassicalCalibrator(),
    "inverse": InverseCalibrator(),
    "orthogonal": OrthogonalCalibrator(),
    "mandel": MandelCalibrator(variance_ratio=0.0072 / 1.325, error_correlation=0.8981),
    "fuller": FullerCalibrator(x_error_variance=1.325 / 77),
}


def y_on_x(line):
    return line.intercept_, line.slope_


def x_on_y(line):
    return -line.intercept_ / line.slope_, 1 / line.slope_


def with_sums(sxx, sxy, syy):
    """Four points that have these centred sums."""
    first, second = np.array([[1, 1, -1, -1], [1, -1, 1, -1]]) / 2
    x = np.sqrt(sxx) * first
    return x + 3, sxy / sxx * x + np.sqrt(syy - sxy**2 / sxx) * second - 7


@pytest.mark.parametrize("name", TABLE_9)
def test_air_speed_lines(name):
    check = f"air.table9.{name}"
    form = y_on_x if PAPERS[check]["inputs"]["line"] == "y on x" else x_on_y
    assert_matches_paper(form(TABLE_9[name].fit(X, y)), check)


def test_air_speed_corrected_speeds():
    times = 1800 / np.array(PAPERS["air.table10"]["inputs"]["measured_speed"])
    speeds = [1800 / line.fit(X, y).predict_x0(times) for line in TABLE_9.values()]
    assert_matches_paper(np.transpose(speeds), "air.table10")


def test_air_speed_at_nominal_speeds():
    nominal = 1800 / load_air_speed().level_ids
    classical, inverse = (
        ClassicalCalibrator().fit(nominal, y),
        InverseCalibrator().fit(nominal, y),
    )
    assert_matches_paper([y_on_x(classical), x_on_y(inverse)], "air.nominal_speed_fit")


def test_air_speed_fuller_and_moment_lines():
    fuller = FullerCalibrator(x_error_variance=0.0072).fit(X, y)
    assert_matches_paper(x_on_y(fuller), "air.fuller_var_u_0.0072")
    moment = FullerCalibrator(x_error_variance=0.0072, bias_correction=False).fit(X, y)
    np.testing.assert_allclose(
        y_on_x(moment), PAPERS["air.moment"]["recomputed"][:2], atol=1e-8
    )
    assert moment.admissible_


def test_fuller_falls_back_to_the_inverse_line():
    with pytest.warns(CalibrationWarning, match="inverse line"):
        fuller = FullerCalibrator(x_error_variance=1.325).fit(X, y)
    assert not fuller.admissible_
    assert_matches_paper(x_on_y(fuller), "air.fuller_literal")


def test_air_speed_mandel_in_consistent_units():
    inputs = PAPERS["air.mandel_consistent_units"]["inputs"]
    mandel = MandelCalibrator(variance_ratio=inputs["lam"], error_correlation=inputs["rho"])
    assert_matches_paper(y_on_x(mandel.fit(X, y)), "air.mandel_consistent_units")


def test_air_speed_intervals():
    methods = [ClassicalCalibrator(interval="wald"), InverseCalibrator(), ClassicalCalibrator()]
    limits = [method.fit(X, y).predict_interval(18.0)[0] for method in methods]
    np.testing.assert_allclose(
        limits, PAPERS["intervals.air"]["recomputed"][:3], rtol=0, atol=1e-8
    )


def test_unbounded_sets():
    inputs, (_, (left, right)) = (
        PAPERS["intervals.unbounded"][k] for k in ("inputs", "recomputed")
    )
    table = ClassicalCalibrator().fit(inputs["x"], inputs["y"]).predict_table(inputs["y0"])
    assert list(table.region) == ["whole_line", "two_rays"]
    np.testing.assert_allclose(
        table.loc[1, ["gap_lower", "gap_upper"]].tolist(), [left[1], right[0]]
    )


@pytest.mark.parametrize(
    ("case", "slope"),
    list(
        zip(
            PAPERS["mandel.edge_cases"]["inputs"]["cases"],
            np.array(PAPERS["mandel.edge_cases"]["recomputed"], dtype=float),
            strict=True,
        )
    ),
)
def test_mandel_edge_cases(case, slope):
    *sums, ratio, correlation = case
    mandel = MandelCalibrator(variance_ratio=ratio, error_correlation=correlation)
    if np.isfinite(slope) and slope != 0:
        mandel.fit(*with_sums(*sums))
    else:
        with pytest.warns(CalibrationWarning, match="flat"):
            mandel.fit(*with_sums(*sums))
        assert list(mandel.predict_table(1.0).status) == ["flat"]
    np.testing.assert_allclose(mandel.slope_, slope, rtol=0, atol=1e-8)


def test_mandel_approaches_least_squares():
    lines = [MandelCalibrator(variance_ratio=ratio) for ratio in (100, 4, 1)]
    slopes = [line.fit(*with_sums(2, 1.8, 2)).slope_ for line in lines]
    np.testing.assert_allclose(slopes, np.array(PAPERS["mandel.phi"]["recomputed"])[:, 1])


def test_gasoline():
    crudes, yields = load_gasoline(return_X_y=True, as_frame=True)
    calibrator = ClassicalCalibrator(unknown="astm_10").fit(crudes[:31], yields[:31])
    assert_matches_paper([calibrator.intercept_, *calibrator.coef_], "gasoline.coefficients")
    answer = calibrator.predict_table(yields[31:], covariates=crudes[31:]).loc[31]
    assert_matches_paper([answer.lower, answer.upper], "gasoline.interval")
    variance, _, estimate = PAPERS["gasoline.s2_r2_estimate"]["recomputed"]
    np.testing.assert_allclose([calibrator.residual_std_**2, answer.x0], [variance, estimate])
    order = ["intercept", "gravity", "vapor_pressure", "slope", "end_point"]
    variances = np.diag(PAPERS["gasoline.covariance"]["recomputed"])
    np.testing.assert_allclose(calibrator.coef_table().std_error[order] ** 2, variances)


def test_wheat():
    protein, readings = load_wheat(return_X_y=True)
    inverse = InverseCalibrator().fit(protein[:17], readings[:17])
    assert_matches_paper(inverse.predict_x0(readings[17:]), "wheat.compound_equals_inverse")
    first_channel = ClassicalCalibrator().fit(protein[:17], readings[:17, 0])
    assert_matches_paper(
        np.diff(first_channel.predict_interval([108, 104, 114, 96]))[:, 0], "wheat.L2"
    )
    x0 = first_channel.predict_x0(readings[17:, 0])
    percent = 100 * unexplained_variation(protein[17:], x0, x_mean=protein[:17].mean())
    assert percent == pytest.approx(PAPERS["wheat.PA"]["recomputed"][1])
