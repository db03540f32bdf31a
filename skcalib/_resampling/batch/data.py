"""The training data of a batch, in which one curve's bad rows spoil that curve alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._inputs.arrays import as_columns, as_floats, as_labels, column_names
from ..._inputs.standards import as_given
from ..._numerics.arrays import Array
from ..._numerics.groups import Groups
from ..._protocols.standards import Standards
from ..._raw import RawInput


@dataclass(frozen=True, eq=False)
class CurveData:
    """The rows that can be used, and the reason for each curve that is left with none."""

    data: Standards
    curves: Groups
    labels: pd.Index
    unusable: dict[int, str]

    @property
    def sizes(self) -> Array:
        return np.bincount(self.curves.codes, minlength=self.curves.size)

    def ends(self) -> tuple[Array, Array]:
        """The rows of X and of y at each curve's end standards, as (end, curve, column)."""
        standards = self.data
        rows = np.array(
            [self.curves.lowest_rows(standards.x), self.curves.lowest_rows(-standards.x)]
        )
        empty = (self.sizes == 0)[:, None]
        return np.where(empty, np.nan, standards.X[rows]), np.where(
            empty, np.nan, standards.y[rows]
        )


def read_curves(data: Standards, gaps: Mapping[int, str]) -> CurveData:
    """`gaps` describes the rows that held no number."""
    curves, data = data.extras.get("curves"), data.without("curves")
    n_rows, weights = len(data), data.weights
    groups, labels = as_labels(
        np.zeros(n_rows, int) if curves is None else curves, n_rows, "curves", "X"
    )

    unusable: dict[int, str] = {}
    for row, reason in gaps.items():
        unusable.setdefault(int(groups.codes[row]), reason)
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


def fill_gaps(values: RawInput, name: str) -> tuple[RawInput, dict[int, str]]:
    """Put zero in place of what is not finite, and describe each such row."""
    if values is None:
        return None, {}
    numbers = np.atleast_1d(as_floats(values, name))
    finite = np.isfinite(numbers)
    if finite.all():
        return values, {}
    gaps = {
        int(row): f"{name} has {'NaN' if np.isnan(value) else 'infinity'} in row {row}. "
        "Correct that row or drop it."
        for row, value in zip(np.nonzero(~finite)[0], numbers[~finite], strict=True)
    }
    filled = as_columns(np.where(finite, numbers, 0), name)
    return as_given(filled, column_names(values), numbers.ndim == 1), gaps
