"""The interface of a curve's form, and the forms that need no starting values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from .._numerics.arrays import Array
from .._numerics.branch import edge_of_branch


class Form:
    """A function of x and of parameters, which may be internal and better scaled ones."""

    lowest_x = -np.inf

    @property
    def is_straight(self) -> bool:
        return False

    @property
    def names(self) -> tuple[str, ...]:
        raise NotImplementedError

    def value(self, x: Array, parameters: Array) -> Array:
        raise NotImplementedError

    def gradient(self, x: Array, parameters: Array) -> Array:
        """With respect to the parameters, along a new first axis."""
        raise NotImplementedError

    def slope(self, x: Array, parameters: Array) -> Array:
        raise NotImplementedError

    def reported(self, parameters: Array) -> tuple[Array, Array]:
        """The parameters that `names` names, and their derivatives by the internal ones."""
        return parameters, np.eye(len(parameters))

    def turning_points(self, parameters: Array, low: float, high: float) -> Array:
        """Where monotone stretches end, at least between and next to the standards."""
        return np.empty(0)


@dataclass(frozen=True)
class Polynomial(Form):
    """In powers of `(x - centre) / scale`, as raw powers are nearly collinear."""

    degree: int
    first_power: int
    centre: float
    scale: float

    @classmethod
    def over(cls, x: Array, degree: int, fit_intercept: bool) -> "Polynomial":
        centre = (x.min() + x.max()) / 2 if fit_intercept else 0.0
        return cls(
            degree, 0 if fit_intercept else 1, float(centre), float(abs(x - centre).max())
        )

    @property
    def is_straight(self) -> bool:
        return self.degree == 1

    @property
    def names(self) -> tuple[str, ...]:
        powers = [f"x^{power}" for power in range(2, self.degree + 1)]
        return ("intercept", "x" if powers else "slope", *powers)[self.first_power :]

    def value(self, x: Array, parameters: Array) -> Array:
        return polynomial.polyval(self._scaled(x), self._all_powers(parameters))

    def gradient(self, x: Array, parameters: Array) -> Array:
        return np.moveaxis(polynomial.polyvander(self._scaled(x), self.degree), -1, 0)[
            self.first_power :
        ]

    def slope(self, x: Array, parameters: Array) -> Array:
        derivative = polynomial.polyder(self._all_powers(parameters))
        return polynomial.polyval(self._scaled(x), derivative) / self.scale

    def reported(self, parameters: Array) -> tuple[Array, Array]:
        scaled = np.arange(self.first_power, self.degree + 1)
        raw = scaled[:, None]
        shift = (-self.centre / self.scale) ** np.maximum(scaled - raw, 0)
        expansion = special.comb(scaled, raw) * shift / self.scale**raw
        return expansion @ parameters, expansion

    def turning_points(self, parameters: Array, low: float, high: float) -> Array:
        derivative = polynomial.polyder(self._all_powers(parameters))
        roots = polynomial.polyroots(polynomial.polytrim(derivative))
        return self.centre + self.scale * roots[roots.imag == 0].real

    def _scaled(self, x: Array) -> Array:
        return (x - self.centre) / self.scale

    def _all_powers(self, parameters: Array) -> Array:
        return np.concatenate([np.zeros(self.first_power), parameters])


@dataclass(frozen=True, eq=False)
class UserForm(Form):
    """Any `function(x, *parameters)`, differentiated numerically."""

    function: Callable[..., Array]
    labels: tuple[str, ...]
    # The change in each parameter that moves the curve by about the spread of the readings.
    scales: Array
    x_scale: float
    lowest_x: float = -np.inf

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels

    def value(self, x: Array, parameters: Array) -> Array:
        values = np.asarray(self.function(x.flatten(), *parameters), dtype=float)
        return np.broadcast_to(values, x.size).reshape(x.shape)

    def gradient(self, x: Array, parameters: Array) -> Array:
        steps = np.diag(np.maximum(1e-5 * self.scales, 1e-12 * abs(parameters)))
        columns = []
        for position, step in enumerate(steps):
            above, below = parameters + step, parameters - step
            change = self.value(x, above) - self.value(x, below)
            columns.append(change / (above - below)[position])
        return np.array(columns)

    def slope(self, x: Array, parameters: Array) -> Array:
        step = 1e-5 * np.clip(abs(x), 1e-9 * self.x_scale, self.x_scale)
        above, below = x + step, x - step
        return (self.value(above, parameters) - self.value(below, parameters)) / (above - below)

    def turning_points(self, parameters: Array, low: float, high: float) -> Array:
        def curve(x: Array) -> Array:
            return self.value(x, parameters)

        grid = np.linspace(low, high, 2049)
        changes = np.diff(curve(grid))
        moving = np.flatnonzero(abs(changes) > 1e-12 * np.nanmax(abs(changes)))
        signs = np.sign(changes[moving])
        if len(signs) == 0:
            return np.empty(0)
        turns = np.flatnonzero(signs[1:] != signs[:-1])
        span = high - low
        starts = [(low, -span, -signs[0]), (high, span, signs[-1])]
        starts += [(grid[moving[turn]], span / 2048, signs[turn]) for turn in turns]
        edges = np.array([edge_of_branch(curve, *start) for start in starts])
        return edges[np.isfinite(edges)]
