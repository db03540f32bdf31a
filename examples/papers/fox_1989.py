"""Fox's thesis chapter: five lines, five intervals, and a study of 81 cells.

Run: python examples/papers/fox_1989.py

D. R. Fox (1989), Statistical Calibration: Theory and Methods, PhD thesis, University of
Wyoming, chapter II.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import skcalib
from results import inputs, show, x_on_y, y_on_x
from skcalib.datasets import load_air_speed
from skcalib.simulation import Experiment, simulate

X, y = load_air_speed(return_X_y=True)
# Mandel's and Fuller's settings are those behind the printed numbers. They mix up units:
# 1.325 is in (km/h)², and the standards are in seconds.
TABLE_9 = {
    "classical": skcalib.ClassicalCalibrator(),
    "inverse": skcalib.InverseCalibrator(),
    "orthogonal": skcalib.OrthogonalCalibrator(),
    "mandel": skcalib.MandelCalibrator(variance_ratio=0.0072 / 1.325, error_correlation=0.8981),
    "fuller": skcalib.FullerCalibrator(x_error_variance=1.325 / 77),
}
UNIFORM = Experiment(stats.uniform(), n_levels=100, y_error_std=0.02)
RISKS = [0.01, 0.025, 0.05, 0.1]
FACTORS = {"rho": [0, 0.5, 0.95]} | {
    name: [0.25, 4, 25] for name in ("var_e", "var_x", "var_u")
}
STUDIED = ["classical", "orthogonal", "mandel", "fuller on sums", "fuller", "inverse"]
DESIGNS = ["as_tabulated", "as_described_vs_observed_x", "as_described_vs_true_x"]


class OrthogonalWald:
    """The nearest that we get to the thesis's fifth interval, whose formula it does not print.

    It is Wald's form round the orthogonal line, and takes the standards as exact.
    `OrthogonalCalibrator` gives them half the scatter, so it covers only 84% in this study.
    """

    def fit(self, X, y):
        self.line, self.x = skcalib.OrthogonalCalibrator().fit(X, y), np.ravel(X)
        return self

    def predict_x0(self, y0):
        return self.line.predict_x0(y0)

    def predict_interval(self, y0, confidence_level=0.95):
        x0, n = self.predict_x0(y0), len(self.x)
        variance = 1 + (1 + (x0 - self.x.mean()) ** 2 / self.x.var()) / n
        std_error = self.line.residual_std_ / abs(self.line.slope_) * np.sqrt(variance)
        return np.transpose(stats.t.interval(confidence_level, n - 2, x0, std_error))


def air_speed():
    ours = {}
    for name, line in TABLE_9.items():
        form = y_on_x if inputs(f"air.table9.{name}")["line"] == "y on x" else x_on_y
        ours[f"air.table9.{name}"] = form(line.fit(X, y))
    times = 1800 / np.array(inputs("air.table10")["measured_speed"])
    ours["air.table10"] = np.transpose(
        [1800 / line.predict_x0(times) for line in TABLE_9.values()]
    )
    return ours


def identity_test():
    """The F statistic and p-value of intercept 0 and slope 1 together."""
    variance, df = skcalib.ClassicalCalibrator().fit(X, y).residual_std_ ** 2, len(y) - 2
    statistic = (np.sum((y - X[:, 0]) ** 2) / variance - df) / 2
    return statistic, stats.f.sf(statistic, 2, df)


def interval_study(calibrators, alpha, n_trials):
    options = {"n_trials": n_trials, "confidence_level": 1 - alpha, "random_state": 0}
    return simulate(UNIFORM, calibrators, stats.uniform(), **options).table


def intervals(n_trials=20_000):
    css = {
        risk: skcalib.ClassicalCalibrator(interval="css", assurance=1 - risk) for risk in RISKS
    }
    by_alpha = [interval_study(css, alpha, n_trials) for alpha in RISKS]
    single_use = [
        skcalib.ClassicalCalibrator(interval="wald"),
        skcalib.InverseCalibrator(),
        skcalib.ClassicalCalibrator(),
    ]
    others = interval_study(single_use, 0.0525, n_trials)
    refitted = interval_study([single_use[0], OrthogonalWald()], 0.0525, 5000)
    table_4 = pd.concat([others, by_alpha[-1][:1], refitted[1:]])
    widths = table_4.width.to_numpy()
    return {
        "intervals.table3": np.transpose([1 - each.coverage for each in by_alpha]),
        "intervals.table4.coverage": table_4.coverage,
        "intervals.table4.length": widths,
        "intervals.table4.length_ratio": widths[1:4] / widths[0],
        "intervals.table4.orthogonal_ratio": refitted.width.iloc[1] / refitted.width.iloc[0],
    }


def cell_errors(rho, var_e, var_x, var_u, n_trials, rng):
    """Errors as (design, method, trial). The last of each trial's 101 rows is the unknown.

    The printed tables match a study whose training readings follow the *observed* standards,
    which leaves no attenuation to correct.
    """
    x, u, e = rng.normal(size=(3, n_trials, 101))
    x, e = 10 + np.sqrt(var_x) * x, np.sqrt(var_e) * (rho * u + np.sqrt(1 - rho**2) * e)
    observed, readings = x + np.sqrt(var_u) * u, 0.5 + x + e
    methods = [
        skcalib.ClassicalCalibrator(),
        skcalib.OrthogonalCalibrator(),
        skcalib.MandelCalibrator(variance_ratio=var_e / var_u, error_correlation=rho),
        skcalib.FullerCalibrator(x_error_variance=var_u / 99),
        skcalib.FullerCalibrator(x_error_variance=var_u),
        skcalib.InverseCalibrator(),
    ]

    def estimates(method, training):
        trial = np.arange(n_trials)
        batch = skcalib.BatchCalibrator(method)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", skcalib.CalibrationWarning)  # Fuller falls back
            batch.fit(
                observed[:, :-1].ravel(), training[:, :-1].ravel(), curves=trial.repeat(100)
            )
        return batch.predict_x0(readings[:, -1], curves=trial)

    tabulated = np.array([estimates(method, 0.5 + observed + e) for method in methods])
    described = np.array([estimates(method, readings) for method in methods])
    return [tabulated - x[:, -1], described - observed[:, -1], described - x[:, -1]]


def study_of_81_cells(n_trials=2000):
    rng = np.random.default_rng(0)
    cells = itertools.product(*FACTORS.values())
    errors = np.array([cell_errors(*cell, n_trials, rng) for cell in cells])
    medians = np.median(abs(errors), axis=-1).mean(axis=0)
    ours = {f"study81.{name}": row for name, row in zip(DESIGNS, medians, strict=True)}

    as_printed = errors[:, 0, :4, :200].reshape(3, 3, 3, 3, 4, 200)  # 200 trials a cell
    for measure, values in [("bias", as_printed), ("mse", as_printed**2)]:
        for axis, factor in enumerate(FACTORS):
            by_level = np.moveaxis(values, axis, 0).mean(axis=(1, 2, 3, 5))
            ours[f"study81.margins.{measure}.{factor}"] = by_level.T
    return ours


def main():
    ours = air_speed() | intervals() | study_of_81_cells()

    def present(title, key, rows, columns=None):
        show(title, key, ours[key], rows, columns)

    methods = ["Wald", "inverse", "inversion", "CSS", "orthogonal"]
    present("Miss rates of the CSS interval, delta by alpha", "intervals.table3", RISKS, RISKS)
    present("Coverage", "intervals.table4.coverage", methods)
    present("Mean length", "intervals.table4.length", methods)
    for name in TABLE_9:
        key = f"air.table9.{name}"
        present(f"The {name} line, {inputs(key)['line']}", key, ["intercept", "slope"])
    present("Corrected speeds", "air.table10", inputs("air.table10")["measured_speed"], TABLE_9)
    print("\nIntercept 0 and slope 1: F = {:.1f}, p = {:.1e}.".format(*identity_test()))
    for factor, levels in FACTORS.items():
        title = f"Mean squared error by {factor}, as tabulated; ratio estimators are erratic"
        present(title, f"study81.margins.mse.{factor}", STUDIED[:4], levels)
    print("\nMedian absolute error, averaged over the 81 cells")
    print(
        pd.DataFrame([ours[f"study81.{name}"] for name in DESIGNS], DESIGNS, STUDIED).round(2)
    )


if __name__ == "__main__":
    main()
