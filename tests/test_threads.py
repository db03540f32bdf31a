"""Threads that overlap inside a user's code leave the warning filters as they were."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from sklearn.preprocessing import FunctionTransformer

from skcalib import CalibrationWarning, ClassicalCalibrator, make_calibration_pipeline
from skcalib.model_selection import cross_val_predict_x0
from tests.support import PolyfitCalibrator, replicated_line

X, y, _ = replicated_line()


def test_a_transform_is_silenced_in_its_own_thread_alone():
    entered, leave = (
        threading.Semaphore(0),
        {"first": threading.Event(), "second": threading.Event()},
    )
    here = threading.local()

    def log(values):
        if hasattr(here, "name"):
            entered.release()
            assert leave[here.name].wait(30)
            warnings.warn("out of the domain", stacklevel=1)
        return np.log(values)

    def predict(name):
        here.name = name
        return pipeline.predict_x0([20])

    pipeline = make_calibration_pipeline(
        FunctionTransformer(log, np.exp), ClassicalCalibrator()
    )
    expected, before = pipeline.fit(X, y).predict_x0([20]), list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        results = {}
        for name in leave:
            results[name] = pool.submit(predict, name)
            assert entered.acquire(timeout=30)
        with pytest.raises(CalibrationWarning):  # as every warning is an error in these tests
            ClassicalCalibrator().fit([1, 2, 3], [5, 5, 5])
        for name, event in leave.items():  # the first in is the first out
            event.set()
            assert results[name].result() == expected
    assert warnings.filters == before


def test_refits_in_threads_keep_their_own_warnings():
    together = threading.Barrier(2, timeout=30)

    class Grumbling(PolyfitCalibrator):
        def fit(self, X, y):
            together.wait()
            warnings.warn("Grumble", stacklevel=1)
            together.wait()
            return super().fit(X, y)

    before = list(warnings.filters)
    with (
        joblib.parallel_config(backend="threading"),
        pytest.raises(CalibrationWarning, match="Warned in 4 of 4 folds: Grumble"),
    ):
        cross_val_predict_x0(Grumbling(), X, y, cv=4, n_jobs=2)
    assert warnings.filters == before
