"""Fox's report: error components, and Mandel's line for the air-speed data.

Run: python examples/papers/fox_1987.py

D. R. Fox (1987), Statistical calibration when both variables are subject to error, Technical
Report 5/87, Curtin University of Technology.
"""

import numpy as np
import pandas as pd

from results import DATA, inputs, show, with_sums, x_on_y, y_on_x
from skcalib import ClassicalCalibrator, InverseCalibrator, MandelCalibrator
from skcalib.datasets import load_air_speed
from skcalib.error_components import from_variances

X = 1800 / pd.read_csv(DATA / "air_speed_1987.csv").speed_1987.to_numpy()
y = load_air_speed().target
SPEEDS = np.arange(80, 141, 5)


def time_at(speed):
    return 1800 / speed


def components(table, column="variance"):
    return from_variances(table.nominal_speed, table[column], time_at, table.n)


def validation():
    """Table 5.1, whose estimates are standard deviations though it calls them variances."""

    def estimates(table, column):
        fit = components(table, column)
        return fit.y_error_variance**0.5, fit.x_error_variance**0.5, fit.error_correlation

    columns = dict(list(pd.read_csv(DATA / "variance_validation.csv").groupby("replication")))
    return {
        "varcomp.validation": [
            estimates(each, "variance_corrected") for each in columns.values()
        ],
        "varcomp.validation_column4_as_printed": estimates(columns[4], "variance"),
    }


def lines():
    given = inputs("air.table7_1.slope")
    points = with_sums(given["sxx"], given["sxy"], given["syy"])
    mandel = MandelCalibrator(error_correlation=given["rho"])
    slopes = [mandel.set_params(variance_ratio=lam).fit(*points).slope_ for lam in given["lam"]]
    mandel.set_params(variance_ratio=0.355).fit(X, y)
    classical, inverse = ClassicalCalibrator().fit(X, y), InverseCalibrator().fit(X, y)
    return {
        "air.table7_1.slope": slopes,
        "air.table7_1.reciprocal": np.reciprocal(slopes),
        "air.eq7_3": y_on_x(mandel),
        "air.eq7_4": [y_on_x(classical), x_on_y(inverse)],
        "air.speed_table_1987_corrected": 1800 / mandel.predict_x0(time_at(SPEEDS)),
    }


def criterion():
    """Least squares is enough when phi = |slope| sd(x error) / sd(y error) is small."""
    given = inputs("mandel.phi")
    points = with_sums(given["sxx"], given["sxy"], given["syy"])
    least_squares = ClassicalCalibrator().fit(*points).slope_
    slopes = np.array(
        [MandelCalibrator(variance_ratio=r).fit(*points).slope_ for r in given["lam"]]
    )
    phi = abs(slopes) / np.sqrt(given["lam"])
    return {"mandel.phi": np.column_stack([phi, slopes, slopes - least_squares])}


def main():
    ours = validation() | lines() | criterion()
    line = ["intercept", "slope"]
    for title, key, rows, columns in [
        (
            "Mandel's criterion, by variance ratio",
            "mandel.phi",
            [100, 4, 1],
            ["phi", "b", "b - OLS"],
        ),
        ("Error components", "varcomp.validation", range(1, 11), ["sd e", "sd u", "rho"]),
        ("Mandel's slope: the paper prints its reciprocal", "air.table7_1.slope", SPEEDS, None),
        ("Mandel's line", "air.eq7_3", line, None),
        ("Least squares", "air.eq7_4", ["y on x", "x on y"], line),
        ("Corrected speeds", "air.speed_table_1987_corrected", SPEEDS, None),
    ]:
        show(title, key, ours[key], rows, columns)

    errors = components(pd.read_csv(DATA / "air_speed_variances.csv"))
    print("\nThe air-speed errors (printed: 1.325, 0.0072, 0.8981)")
    print(errors.profile_limits().round(4))
    ratio = errors.for_line(110).variance_ratio
    phi = ClassicalCalibrator().fit(X, y).slope_ / np.sqrt(ratio)
    print(
        f"At 110 km/h the variance ratio is {ratio:.4f} (printed: 0.355), and phi is {phi:.1f}."
    )


if __name__ == "__main__":
    main()
