"""What is passed to a wrapper or a tool reaches the estimator or scorer that needs it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skcalib import (
    BatchCalibrator,
    CalibratorCV,
    ClassicalCalibrator,
    NonlinearCalibrator,
    PolynomialCalibrator,
    TransformedReadingCalibrator,
    YorkCalibrator,
    make_calibration_pipeline,
)
from skcalib.metrics import interval_width, make_interval_scorer, make_x0_scorer
from skcalib.model_selection import cross_val_predict_x0
from tests.support import replicated_line

X, y, _ = replicated_line()
WEIGHTS, CURVES = y**-2, np.tile([0, 1, 2], 8)
FOLDS = KFold(3, shuffle=True, random_state=0)
MSE = make_x0_scorer(mean_squared_error)


@pytest.mark.parametrize("scoring", [None, MSE, {"mse": MSE}])
@pytest.mark.parametrize("routing", [False, True])
def test_a_search_does_not_weigh_its_score_by_the_weights_of_fit(routing, scoring):
    x0 = cross_val_predict_x0(
        ClassicalCalibrator(), X, y, cv=FOLDS, params={"sample_weight": WEIGHTS}
    )
    with config_context(enable_metadata_routing=routing):
        line = ClassicalCalibrator()
        line = line.set_fit_request(sample_weight=True) if routing else line
        search = GridSearchCV(line, {"unknown": [0]}, scoring=scoring, cv=FOLDS, refit="mse")
        search.fit(X, y, sample_weight=WEIGHTS)
    assert_allclose(search.best_score_, -mean_squared_error(X, x0))


def test_weights_that_are_passed_to_a_score_weigh_it():
    line = ClassicalCalibrator().fit(X, y)
    expected = -mean_squared_error(X, line.predict_x0(y), sample_weight=WEIGHTS)
    assert_allclose([line.score(X, y, WEIGHTS), MSE(line, X, y, WEIGHTS)], expected)


@pytest.mark.parametrize(
    "regressor",
    [
        TransformedTargetRegressor(LinearRegression()),
        TransformedTargetRegressor(),
        VotingRegressor([("only", LinearRegression())]),
    ],
)
def test_a_meta_regressor_gets_the_weights(regressor):
    first, second = (
        cross_val_predict_x0(each, X, y, cv=FOLDS, params={"sample_weight": WEIGHTS})
        for each in (regressor, LinearRegression())
    )
    assert_allclose(first, second)


def test_a_search_gets_its_groups():
    search = GridSearchCV(ClassicalCalibrator(), {"unknown": [0]}, cv=GroupKFold(2))
    x0 = cross_val_predict_x0(search, X, y, cv=FOLDS, params={"groups": CURVES})
    assert_allclose(x0, cross_val_predict_x0(ClassicalCalibrator(), X, y, cv=FOLDS))
    chooser = CalibratorCV([search], cv=FOLDS.split(X)).fit(X, y, groups=CURVES)
    assert_allclose(chooser.comparison_.predictions.iloc[:, 0], x0)


@pytest.mark.parametrize("scoring", [None, MSE])
@pytest.mark.parametrize(
    "build",
    [
        lambda weighted: BatchCalibrator(weighted(ClassicalCalibrator())),
        lambda weighted: BatchCalibrator(
            weighted(TransformedReadingCalibrator(ClassicalCalibrator()))
        ),
        lambda weighted: TransformedReadingCalibrator(
            weighted(BatchCalibrator(ClassicalCalibrator()))
        ),
        lambda weighted: make_calibration_pipeline(
            BatchCalibrator(weighted(ClassicalCalibrator()))
        ),
    ],
)
def test_routing_passes_through_every_wrapper(build, scoring):
    params = {"curves": CURVES, "sample_weight": WEIGHTS}
    x0 = cross_val_predict_x0(
        BatchCalibrator(ClassicalCalibrator()), X, y, cv=FOLDS, params=params
    )
    with config_context(enable_metadata_routing=True):
        calibrator = build(lambda each: each.set_fit_request(sample_weight=True))
        scores = cross_val_score(calibrator, X, y, cv=FOLDS, params=params, scoring=scoring)
    assert_allclose(scores.mean(), -mean_squared_error(X, x0))


def test_a_held_out_standards_uncertainty_reaches_the_interval_scorer():
    y_std, (train, test) = np.linspace(0.5, 1, 24), next(FOLDS.split(X))
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(
            YorkCalibrator().set_fit_request(y_std=True),
            X,
            y,
            cv=FOLDS,
            params={"y_std": y_std},
            scoring=make_interval_scorer(interval_width),
        )
    line = YorkCalibrator().fit(X[train], y[train], y_std=y_std[train])
    assert_allclose(
        -scores[0], interval_width(line.predict_interval(y[test], y0_std=y_std[test]))
    )


@pytest.mark.parametrize("wrap", [lambda each: each, TransformedReadingCalibrator])
def test_a_named_unknown_works_behind_a_scaler(wrap):
    frame = pd.DataFrame({"heat": CURVES, "dose": X[:, 0]})
    line = ClassicalCalibrator(unknown="dose")
    expected = line.fit(frame, y).predict_table(y, covariates=frame)
    pipeline = wrap(make_calibration_pipeline(StandardScaler(), line)).fit(frame, y)
    pd.testing.assert_frame_equal(pipeline.predict_table(y, covariates=frame), expected)


def test_statuses_behind_a_transform_go_by_each_curve_and_the_original_units():
    x, noise = np.arange(1.0, 7), np.array([0.01, -0.01] * 3)
    curves = ["up"] * 6 + ["down"] * 6
    rooted = make_calibration_pipeline(
        FunctionTransformer(np.sqrt, np.square), BatchCalibrator(ClassicalCalibrator())
    ).fit(np.r_[x, x], np.r_[np.sqrt(x) + noise, 10 - np.sqrt(x) + noise], curves=curves)
    table = rooted.predict_table([-1, 11], curves=["up", "down"])
    assert list(table.status) == ["below_curve", "above_curve"]

    falling = make_calibration_pipeline(
        FunctionTransformer(np.negative, np.negative), BatchCalibrator(ClassicalCalibrator())
    ).fit(np.r_[x, 10 * x], np.r_[x + noise, x + noise], curves=curves)
    table = falling.predict_table([8, 0.5], curves=["up", "down"])
    assert list(table.status) == ["above_range", "below_range"]

    saturating = NonlinearCalibrator("michaelis_menten")
    negated = TransformedReadingCalibrator(saturating, func=np.negative).fit(
        x, noise - x / (2 + x)
    )
    assert list(negated.predict_table([-2, 1]).status) == ["below_curve", "above_curve"]


@pytest.mark.parametrize(
    "calibrator",
    [
        PolynomialCalibrator(),
        make_calibration_pipeline(StandardScaler(), ClassicalCalibrator()),
    ],
)
def test_refitting_one_curve_leaves_the_batch_alone(calibrator):
    batch = BatchCalibrator(calibrator).fit(X, y, CURVES)
    before = batch.predict_x0(y, curves=CURVES)
    batch[0].fit(3 * X, y)
    assert_allclose(batch.predict_x0(y, curves=CURVES), before)


def test_the_coefficients_of_a_batch_that_has_none():
    exact = BatchCalibrator(PolynomialCalibrator()).fit([1, 2, 3], [1, 4, 9])
    assert exact.coef_table().empty
    assert list(exact.coef_table()) == ["estimate", "std_error", "lower", "upper"]
    with pytest.raises(ValueError, match="LinearRegression .* no coef_table"):
        BatchCalibrator(LinearRegression()).fit(X, y).coef_table()
