"""Nonlinear calibration curves, named or the user's own."""

from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.arrays import as_floats, refuse_rows, require_finite
from ..._numerics.arrays import Array, quiet
from ..._protocols.layout import Layout
from ..._protocols.model import Model
from ..._protocols.standards import Standards
from ..._raw import RawInput
from ..._shell.calibrator import Attributes
from ..fitting import Solver, check_standards, fit_curve
from ..forms import UserForm
from ..least_squares import Points, Solution, fit_named, fit_user
from ..model import Curve
from ..named import NAMED_FORMS, NamedForm
from .base import CurveCalibrator


class NonlinearCalibrator(CurveCalibrator):
    """Fit a nonlinear curve by least squares, and invert its linearised prediction band.

    A reading past a plateau has no estimate and the status ``below_curve`` or ``above_curve``.
    Its confidence set is still reported if it is not empty, with an infinite limit. `fit`
    warns if it did not converge, or if the standards cannot determine the parameters.

    Parameters
    ----------
    curve : str or callable, default="4pl"
        ``f(x, *parameters)``, or one of these, which start themselves, rising or falling:

        - ``"4pl"``: at_infinity + (at_zero - at_infinity) / (1 + (x / midpoint)^steepness)
        - ``"5pl"``: the same, with the denominator raised to asymmetry
        - ``"3pl"``: plateau / (1 + (x / midpoint)^steepness)
        - ``"michaelis_menten"``: maximum x / (half_saturation + x)
        - ``"exponential"``: asymptote + amplitude exp(-rate x)
    unknown : int or str, default=0
        The column of `X` to estimate. The others are exact covariates, with linear effects.
    p0 : array-like, optional
        Starting values, in the order of `coef_table`. Ones by default, for a function.
    bounds : (lower, upper), optional
        Each a number, or one for each parameter. Intervals do not allow for a bound that binds.
    weighting : str or callable, optional
        As in `ClassicalCalibrator`, except that "power" and "two_component" go by the fitted
        reading, since noise stops changing with x on a plateau.
    interval : {"inversion", "wald"}, default="inversion"
        Invert the prediction band, or use the symmetric approximation to that.

    Attributes
    ----------
    parameters_ : ndarray
        The estimates of `coef_table`.
    converged_ : bool
        Whether the search ended at a minimum.
    x_range_, residual_std_, weighting_parameter_
        As in `ClassicalCalibrator`.

    Examples
    --------
    >>> from skcalib import NonlinearCalibrator
    >>> X = [0, 4, 12, 35, 100, 300, 900, 2700]
    >>> y = [0.09, 0.11, 0.22, 0.54, 1.22, 2.06, 2.60, 2.81]
    >>> table = NonlinearCalibrator("4pl").fit(X, y).predict_table([1.4, 3.6])
    >>> table[["x0", "lower", "upper", "status"]].round(0)
          x0  lower  upper       status
    0  127.0  120.0  133.0           ok
    1    NaN    NaN    NaN  above_curve
    """

    def __init__(
        self,
        curve: str | Callable[..., ArrayLike] = "4pl",
        *,
        unknown: int | str = 0,
        p0: ArrayLike | None = None,
        bounds: RawInput = None,
        weighting: RawInput = None,
        interval: str = "inversion",
    ) -> None:
        self.curve = curve
        self.unknown = unknown
        self.p0 = p0
        self.bounds = bounds
        self.weighting = weighting
        self.interval = interval

    @quiet
    def _fit_model(self, standards: Standards) -> Curve:
        named = None if callable(self.curve) else self._named_form(standards)
        if named is not None and self.p0 is None and self.bounds is None:
            return fit_curve(named, fit_named, standards, self.weighting, self.interval)
        form, solver = self._general_form(standards, named)
        return fit_curve(form, solver, standards, self.weighting, self.interval)

    def _describe(self, model: Model, layout: Layout) -> Attributes:
        return super()._describe(model, layout) | {"converged_": cast(Curve, model).converged}

    def _named_form(self, standards: Standards) -> NamedForm:
        kind = NAMED_FORMS.get(self.curve) if isinstance(self.curve, str) else None
        if kind is None:
            raise ValueError(
                f"curve must be one of {list(NAMED_FORMS)} or a function f(x, *parameters); "
                f"got {self.curve!r}."
            )
        demand = (
            f"a {self.curve} curve lives on x >= 0. Pass concentrations, not their logarithms"
        )
        refuse_rows(
            standards.x < kind.lowest_x, standards.x, "X", demand, standards.row_numbers
        )
        check_standards(
            standards, len(kind.labels), through_origin=self.curve == "michaelis_menten"
        )
        return kind.over(standards.x)

    def _general_form(
        self, standards: Standards, named: NamedForm | None
    ) -> tuple[UserForm, Solver[UserForm]]:
        function: RawInput = self.curve if named is None else named.formula
        names = _parameter_names(function, self.p0) if named is None else named.names
        bounds = _read_bounds(self.bounds, len(names))
        check_standards(standards, len(names), through_origin=False)
        start = np.ones(len(names)) if self.p0 is None else _read_start(self.p0, names, bounds)
        x_scale, floor = (
            float(np.ptp(standards.x)),
            -np.inf if named is None else named.lowest_x,
        )
        form = UserForm(function, names, np.where(start == 0, 1, abs(start)), x_scale, floor)

        def solve(form: UserForm, points: Points, previous: Array | None) -> Solution:
            first = start if previous is None else previous
            if previous is None and named is not None and self.p0 is None:
                first = named.reported(fit_named(named, points, None).parameters[: len(names)])[
                    0
                ]
                form = replace(form, scales=abs(first))
            first = np.concatenate([np.clip(first[: len(names)], *bounds), first[len(names) :]])
            values = form.value(points.x, first[: len(names)])
            refuse_rows(
                ~np.isfinite(values), values, "curve(X, *p0)", "it must be finite. Change p0"
            )
            return fit_user(form, points, first, bounds)

        return form, solve


def _parameter_names(function: Callable[..., RawInput], p0: RawInput) -> tuple[str, ...]:
    arguments = list(signature(function).parameters.values())[1:]
    plain = [
        each
        for each in arguments
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    ]
    required = [each.name for each in plain if each.default is each.empty]
    open_ended = any(each.kind is each.VAR_POSITIONAL for each in arguments)
    size = len(required) if p0 is None else np.size(p0)
    if size == 0 or size < len(required) or (size > len(plain) and not open_ended):
        raise ValueError(
            f"p0 must have a starting value for each parameter of curve; got {p0!r}."
        )
    return (*(each.name for each in plain), *(f"p{i}" for i in range(len(plain), size)))[:size]


def _read_start(p0: RawInput, names: tuple[str, ...], bounds: Array) -> Array:
    start = np.atleast_1d(as_floats(p0, "p0")).copy()
    if start.shape != (len(names),):
        raise ValueError(
            f"p0 must have a starting value for each of {list(names)}; got {p0!r}."
        )
    require_finite(start, "p0")
    refuse_rows(
        (start < bounds[0]) | (start > bounds[1]), start, "p0", "it must be within bounds"
    )
    return start


def _read_bounds(bounds: RawInput, size: int) -> Array:
    try:
        pair = (-np.inf, np.inf) if bounds is None else bounds
        lower, upper = (np.broadcast_to(as_floats(each, "bounds"), size) for each in pair)
    except (TypeError, ValueError):
        lower = upper = np.zeros(size)
    if not (lower < upper).all():
        raise ValueError(
            f"bounds must be (lower, upper), each one number or {size}, and lower below upper; "
            f"got {bounds!r}."
        )
    return np.array([lower, upper])
