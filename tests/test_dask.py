"""The same calls give the same numbers on a Dask cluster, through joblib alone."""

import os
import subprocess
import sys

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skcalib import BatchCalibrator, ClassicalCalibrator, compare
from skcalib.simulation import Experiment, simulate
from tests.support import PolyfitCalibrator, replicated_line

distributed = pytest.importorskip("distributed")


class Witness(PolyfitCalibrator):
    def fit(self, X, y):
        self.process = os.getpid()
        return super().fit(X, y)


def jobs(n_jobs):
    X, y, levels = replicated_line()
    methods = [ClassicalCalibrator(), Witness()]
    batch = BatchCalibrator(Witness(), n_jobs).fit(X, y, curves=np.arange(24) % 3)
    experiment = Experiment([0, 1, 2], y_error_std=0.1)
    return batch[0].process, [
        batch.predict_x0(y, curves=1),
        compare(X, y, methods, level_ids=levels, n_jobs=n_jobs).predictions,
        simulate(experiment, methods, [1], n_trials=500, random_state=0, n_jobs=n_jobs).errors,
    ]


@pytest.mark.slow
def test_a_local_cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        process, remote = jobs(-1)
    assert process != os.getpid()
    for got, expected in zip(remote, jobs(None)[1], strict=True):
        assert_array_equal(got, expected)


def test_the_package_imports_no_optional_library():
    code = (
        "import sys, skcalib; print({'dask', 'distributed', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
