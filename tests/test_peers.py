"""Answers of investr, chemCal, mcr and lmodel2, and NIST's certified values."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skcalib import (
    ClassicalCalibrator,
    DemingCalibrator,
    MandelCalibrator,
    NonlinearCalibrator,
    OrthogonalCalibrator,
    PassingBablokCalibrator,
    PolynomialCalibrator,
    YorkCalibrator,
    diagnostics,
)
from tests.support import reference_cases, reference_table


def training_data(case):
    table = reference_table(case["data"])
    weights = {"sample_weight": table[case["weights"]]} if "weights" in case else {}
    return table[[case["x"], *case.get("covariates", [])]], table[case["y"]], weights


def unknowns(case):
    """The readings and the keywords that describe them."""
    params, samples = case["params"], case["y0"]
    sizes = [len(sample) for sample in samples]
    options = {"confidence_level": case["confidence_level"]}
    if params.get("adjust", "none") != "none":
        options["adjust"] = params["adjust"]
    if params.get("pool_replicates"):
        readings, rows = np.concatenate(samples), np.repeat(range(len(samples)), sizes)
        options["sample_ids"] = rows
    else:
        readings, rows = [np.mean(sample) for sample in samples], range(len(samples))
        options["n_replicates"] = sizes
    if params.get("mean_response"):
        options["n_replicates"] = np.inf
    if "covariate_values" in params:
        options["covariates"] = pd.DataFrame(params["covariate_values"]).iloc[rows]
    if "y0_weight" in params:
        options["sample_weight"] = params["y0_weight"]
    return readings, options


def assert_fields(case, **values):
    for field, value in values.items():
        if field in case["expected"]:
            rtol = case.get("rtol_fields", {}).get(field, case["rtol"])
            expected = np.array(case["expected"][field], dtype=float)
            np.testing.assert_allclose(value, expected, rtol=rtol, err_msg=field)


def assert_curve_and_unknowns(case, calibrator):
    X, y, weights = training_data(case)
    coefficients = calibrator.fit(X, y, **weights).coef_table()
    fitted = calibrator.predict(X)
    assert_fields(
        case,
        fitted=fitted,
        rss=np.sum((y - fitted) ** 2),
        coef=coefficients.estimate,
        coef_se=coefficients.std_error,
        residual_sd=calibrator.residual_std_,
    )
    if not case["y0"]:
        return
    readings, options = unknowns(case)
    table = calibrator.predict_table(readings, **options)
    assert_fields(case, se=table.std_error, **table[["x0", "lower", "upper", "df"]])
    wald = clone(calibrator).set_params(interval="wald").fit(X, y, **weights)
    limits = wald.predict_table(readings, **options)
    assert_fields(case, wald_lower=limits.lower, wald_upper=limits.upper)
    for row, pieces in enumerate(case["expected"].get("region", [])):
        assert table.region[row] == case["expected"]["shape"][row]
        if len(pieces) == 2:
            gap = [table.gap_lower[row], table.gap_upper[row]]
            np.testing.assert_allclose(gap, [pieces[0][1], pieces[1][0]], rtol=case["rtol"])


@reference_cases(
    "line_inversion",
    "line_wald",
    "through_origin",
    "covariates",
    "line_weighted",
    "nist_norris",
    "nist_noint1",
)
def test_straight_lines(case):
    params = case["params"]
    calibrator = ClassicalCalibrator(
        weighting={1: "1/x", 2: "1/x^2"}.get(params.get("weight_power")),
        fit_intercept=params.get("intercept", True),
        interval=params.get("interval", "inversion"),
    )
    assert_curve_and_unknowns(case, calibrator)


@reference_cases("deming")
def test_deming_line(case):
    X, y, _ = training_data(case)
    line = MandelCalibrator(variance_ratio=case["params"]["variance_ratio"]).fit(X, y)
    x0 = line.predict_x0(np.ravel(case["y0"]))
    assert_fields(case, intercept=line.intercept_, slope=line.slope_, x0=x0)


@reference_cases("major_axis")
def test_major_axis(case):
    X, y, _ = training_data(case)
    line = OrthogonalCalibrator().fit(X, y)
    assert_fields(case, intercept=line.intercept_, slope=line.slope_)
    limits = line.coef_table().loc["slope", ["lower", "upper"]]
    np.testing.assert_allclose(limits, case["info"]["slope_ci_exact_angle"], rtol=case["rtol"])


@reference_cases("polynomial", "nist_pontius", "nist_filip", "nist_wampler4")
def test_polynomials(case):
    assert_curve_and_unknowns(case, PolynomialCalibrator(case["params"]["degree"]))


def function_of(params):
    arguments = ", ".join(["x", *params["start"]])
    return eval(f"lambda {arguments}: {params['formula']}", {"exp": np.exp})


@reference_cases("nonlinear")
def test_nonlinear_curves(case):
    params = case["params"]
    assert_curve_and_unknowns(case, NonlinearCalibrator(params["model"]))
    start = list(params["start"].values())
    assert_curve_and_unknowns(case, NonlinearCalibrator(function_of(params), p0=start))


@pytest.mark.parametrize("start", ["start", "start_far"])
@reference_cases("nist_misra1a", "nist_rat42", "nist_rat43", "nist_thurber")
def test_nist_nonlinear(case, start):
    p0 = list(case["params"][start].values())
    assert_curve_and_unknowns(case, NonlinearCalibrator(function_of(case["params"]), p0=p0))


def assert_line(case, line):
    table = line.coef_table(case["confidence_level"] or 0.95)
    for name, row in table.iterrows():
        figures = {name: row.estimate, f"{name}_se": row.std_error, f"{name}_ci": row[2:]}
        assert_fields(case, **figures)


@reference_cases("deming", "weighted_deming")
def test_deming_with_its_jackknife(case):
    errors = "constant" if case["kind"] == "deming" else "proportional"
    line = DemingCalibrator(variance_ratio=case["params"]["variance_ratio"], errors=errors)
    assert_line(case, line.fit(*training_data(case)[:2]))
    if case["y0"]:
        readings, options = unknowns(case)
        table = line.predict_table(readings, **options)
        assert_fields(case, se=table.std_error, **table[["x0", "lower", "upper"]])


@reference_cases("passing_bablok")
def test_passing_bablok(case):
    assert_line(case, PassingBablokCalibrator().fit(*training_data(case)[:2]))


@reference_cases("york")
def test_york(case):
    data = reference_table(case["data"])
    line = YorkCalibrator().fit(data.x, data.y, data.get("x_sd"), data.y_sd)
    assert_line(case, line)
    table = line.predict_table(np.ravel(case["y0"]), y0_std=case["params"]["y0_sd"])
    # At x = 1 the line's variance is that of the intercept, that of the slope, and twice
    # theirs.
    at_one = np.diff(line.predict_band([1], y0_std=0)).item() / 2 / 1.959963984540054
    covariance = (at_one**2 - np.sum(line.coef_table().std_error ** 2)) / 2
    assert_fields(case, chi2=line.chi2_, x0=table.x0, se=table.std_error, covariance=covariance)


@reference_cases("detection_limit")
def test_detection_limits(case):
    line = ClassicalCalibrator().fit(*training_data(case)[:2])
    din = diagnostics.detection_limits(line, method="din", **case["params"])
    limits = diagnostics.detection_limits(line, **case["params"])
    assert_fields(case, x_detection_din=din.x_detection, **vars(limits))


@reference_cases("lack_of_fit", "mandel")
def test_tests_of_linearity(case):
    X, y, _ = training_data(case)
    if case["kind"] == "mandel":
        test = diagnostics.curvature_test(X, y)
    else:
        test = diagnostics.lack_of_fit(ClassicalCalibrator(), X, y)
    df_num, df_den = test.df
    assert_fields(
        case, statistic=test.statistic, p_value=test.pvalue, df_num=df_num, df_den=df_den
    )


@reference_cases("standard_addition")
def test_standard_addition(case):
    found = diagnostics.standard_addition(*training_data(case)[:2])
    limits = {"lower": -found.upper, "upper": -found.lower}
    assert_fields(
        case, concentration=found.concentration, se=found.std_error, df=found.df, **limits
    )
