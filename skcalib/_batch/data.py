"""The training data of a batch, in which one curve's bad rows spoil that curve alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.groups import Groups
from .._inputs.arrays import as_labels
from .._inputs.standards import as_given
from .._resampling.data import TrainingData, read_for_calibrators


@dataclass(frozen=True, eq=False)
class CurveData:
    """The rows that can be used, and the reason for each curve that is left with none."""

    data: TrainingData
    curves: Groups
    labels: pd.Index
    unusable: dict[int, str]

    @property
    def sizes(self) -> Array:
        return np.bincount(self.curves.codes, minlength=self.curves.size)

    def ends(self) -> tuple[Array, Array]:
        """The rows of X and of y at each curve's end standards, as (end, curve, column)."""
        standards = self.data.standards
        rows = np.array(
            [self.curves.lowest_rows(standards.x), self.curves.lowest_rows(-standards.x)]
        )
        empty = (self.sizes == 0)[:, None]
        return np.where(empty, np.nan, standards.X[rows]), np.where(
            empty, np.nan, standards.y[rows]
        )


def read_curves(
    X: Any, y: Any, curves: Any, calibrator: Any, params: dict[str, Any]
) -> CurveData:
    X, X_gaps = _fill_gaps(X, "X")
    y, y_gaps = _fill_gaps(y, "y")
    data = read_for_calibrators(X, y, [calibrator], params)
    n_rows, weights = len(data.standards), data.standards.weights
    groups, labels = as_labels(
        np.zeros(n_rows, int) if curves is None else curves, n_rows, "curves", "X"
    )

    unusable: dict[int, str] = {}
    for name, rows in (("X", X_gaps), ("y", y_gaps)):
        for curve, first in zip(*np.unique(groups.codes[rows], return_index=True), strict=True):
            reason = (
                f"{name} has NaN or infinity in row {rows[first]}. Correct that row or drop it."
            )
            unusable.setdefault(int(curve), reason)
    if not unusable and (weights is None or weights.all()):
        return CurveData(data, groups, labels, unusable)

    used = ~np.isin(groups.codes, list(unusable))
    if weights is not None:
        used &= weights > 0
    for curve in np.setdiff1d(np.arange(groups.size), groups.codes[used]):
        unusable.setdefault(int(curve), "sample_weight is zero in every row of the curve.")
    if not used.any():
        raise ValueError(f"No curve could be fitted. {next(iter(unusable.values()))}")
    kept = Groups(groups.codes[used], groups.size)
    return CurveData(data.rows(np.flatnonzero(used)), kept, labels, unusable)


def _fill_gaps(values: Any, name: str) -> tuple[Any, Array]:
    """Put zero in place of what is not finite, and list those rows."""
    if values is None:
        return None, np.empty(0, int)
    table = as_given(values, name)
    finite = np.isfinite(np.atleast_1d(table))
    if finite.all():
        return table, np.empty(0, int)
    filled = (
        np.where(finite, table, 0) if isinstance(table, np.ndarray) else table.where(finite, 0)
    )
    return filled, np.flatnonzero(~finite.reshape(len(finite), -1).all(axis=1))
