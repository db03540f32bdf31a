"""The noise about a fitted calibrator, and resamples drawn from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._compose.asking import ask
from ..._inputs.standards import Layout, named
from ..._numerics.arrays import Array
from ..._warnings import gather_warnings
from ..data import TrainingData


@dataclass(frozen=True, eq=False)
class Resampler:
    """`residuals` is (row, channel), on a common scale; `scale` turns one back for each row."""

    kind: str
    readings: Array
    expected: Array
    residuals: Array
    scale: Array
    # For each resample, the size of its noise: the true one is as uncertain as Student's t
    # says.
    sizes: Array
    rng: np.random.Generator

    @classmethod
    def about(
        cls,
        fitted: Any,
        data: TrainingData,
        kind: str,
        df: float,
        size: int,
        rng: np.random.Generator,
    ) -> "Resampler":
        standards = data.standards
        scale = noise_shape(fitted, standards.layout(), standards.X)[:, None]
        if standards.weights is not None:
            scale = scale / np.sqrt(standards.weights)[:, None]
        if hasattr(fitted, "predict"):
            expected = np.reshape(fitted.predict(data.X), standards.y.shape)
            residuals = (standards.y - expected) / scale
        else:  # with no curve, the noise is that of the estimates
            expected = standards.y
            residuals = (ask(fitted, data.request_for(fitted), None).x0 - standards.x)[
                :, None
            ] / scale
        residuals = (residuals - residuals.mean(axis=0)) * np.sqrt(len(standards) / df)
        sizes = np.sqrt(df / rng.chisquare(df, size))
        return cls(kind, standards.y, expected, residuals, scale, sizes, rng)

    def draw(self, resamples: slice) -> tuple[Array, Array]:
        """The rows of these resamples as (resample, row), and their readings."""
        sizes, n_rows = self.sizes[resamples], len(self.readings)
        if self.kind == "pairs":
            rows = self.rng.integers(n_rows, size=(len(sizes), n_rows))
            return rows, self.readings[rows]
        noise = sizes[:, None, None] * self.scale * self._noise(len(sizes), n_rows)
        return np.tile(np.arange(n_rows), (len(sizes), 1)), self.expected + noise

    def new_reading_noise(self) -> Array:
        """As (channel, resample)."""
        return self.sizes * self._noise(len(self.sizes)).T

    def _noise(self, *shape: int) -> Array:
        if self.kind != "parametric":
            return self.residuals[self.rng.integers(len(self.residuals), size=shape)]
        root: Any = np.linalg.qr(self.residuals, mode="r")
        return (
            self.rng.standard_normal((*shape, len(root))) @ root / np.sqrt(len(self.residuals))
        )


def residual_df(fitted: Any, layout: Layout, n_rows: int) -> float:
    if hasattr(fitted, "_model") and np.isfinite(fitted._model.df) and layout.n_channels == 1:
        return float(fitted._model.df)
    try:
        return float(n_rows - len(fitted.coef_table()) // layout.n_channels)
    except (AttributeError, ValueError):
        return float(n_rows - layout.n_columns - 1)


def noise_shape(fitted: Any, layout: Layout, X: Array) -> Array:
    """How a reading's noise varies along the curve: the part of the band that averaging
    removes.
    """
    weighted = getattr(fitted, "weighting", None) is not None
    proportional = getattr(fitted, "errors", None) == "proportional"
    if hasattr(fitted, "slope_") and not weighted and not proportional:
        return np.ones(len(X))
    rows = named(np.vstack([layout.end_rows, X]), layout.names)
    options = {"confidence_level": 0.5} | ({"sample_weight": 1.0} if layout.weighted else {})
    try:
        with gather_warnings():
            single, mean = (
                np.diff(fitted.predict_band(rows, n_replicates=m, **options))[:, 0]
                for m in (1, np.inf)
            )
    except (AttributeError, ValueError):  # it has no band
        return np.ones(len(X))
    shape = np.sqrt(np.maximum(single**2 - mean**2, 0))
    return shape[2:] / shape[:2].mean() if 0 < shape[:2].mean() < np.inf else np.ones(len(X))
