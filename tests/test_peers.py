"""Answers of investr, chemCal, mcr and lmodel2, and NIST's certified values."""

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcalib import ClassicalCalibrator, MandelCalibrator, OrthogonalCalibrator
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
    assert_fields(
        case,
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
    "weighted_massart",
    "nist_norris",
    "nist_noint1",
)
def test_straight_lines(case):
    params = case["params"]
    calibrator = ClassicalCalibrator(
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
