"""Potency, efficiency, exported readings, and the comparison of two methods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.preprocessing import FunctionTransformer

import skcalib
from skcalib import DemingCalibrator, NonlinearCalibrator, plot
from skcalib.assay import amplification_efficiency, parse_readings, relative_potency
from skcalib.diagnostics import method_bias
from tests.support import (
    assert_as_expected,
    model_cases,
    needs_reference,
    reference_table,
    replicated_line,
)


@pytest.mark.parametrize(("variance", "key"), [("pure", "pure"), ("residual", "resid")])
@model_cases("potency")
def test_potency_as_the_pharmacopoeia(case, variance, key):
    given = case["inputs"]
    y = np.log(given["y"]) if given["log_y"] else given["y"]
    found = relative_potency(
        given["dose"], y, given["prep"], standard="S", curve=given["model"], variance=variance
    )
    table, test = found.table.loc[given["tests"]], found.parallelism
    assert_as_expected(case, potency=table.potency, f_df=test.df[0])
    assert_as_expected(
        case,
        case["expected"][key],
        f=test.statistic,
        p=test.pvalue,
        df=test.df[1],
        lower=table.lower,
        upper=table.upper,
    )
    assert ("not parallel" in repr(found)) == (test.pvalue < 0.05)


DOSES, LABELS = (
    np.tile(np.r_[0, np.geomspace(1, 1000, 7)].repeat(2), 2),
    np.repeat(["test", "reference"], 16),
)


@pytest.mark.parametrize(("dose_unit", "y_unit"), [(1, 1), (1e-9, -1e6)])
def test_a_known_potency_in_any_units(dose_unit, y_unit):
    acting = DOSES * np.where(LABELS == "test", 3, 1)
    y = np.random.default_rng(0).normal(acting / (acting + 50), 0.002)
    table = relative_potency(DOSES * dose_unit, y * y_unit, LABELS, standard="reference").table
    assert table.lower["test"] < 3 < table.upper["test"] < 3.1


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (slice(None), {"standard": "S"}, "standard='S'"),
        (slice(None), {"curve": "line"}, "dose has 0 in row 0"),
        (slice(None, None, 2), {}, "pass variance='residual'"),
        (slice(10, None), {}, "preparation 'test'"),
    ],
)
def test_potency_refusals(rows, options, message):
    with pytest.raises(ValueError, match=message):
        relative_potency(
            DOSES[rows],
            (DOSES / (DOSES + 50))[rows],
            LABELS[rows],
            **{"standard": "reference"} | options,
        )


def test_efficiency():
    copies = 10.0 ** np.arange(1, 6).repeat(2)
    cq = np.random.default_rng(0).normal(38 - np.log(copies) / np.log(1.9), 0.05)
    line, curve = stats.linregress(np.log10(copies), cq), NonlinearCalibrator("log_linear")
    slopes = line.slope + np.array([0, -1, 1]) * stats.t.ppf(0.95, 8) * line.stderr
    found = amplification_efficiency(curve.fit(copies, cq), 0.9)
    assert_allclose(found, 10 ** (-1 / slopes) - 1)
    assert found.efficiency == pytest.approx(0.9, abs=0.01)
    batch = skcalib.BatchCalibrator(curve).fit(copies, cq, curves=["gene"] * 10)
    assert_allclose(amplification_efficiency(batch, 0.9).loc["gene"], found)
    for other in (
        skcalib.ClassicalCalibrator(),
        skcalib.make_calibration_pipeline(FunctionTransformer(np.square, np.sqrt), curve),
    ):
        with pytest.raises(ValueError, match="log_linear"):
            amplification_efficiency(other.fit(copies, cq))
    with pytest.raises(ValueError, match="must fall"):
        amplification_efficiency(curve.fit(1 / copies, cq))


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [
        (["OVRFLW", " Undetermined", "No Ct", ">3.5", "> ULOQ", "#SAT"], None, [np.inf] * 6),
        (["UNDRFLW", "BLQ", "<0,01", "< LOD", "-inf"], None, [-np.inf] * 5),
        (["", "  ", None, np.nan, pd.NA], None, [np.nan] * 5),
        (
            [1, "2.5", "1.234", "1E-3", "\N{MINUS SIGN}4", "1,234.5", "1,234,567", ".5"],
            None,
            [1, 2.5, 1.234, 1e-3, -4, 1234.5, 1234567, 0.5],
        ),
        (
            ["0,234", "1,234", "1.234,5", "1\N{NO-BREAK SPACE}234,5", "1,5e2", "7"],
            None,
            [0.234, 1.234, 1234.5, 1234.5, 150, 7],
        ),
        (["1,234", "1.234"], ".", [1234, 1.234]),
        (["1,234", "1.234"], ",", [1.234, 1234]),
    ],
)
def test_parse_readings(cells, decimal, expected):
    assert_array_equal(parse_readings(cells, decimal=decimal), expected)
    series = pd.Series(cells, range(5, 5 + len(cells)), object, "od")
    pd.testing.assert_series_equal(
        parse_readings(series, decimal=decimal), pd.Series(expected, series.index, float, "od")
    )


@pytest.mark.parametrize(
    ("cells", "decimal"),
    [
        (["1.5", "1,234"], None),
        (["0,5", "1.234"], None),
        (["0,5", "1.5"], None),
        (["1", "1,5"], "."),
        (["1", "n.d."], None),
        (["1", "1_0"], None),
        (["1", "<b>"], None),
        (["1", "1 2"], None),
    ],
)
def test_what_is_in_doubt_is_refused_by_row(cells, decimal):
    with pytest.raises(ValueError, match="in row 1"):
        parse_readings(cells, decimal=decimal)


X, y, _ = replicated_line()


def jackknifed_bias(calibrator, x, y, level):
    refits = [
        calibrator.fit(np.delete(x, row), np.delete(y, row)).predict([level])[0]
        for row in range(len(y))
    ]
    bias = calibrator.fit(x, y).predict([level])[0] - level
    return bias + np.array([0, -1, 1]) * stats.t.ppf(0.975, len(y) - 2) * np.std(
        refits
    ) * np.sqrt(len(y) - 1)


@pytest.mark.parametrize("errors", ["constant", "proportional"])
def test_bias_is_a_direct_jackknife(errors):
    calibrator = DemingCalibrator(errors=errors)
    expected = jackknifed_bias(calibrator, X[:, 0], y, 4)
    assert_allclose(method_bias(calibrator, 4).loc[4], [*expected, *expected / 4])


@needs_reference
def test_the_bias_of_creatinine():
    data = reference_table("creatinine.csv")
    calibrator = DemingCalibrator(errors="proportional").fit(data.serum, data.plasma)
    assert_allclose(method_bias(calibrator, 3)[["lower", "upper"]], [[0.045, 0.375]], atol=5e-4)


def test_the_plot_of_agreement():
    display = plot.AgreementDisplay.from_estimator(DemingCalibrator().fit(X, y), X, y)
    differences = y - X[:, 0]
    assert_allclose(display.scatter_.get_offsets(), np.c_[(X[:, 0] + y) / 2, differences])
    assert_allclose(
        display.limits_,
        differences.mean() + np.array([-1.96, 1.96]) * differences.std(ddof=1),
        rtol=1e-3,
    )
    relative = plot.AgreementDisplay.from_predictions(
        [9, 18, np.nan], [11, 22, 5], relative=True
    )
    assert relative.bias_ == pytest.approx(20)


def test_plots_for_reviewers():
    line, excluded = (
        skcalib.ClassicalCalibrator().fit([0, 1, 2], [-1, 1, 3]),
        np.arange(24) == 5,
    )
    display = plot.CalibrationDisplay.from_estimator(
        line, X, y, y0=pd.Series([9], ["$a$"]), excluded=excluded, equation=True, labels=True
    )
    assert display.equation_.get_text().split() == ["y", "=", "-1", "+", "2", "x"]
    assert [each.get_text() for each in display.labels_] == ["$a$"]
    assert display.excluded_.get_offsets().tolist() == [[X[5, 0], y[5]]]
    assert display.identity_ is None
    assert (
        plot.CalibrationDisplay.from_estimator(DemingCalibrator().fit(X, y), X, y).identity_
        is not None
    )
    for kind in ("residual", "back_calculation"):
        assert (
            plot.ResidualDisplay.from_estimator(
                line, X, y, kind=kind, excluded=excluded
            ).excluded_.get_offsets()[0, 0]
            == X[5, 0]
        )


def test_the_precision_profile_of_a_plate_has_a_log_axis():
    curve = NonlinearCalibrator().fit(
        DOSES, np.random.default_rng(0).normal(DOSES / (DOSES + 50), 0.01)
    )
    assert plot.PrecisionProfileDisplay.from_estimator(curve).ax_.get_xscale() == "symlog"
