"""A batch equals its curves fitted one by one, by either route."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

from skcalib import (
    BatchCalibrator,
    CalibrationWarning,
    CalibratorCV,
    ClassicalCalibrator,
    InverseCalibrator,
    compare,
    make_calibration_pipeline,
)
from skcalib._compose.adapter.keywords import spelling_of
from tests.support import LINES, PolyfitCalibrator, log_step, refitting_twin, replicated_line

ROUTES = pytest.mark.parametrize("route", [clone, refitting_twin], ids=["batched", "general"])


def fleet(labels=("b", "c", "a")):
    """Curves of unequal size and unlike scale, their rows shuffled together."""
    frames = []
    for seed, label in enumerate(labels):
        X, y, levels = replicated_line(1, seed=seed, n_levels=5 + seed, noise=3)
        columns = {
            "x": X[:, 0] + 20 * seed,
            "heat": X[:, 1],
            "y": y * (1 + seed),
            "level": levels,
        }
        frames.append(pd.DataFrame(columns).assign(curve=pd.Series([label] * len(y))))
    frame = pd.concat(frames, ignore_index=True).sample(frac=1, random_state=0)
    return frame.assign(weight=np.random.default_rng(0).uniform(0.5, 2, len(frame)))


def fit(calibrator, rows, **params):
    if spelling_of(calibrator, "level_ids"):
        params["level_ids"] = rows.level
    return calibrator.fit(rows[["x", "heat"]], rows.y, sample_weight=rows.weight, **params)


def answers(calibrator, rows, **options):
    return calibrator.predict_table(
        rows.y + 3,
        covariates=rows,
        sample_weight=rows.weight,
        sample_ids=list(zip(rows.curve, rows.level, strict=True)),
        **options,
    )


@ROUTES
@pytest.mark.parametrize("name", LINES)
def test_each_curve_is_its_own_calibration(route, name):
    data = fleet()
    batch = fit(BatchCalibrator(route(LINES[name])), data, curves=data.curve)
    table = answers(batch, data, curves=data.curve)
    assert list(batch.curves_) == list(data.curve.unique())
    for label, rows in data.groupby("curve"):
        alone = fit(clone(LINES[name]), rows)
        expected = answers(alone, rows)
        for got in (table[table.index.isin(expected.index)], answers(batch[label], rows)):
            pd.testing.assert_frame_equal(got, expected, rtol=1e-9, atol=0)
        X = rows[["x", "heat"]]
        assert_allclose(batch.predict(X, curves=label), alone.predict(X))
        assert_allclose(
            batch.predict_band(X, curves=label, sample_weight=rows.weight, n_replicates=2),
            alone.predict_band(X, sample_weight=rows.weight, n_replicates=2),
        )
        pd.testing.assert_frame_equal(batch.coef_table().loc[label], alone.coef_table())
        assert_allclose(
            batch.curve_table().loc[label].iloc[:6].astype(float),
            [len(rows), alone.intercept_, alone.slope_, alone.residual_std_, *alone.x_range_],
        )


@ROUTES
@pytest.mark.parametrize("adjust", ["bonferroni", "scheffe"])
def test_joint_intervals_count_the_unknowns_of_all_curves(route, adjust):
    data = fleet()
    batch = BatchCalibrator(route(ClassicalCalibrator())).fit(data.x, data.y, curves=data.curve)
    joint = batch.predict_interval([30, 60, 90], curves=["b", "c", "a"], adjust=adjust)
    assert_allclose(joint[0], batch["b"].predict_interval([30, 60, 90], adjust=adjust)[0])


@pytest.mark.parametrize(
    "labels",
    [
        (7, -1, 3),
        (1, "1", 2.5),
        (("plate", 1), ("plate", 2), ("tube", 1)),
        tuple(pd.date_range("2020-01-01", periods=3, tz="UTC")),
    ],
)
def test_labels_of_any_type(labels):
    data = fleet(labels)
    for curves in (data.curve, list(data.curve), data.curve.astype("category")):
        batch = BatchCalibrator(ClassicalCalibrator()).fit(data.x, data.y, curves=curves)
        x0 = batch.predict_x0([30] * 3, curves=list(labels))
        assert_allclose(x0, [batch[label].predict_x0(30)[0] for label in labels])
        assert [label in batch for label in (labels[0], "other")] == [True, False]
    assert len(set(x0)) == 3


@ROUTES
def test_a_curve_that_fails_never_sinks_the_rest(route):
    curves = {
        "good": ([1, 2, 3], [2.0, 4.1, 5.9]),
        "one level": ([2, 2], [1, 1.1]),
        "one row": ([1], [1]),
        "stuck": ([1, 2, 3], [4, 4, 4]),
        "gap": ([1, 2, 3], [1, np.nan, 3]),
        "two points": ([1, 3], [2, 6]),
        "weightless": ([1, 2, 3], [1, 2, 3]),
    }
    X, y = (np.concatenate(parts) for parts in zip(*curves.values(), strict=True))
    labels = np.repeat(list(curves), [len(x) for x, _ in curves.values()])
    batch = BatchCalibrator(route(ClassicalCalibrator()))
    with pytest.warns(CalibrationWarning, match="Of 7 curves, 4 could not be fitted") as caught:
        batch.fit(X, y, curves=labels, sample_weight=labels != "weightless")
    assert len(caught) == 1
    statuses = ["ok", "no_curve", "no_curve", "flat", "no_curve", "ok", "no_curve"]
    report = batch.curve_table()
    assert list(report.status) == statuses
    assert "one distinct level" in report.note["one level"]
    assert "y has NaN in row 10" in report.note["gap"]
    assert report.slope[report.status == "no_curve"].isna().all()

    asked = [*curves, "never seen"]
    table = batch.predict_table([4.0] * 8, curves=asked, sample_weight=1)
    assert list(table.status) == [*statuses, "no_curve"]
    assert list(table.region[[0, 1, 3, 5]]) == ["interval", "empty", "whole_line", "whole_line"]
    assert_allclose(table.x0, [2, *[np.nan] * 4, 2, np.nan, np.nan])
    with pytest.warns(CalibrationWarning, match="5 of 8 rows"):
        assert np.isnan(batch.predict([2.0] * 8, curves=asked)).sum() == 5
    with pytest.warns(CalibrationWarning, match="unbounded or NaN"):
        band = batch.predict_band([2.0] * 8, curves=asked, sample_weight=1)
    assert np.isfinite(band).all(axis=1).tolist() == [True] + [False] * 7
    assert list(batch.coef_table().index.unique(0)) == ["good", "stuck"]
    with pytest.raises(ValueError, match="could not be fitted"):
        batch["gap"]
    with pytest.raises(KeyError, match="never seen"):
        batch["never seen"]


@pytest.mark.parametrize(
    "calibrator",
    [
        PolyfitCalibrator(),
        CalibratorCV(),
        make_calibration_pipeline(log_step(), InverseCalibrator()),
    ],
)
def test_any_calibrator_in_parallel(calibrator):
    data = fleet()
    batch = BatchCalibrator(calibrator, n_jobs=2).fit(data.x, data.y, curves=data.curve)
    x0 = batch.predict_table(data.y, curves=data.curve).x0
    for _, rows in data.groupby("curve"):
        alone = clone(calibrator, safe=False).fit(rows.x, rows.y)
        assert_allclose(x0[rows.index], alone.predict_x0(rows.y))


def test_a_batch_can_be_cross_validated():
    data, batch = fleet(), BatchCalibrator(ClassicalCalibrator())
    options = {"cv": KFold(3), "params": {"curves": data.curve}}
    comparison = compare(
        data.x, data.y, {"each": batch, "pooled": ClassicalCalibrator()}, **options
    )
    assert comparison.best == "each"
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(batch, data[["x"]], data.y, **options)
    assert_allclose(-scores.mean(), comparison.table.rmse["each"] ** 2)


def test_misuse():
    data = fleet()
    batch = BatchCalibrator(ClassicalCalibrator()).fit(data.x, data.y, curves=data.curve)
    with pytest.raises(ValueError, match="Pass curves="):
        batch.predict_x0([30])
    with pytest.raises(ValueError, match="curves has shape"):
        batch.predict_x0([30], curves=["a", "b"])
    with pytest.raises(ValueError, match="must share their curve"):
        batch.predict_x0([30, 31], curves=["a", "b"], sample_ids=[1, 1])
    with pytest.raises(TypeError, match="'curves'"):
        batch["a"].predict_x0([30], curves=["a"])
    with pytest.raises(ValueError, match="curves is missing in row 0"):
        batch.fit([1, 2], [1, 2], curves=[None, "a"])
    with pytest.raises(ValueError, match="interval must be"):
        BatchCalibrator(ClassicalCalibrator(interval="no")).fit(
            data.x, data.y, curves=data.curve
        )
