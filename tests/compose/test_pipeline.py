"""Pipelines that transform the standards."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    MinMaxScaler,
    PolynomialFeatures,
    PowerTransformer,
    QuantileTransformer,
    StandardScaler,
)

from skcalib import (
    CalibrationPipeline,
    CalibrationWarning,
    ClassicalCalibrator,
    make_calibration_pipeline,
)
from tests.support import log_step, replicated_line

x = np.array([1, 2, 4, 8, 16, 32])
NOISE = np.array([1, -1, -1, 1, 1, -1])


def step(function, inverse):
    return FunctionTransformer(function, inverse_func=inverse)


def both(forward, backward, noise, *more_steps):
    """A pipeline, and the same line fitted to standards transformed by hand."""
    y = 10 * forward(x * 1.0) + noise * NOISE
    pipeline = make_calibration_pipeline(
        step(forward, backward), *more_steps, ClassicalCalibrator()
    )
    return pipeline.fit(x, y), ClassicalCalibrator().fit(forward(x * 1.0), y)


@pytest.mark.parametrize(
    "more_steps", [[], [StandardScaler()], ["passthrough", MinMaxScaler()]]
)
def test_answers_come_in_the_original_units(more_steps):
    pipeline, by_hand = both(np.log, np.exp, 0.5, *more_steps)
    table, logs = pipeline.predict_table([-50, 12, 80]), by_hand.predict_table([-50, 12, 80])
    assert_allclose(table[["x0", "lower", "upper"]], np.exp(logs[["x0", "lower", "upper"]]))
    assert_allclose(table.std_error, table.x0 * logs.std_error)
    assert list(table.status) == ["below_range", "ok", "above_range"]
    assert_allclose(pipeline.x_range_, [1, 32])
    assert_allclose(pipeline.predict_band([3]), by_hand.predict_band(np.log([3])))
    assert_allclose(pipeline.score([3], [12]), -((table.x0[1] - 3) ** 2))


@pytest.mark.parametrize("more_steps", [[], [StandardScaler()]])
def test_past_the_pole_of_a_reciprocal(more_steps):
    pipeline, by_hand = both(np.reciprocal, np.reciprocal, 0.2, *more_steps)
    readings = [5, 20, 0.2, -0.2, -5]
    table, inverse = pipeline.predict_table(readings), by_hand.predict_table(readings)
    assert_allclose(table.x0, [*(1 / inverse.x0[:3]), np.nan, np.nan])
    assert_allclose(table.lower, [*(1 / inverse.upper[:4]), np.nan])
    assert_allclose(table.upper, [*(1 / inverse.lower[:2]), np.inf, np.inf, np.nan])
    assert_allclose(table.std_error[:3], (inverse.std_error / inverse.x0**2)[:3])
    assert list(table.region) == ["interval", "interval", "half_line", "half_line", "empty"]
    assert list(table.status) == [
        "ok",
        "below_range",
        "above_range",
        "below_curve",
        "below_curve",
    ]
    with pytest.warns(CalibrationWarning) as caught:
        assert_allclose(pipeline.predict_interval(readings), table[["lower", "upper"]])
    assert len(caught) == 1


def test_below_the_zero_of_a_square_root():
    pipeline, by_hand = both(np.sqrt, np.square, 1.0)
    table, roots = pipeline.predict_table([1, -1, -30]), by_hand.predict_table([1, -1, -30])
    assert_allclose(table.x0, [roots.x0[0] ** 2, np.nan, np.nan])
    assert_allclose(table.lower, [0, 0, np.nan])
    assert_allclose(table.upper, [*roots.upper[:2] ** 2, np.nan])


def test_a_blank_on_the_edge_of_the_domain_reads_back():
    pipeline = make_calibration_pipeline(step(np.sqrt, np.square), ClassicalCalibrator())
    pipeline.fit([0, 1, 4, 9], [0.3, 1.0, 2.2, 2.9])
    assert_allclose(pipeline.predict_x0(pipeline.predict([0, 4])), [0, 4], atol=1e-14)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_unbounded_sets_keep_their_shape(scale):
    standards, readings = np.arange(1.0, 7), [10.4, 9.7, 11.3, 10.2, 11.6, 10.9]
    y0 = [10.8, 16.0, 5.5]
    expected = ClassicalCalibrator().fit(standards * scale, readings).predict_table(y0)
    scaled = make_calibration_pipeline(StandardScaler(), ClassicalCalibrator())
    pd.testing.assert_frame_equal(
        scaled.fit(standards * scale, readings).predict_table(y0), expected, atol=0
    )

    logged = make_calibration_pipeline(log_step(), ClassicalCalibrator())
    table = logged.fit(np.exp(standards) * scale, readings).predict_table(y0)
    assert_allclose(table[["lower", "upper"]], [[0, np.inf]] * 3)
    assert_allclose(table.gap_upper, np.exp(expected.gap_upper / scale) * scale)

    rooted = make_calibration_pipeline(step(np.sqrt, np.square), ClassicalCalibrator())
    row = rooted.fit(standards**2 * scale, readings).predict_table(16.0).iloc[0]
    assert row.region == "half_line"  # the lower ray lies wholly below zero
    assert_allclose(row.lower, (expected.gap_upper[1] / scale) ** 2 * scale)


def test_a_step_that_clips_does_not_cut_an_interval_short():
    quantiles = make_calibration_pipeline(
        QuantileTransformer(n_quantiles=6), ClassicalCalibrator()
    )
    row = quantiles.fit(x, np.arange(6) + 0.2 * NOISE).predict_table(4.8).iloc[0]
    assert row.lower < row.x0 < 32
    assert row.upper == np.inf


def test_covariates_pass_through_the_steps():
    X, y, _ = replicated_line(2)
    frame = pd.DataFrame(X[:, [1, 0, 2]], columns=["heat", "dose", "damp"])
    power = PowerTransformer(method="box-cox")
    pipeline = make_calibration_pipeline(power, ClassicalCalibrator(unknown="dose"))
    pipeline.set_output(transform="pandas").fit(frame, y)
    transformed = power.transform(frame)
    by_hand = ClassicalCalibrator(unknown="dose").fit(transformed, y)
    expected = power.inverse_transform(
        transformed.assign(dose=by_hand.predict_x0(y, covariates=transformed))
    )
    assert_allclose(
        pipeline.predict_x0(y, covariates=frame[["damp", "heat"]]), np.asarray(expected)[:, 1]
    )
    table = pipeline.predict_table([40, 40], covariates=[[20, 20], [20, -1]])
    assert list(table.status) == ["ok", "no_curve"]
    assert list(table.cautions) == ["", "covariate_outside"]


@pytest.mark.parametrize(
    ("bad_step", "n_columns", "reason"),
    [
        (FunctionTransformer(np.log), 1, "does not give the standards back"),
        (KBinsDiscretizer(2, encode="ordinal", strategy="uniform"), 1, "does not give"),
        (PolynomialFeatures(include_bias=False), 1, "no inverse_transform"),
        (PCA(), 2, "mixes the unknown"),
        (step(lambda X: 1 / (X - 7), lambda X: 1 / X + 7), 1, "not monotone"),
    ],
)
def test_a_step_that_cannot_be_inverted_is_refused_by_name(bad_step, n_columns, reason):
    X, y, _ = replicated_line(n_columns - 1)
    pipeline = CalibrationPipeline([("culprit", bad_step), ("line", ClassicalCalibrator())])
    with pytest.raises(ValueError, match=f"'culprit'.*{reason}"):
        pipeline.fit(X, y)


def test_a_step_that_writes_in_place_leaves_the_callers_array_alone():
    X, y, _ = replicated_line()
    before = X.copy()
    pipeline = make_calibration_pipeline(StandardScaler(copy=False), ClassicalCalibrator()).fit(
        X, y
    )
    assert_allclose(pipeline.predict(X), ClassicalCalibrator().fit(before, y).predict(before))
    assert (before == X).all()


def test_slices_and_clones_keep_the_class():
    pipeline, by_hand = both(np.log, np.exp, 0.5)
    assert type(clone(pipeline)) is CalibrationPipeline
    assert not hasattr(pipeline[:-1], "predict_x0")
    assert_allclose(pipeline[:-1].transform([[np.e]]), [[1]])
    assert_allclose(pipeline[1:].predict_x0(12), by_hand.predict_x0(12))


def test_a_search_over_steps_scores_in_the_original_units():
    pipeline = CalibrationPipeline([("step", "passthrough"), ("line", ClassicalCalibrator())])
    grid = {"step": ["passthrough", MinMaxScaler((0, 1e-6)), log_step()]}
    search = GridSearchCV(pipeline, grid, cv=LeaveOneOut()).fit(x, 10 * np.log(x) + 0.1 * NOISE)
    assert search.best_index_ == 2
    assert_allclose(*search.cv_results_["mean_test_score"][:2])
