"""Several unknowns at once, and covariates that are expanded or encoded."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import ColumnTransformer, make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler

import skcalib
from skcalib import (
    ClassicalCalibrator,
    InverseCalibrator,
    MultivariateCalibrator,
    make_calibration_pipeline,
)
from skcalib.model_selection import cross_val_predict_x0
from tests.support import log_step

rng = np.random.default_rng(0)
MIX = pd.DataFrame(rng.uniform(1, 9, (40, 3)), columns=["co", "heat", "no2"])
CHANNELS = MIX.to_numpy() @ rng.normal(size=(3, 4)) + rng.normal(0, 0.1, (40, 4))
GASES = ["no2", "co"]
BOTH = pytest.mark.parametrize("kind", [InverseCalibrator, MultivariateCalibrator])


def answers(calibrator, **options):
    return calibrator.predict_table(CHANNELS[:5], covariates=MIX[:5], **options)


def test_each_unknown_is_its_own_regression():
    together = InverseCalibrator(unknown=GASES).fit(MIX, CHANNELS)
    for gas in GASES:
        alone = InverseCalibrator().fit(MIX[[gas, "heat"]], CHANNELS)
        assert_allclose(
            answers(together).xs(gas, level="unknown").iloc[:, :5], answers(alone).iloc[:, :5]
        )
    assert_allclose(together.predict(MIX), LinearRegression().fit(MIX, CHANNELS).predict(MIX))
    assert together.predict_interval(CHANNELS, covariates=MIX).shape == (40, 2, 2)


@BOTH
def test_a_list_of_unknowns_in_a_pipeline(kind):
    logs = np.log(MIX)
    bare = kind(unknown=GASES).fit(logs, CHANNELS).predict_interval(CHANNELS, covariates=logs)
    pipeline = make_calibration_pipeline(log_step(), StandardScaler(), kind(unknown=GASES)).fit(
        MIX, CHANNELS
    )
    assert_allclose(
        pipeline.predict_table(CHANNELS, covariates=MIX)[["lower", "upper"]],
        np.exp(bare).reshape(-1, 2),
    )
    assert_allclose(pipeline.x_range_, MIX[GASES].agg(["min", "max"]).T)


@BOTH
def test_a_list_of_unknowns_in_a_batch_and_the_regressor(kind, tmp_path):
    alone = kind(unknown=GASES).fit(MIX[:20], CHANNELS[:20])
    batch = skcalib.BatchCalibrator(kind(unknown=GASES)).fit(
        MIX, CHANNELS, curves=np.arange(40) // 20
    )
    skcalib.save(batch, tmp_path / "batch.json")
    pd.testing.assert_frame_equal(
        answers(skcalib.load(tmp_path / "batch.json"), curves=0), answers(alone)
    )
    assert_allclose(batch.predict(MIX, curves=0), alone.predict(MIX))
    assert batch.curve_table().status.tolist() == ["ok", "ok"]
    inputs = np.c_[CHANNELS, MIX.heat]
    regressor = skcalib.CalibrationRegressor(kind(unknown=GASES), covariates=[4]).fit(
        inputs[:20], MIX[:20]
    )
    x0, std_error = regressor.predict(inputs[:5], return_std=True)
    assert_allclose(np.c_[x0.ravel(), std_error.ravel()], answers(alone)[["x0", "std_error"]])


def test_compare_with_several_unknowns():
    comparison = skcalib.compare(MIX, CHANNELS, unknown=GASES, cv=KFold(4))
    expected = cross_val_predict(
        LinearRegression(), np.c_[CHANNELS, MIX.heat], MIX[GASES], cv=KFold(4)
    )
    assert_allclose(comparison.predictions["inverse"], expected)
    errors = (expected - MIX[GASES]) / MIX[GASES].std(ddof=0)
    assert comparison.table.rmse["inverse"] == pytest.approx(
        np.sqrt(np.mean(errors.to_numpy() ** 2))
    )
    assert comparison.table.coverage.min() > 0.85
    rivals = skcalib.compare(
        MIX, CHANNELS, [LinearRegression(), InverseCalibrator(unknown=GASES)], cv=KFold(4)
    )
    assert_allclose(rivals.predictions["linear_regression"], expected)
    assert_allclose(
        cross_val_predict_x0(InverseCalibrator(unknown=GASES), MIX, CHANNELS, cv=KFold(4)),
        expected,
    )


def test_compare_with_another_unknown():
    moved = skcalib.compare(MIX[["heat", "co"]], CHANNELS[:, 0], unknown="co")
    pd.testing.assert_frame_equal(
        moved.table, skcalib.compare(MIX[["co", "heat"]], CHANNELS[:, 0]).table
    )
    with pytest.raises(ValueError, match="same unknown"):
        skcalib.compare(MIX, CHANNELS, [InverseCalibrator()], unknown="no2")


TABLE = pd.DataFrame({"site": np.resize(["a", "b", "c"], 40), "heat": MIX.heat, "dose": MIX.co})
BY_HAND = np.c_[
    np.log(TABLE.dose), TABLE.heat, TABLE.heat**2, TABLE.site == "b", TABLE.site == "c"
]
READINGS = BY_HAND @ [3, 1, -0.1, 2, 5] + rng.normal(0, 0.1, 40)
PARTS = [(log_step(), ["dose"]), (PolynomialFeatures(2), ["heat"]), (OneHotEncoder(), ["site"])]


@pytest.mark.parametrize(("order", "unknown"), [(1, 0), (1, "dose"), (-1, "dose"), (-1, -1)])
def test_covariates_may_be_expanded_and_encoded(order, unknown):
    pipeline = make_calibration_pipeline(
        make_column_transformer(*PARTS[::order]), ClassicalCalibrator(unknown=unknown)
    )
    expected = ClassicalCalibrator().fit(BY_HAND, READINGS)
    limits = pipeline.fit(TABLE, READINGS).predict_interval(READINGS, covariates=TABLE)
    assert_allclose(
        limits, np.exp(expected.predict_interval(READINGS, covariates=BY_HAND[:, 1:]))
    )
    assert {"heat^2", "site_b"} < set(pipeline.coef_table().index)
    assert_allclose(pipeline.predict(TABLE), expected.predict(BY_HAND))
    assert_allclose(
        pipeline.predict_interval(READINGS[0], covariates={"site": "a", "heat": TABLE.heat[0]}),
        limits[:1],
    )
    unseen = pipeline.predict_table(9, covariates={"site": "z", "heat": 5})
    assert unseen.loc[0, ["status", "cautions"]].tolist() == ["no_curve", "covariate_outside"]
    held_out = np.exp(
        cross_val_predict_x0(ClassicalCalibrator(), BY_HAND, READINGS, cv=KFold(4))
    )
    assert_allclose(cross_val_predict_x0(pipeline, TABLE, READINGS, cv=KFold(4)), held_out)
    assert skcalib.diagnostics.influence(pipeline, TABLE, READINGS).shape[0] == 40
    skcalib.plot.CalibrationDisplay.from_estimator(pipeline, TABLE, READINGS)


def test_an_unknown_that_passes_through():
    step = ColumnTransformer([("heat", PolynomialFeatures(2), [1])], remainder="passthrough")
    pipeline = make_calibration_pipeline(
        step, StandardScaler(), ClassicalCalibrator(unknown="co")
    )
    x0 = pipeline.fit(MIX[["co", "heat"]], READINGS).predict_x0(9, covariates=5)
    by_hand = ClassicalCalibrator().fit(np.c_[MIX.co, MIX.heat, MIX.heat**2], READINGS)
    assert_allclose(x0, by_hand.predict_x0(9, covariates=[5, 25]))


@pytest.mark.parametrize(
    ("parts", "unknown", "message"),
    [
        ([(PolynomialFeatures(2), ["dose", "heat"])], "dose", "expands the unknown"),
        (PARTS[1:], "dose", "drops"),
        (PARTS[::-1], 0, "pass unknown= by name"),
        ([PARTS[1], PARTS[0]], 1, "ambiguous"),
    ],
)
def test_an_unknown_that_cannot_be_followed_is_refused(parts, unknown, message):
    pipeline = make_calibration_pipeline(
        make_column_transformer(*parts), ClassicalCalibrator(unknown=unknown)
    )
    with pytest.raises(ValueError, match=message):
        pipeline.fit(TABLE, READINGS)
