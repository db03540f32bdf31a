"""A user's own class works in every tool, or is told what it lacks."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.utils import get_tags

import skcalib
from skcalib import CalibrationWarning, ClassicalCalibrator, diagnostics, plot
from skcalib.base import CalibratorMixin
from skcalib.testing import check_calibrator
from tests.support import PolyfitCalibrator, log_step, public_calibrators, replicated_line

X, y, _ = replicated_line()
LINE = ClassicalCalibrator().fit(X, y)


class Line(CalibratorMixin, BaseEstimator):
    def fit(self, X, y):
        self.slope_, self.intercept_ = np.polyfit(np.ravel(X), y, 1)
        return self

    def predict_x0(self, y0):
        return (y0 - self.intercept_) / self.slope_


class WithLimits(Line):
    def predict_interval(self, y0, confidence_level=0.95):
        return Line.predict_x0(self, y0)[:, None] + np.array([-1, 1]) * confidence_level


def test_the_mixin_adds_a_table_a_score_and_tags():
    options = {"sample_ids": [*"aabcd"], "dilution": 2}
    y0, columns = [10, 11, 50, np.nan, np.inf], ["x0", "n_replicates", "status"]
    table = Line().fit(X=X, y=y).predict_table(y0, **options)
    pd.testing.assert_frame_equal(table[columns], LINE.predict_table(y0, **options)[columns])
    assert list(table) == list(LINE.predict_table(y0))
    assert table.lower.isna().all()
    assert_allclose(cross_val_score(Line(), X, y), cross_val_score(LINE, X, y))
    assert get_tags(Line()).target_tags.required
    with pytest.raises(NotFittedError):
        Line().predict_table([1])


def test_the_table_has_the_limits_of_the_class():
    row = WithLimits().fit(X, y).predict_table(20, confidence_level=0.5).iloc[0]
    assert_allclose([row.lower, row.upper], [row.x0 - 0.5, row.x0 + 0.5])
    with pytest.raises(
        ValueError, match="WithLimits.predict_interval does not take n_replicates"
    ):
        WithLimits().fit(X, y).predict_table(20, n_replicates=3)


@pytest.mark.parametrize("kind", [PolyfitCalibrator, Line])
def test_the_least_class_works_in_the_tools(kind):
    logged = [
        skcalib.make_calibration_pipeline(log_step(), each).fit(X, y)
        for each in (kind(), ClassicalCalibrator())
    ]
    assert_allclose(*(each.predict_x0(y) for each in logged))
    with pytest.warns(CalibrationWarning, match=f"{kind.__name__} has no predict_interval"):
        logged[0].predict_interval(y)
    predictions = skcalib.compare(X, y, {"own": kind(), "ours": LINE}).predictions
    assert_allclose(predictions["own"], predictions["ours"])

    fitted, ax = kind().fit(X, y), Figure().add_subplot()
    errors = diagnostics.back_calculate(fitted, X, y).table.relative_error
    assert_allclose(errors, LINE.predict_x0(y) / X[:, 0] - 1)
    display = plot.ResidualDisplay.from_estimator(fitted, X, y, kind="back_calculation", ax=ax)
    assert_allclose(display.values, 100 * errors)
    for display in (plot.ResidualDisplay, plot.CalibrationDisplay):
        with pytest.raises(ValueError, match=f"{kind.__name__} has no predict method"):
            display.from_estimator(fitted, X, y, ax=ax)


@pytest.mark.filterwarnings("ignore::skcalib.CalibrationWarning")
@pytest.mark.parametrize(
    "calibrator",
    [
        *(kind() for kind in public_calibrators()),
        skcalib.BatchCalibrator(PolyfitCalibrator()),
        skcalib.BootstrapCalibrator(ClassicalCalibrator(), 199, random_state=0),
        skcalib.make_calibration_pipeline(log_step(), skcalib.PolynomialCalibrator()),
        PolyfitCalibrator(),
        WithLimits(),
    ],
    ids=lambda each: type(each).__name__,
)
def test_sound_calibrators_pass_the_check(calibrator):
    check_calibrator(calibrator)


def broken(**methods):
    return type("Broken", (WithLimits,), methods)()


def sound(self, y0):
    return Line.predict_x0(self, y0)


def in_place(self, y0):
    y0 -= self.intercept_
    return y0 / self.slope_


def accumulating(self, X, y):
    self.seen_ = np.append(getattr(self, "seen_", []), X)
    return Line.fit(self, X + self.seen_.mean(), y)


class TooNarrow(WithLimits):
    def predict_interval(self, y0, confidence_level=0.95):
        return super().predict_interval(y0, 1 - confidence_level)


@pytest.mark.parametrize(
    ("calibrator", "rule"),
    [
        (Line, "methods"),
        (broken(fit=lambda self, X, y: None), "methods"),
        (broken(predict_x0=lambda self, y0: sound(self, y0)[:, None]), "shapes"),
        (broken(predict_x0=in_place), "inputs unchanged"),
        (broken(predict_x0=lambda self, y0: np.sort(sound(self, y0))), "row order"),
        (
            broken(predict_x0=lambda self, y0: sound(self, y0) + y0.std() / 99),
            "row independence",
        ),
        (broken(predict_x0=lambda self, y0: np.nan_to_num(sound(self, y0))), "NaN readings"),
        (broken(fit=accumulating), "clone"),
        (broken(), "pickle"),
        (TooNarrow(), "estimates inside nested intervals"),
    ],
)
def test_the_check_names_the_broken_rule(calibrator, rule):
    with pytest.raises(AssertionError, match=f"breaks the rule '{rule}'"):
        check_calibrator(calibrator)
