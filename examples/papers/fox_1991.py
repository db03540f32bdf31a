"""Fox's note: Fieller's interval for one predictor among several.

Run: python examples/papers/fox_1991.py

D. R. Fox (1991), Interval estimation in calibration models: an application of Fieller's
theorem.
"""

import numpy as np

from results import inputs, show
from skcalib import ClassicalCalibrator
from skcalib.datasets import load_gasoline

X, y = load_gasoline(return_X_y=True, as_frame=True)


def gasoline():
    line = ClassicalCalibrator(unknown="astm_10").fit(X[:31], y[:31])
    r_squared = 1 - np.var(y[:31] - line.predict(X[:31])) / np.var(y[:31])
    x0 = line.predict_x0(y[31:], covariates=X[31:])[0]
    # The paper rounds t to 2.056, which is a slightly different level.
    rounded_level = 1 - inputs("gasoline.rounded_t")["alpha"]
    exact, rounded = (
        line.predict_interval(y[31:], covariates=X[31:], confidence_level=level)[0]
        for level in (0.95, rounded_level)
    )
    return {
        "gasoline.coefficients": [line.intercept_, *line.coef_],
        "gasoline.s2_r2_estimate": [line.residual_std_**2, r_squared, x0],
        "gasoline.interval": exact,
    }, rounded


def main():
    ours, rounded = gasoline()
    for title, key, rows in [
        ("Coefficients", "gasoline.coefficients", ["intercept", *X]),
        (
            "The fit, and astm_10 (truly 190)",
            "gasoline.s2_r2_estimate",
            ["s2", "R2", "estimate"],
        ),
        ("95% interval", "gasoline.interval", ["lower", "upper"]),
    ]:
        show(title, key, ours[key], rows)
    print("With t rounded as in the paper:", rounded.round(2))


if __name__ == "__main__":
    main()
