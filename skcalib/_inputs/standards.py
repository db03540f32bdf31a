"""The training data: standards, their readings, weights and levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Array, quiet
from .._numerics.groups import Groups
from .arrays import (
    Names,
    as_columns,
    as_floats,
    as_labels,
    column_names,
    equal_values,
    per_row,
    refuse_rows,
    require_finite,
)
from .parameters import is_integer

# Variances of slopes hold fourth powers, which must stay within double precision.
_LARGEST_SCALE = 1e60


@dataclass(frozen=True, eq=False)
class Layout:
    """What a fitted calibrator must remember to read later input."""

    unknown: int
    names: Names
    channel_names: Names
    weighted: bool
    # The rows of X and y at the lowest and the highest standard.
    end_rows: Array
    end_readings: Array
    # The further keywords that may come with each new reading.
    extras: tuple[str, ...] = ()

    @property
    def n_columns(self) -> int:
        return self.end_rows.shape[1]

    @property
    def n_channels(self) -> int:
        return self.end_readings.shape[1]

    @property
    def unknowns(self) -> tuple[int, ...]:
        return (self.unknown,)

    @property
    def covariate_columns(self) -> list[int]:
        return [column for column in range(self.n_columns) if column not in self.unknowns]

    @property
    def fit_order(self) -> list[int]:
        return [*self.covariate_columns, *self.unknowns]

    @property
    def unknown_names(self) -> list[str]:
        return self._names_of(self.unknowns)

    @property
    def covariate_names(self) -> list[str]:
        return self._names_of(self.covariate_columns)

    def _names_of(self, columns: Sequence[int]) -> list[str]:
        return [self.names[column] if self.names else f"x{column}" for column in columns]

    @property
    def x_range(self) -> Any:
        low, high = self.end_rows[:, self.unknown]
        return float(low), float(high)

    def split(self, X: Array) -> tuple[Array, Array]:
        """The standards, and the covariates as (covariate, row)."""
        return X[:, self.unknown], X.T[self.covariate_columns]

    def nearest_end(self, readings: Array) -> Array:
        """The end standard whose readings are nearest to these, given as (row, channel)."""
        low, high = self.end_readings
        towards_high = (readings - (low + high) / 2) @ (high - low)
        return np.where(towards_high > 0, self.x_range[1], self.x_range[0])


@dataclass(frozen=True, eq=False)
class JointLayout(Layout):
    """With several unknowns, which add a leading axis to what concerns them."""

    columns: tuple[int, ...] = ()

    @property
    def unknowns(self) -> tuple[int, ...]:
        return self.columns

    @property
    def x_range(self) -> Array:
        return self.end_rows.T[[*self.columns]]

    def split(self, X: Array) -> tuple[Array, Array]:
        return X.T[[*self.columns]], X.T[self.covariate_columns]

    def nearest_end(self, readings: Array) -> Array:
        """Only a flat fit fails, and to that every end is as near."""
        return self.x_range[:, :1]


@dataclass(frozen=True, eq=False)
class Standards:
    """Checked data. `X` and `y` are (row, column) and may be the caller's own arrays."""

    X: Array
    y: Array
    unknown: int
    names: Names = None
    channel_names: Names = None
    weights: Array | None = None
    levels: Groups | None = None

    def __len__(self) -> int:
        return len(self.X)

    @property
    def x(self) -> Array:
        return self.X[:, self.unknown]

    @property
    def covariates(self) -> Array:
        """As (covariate, row)."""
        return np.delete(self.X.T, self.unknown, axis=0)

    def columns(self) -> list[Array]:
        """In the order of a summary: covariates, standard, readings."""
        columns = list(self.X.T)
        columns.append(columns.pop(self.unknown))
        return [*columns, *self.y.T]

    def levels_or_equal_standards(self) -> Groups:
        return equal_values(self.x) if self.levels is None else self.levels

    def rows(self, index: Array) -> "Standards":
        weights = None if self.weights is None else self.weights[index]
        levels = None if self.levels is None else equal_values(self.levels.codes[index])
        return replace(self, X=self.X[index], y=self.y[index], weights=weights, levels=levels)

    def with_weight(self) -> "Standards":
        """Without the rows of weight zero."""
        if self.weights is None or self.weights.all():
            return self
        return self.rows(np.flatnonzero(self.weights))

    def layout(self) -> Layout:
        ends = [self.x.argmin(), self.x.argmax()]
        return Layout(
            unknown=self.unknown,
            names=self.names,
            channel_names=self.channel_names,
            weighted=self.weights is not None,
            end_rows=self.X.take(ends, axis=0),
            end_readings=self.y.take(ends, axis=0),
        )

    def joint_layout(self, unknowns: Sequence[int]) -> Layout:
        if len(unknowns) == 1:
            return self.layout()
        ends = np.array([self.X.min(axis=0), self.X.max(axis=0)])
        return JointLayout(**vars(replace(self.layout(), end_rows=ends)), columns=(*unknowns,))


def read_standards(
    X: Any, y: Any, unknown: Any = 0, sample_weight: Any = None, level_ids: Any = None
) -> Standards:
    if y is None:
        raise ValueError("A calibration requires y to be passed, but the target y is None.")
    standards, readings = _read_table(X, "X"), _read_table(y, "y")
    n_rows = len(standards)
    if len(readings) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: X has {n_rows} rows and y has "
            f"{len(readings)}. Their lengths must match, with one row per reading."
        )
    names = column_names(X)
    return Standards(
        X=standards,
        y=readings,
        unknown=find_column(unknown, "unknown", names, standards.shape[1]),
        names=names,
        channel_names=column_names(y),
        weights=None if sample_weight is None else read_weights(sample_weight, n_rows),
        levels=None if level_ids is None else as_labels(level_ids, n_rows, "level_ids", "X")[0],
    )


def read_joint_standards(
    X: Any, y: Any, unknown: Any, sample_weight: Any
) -> tuple[Standards, list[int]]:
    """The standards of weight above zero, and the positions of one or several unknowns."""
    listed = list(unknown) if isinstance(unknown, list | tuple | np.ndarray) else [unknown]
    standards = read_standards(X, y, listed[0] if listed else unknown, sample_weight)
    columns = [
        find_column(each, "unknown", standards.names, standards.X.shape[1]) for each in listed
    ]
    if len(set(columns)) < len(columns):
        raise ValueError(f"unknown={unknown!r} lists a column twice. List each once.")
    return standards.with_weight(), columns


def _read_table(values: Any, name: str) -> Array:
    table = as_columns(values, name)
    if table.size == 0:
        missing = "0 feature(s)" if len(table) else "0 sample(s)"
        raise ValueError(
            f"{name} is empty: it has {missing} (shape={table.shape}) while a minimum of 1 "
            "is required."
        )
    for column in table.T:
        _check_scale(column, table, name)
    return table


@quiet
def _check_scale(column: Array, table: Array, name: str) -> None:
    # One fast pass clears nearly all data, NaN and infinity failing it.
    if len(column) / _LARGEST_SCALE**2 < column @ column < _LARGEST_SCALE**2:
        return
    largest = max(column.max(), -column.min())
    if largest == 0 or 1 / _LARGEST_SCALE < largest < _LARGEST_SCALE:
        return
    require_finite(table, name)
    raise ValueError(
        f"{name} has a column of size {largest:.0e}, whose powers leave double precision. "
        f"Change its units to bring it between {1 / _LARGEST_SCALE:g} and {_LARGEST_SCALE:g}."
    )


def read_weights(sample_weight: Any, n_rows: int) -> Array:
    weights = per_row(sample_weight, n_rows, "sample_weight", "X")
    weights = np.broadcast_to(weights, n_rows)
    _check_scale(weights, weights, "sample_weight")
    demand = "weights are inverse variances and cannot be negative"
    refuse_rows(weights < 0, weights, "sample_weight", demand)
    if not weights.any():
        raise ValueError("sample_weight is zero in every row. Give the standards weight.")
    return weights


def find_column(column: Any, argument: str, names: Names, n_columns: int) -> int:
    """The position of a column of X that is given by position or by name."""
    if is_integer(column) and -n_columns <= column < n_columns:
        return int(column) % n_columns
    if isinstance(column, str) and names is not None and names.count(column) == 1:
        return names.index(column)
    if isinstance(column, list | tuple) and len(column) == 1:
        return find_column(column[0], argument, names, n_columns)
    if isinstance(column, list | tuple) and column:
        raise ValueError(
            f"{argument}={column!r} lists several columns, but only one can be used here."
        )
    choices = f"a position from 0 to {n_columns - 1}"
    choices += f" or one of {list(names)}" if names else " (names need a DataFrame)"
    raise ValueError(f"{argument}={column!r} is not a column of X. Pass {choices}.")


def named(table: Array, names: Sequence[str] | None) -> Any:
    """A DataFrame if there are names, else the array."""
    return table if names is None else pd.DataFrame(table, columns=list(names), copy=False)


def as_table(values: Any, name: str) -> Any:
    """Doubles in two dimensions, keeping the names of the columns."""
    return named(as_columns(values, name), column_names(values))


def as_given(values: Any, name: str) -> Any:
    """Doubles in the caller's own shape, keeping any names."""
    array, names = as_floats(values, name), column_names(values)
    return pd.Series(array, name=names[0]) if names and array.ndim == 1 else named(array, names)
