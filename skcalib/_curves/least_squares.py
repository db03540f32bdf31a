"""Find a curve's parameters. The covariates' effects follow them in one vector."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._numerics.arrays import Array
from .forms import Form, UserForm
from .named import NamedForm


@dataclass(frozen=True, eq=False)
class Points:
    x: Array
    y: Array
    covariates: Array
    weights: Array
    row_numbers: Array | None = None

    def fitted(self, form: Form, parameters: Array) -> Array:
        if len(self.covariates) == 0:
            return form.value(self.x, parameters)
        own, effects = np.split(parameters, [-len(self.covariates)])
        return form.value(self.x, own) + effects @ self.covariates

    def design(self, form: Form, parameters: Array) -> Array:
        """The gradient of the fitted values, as (parameter, row)."""
        gradient = form.gradient(self.x, parameters[: len(form.names)])
        return np.concatenate([gradient, self.covariates]) if len(self.covariates) else gradient

    def rss(self, form: Form, parameters: Array) -> float:
        total = self.weights @ (self.y - self.fitted(form, parameters)) ** 2
        return float(total) if np.isfinite(total) else np.inf

    def root_weights(self) -> Array:
        """Scaled so that the residuals of a poor fit are about 1, whatever the units."""
        root = np.sqrt(self.weights)
        spread = np.linalg.norm(root * (self.y - self.weights @ self.y / self.weights.sum()))
        return root / (spread or np.linalg.norm(root * self.y) or 1.0)


class Solution(NamedTuple):
    form: Form
    parameters: Array
    converged: bool = True


def linear_solution(design: Array, y: Array, weights: Array) -> Array:
    root = np.sqrt(weights)
    weighted = design * root
    lengths = np.linalg.norm(weighted, axis=1)
    lengths[~(lengths > 0)] = np.inf
    solver = np.linalg.pinv(np.nan_to_num(weighted / lengths[:, None]).T, rcond=1e-15)
    solution = solver @ (root * y) / lengths
    return solution + solver @ (root * (y - solution @ design)) / lengths  # refined once


def fit_linear(form: Form, points: Points, start: Array | None) -> Solution:
    return Solution(
        form, linear_solution(points.design(form, np.empty(0)), points.y, points.weights)
    )


def fit_named(form: NamedForm, points: Points, start: Array | None) -> Solution:
    """Descend from the best shape on a grid, and from others if that ends in doubt."""
    if start is not None:
        return _descend(form, points, start)
    starts, misfits = _grid_starts(form, points)
    best = _descend(form, points, starts[:, misfits.argmin()])
    rss = points.rss(form, best.parameters)
    # Another basin can hold a better fit only if some distant shape already comes close.
    shapes = starts[1 + form.has_constant : len(form.names)]
    tried = best.parameters[1 + form.has_constant : len(form.names)]
    for _ in range(2):
        misfits = np.where(abs(shapes - tried[:, None]).max(axis=0) > 1, misfits, np.inf)
        if not misfits.min() < 1.3 * rss:
            break
        tried = shapes[:, misfits.argmin()]
        other = _descend(form, points, starts[:, misfits.argmin()])
        if (other_rss := points.rss(form, other.parameters)) < rss:
            best, rss = other, other_rss
    return best


def _grid_starts(form: NamedForm, points: Points) -> tuple[Array, Array]:
    """Every starting shape with its best mix, as (parameter, start), and their misfits."""
    rows = (
        slice(None) if len(points.x) <= 2000 else np.argsort(points.x)[:: len(points.x) // 1000]
    )
    x, y, weights = points.x[rows], points.y[rows], points.weights[rows]
    effects = np.empty(0)
    if len(points.covariates):
        ranks = np.linspace(-1, 1, len(x))[np.argsort(np.argsort(x))]
        design = np.vstack([np.vander(ranks, 4).T, points.covariates[:, rows]])
        effects = linear_solution(design, y, weights)[4:]
        y = y - effects @ points.covariates[:, rows]
    shapes = form.shapes()
    bases = form.basis(x, shapes[..., None])
    shares = weights / weights.sum() * form.has_constant
    basis_means, y_mean = bases @ shares, y @ shares
    bases, y = bases - basis_means[:, None], y - y_mean
    products = bases @ (weights * y)
    amplitudes = products / (bases**2 @ weights)
    misfits = weights @ y**2 - amplitudes * products
    mix = [y_mean - amplitudes * basis_means, amplitudes][1 - form.has_constant :]
    starts = np.vstack([*mix, shapes, np.repeat(effects[:, None], len(amplitudes), axis=1)])
    return starts, np.where(np.isfinite(misfits), misfits, np.inf)


def _descend(form: NamedForm, points: Points, start: Array) -> Solution:
    root = points.root_weights()
    parameters, *_, status = optimize.leastsq(
        lambda trial: root * (points.fitted(form, trial) - points.y),
        start,
        Dfun=lambda trial: root * points.design(form, trial),
        col_deriv=True,
        full_output=True,
        ftol=1e-12,
        xtol=1e-12,
        maxfev=60,
    )
    if not np.isfinite(points.rss(form, parameters)):
        parameters, status = start, 5
    return (
        Solution(form, parameters) if status != 5 else _descend_shape(form, points, parameters)
    )


def _descend_shape(form: NamedForm, points: Points, start: Array) -> Solution:
    """Search the shape alone. Slower per step, but it follows the long valley that a
    missing plateau leaves."""
    n_mixed, root = 1 + form.has_constant, points.root_weights()

    def completed(shape: Array) -> Array:
        columns = [np.ones_like(points.x), form.basis(points.x, shape)][-n_mixed:]
        mix = linear_solution(
            np.vstack([*columns, points.covariates]), points.y, points.weights
        )
        return np.concatenate([mix[:n_mixed], shape, mix[n_mixed:]])

    def residuals(shape: Array) -> Array:
        return np.nan_to_num(root * (points.fitted(form, completed(shape)) - points.y), nan=1e3)

    shape, *_, status = optimize.leastsq(
        residuals,
        start[n_mixed : len(form.names)],
        full_output=True,
        ftol=1e-11,
        maxfev=200,
        factor=1,
    )
    best = min(completed(shape), start, key=lambda each: points.rss(form, each))
    return Solution(form, best, converged=status != 5)


def fit_user(form: UserForm, points: Points, start: Array, bounds: Array) -> Solution:
    """A second round, with steps sized at the first one's answer, settles the last digits."""
    n_free = len(points.covariates)
    parameters = np.concatenate([start, np.zeros(len(form.names) + n_free - len(start))])
    bounds = np.hstack([bounds, np.tile([[-np.inf], [np.inf]], n_free)])
    for _ in range(2):
        sensitivity = np.linalg.norm(
            points.root_weights() * points.design(form, parameters), axis=1
        )
        sizes = np.where(parameters == 0, np.inf, 1e3 * abs(parameters))
        scales = np.fmin(1 / sensitivity, sizes)
        scales = np.where(np.isfinite(scales) & (scales > 0), scales, 1.0)
        form = replace(form, scales=scales[: len(form.names)])
        parameters, converged = _trust_region(form, points, parameters, scales, bounds)
    return Solution(form, parameters, converged)


def _trust_region(
    form: Form, points: Points, start: Array, scales: Array, bounds: Array
) -> tuple[Array, bool]:
    root = points.root_weights()
    result = optimize.least_squares(
        lambda trial: root * (points.fitted(form, trial * scales) - points.y),
        np.clip(start, *bounds) / scales,
        jac=lambda trial: np.nan_to_num(root * points.design(form, trial * scales)).T * scales,
        bounds=bounds / scales,
        x_scale="jac",
        ftol=1e-15,
        xtol=1e-14,
        gtol=1e-15,
        max_nfev=300,
    )
    return result.x * scales, result.status > 0
