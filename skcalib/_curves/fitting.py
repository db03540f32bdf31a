"""Fit a curve with its weighting, turning what goes wrong into errors and warnings."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias, TypeVar, cast

import numpy as np

from .._inputs.arrays import refuse_rows
from .._inputs.design import require_a_line
from .._inputs.parameters import check_flag, check_option
from .._numerics.arrays import EPSILON, Array, quiet
from .._numerics.faults import FAULT_MESSAGES, Fault
from .._protocols.standards import Standards
from .._raw import RawInput
from .._warnings import warn
from .forms import Form, Polynomial
from .least_squares import Points, Solution, fit_linear
from .model import Curve
from .named import NamedForm
from .variance import PowerVariance, TwoComponentVariance, UserVariance, Variance

_Form = TypeVar("_Form", bound=Form)
# Finds the parameters of a form, from earlier ones if there are any.
Solver: TypeAlias = Callable[[_Form, Points, Array | None], Solution]

NOT_CONVERGED = (
    "The fit did not converge, so the curve may not be the best one. Try other p0, a simpler "
    "curve, or standards that reach further."
)
UNDETERMINED = (
    "The standards cannot determine all the curve's parameters, so trust it only between them. "
    "Add standards where it bends or levels off, or use a simpler curve."
)
_STATED = {"1/x": (False, 1.0), "1/x^2": (False, 2.0), "1/y": (True, 1.0), "1/y^2": (True, 2.0)}
_ESTIMATED = {"power": PowerVariance, "two_component": TwoComponentVariance}


def fit_polynomial(
    standards: Standards,
    degree: int,
    fit_intercept: RawInput,
    weighting: RawInput,
    interval: RawInput,
) -> Curve:
    with_intercept = check_flag(fit_intercept, "fit_intercept")
    check_standards(standards, degree + with_intercept, through_origin=not with_intercept)
    form = Polynomial.over(standards.x, degree, with_intercept)
    return fit_curve(form, fit_linear, standards, weighting, interval)


def check_standards(standards: Standards, n_parameters: int, *, through_origin: bool) -> None:
    if standards.X.shape[1] > 1 or np.ptp(standards.x) == 0:
        require_a_line(standards, through_origin=through_origin)
    levels = np.unique(standards.x)
    n_levels = np.count_nonzero(levels) if through_origin else len(levels)
    if n_levels < n_parameters or len(standards) < n_parameters + len(standards.covariates):
        raise ValueError(
            f"The curve has {n_parameters} parameters, but X has {len(standards)} sample(s) "
            f"at only {n_levels} distinct level(s) that bear on them. Add levels, or use a "
            "simpler curve."
        )


@quiet
def fit_curve(
    form: _Form,
    solver: Solver[_Form],
    standards: Standards,
    weighting: RawInput,
    interval: RawInput,
) -> Curve:
    wald = check_option(interval, "interval", ("inversion", "wald")) == "wald"
    variance = _variance(weighting, form, standards.x, standards.y)
    given = np.ones(len(standards)) if standards.weights is None else standards.weights
    points = Points(
        standards.x, standards.y[:, 0], standards.covariates, given, standards.row_numbers
    )
    estimate = isinstance(weighting, str) and weighting in _ESTIMATED
    if weighting is None:
        solution = solver(form, points, None)
    else:
        solution, variance, points = _fit_weighted(form, solver, points, variance, estimate)

    form = cast(_Form, solution.form)
    fitted = points.fitted(form, solution.parameters)
    root, conditioning = _covariance_root(
        points.design(form, solution.parameters), points.weights
    )
    if isinstance(form, Polynomial) and conditioning < 1e-14:
        raise ValueError(f"{FAULT_MESSAGES[Fault.COLLINEAR]} Or lower the degree.")
    own, effects = (
        solution.parameters[: len(form.names)],
        solution.parameters[len(form.names) :],
    )
    df = float(len(standards) - len(solution.parameters))
    rounding = 4 * EPSILON * np.sqrt(16 + len(fitted)) * abs(points.y).max()
    curve = Curve(
        form=form,
        parameters=own,
        effects=effects,
        covariate_means=points.covariates.sum(axis=1) / len(fitted),
        root=root,
        rss=float(points.weights @ (points.y - fitted) ** 2) if df else 0.0,
        df=df,
        mean_weight=float(given.mean()),
        variance=variance,
        x_range=(float(points.x.min()), float(points.x.max())),
        flat=bool(
            np.ptp(points.y) == 0 or np.ptp(fitted - effects @ points.covariates) <= rounding
        )
        and np.ptp(points.x) > 0,
        singular=conditioning < 1e-7 and not isinstance(form, Polynomial),
        converged=bool(solution.converged),
        wald=wald,
    )
    _warn_of_doubts(curve)
    return curve


def _variance(weighting: RawInput, form: Form, x: Array, y: Array) -> Variance:
    if callable(weighting):
        return UserVariance(function=weighting, floor=0.0 if x.min() >= 0 else -np.inf)
    try:
        check_option(weighting, "weighting", (None, *_STATED, *_ESTIMATED))
    except ValueError as error:
        raise ValueError(f"{error} Or pass a function of x that returns weights.") from None
    if weighting in _ESTIMATED:
        # On a plateau the noise stops changing with x, so a nonlinear curve goes by its
        # reading.
        on_reading = not isinstance(form, Polynomial)
        start = (
            1.0
            if weighting == "power"
            else float(np.log(abs(y if on_reading else x).max() or 1))
        )
        return _ESTIMATED[weighting](on_reading, start)
    return Variance() if weighting is None else PowerVariance(*_STATED[weighting])


def _fit_weighted(
    form: _Form, solver: Solver[_Form], points: Points, variance: Variance, estimate: bool
) -> tuple[Solution, Variance, Points]:
    """Alternate between the curve and its weights, until the weights settle."""
    given, n_parameters = points.weights, len(form.names) + len(points.covariates)
    if estimate and len(given) < n_parameters + 2:
        raise ValueError(
            f"An estimated weighting needs at least {n_parameters + 2} standards, but X has "
            f"{len(given)} sample(s). Add replicates, or state the weighting."
        )
    # The readings stand in for the curve at first, so that it starts close to the low ones.
    positive = points.y[points.y > 0]
    stand_in = np.maximum(points.y, positive.min() if len(positive) else 1.0)
    weights = _weights(variance, points, stand_in)
    solution = solver(form, replace(points, weights=weights), None)
    for _ in range(100):
        fitted = points.fitted(solution.form, solution.parameters)
        if estimate:
            _weights(variance, points, fitted)  # refuses levels that can have no weight
            level, design = (
                variance.level(points.x, fitted),
                points.design(solution.form, solution.parameters),
            )
            variance = variance.estimated(level, points.y - fitted, design, given)
        previous, weights = weights, _weights(variance, points, fitted)
        if not estimate and not variance.on_reading:
            break
        solution = solver(
            cast(_Form, solution.form), replace(points, weights=weights), solution.parameters
        )
        settled = abs(weights / previous - 1).max() < (1e-4 if estimate else 1e-9)
        if settled or not variance.on_reading:
            break
    else:
        solution = solution._replace(converged=False)
    return solution, variance, replace(points, weights=weights)


def _weights(variance: Variance, points: Points, fitted: Array) -> Array:
    x = points.x
    relative = variance(x, fitted)
    demand = (
        "the weighting gives that row no finite, positive weight. Drop blanks, or use "
        "weighting='two_component' or a function such as lambda x: 1 / (x + 0.1)**2"
    )
    name = "The fitted y" if variance.on_reading else "X"
    refuse_rows(
        ~(np.isfinite(relative) & (relative > 0)),
        variance.level(x, fitted),
        name,
        demand,
        points.row_numbers,
    )
    return points.weights / relative


def _covariance_root(design: Array, weights: Array) -> tuple[Array, float]:
    """Also the ratio of the design's least to its greatest singular value."""
    weighted = np.where(np.isfinite(design), design, 0) * np.sqrt(weights)
    lengths = np.linalg.norm(weighted, axis=1)
    lengths[lengths == 0] = np.inf
    axes, sizes, _ = np.linalg.svd(weighted / lengths[:, None], full_matrices=False)
    # A direction that no standard moves adds nothing to the error between the standards.
    inverse = np.where(sizes > 1e-14 * sizes[0], 1 / sizes, 0)
    return axes * inverse / lengths[:, None], float(sizes[-1] / (sizes[0] or 1))


def _warn_of_doubts(curve: Curve) -> None:
    form, converged, determined = curve.form, curve.converged, not curve.singular
    if isinstance(form, NamedForm) and determined and curve.df > 0:
        shape = slice(1 + form.has_constant, len(form.names))
        std_errors = curve.residual_std() * np.linalg.norm(curve.root[shape], axis=1)
        determined = form.is_determined(curve.parameters[shape], std_errors)
    if curve.flat:
        warn(FAULT_MESSAGES[Fault.FLAT])
    elif not converged or not determined:
        warn(" ".join([NOT_CONVERGED] * (not converged) + [UNDETERMINED] * (not determined)))
