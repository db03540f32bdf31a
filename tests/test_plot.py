"""What the displays draw."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skcalib
from skcalib import ClassicalCalibrator, NonlinearCalibrator, compare
from skcalib.datasets import load_wheat
from skcalib.plot import (
    CalibrationDisplay,
    ComparisonDisplay,
    PrecisionProfileDisplay,
    ResidualDisplay,
)
from tests.calibrators.test_contract import CALIBRATORS, LEVELS, X, fit, y
from tests.calibrators.test_curves import DOSES, PLATE
from tests.support import log_step, replicated_line


def spans(collection):
    return np.array([segment[:, 0] for segment in collection.get_segments()])


@pytest.mark.parametrize("name", CALIBRATORS)
def test_every_calibrator_is_drawn_as_it_answers(name):
    fitted, y0 = fit(CALIBRATORS[name]), [12.0, 30.0]
    display = CalibrationDisplay.from_estimator(fitted, X, y, y0=y0, confidence_level=0.9)
    assert_allclose(display.scatter_.get_offsets(), np.c_[X, y])
    grid, curve = display.line_.get_data()
    assert_allclose(curve, fitted.predict(grid))
    outline = display.band_.get_paths()[0].vertices
    assert_allclose(
        np.unique(outline[:, 1]), np.unique(fitted.predict_band(grid, confidence_level=0.9))
    )
    assert_allclose(display.estimates_.get_xdata(), fitted.predict_x0(y0))
    assert_allclose(
        spans(display.intervals_), fitted.predict_interval(y0, confidence_level=0.9)
    )
    assert_allclose(
        [path[1] for path in display.drops_.get_segments()], np.c_[fitted.predict_x0(y0), y0]
    )

    residuals = ResidualDisplay.from_estimator(fitted, X, y).scatter_.get_offsets()
    assert_allclose(residuals[:, 1], y - fitted.predict(X))
    grid, percent = PrecisionProfileDisplay.from_estimator(fitted).line_.get_data()
    assert_allclose(percent, 100 * fitted.predict_table(fitted.predict(grid)).std_error / grid)


def test_unbounded_sets_reach_the_edge_with_an_arrow():
    standards, readings = [1, 2, 3, 4, 5, 6], [10.4, 9.7, 11.3, 10.2, 11.6, 10.9]
    line = ClassicalCalibrator().fit(standards, readings)
    display = CalibrationDisplay.from_estimator(line, standards, readings, y0=[5.5, np.nan])
    row, (left, right) = line.predict_table(5.5).iloc[0], display.ax_.get_xlim()
    assert_allclose(
        spans(display.intervals_), [[left, row.gap_lower], [min(row.gap_upper, right), right]]
    )
    assert [arrow.get_marker() for arrow in display.arrows_] == ["<", ">"]


def test_labels_scales_and_a_reading_past_the_plateau():
    doses, plate = pd.Series(DOSES, name="dose"), pd.Series(PLATE, name="density")
    _, ax = plt.subplots()
    curve = NonlinearCalibrator().fit(doses, plate)
    display = CalibrationDisplay.from_estimator(curve, doses, plate, y0=[4.0], ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale(), display.ax_) == (
        "dose",
        "density",
        "symlog",
        ax,
    )
    assert [text.get_text() for text in ax.texts] == ["above_curve"]
    stock = make_pipeline(log_step(), ClassicalCalibrator()).fit(DOSES[2:, None], PLATE[2:])
    assert (
        CalibrationDisplay.from_estimator(stock, DOSES[2:], PLATE[2:]).ax_.get_xscale() == "log"
    )
    even = np.arange(1, 101)
    assert ResidualDisplay.from_estimator(curve, even, even).ax_.get_xscale() == "linear"


def test_covariates_weights_and_channels():
    X, y, _ = replicated_line(1)
    line = ClassicalCalibrator().fit(X, y, np.ones(24))
    display = CalibrationDisplay.from_estimator(
        line, X, y, y0=[30], covariates=25, sample_weight=1
    )
    assert_allclose(
        display.scatter_.get_offsets()[:, 1], y - line.coef_[1] * (X[:, 1] - X[:, 1].mean())
    )
    x0, height = display.drops_.get_segments()[0][1]
    assert_allclose(height, line.predict([[x0, X[:, 1].mean()]]))
    assert display.band_.get_label() == "95% band of the curve"

    protein, readings = load_wheat(return_X_y=True, as_frame=True)
    brown = skcalib.MultivariateCalibrator().fit(protein, readings)
    display = CalibrationDisplay.from_estimator(brown, protein, readings, channel="y2")
    assert_allclose(display.scatter_.get_offsets()[:, 1], readings.y2)
    assert display.band_ is None


def test_back_calculation_marks_its_failures():
    line = ClassicalCalibrator().fit([0, 1, 2], [0, 1, 2])
    display = ResidualDisplay.from_estimator(
        line, [0, 1, 2, 4], [0, 1.18, 2.36, 4], kind="back_calculation"
    )
    assert_allclose(display.scatter_.get_offsets(), [[1, 18], [2, 18], [4, 0]], atol=1e-9)
    assert_allclose(display.tolerance_lines_[0].get_ydata(), [20, 15, 15])
    assert_allclose(display.failures_.get_offsets(), [[2, 18]])


def test_the_working_range_ends_where_the_error_reaches_its_limit():
    curve = NonlinearCalibrator().fit(DOSES, PLATE)
    ends = np.array(
        PrecisionProfileDisplay.from_estimator(curve, DOSES, max_cv=0.1).working_range_
    )
    assert_allclose(curve.predict_table(curve.predict(ends)).std_error / ends, 0.1, rtol=2e-3)
    assert PrecisionProfileDisplay.from_estimator(curve, DOSES, max_cv=1e-4).span_ is None


def test_the_comparison_with_its_uncertainty():
    chooser = skcalib.CalibratorCV(x0_range=(30, 60)).fit(X, y, LEVELS)
    display, table = ComparisonDisplay.from_estimator(chooser), chooser.comparison_.table
    assert_allclose(
        spans(display.errorbars_),
        np.c_[table.rmse - 2 * table.rmse_se, table.rmse + 2 * table.rmse_se],
    )
    assert_allclose(display.deciding_.get_offsets()[:, 0], table.simulated_error)
    assert [label.get_text().split()[0] for label in display.ax_.get_yticklabels()] == list(
        table.index
    )
    assert_allclose(chooser.comparison_.plot().points_.get_offsets()[:, 0], table.rmse)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"skcalib\[plot\]"):
        compare(X, y).plot()
