"""Calibration on transformed readings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PowerTransformer

from skcalib import (
    ClassicalCalibrator,
    InverseCalibrator,
    TransformedReadingCalibrator,
    make_calibration_pipeline,
)
from tests.support import log_step

x = np.arange(1.0, 7)
y = np.exp(0.8 * x + 0.05 * np.array([1, -1, -1, 1, 1, -1]))


@pytest.mark.parametrize(
    "how", [{"func": np.log}, {"transformer": FunctionTransformer(np.log)}]
)
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_logarithm(how, scale):
    calibrator = TransformedReadingCalibrator(ClassicalCalibrator(), **how).fit(x, y * scale)
    by_hand = ClassicalCalibrator().fit(x, np.log(y * scale))
    y0, options = np.array([5, 6, 300]) * scale, {"sample_ids": list("aab")}
    pd.testing.assert_frame_equal(
        calibrator.predict_table(y0, **options), by_hand.predict_table(np.log(y0), **options)
    )
    grid = [-8, 3, 20]
    assert_allclose(calibrator.predict(grid), np.exp(by_hand.predict(grid)))
    assert_allclose(calibrator.predict_band(grid), np.exp(by_hand.predict_band(grid)))


@pytest.mark.parametrize(
    "how",
    [{"func": np.log}, {"func": np.reciprocal}, {"transformer": PowerTransformer("box-cox")}],
)
def test_readings_outside_the_domain_get_a_status(how):
    calibrator = TransformedReadingCalibrator(ClassicalCalibrator(), **how).fit(x, y)
    table = calibrator.predict_table([10, 0, -3, np.nan, 10, -3], sample_ids=list("abcdee"))
    assert list(table.status) == ["ok", "below_curve", "below_curve", "missing", "below_curve"]


def test_a_band_stops_at_the_edge_of_the_domain():
    calibrator = TransformedReadingCalibrator(ClassicalCalibrator(), func=np.sqrt)
    readings = (x + 0.3 * np.array([1, -1, -1, 1, 1, -1])) ** 2
    low, high = calibrator.fit(x, readings).predict_band([0.2])[0]
    assert low == 0
    assert_allclose(high, calibrator.calibrator_.predict_band([0.2])[0, 1] ** 2)


def test_log_log_with_a_pipeline_inside():
    inner = make_calibration_pipeline(log_step(), ClassicalCalibrator())
    calibrator = TransformedReadingCalibrator(inner, func=np.log)
    calibrator.fit(x, 3 * x**1.5, sample_weight=x)
    assert_allclose(calibrator.predict_x0(3 * 27.0), 9)


@pytest.mark.parametrize("reducer", [PCA(3), PLSRegression(3)])
def test_spectra_with_more_channels_than_standards(reducer):
    rng = np.random.default_rng(0)
    amounts = rng.uniform(1, 2, (20, 3))
    spectra = amounts @ rng.normal(size=(3, 50)) + rng.normal(0, 0.05, (20, 50))
    standards, train, test = amounts[:15, 0], spectra[:15], spectra[15:].copy()
    calibrator = TransformedReadingCalibrator(InverseCalibrator(), reducer).fit(
        standards, train
    )
    scores = reducer.fit(train, standards).transform
    expected = LinearRegression().fit(scores(train), standards).predict(scores(test))
    test[0, 7] = np.nan
    assert_allclose(calibrator.predict_table(test).x0, [np.nan, *expected[1:]])
    assert_allclose(calibrator.predict_x0(calibrator.predict([1.5])), 1.5)


def test_predict_is_refused_when_the_transform_cannot_be_undone():
    ratio = TransformedReadingCalibrator(
        ClassicalCalibrator(), func=lambda y: y[:, 0] / y[:, 1]
    )
    ratio.fit(x, np.c_[x * y, y])
    assert_allclose(ratio.predict_x0([[7, 2]]), 3.5)
    with pytest.raises(ValueError, match="inverse_transform"):
        ratio.predict([1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ClassicalCalibrator(), PCA(), np.log), "not both"),
        ((ClassicalCalibrator(), None, "log"), "func must be a function"),
        ((make_pipeline(LinearRegression()), None, np.log), "must be a calibrator"),
        ((ClassicalCalibrator(), None, lambda y: np.log(y - 3)), "row 0.*not finite"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        TransformedReadingCalibrator(*arguments).fit(x, y)
