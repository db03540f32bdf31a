"""The named curves. Each is a linear mix of a few functions of one to three shape parameters.

So a grid of shapes, each with its best mix, finds the start. Parameters are the mix, then the
shape; shapes are logarithms or scaled by the standards, so that units do not matter.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._numerics.arrays import Array
from .forms import Form

# Logarithms this large are still far from overflow in a product.
_LOG_OF_ZERO = -1e150


@dataclass(frozen=True)
class NamedForm(Form):
    """`value` is `constant + amplitude * basis`, or without the constant."""

    centre: float
    scale: float
    has_constant: ClassVar[bool] = True
    labels: ClassVar[tuple[str, ...]]

    @classmethod
    def over(cls, x: Array) -> "NamedForm":
        """Centred on the positive standards, on a logarithmic scale."""
        low, high = np.log(x[x > 0].min()), np.log(x.max())
        return cls(float(low + high) / 2, float(high - low) / 2)

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels

    @staticmethod
    def formula(x: Array, *reported: float) -> Array:
        raise NotImplementedError

    def shapes(self) -> Array:
        """Starting shapes, as (shape parameter, start)."""
        raise NotImplementedError

    def basis(self, x: Array, shape: Array) -> Array:
        raise NotImplementedError

    def basis_gradient(self, x: Array, shape: Array) -> list[Array]:
        """The basis, then its derivative by each shape parameter."""
        raise NotImplementedError

    def is_determined(self, shape: Array, std_errors: Array) -> bool:
        return bool((std_errors < 3).all())  # a factor of 20, for a logarithm

    def value(self, x: Array, parameters: Array) -> Array:
        first = int(self.has_constant)
        return first * parameters[0] + parameters[first] * self.basis(
            x, parameters[first + 1 :]
        )

    def gradient(self, x: Array, parameters: Array) -> Array:
        first = int(self.has_constant)
        result = np.ones((len(parameters), *x.shape))
        result[first:] = self.basis_gradient(x, parameters[first + 1 :])
        result[first + 1 :] *= parameters[first]
        return result

    def _log(self, x: Array) -> Array:
        return np.maximum(np.log(x) - self.centre, _LOG_OF_ZERO)


@dataclass(frozen=True)
class _Sigmoid(NamedForm):
    """Its first shape parameter is the logarithm of the midpoint."""

    lowest_x = 0.0

    def slope(self, x: Array, parameters: Array) -> Array:
        return -self.gradient(x, parameters)[1 + self.has_constant] / x

    def _grid(self, *others: list[float] | Array) -> Array:
        midpoints = (self.scale + 1) * np.arange(-10, 11) / 10
        axes = [midpoints, *others]
        index = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
        return np.array([np.take(axis, each) for axis, each in zip(axes, index, strict=True)])

    def _steepnesses(self) -> Array:
        """From one that spans the standards, to one that fits between two of them."""
        return np.array([0.25, 0.5, 1, 2, 4]) * max(3 / self.scale, 0.8)


class FourParameterLogistic(_Sigmoid):
    labels = ("at_zero", "at_infinity", "midpoint", "steepness")

    @staticmethod
    def formula(x: Array, *reported: float) -> Array:
        at_zero, at_infinity, midpoint, steepness, asymmetry = (*reported, 1)[:5]
        return (
            at_infinity
            + (at_zero - at_infinity) / (1 + (x / midpoint) ** steepness) ** asymmetry
        )

    def shapes(self) -> Array:
        return self._grid(np.log(self._steepnesses()))

    def basis(self, x: Array, shape: Array) -> Array:
        return special.expit(np.exp(shape[1]) * (self._log(x) - shape[0]))

    def basis_gradient(self, x: Array, shape: Array) -> list[Array]:
        steepness = np.exp(shape[1])
        logit = steepness * (self._log(x) - shape[0])
        share = special.expit(logit)
        density = share * special.expit(-logit)
        return [share, -steepness * density, logit * density]

    def reported(self, parameters: Array) -> tuple[Array, Array]:
        positive = np.exp(parameters[2:] + np.eye(len(parameters) - 2)[0] * self.centre)
        derivatives = np.diag([1, 1, *positive])
        derivatives[1, 0] = 1
        return np.array([parameters[0], parameters[:2].sum(), *positive]), derivatives


class FiveParameterLogistic(FourParameterLogistic):
    labels = (*FourParameterLogistic.labels, "asymmetry")  # type: ignore[assignment]

    def shapes(self) -> Array:
        return self._grid(np.log(self._steepnesses()), np.log([0.3, 1, 3]))

    def basis(self, x: Array, shape: Array) -> Array:
        logit = np.exp(shape[1]) * (self._log(x) - shape[0])
        return -np.expm1(np.exp(shape[2]) * special.log_expit(-logit))

    def basis_gradient(self, x: Array, shape: Array) -> list[Array]:
        steepness, asymmetry = np.exp(shape[1:])
        logit = steepness * (self._log(x) - shape[0])
        log_left = asymmetry * special.log_expit(-logit)
        density = asymmetry * np.exp(log_left) * special.expit(logit)
        return [
            -np.expm1(log_left),
            -steepness * density,
            logit * density,
            -log_left * np.exp(log_left),
        ]


class ThreeParameterLogistic(_Sigmoid):
    """Its other plateau is zero, so a negative steepness makes it rise."""

    has_constant = False
    labels = ("plateau", "midpoint", "steepness")

    @staticmethod
    def formula(x: Array, *reported: float) -> Array:
        plateau, midpoint, steepness = reported
        return plateau / (1 + (x / midpoint) ** steepness)

    def shapes(self) -> Array:
        return self._grid(np.concatenate([-self._steepnesses(), self._steepnesses()]))

    def basis(self, x: Array, shape: Array) -> Array:
        return special.expit(shape[1] * (shape[0] - self._log(x)))

    def basis_gradient(self, x: Array, shape: Array) -> list[Array]:
        below = shape[0] - self._log(x)
        share = special.expit(shape[1] * below)
        density = share * special.expit(-shape[1] * below)
        return [share, shape[1] * density, below * density]

    def is_determined(self, shape: Array, std_errors: Array) -> bool:
        return super().is_determined(shape, std_errors / [1, abs(shape[1])])

    def reported(self, parameters: Array) -> tuple[Array, Array]:
        midpoint = np.exp(parameters[1] + self.centre)
        return np.array([parameters[0], midpoint, parameters[2]]), np.diag([1, midpoint, 1])


class MichaelisMenten(_Sigmoid):
    has_constant = False
    labels = ("maximum", "half_saturation")

    @staticmethod
    def formula(x: Array, *reported: float) -> Array:
        maximum, half_saturation = reported
        return maximum * x / (half_saturation + x)

    def shapes(self) -> Array:
        return self._grid()

    def basis(self, x: Array, shape: Array) -> Array:
        return special.expit(self._log(x) - shape[0])

    def basis_gradient(self, x: Array, shape: Array) -> list[Array]:
        share = self.basis(x, shape)
        return [share, -share * special.expit(shape[0] - self._log(x))]

    def reported(self, parameters: Array) -> tuple[Array, Array]:
        half = np.exp(parameters[1] + self.centre)
        return np.array([parameters[0], half]), np.diag([1, half])


class Exponential(NamedForm):
    """Held as a height and a slope mid-range, which stay finite as the rate goes to zero."""

    labels = ("asymptote", "amplitude", "rate")

    @classmethod
    def over(cls, x: Array) -> "NamedForm":
        return cls(float(x.min() + x.max()) / 2, float(np.ptp(x)) / 2)

    @staticmethod
    def formula(x: Array, *reported: float) -> Array:
        asymptote, amplitude, rate = reported
        return asymptote + amplitude * np.exp(-rate * x)

    def shapes(self) -> Array:
        return np.sinh(np.linspace(-3.2, 3.2, 32))[None]

    def basis(self, x: Array, shape: Array) -> Array:
        u = (x - self.centre) / self.scale
        return u * special.exprel(-shape[0] * u)

    def basis_gradient(self, x: Array, shape: Array) -> list[Array]:
        u, basis = (x - self.centre) / self.scale, self.basis(x, shape)
        decay = shape[0] * u
        series = -(u**2) * (1 / 2 - decay / 3 + decay**2 / 8)
        return [
            basis,
            np.where(abs(decay) < 1e-3, series, (u * np.exp(-decay) - basis) / shape[0]),
        ]

    def slope(self, x: Array, parameters: Array) -> Array:
        return (
            parameters[1] * np.exp(-parameters[2] * (x - self.centre) / self.scale) / self.scale
        )

    def is_determined(self, shape: Array, std_errors: Array) -> bool:
        return bool(std_errors[0] < abs(shape[0]))  # a straight line has no asymptote

    def reported(self, parameters: Array) -> tuple[Array, Array]:
        height, slope, rate = parameters
        offset = self.centre / self.scale
        reach, growth = slope / rate, np.exp(rate * offset)
        derivatives = [
            [1, 1 / rate, -reach / rate],
            [0, -growth / rate, reach * growth * (1 / rate - offset)],
            [0, 0, 1 / self.scale],
        ]
        return np.array([height + reach, -reach * growth, rate / self.scale]), np.array(
            derivatives
        )


NAMED_FORMS: dict[str, type[NamedForm]] = {
    "3pl": ThreeParameterLogistic,
    "4pl": FourParameterLogistic,
    "5pl": FiveParameterLogistic,
    "michaelis_menten": MichaelisMenten,
    "exponential": Exponential,
}
