"""The races of robust lines and of generalised linear models. speed.py runs them."""

from functools import partial

import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import skcalib
from racing import Race

X = np.linspace(-3, 3, 24)
DESIGN = sm.add_constant(X)


def race(calibrator, y, peer, atol, **params):
    """Of one fit, or of a batch with a curve for each row of y."""

    def ours():
        if len(y) == 1:
            return calibrator.fit(X, y[0], **params)
        curves = np.arange(len(y)).repeat(len(X))
        return skcalib.BatchCalibrator(calibrator).fit(
            np.tile(X, len(y)), y.ravel(), curves, **params
        )

    def check(fitted, coefficients):
        assert_allclose(fitted.coef_table().estimate, np.ravel(coefficients), atol=atol)

    return Race(ours, lambda: [peer(each).fit().params for each in y], check)


def robust_lines(method, n_curves):
    """The peer is Huber's line, which MM only resembles."""
    y = np.random.default_rng(0).normal(X, 0.1, (n_curves, len(X)))
    y[:, 12] += 3
    peer = partial(sm.RLM, exog=DESIGN)
    return race(
        skcalib.RobustCalibrator(method=method), y, peer, 1e-3 if method == "huber" else 0.1
    )


def logit_lines(n_curves):
    y = np.random.default_rng(0).binomial(20, special.expit(X), (n_curves, len(X))) / 20
    peer = partial(
        sm.GLM, exog=DESIGN, family=sm.families.Binomial(), var_weights=np.full(len(X), 20)
    )
    return race(skcalib.GLMCalibrator(), y, peer, 1e-6, trials=20)


MODEL_JOBS = [
    (f"{name}, curves of 24", make, size, f"statsmodels' {peer}", target)
    for name, make, peer in (
        ("Robust, Huber", partial(robust_lines, "huber"), "RLM"),
        ("Robust, MM", partial(robust_lines, "mm"), "RLM"),
        ("GLM, logit", logit_lines, "GLM"),
    )
    for size, target in ((1, 1), (1000, 10))
]
