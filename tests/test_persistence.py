"""Saved calibrations give the same bits, and bad files are refused."""

import datetime
import json
import os

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold
from sklearn.preprocessing import StandardScaler

import skcalib
from skcalib import ClassicalCalibrator, load, save
from skcalib._compose.delegation import fit_clone, fit_keyword
from skcalib._io.registry import ESTIMATORS, RECORDS
from skcalib.model_selection import LeaveOneLevelOut
from tests.behaviour import assert_same, observe
from tests.support import DATA, LINES, refitting_twin, replicated_line

WITH_COVARIATES = LINES | {
    "tolerance": ClassicalCalibrator(interval="tolerance"),
    "empirical": skcalib.CompoundCalibrator(prior="empirical"),
    "power": ClassicalCalibrator(weighting="power"),
    "polynomial": skcalib.PolynomialCalibrator(weighting="two_component", interval="wald"),
    "cv": skcalib.CalibratorCV(cv=LeaveOneLevelOut()),
    "batch": skcalib.BatchCalibrator(skcalib.GroupingCalibrator()),
    "batch_of_curves": skcalib.BatchCalibrator(skcalib.PolynomialCalibrator()),
    "bootstrap": skcalib.BootstrapCalibrator(ClassicalCalibrator(), 39, random_state=0),
    "pipeline": skcalib.make_calibration_pipeline("passthrough", ClassicalCalibrator()),
    "transformed": skcalib.TransformedReadingCalibrator(ClassicalCalibrator()),
}
ONE_COLUMN = {
    **{
        name: skcalib.NonlinearCalibrator(name)
        for name in ("3pl", "4pl", "5pl", "michaelis_menten", "exponential")
    },
    "bounded": skcalib.NonlinearCalibrator(bounds=([-np.inf, 0, 0, 0], np.inf)),
    "deming": skcalib.DemingCalibrator(errors="proportional"),
    "york": skcalib.YorkCalibrator(),
    "passing_bablok": skcalib.PassingBablokCalibrator(),
    "bootstrap_of_curves": skcalib.BootstrapCalibrator(
        skcalib.PolynomialCalibrator(), 3, random_state=0
    ),
}
CHANNELS = {
    "inverse_channels": skcalib.InverseCalibrator(),
    "multivariate": skcalib.MultivariateCalibrator(),
    "joint": skcalib.MultivariateCalibrator(unknown=[0, 1], shrinkage="auto"),
}
EVERY_KIND = WITH_COVARIATES | ONE_COLUMN | CHANNELS
pytestmark = pytest.mark.filterwarnings("ignore::skcalib.CalibrationWarning")


def fitted(name, seed=0):
    X, y, levels = replicated_line(0 if name in ONE_COLUMN else 3, seed=seed)
    if name in ONE_COLUMN:
        y = 50 * y / (y + 30)
    if name in CHANNELS:
        y = np.c_[
            y,
            X @ np.arange(8).reshape(4, 2) % 5
            + np.random.default_rng(seed).normal(size=(24, 2)),
        ]
    params = {"level_ids": levels, "y_std": 0.5}
    params = {key: value for key, value in params.items() if fit_keyword(EVERY_KIND[name], key)}
    return fit_clone(EVERY_KIND[name], pd.DataFrame(X).add_prefix("c"), y, params)


def answers(calibrator):
    layout = calibrator._layout
    y0 = np.outer([10, 11, 22, 44, 45, np.nan], np.ones(layout.n_channels))
    options = {
        "sample_ids": list("aabccd"),
        "covariates": np.full((6, len(layout.covariate_columns)), 19.0),
    }
    if "y0_std" in layout.extras:
        options["y0_std"] = 0.3
    return calibrator.predict_table(y0, **options)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "calibration.json"


@pytest.mark.parametrize("name", EVERY_KIND)
def test_the_same_bits_after_loading(name, path):
    for seed in range(3):
        original = fitted(name, seed)
        save(original, path)
        restored = load(path)
        pd.testing.assert_frame_equal(answers(restored), answers(original), check_exact=True)
    pd.testing.assert_frame_equal(
        restored.coef_table(), original.coef_table(), check_exact=True
    )
    assert repr(clone(restored)) == repr(original)
    assert vars(restored).keys() == vars(original).keys()
    text = path.read_text()
    assert "skcalib." not in text
    json.loads(text, parse_constant=pytest.fail)  # strict JSON has no NaN


@pytest.mark.parametrize("name", EVERY_KIND)
def test_files_of_format_1_still_give_their_answers(name):
    """These files are never rewritten: they stand for what users have stored."""
    expected = pd.read_csv(DATA / "format_1" / "answers.csv", index_col="name").loc[name]
    table = answers(load(DATA / "format_1" / f"{name}.json"))
    np.testing.assert_allclose(table[list(expected)], expected, rtol=1e-7)


RECORDED = json.loads((DATA / "format_1_behaviour.json").read_text())


@pytest.mark.parametrize("file", RECORDED)
def test_files_of_format_1_open_whole(file):
    """Against what the release that wrote them answered."""
    seen = observe(load(DATA / file), **RECORDED[file]["options"])
    assert_same(seen, RECORDED[file]["seen"], rtol=1e-7)


def test_the_stored_files_cover_the_whole_format():
    text = "".join(file.read_text() for file in (DATA / "format_1").glob("*.json"))
    unseen = {name for name in [*ESTIMATORS, *RECORDS] if f'"{name}"' not in text}
    assert unseen == {"CalibrationRegressor", "ExtrapolationSplit"}  # these hold no records
    public = {name for name in skcalib.__all__ if hasattr(getattr(skcalib, name), "fit")}
    assert public <= set(ESTIMATORS)


@pytest.mark.parametrize(
    "labels",
    [
        [7, 3],
        ["µ", 2.5],
        [("plate", 1), ("plate", 2)],
        [datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)],
        list(pd.date_range("2020-01-01", periods=2, tz="Europe/Paris")),
        list(pd.to_datetime(["2020-01-01", "2020-07-01"]).tz_localize("Europe/Paris")),
        list(pd.date_range("2020-01-01", periods=2, tz="UTC", unit="ms")),
        [datetime.datetime(2020, 1, 1, 12), datetime.datetime(2020, 1, 2, 12)],
    ],
)
def test_a_batch_keeps_its_labels_and_its_failures(labels, path):
    curves = [labels[0]] * 3 + [labels[1]] * 2
    batch = skcalib.BatchCalibrator(ClassicalCalibrator()).fit(
        [1, 2, 3, 1, 1], [2, 4, 7, 1, 1], curves=curves
    )
    save(batch, path)
    assert load(path).curves_.dtype == batch.curves_.dtype
    assert load(path).curve_table().equals(batch.curve_table())
    assert (
        load(path)
        .predict_table([3, 3], curves=labels)
        .equals(batch.predict_table([3, 3], curves=labels))
    )
    assert load(path)[labels[0]].slope_ == batch[labels[0]].slope_


def test_a_comparison_and_a_regressor(path):
    save(fitted("cv"), path)
    assert str(load(path).comparison_) == str(fitted("cv").comparison_)
    pd.testing.assert_frame_equal(load(path).comparison_.table, fitted("cv").comparison_.table)
    save(skcalib.CalibrationRegressor().fit([2, 4, 6], [1, 2, 3]), path)
    assert load(path).predict([5]) == 2.5


@pytest.mark.parametrize(
    ("calibrator", "culprit"),
    [
        (ClassicalCalibrator(weighting=np.reciprocal), "weighting holds reciprocal"),
        (skcalib.NonlinearCalibrator(lambda x, a: a * x), "curve holds <lambda>"),
        (
            skcalib.make_calibration_pipeline(StandardScaler(), ClassicalCalibrator()),
            "'standardscaler'.*StandardScaler",
        ),
        (skcalib.CalibratorCV(cv=KFold(3)), "cv holds KFold"),
        (refitting_twin(ClassicalCalibrator()), "Twin"),
    ],
)
def test_what_json_cannot_hold_is_refused_by_name(calibrator, culprit, path):
    path.write_text("earlier")
    with pytest.raises(ValueError, match=f"{culprit}.*joblib"):
        save(calibrator.fit(*replicated_line()[:2]), path)
    assert path.read_text() == "earlier"


def test_a_failed_write_leaves_the_old_file_whole(path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    path.write_text("earlier")
    with pytest.raises(NotFittedError):
        save(ClassicalCalibrator(), path)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        save(fitted("classical"), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "truncated"),
        (lambda text: "[1, 2]", "not written by skcalib"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "newer"),
        (
            lambda text: text.replace("ClassicalCalibrator", "collections.Counter"),
            "not one of skcalib's own",
        ),
        (lambda text: text.replace('"slope_"', '"predict"'), "not part of the state"),
        (lambda text: text.replace('"fields"', '"other"'), "lacks 'fields'"),
        (
            lambda text: text.replace('"slope": 2', '"slope": 3').replace(
                '"slope": 1', '"slope": 3'
            ),
            "changed since",
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(damage, message, path):
    save(fitted("classical"), path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        load(path)


def test_a_file_may_be_laid_out_anew(path):
    save(fitted("classical"), path)
    text = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True)
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert answers(load(path)).equals(answers(fitted("classical")))
