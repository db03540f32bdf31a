"""Empty wells, excluded standards, and errors that name their cause."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_squared_error

import skcalib
from skcalib import (
    BatchCalibrator,
    ClassicalCalibrator,
    TransformedReadingCalibrator,
    diagnostics,
    plot,
)
from skcalib.metrics import make_x0_scorer
from tests.support import PolyfitCalibrator, log_step, replicated_line

X, y, LEVELS = replicated_line()
x = X[:, 0].round()
# The same standards, after two rows that are excluded.
WEIGHTS = np.r_[0, 0, np.ones(24)]
UNTIDY_X, UNTIDY_Y = ["n/a", -1e300, *x], [np.inf, "OVRFLW", *y]


def test_an_empty_well_is_missing_whatever_else_it_lacks():
    X, y, _ = replicated_line(1)
    batch = BatchCalibrator(ClassicalCalibrator()).fit(X, y, curves=list("ab") * 12)
    plate = pd.DataFrame(
        {
            "y0": ["", 30, 31, None, 35, np.nan],
            "sample_ids": ["s", "s", "s", None, "t", "u"],
            "dilution": [np.nan, 10, 10, "-", 2, 0],
            "n_replicates": [0, 1, 1, None, 2, None],
            "sample_weight": [-1, 1, 1, None, 2, None],
            "covariates": ["-", 20, 21, None, 19, None],
            "curves": [None, "b", "b", None, "a", "never seen"],
        }
    )
    table = batch.predict_table(**plate)
    assert list(table.status) == ["ok", "missing", "ok", "missing"]
    tidy = batch.predict_table(**plate.iloc[[1, 2, 4]])
    pd.testing.assert_frame_equal(table.iloc[[0, 2]], tidy, check_index_type=False)
    york = skcalib.YorkCalibrator().fit(x, y, y_std=3)
    assert list(york.predict_table([30, None], y0_std=[1, "-"]).status) == ["ok", "missing"]
    with pytest.raises(ValueError, match="dilution has NaN in row 0"):
        york.predict_table([30, None], y0_std=1, dilution=[None, 1])


@pytest.mark.parametrize(
    "calibrator",
    [
        ClassicalCalibrator(),
        ClassicalCalibrator(weighting="1/x"),
        skcalib.DemingCalibrator(errors="proportional"),
        skcalib.MultivariateCalibrator(),
        skcalib.make_calibration_pipeline(log_step(), ClassicalCalibrator()),
        TransformedReadingCalibrator(ClassicalCalibrator(), func=np.log),
        BatchCalibrator(skcalib.PolynomialCalibrator()),
        skcalib.BootstrapCalibrator(ClassicalCalibrator(), 99, random_state=0),
        skcalib.CalibratorCV(),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_standard_of_weight_zero_may_hold_anything(calibrator):
    masked, tidy = (
        clone(calibrator).fit(UNTIDY_X, UNTIDY_Y, sample_weight=WEIGHTS),
        calibrator.fit(x, y),
    )
    # The other weights are 1, so a new reading needs none.
    pd.testing.assert_frame_equal(masked.predict_table([9, 20]), tidy.predict_table([9, 20]))
    assert_allclose(masked.score(UNTIDY_X, UNTIDY_Y, WEIGHTS), tidy.score(x, y))
    scorer = make_x0_scorer(mean_squared_error)
    assert_allclose(scorer(masked, UNTIDY_X, UNTIDY_Y, WEIGHTS), tidy.score(x, y))
    untidy = {"X": UNTIDY_X, "y": UNTIDY_Y, "sample_weight": WEIGHTS}
    for each in (masked, clone(calibrator)):
        influence = diagnostics.influence(each, **untidy)
        assert influence[:2].isna().all(axis=None)
        assert_allclose(influence[2:], diagnostics.influence(tidy, x, y))
        read_back = diagnostics.back_calculate(each, **untidy)
        assert read_back.share_passed == diagnostics.back_calculate(tidy, x, y).share_passed
    display = plot.ResidualDisplay.from_estimator(masked, ax=Figure().add_subplot(), **untidy)
    assert_allclose(display.values, y - tidy.predict(x))


def test_excluded_rows_in_a_comparison_a_batch_and_the_regressor():
    candidates = [
        ClassicalCalibrator(),
        skcalib.GroupingCalibrator(),
        skcalib.PassingBablokCalibrator(),
        PolyfitCalibrator(),
        LinearRegression(),
    ]
    untidy = {"level_ids": [None, 99, *LEVELS], "params": {"sample_weight": WEIGHTS}}
    masked = skcalib.compare(UNTIDY_X, UNTIDY_Y, candidates, **untidy).table
    tidy = skcalib.compare(x, y, candidates, level_ids=LEVELS).table
    pd.testing.assert_frame_equal(masked.drop(columns="note"), tidy.drop(columns="note"))
    batch = BatchCalibrator(ClassicalCalibrator())
    batch.fit(UNTIDY_X, UNTIDY_Y, [None, "a", *"ab" * 12], sample_weight=WEIGHTS)
    assert list(batch.curve_table().n) == [12, 12]
    regressor = skcalib.CalibrationRegressor().fit(UNTIDY_Y, UNTIDY_X, WEIGHTS)
    assert_allclose(
        regressor.predict_interval([20]), ClassicalCalibrator().fit(x, y).predict_interval(20)
    )


def test_an_error_names_the_users_row_after_others_are_left_out():
    with pytest.raises(ValueError, match="X has 0 in row 2"):
        ClassicalCalibrator(weighting="1/x").fit(
            [5, 5, 0, 1, 2], [1, 1, 0, 1, 2], [0, 0, 1, 1, 1]
        )
    with pytest.raises(ValueError, match="y has NaN in row 2"):
        ClassicalCalibrator().fit([1, 2, 3, 4], [np.nan, 1, np.nan, 2], [0, 1, 1, 1])


STAMPS = pd.date_range("2024-03-01", periods=24, freq="h")


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("times", [STAMPS, STAMPS - STAMPS[0], STAMPS.date.tolist()])
def test_a_column_of_dates_is_named(table, times):
    columns = {"dose": x, "logged": times if isinstance(times, list) else times.to_numpy()}
    with pytest.raises(ValueError, match=r"X\['logged'\] holds dates or times. Convert"):
        ClassicalCalibrator().fit(table(columns), y)


def test_an_off_scale_word_has_a_safe_remedy():
    line = ClassicalCalibrator().fit(x, y)
    with pytest.raises(ValueError, match="row 1 holds the text 'OVRFLW'.* pass inf .* bias"):
        line.predict_table([30, "OVRFLW"])
    assert line.predict_table([30, np.inf], sample_ids=[0, 0]).status[0] == "above_curve"


def test_a_keyword_that_nothing_takes_is_refused():
    line, ax = ClassicalCalibrator().fit(x, y), Figure().add_subplot()
    for call in (
        lambda **typo: diagnostics.back_calculate(line, x, y, **typo),
        lambda **typo: diagnostics.lack_of_fit(ClassicalCalibrator(), x, y, **typo),
        lambda **typo: diagnostics.influence(line, x, y, **typo),
        lambda **typo: diagnostics.detection_limits(line, **typo),
        lambda **typo: skcalib.compare(x, y, params=typo),
        lambda **typo: skcalib.CalibratorCV().fit(x, y, **typo),
        lambda **typo: make_x0_scorer(mean_squared_error)(line, x, y, **typo),
        lambda **typo: plot.CalibrationDisplay.from_estimator(line, x, y, ax=ax, **typo),
        lambda **typo: plot.ResidualDisplay.from_estimator(line, x, y, ax=ax, **typo),
        lambda **typo: plot.PrecisionProfileDisplay.from_estimator(line, ax=ax, **typo),
    ):
        with pytest.raises((TypeError, ValueError), match="wieghts"):
            call(wieghts=y)


@pytest.mark.parametrize(
    "func", [lambda y: y / y.max(), lambda y: y - y[0], np.cumsum, lambda y: np.sort(y, 0)]
)
def test_a_func_that_mixes_rows_is_refused(func):
    with pytest.raises(ValueError, match="func mixes rows"):
        TransformedReadingCalibrator(ClassicalCalibrator(), func=func).fit(x, np.sort(y))


def test_a_func_may_go_by_name_or_by_position():
    readings = pd.DataFrame({"analyte": 2 * y, "internal": 2.0})
    expected = ClassicalCalibrator().fit(x, y).predict_x0(y)
    for func in (lambda y: y["analyte"] / y["internal"], lambda y: y[:, 0] / y[:, 1]):
        ratio = TransformedReadingCalibrator(ClassicalCalibrator(), func=func).fit(x, readings)
        assert_allclose(ratio.predict_x0(readings.iloc[:, ::-1]), expected)
    with pytest.raises(ValueError, match="func failed.*gets an array"):
        ratio.set_params(func=lambda y: y["analyte"]).fit(x, readings.to_numpy())


def test_a_tuple_is_one_label_where_the_labels_are_tuples():
    batch = BatchCalibrator(ClassicalCalibrator()).fit(
        x, y, [("a", row % 2) for row in range(24)]
    )
    assert_allclose(
        batch.predict_x0([9, 20], curves=("a", 1)), batch["a", 1].predict_x0([9, 20])
    )
    assert list(batch.predict_table([9, 20], curves=("b", 1)).status) == ["no_curve"] * 2
    assert (
        list(batch.fit(x, y, list("ab") * 12).predict_table([9, 20], curves=("a", "b")).status)
        == ["ok"] * 2
    )


def test_none_cannot_name_a_candidate():
    with pytest.raises(ValueError, match="None cannot name a candidate"):
        skcalib.compare(x, y, {None: ClassicalCalibrator()})


@pytest.mark.parametrize("function", [diagnostics.lack_of_fit, diagnostics.influence])
def test_a_fit_is_judged_with_its_weights_or_not_at_all(function):
    for weights in (1 / y, np.arange(24) > 0):
        with pytest.raises(ValueError, match="Pass the same sample_weight"):
            function(ClassicalCalibrator().fit(x, y, weights), x, y)
    york = skcalib.YorkCalibrator().fit(x, y, y_std=y / 10)
    with pytest.raises(ValueError, match="Pass x_std= and y_std="):
        function(york, x, y)
    stated, weighted = (
        function(york, x, y, y_std=y / 10),
        function(ClassicalCalibrator(), x, y, sample_weight=y**-2),
    )
    assert repr(stated) == repr(weighted)


def test_a_batch_is_judged_curve_by_curve():
    levels = np.array([1, 2, 5, 10, 20, 50, 100, 200.0]).repeat(2)
    good = levels * np.tile([1.01, 0.99], 8)
    readings = [good, 2 * good, 3 * good, 4 * good, good * np.tile([1.6, 1.6, 0.6, 0.6], 4)]
    line, curves = ClassicalCalibrator(weighting="1/x^2"), np.repeat(list("abcde"), 16)
    data = {"X": np.tile(levels, 5), "y": np.concatenate(readings), "curves": curves}
    for batch in (BatchCalibrator(line), BatchCalibrator(line).fit(**data)):
        result = diagnostics.back_calculate(batch, **data)
        assert not result.accepted
        assert list(result.curves.accepted) == [True] * 4 + [False]
        assert "rejected: 1 of 5 curves fail" in repr(result)
        tests, influence = (
            diagnostics.lack_of_fit(batch, **data),
            diagnostics.influence(batch, **data),
        )
        for label, own in zip("abcde", readings, strict=True):
            alone = diagnostics.back_calculate(line, levels, own)
            assert result.curves.share_passed[label] == alone.share_passed
            assert_allclose(
                tests.pvalue[label], diagnostics.lack_of_fit(line, levels, own).pvalue
            )
            assert_allclose(
                influence[curves == label], diagnostics.influence(line, levels, own)
            )


@pytest.mark.filterwarnings("ignore::skcalib.CalibrationWarning")
def test_a_curve_that_could_not_be_fitted_fails_the_run():
    data = {
        "X": np.r_[x, 10 * x],
        "y": np.r_[y, np.nan, y[1:]],
        "curves": np.repeat([1, 2], 24),
    }
    batch = BatchCalibrator(ClassicalCalibrator()).fit(**data)
    result = diagnostics.back_calculate(batch, **data)
    assert list(result.curves.accepted) == [True, False]
    assert result.table.tolerance[24] == 0.2  # the lowest of its own curve
    assert "could not be fitted" in diagnostics.lack_of_fit(batch, **data).note[2]
