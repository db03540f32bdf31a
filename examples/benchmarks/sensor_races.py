"""The races of drifting and pooled calibrations. speed.py runs them."""

import warnings

import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose

import skcalib
from racing import Race
from sensor_designs import fleet, sensor


def hourly_updates(n_hours):
    X, y = sensor(n_hours, 0.02, np.random.default_rng(0))

    def one_at_a_time():
        calibrator = skcalib.DriftCalibrator().fit(X[:672], y[:672], times=np.arange(672))
        for hour in range(672, n_hours):
            calibrator.partial_fit(X[hour : hour + 1], y[hour : hour + 1], times=hour)
        return calibrator.predict_x0(y[-1], covariates=X[-1, 1], times=n_hours - 1)

    def maximum_likelihood():
        inputs = np.c_[np.ones(n_hours), y, X[:, 1]]
        options = {"time_varying_regression": True, "mle_regression": False}
        with warnings.catch_warnings(action="ignore"):
            fit = sm.tsa.SARIMAX(
                X[:, 0], inputs, order=(1, 0, 0), measurement_error=True, **options
            ).fit(disp=False)
        return inputs[-1] @ fit.filtered_state[1:, -1] + fit.filtered_state[0, -1]

    return Race(
        one_at_a_time, maximum_likelihood, lambda *both: assert_allclose(*both, atol=0.1)
    )


def pooled_fleet(n_curves):
    X, y, curves, _ = fleet(n_curves, np.random.default_rng(0))
    design = np.c_[np.ones(len(y)), X]

    def peer():
        with warnings.catch_warnings(action="ignore"):
            return sm.MixedLM(y, design, curves, design[:, :2]).fit().fe_params

    def ours():
        pooled = skcalib.PooledCalibrator().fit(X, y, curves=curves)
        return [pooled.intercept_, *pooled.coef_]

    return Race(ours, peer, lambda *both: assert_allclose(*both, rtol=0.01))


SENSOR_JOBS = [
    ("DriftCalibrator, hourly updates", hourly_updates, 8760, "statsmodels' SARIMAX", 1),
    ("PooledCalibrator, curves of 3", pooled_fleet, 1000, "statsmodels' MixedLM", 20),
]
