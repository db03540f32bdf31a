"""A diagnostic's calibrator with its data, and the least-squares problem behind them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._compose.delegation import require_calibrator
from .._curves.forms import Polynomial
from .._curves.least_squares import Points, linear_solution
from .._curves.model import Curve
from .._inputs.standards import Standards
from .._numerics.arrays import Array, quiet
from .._resampling.candidates import as_calibrator, calibrator_of
from .._resampling.data import TrainingData, read_for_calibrators


def fitted_with_data(
    calibrator: Any, X: Any, y: Any, params: dict[str, Any]
) -> tuple[Any, TrainingData]:
    require_calibrator(calibrator, "calibrator")
    data = read_for_calibrators(X, y, [calibrator], params)
    try:
        check_is_fitted(calibrator)
    except (NotFittedError, TypeError, AttributeError):
        return data.fit(as_calibrator(calibrator, "calibrator")), data
    fitted = calibrator_of(calibrator)
    if hasattr(fitted, "_read_X"):
        fitted._read_X(X)
    return fitted, data


@dataclass(frozen=True, eq=False)
class Linearised:
    """Residuals, and the gradient of the fit as (parameter, row), on the fitted scale."""

    standards: Standards
    residuals: Array
    design: Array
    weights: Array

    @property
    def df(self) -> int:
        return int(np.count_nonzero(self.weights)) - len(self.design)

    @property
    def rss(self) -> float:
        return float(self.weights @ self.residuals**2)


def polynomial_residuals(
    standards: Standards, degree: int, fit_intercept: bool = True
) -> Linearised:
    if standards.y.shape[1] > 1:
        raise ValueError(f"y has {standards.y.shape[1]} columns. Check one channel at a time.")
    y = standards.y[:, 0]
    weights = np.ones(len(y)) if standards.weights is None else standards.weights
    points = Points(standards.x, y, standards.covariates, weights)
    design = points.design(Polynomial.over(standards.x, degree, fit_intercept), np.empty(0))
    return Linearised(
        standards, y - linear_solution(design, y, weights) @ design, design, weights
    )


@quiet
def linearised(fitted: Any, standards: Standards) -> Linearised:
    """Every straight-line method is judged by the least-squares line."""
    while hasattr(fitted, "_unwrapped"):
        fitted, standards = fitted._unwrapped(standards)
    model = getattr(fitted, "_model", None)
    if not isinstance(model, Curve):
        if not hasattr(fitted, "slope_"):
            raise ValueError(
                f"{type(fitted).__name__} has no single curve to check. Pass one that has."
            )
        return polynomial_residuals(standards, 1, getattr(fitted, "fit_intercept", True))
    expected = model.readings_at(standards.x, standards.covariates)
    given = 1.0 if standards.weights is None else standards.weights
    design = np.vstack(
        [model.form.gradient(standards.x, model.parameters), standards.covariates]
    )
    return Linearised(
        standards,
        standards.y[:, 0] - expected,
        design,
        given / model.variance(standards.x, expected),
    )
