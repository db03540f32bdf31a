"""Park: what a second reading gains, and where the compound estimator wins.

Run: python examples/papers/park.py

N. H. Park, Multivariate linear calibration with univariate controlled variable.
"""

import numpy as np
import pandas as pd
from scipy import optimize

from results import DATA, inputs, show
from skcalib import ClassicalCalibrator, CompoundCalibrator, MultivariateCalibrator
from skcalib.datasets import load_wheat
from skcalib.metrics import unexplained_variation

TABLES = {
    "wheat": load_wheat(as_frame=True).frame,
    "wheat_modified": pd.read_csv(DATA / "wheat_modified.csv"),
}


def wheat(name):
    x, y = TABLES[name].protein.to_numpy(), TABLES[name][["y1", "y2"]].to_numpy()
    both = MultivariateCalibrator().fit(x[:17], y[:17])
    first = ClassicalCalibrator().fit(x[:17], y[:17, 0])
    y0 = np.array(inputs(f"{name}.L1")["y0"])
    lengths = (
        np.diff(both.predict_interval(y0))[:, 0],
        np.diff(first.predict_interval(y0[:, 0]))[:, 0],
    )
    estimates = both.predict_x0(y[17:]), first.predict_x0(y[17:, 0])
    (s11, s12), (_, s22) = np.cov((y[:17] - both.predict(x[:17])).T, ddof=2)
    ours = {
        "fit": [*both.predict([x[:17].mean()])[0], *both.slope_, s11, s12, s22],
        "rho": s12 / both.residual_std_.prod(),
        "K": both.channel_gain_[0],
        "L1": lengths[0],
        "L2": lengths[1],
        "R": lengths[1] / lengths[0],
        "PA": [
            100 * unexplained_variation(x[17:], x0, x_mean=x[:17].mean()) for x0 in estimates
        ],
        "test_rows": both.predict_table(y[17:])[["x0", "lower", "upper"]],
    }
    return {f"{name}.{key}": value for key, value in ours.items()}


def dominance(n_readings, weighed_as):
    """Where the compound estimator's mean squared error equals the classical one's.

    Returns that squared distance from the mean of the standards. The parameters are as good
    as known: the standards are many, and their moments exact.
    """
    given, n = inputs("compound.dominance"), 100_000
    draws = np.random.default_rng(0).normal(size=(n, 3))
    standard = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(n)
    x, errors = (
        standard[:, 0] * np.sqrt(given["var_x"]),
        standard[:, 1:] @ np.linalg.cholesky(given["V"]).T,
    )
    y = np.outer(x, given["b"]) + errors
    compound, classical = CompoundCalibrator().fit(x, y), MultivariateCalibrator().fit(x, y)

    def advantage(x0):
        y0 = x0 * np.array(given["b"]) + errors / np.sqrt(n_readings)
        shrunk = compound.predict_x0(y0, n_replicates=weighed_as)
        return np.mean((classical.predict_x0(y0) - x0) ** 2 - (shrunk - x0) ** 2)

    return optimize.brentq(advantage, 0, 10, xtol=1e-5) ** 2


def main():
    for name in TABLES:
        ours, readings = wheat(name), list(map(str, inputs(f"{name}.L1")["y0"]))
        print(f"\n==== {name}")
        for title, key, rows in [
            ("Length of the interval from both readings", "L1", readings),
            ("From the first alone; the paper squares its variance again", "L2", readings),
            ("Their ratio", "R", readings),
            ("The large-sample ratio", "K", ["K"]),
            ("Per cent unexplained", "PA", ["both", "first alone"]),
        ]:
            show(title, f"{name}.{key}", ours[f"{name}.{key}"], rows)

    given = inputs("compound.dominance")
    q = given["b"] @ np.linalg.solve(given["V"], given["b"])
    print("\nThe compound estimator wins where (x0 - mean)² is below:")
    for k in (1, 4):
        print(
            f"  {k} reading(s): Park's bound {(2 * given['var_x'] + 1 / q) / k:.3f}, ours "
            f"{dominance(k, 1):.3f}; with n_replicates={k} it is {dominance(k, k):.3f}"
        )


if __name__ == "__main__":
    main()
