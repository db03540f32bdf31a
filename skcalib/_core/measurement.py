"""The model behind simulated data: a straight line, measured with normal errors."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array


@dataclass(frozen=True)
class MeasurementModel:
    """With `berkson`, standards are set to their level and the truth scatters round it."""

    intercept: float
    slope: float
    x_error_std: float
    y_error_std: float
    error_correlation: float = 0.0
    berkson: bool = False

    def read(self, x: Array, rng: np.random.Generator) -> Array:
        """One reading of each true value."""
        return self.intercept + self.slope * x + self.y_error_std * rng.standard_normal(x.shape)

    def measure(
        self, levels: Array, rng: np.random.Generator, noise_scale: Array | None = None
    ) -> tuple[Array, Array]:
        """The recorded standard and the reading, for each of these levels."""
        scale = 1.0 if noise_scale is None else noise_scale
        y_noise = rng.standard_normal(levels.shape)
        with_error = levels
        if self.x_error_std:
            x_noise = rng.standard_normal(levels.shape)
            with_error = levels + self.x_error_std * scale * x_noise
            if self.error_correlation:
                own_share = np.sqrt(1 - self.error_correlation**2)
                y_noise = self.error_correlation * x_noise + own_share * y_noise
        recorded, true = (levels, with_error) if self.berkson else (with_error, levels)
        return recorded, self.intercept + self.slope * true + self.y_error_std * scale * y_noise
