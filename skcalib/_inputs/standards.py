"""Read the training data: standards, their readings, weights and levels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._numerics.arrays import Array, quiet
from .._protocols.layout import Names
from .._protocols.standards import Standards
from .._raw import Foreign, RawInput
from .arrays import (
    as_columns,
    as_floats,
    as_labels,
    column_names,
    per_row,
    refuse_rows,
    require_finite,
)
from .parameters import is_integer

# Variances of slopes hold fourth powers, which must stay within double precision.
_LARGEST_SCALE = 1e60
_WITHOUT_NAMES = (
    " (names need a DataFrame, which a transformer passes on only after "
    "set_output(transform='pandas'))"
)


def read_standards(
    X: RawInput,
    y: RawInput,
    unknown: RawInput = 0,
    sample_weight: RawInput = None,
    level_ids: RawInput = None,
    *,
    joint: bool = False,
) -> Standards:
    """With `joint`, `unknown` may list several columns."""
    if y is None:
        raise ValueError("A calibration requires y to be passed, but the target y is None.")
    given_X, given_y = as_floats(X, "X"), as_floats(y, "y")
    standards, readings = _read_table(given_X, "X"), _read_table(given_y, "y")
    n_rows = len(standards)
    if len(readings) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: X has {n_rows} rows and y has "
            f"{len(readings)}. Their lengths must match, with one row per reading."
        )
    names = column_names(X)
    indexes = [each.index for each in (y, X) if isinstance(each, pd.Series | pd.DataFrame)]
    return Standards(
        X=standards,
        y=readings,
        unknowns=_find_unknowns(unknown, names, standards.shape[1], joint),
        names=names,
        channel_names=column_names(y),
        weights=None if sample_weight is None else read_weights(sample_weight, n_rows),
        levels=None if level_ids is None else as_labels(level_ids, n_rows, "level_ids", "X")[0],
        index=indexes[0] if indexes else None,
        flat_X=given_X.ndim < 2,
        flat_y=given_y.ndim < 2,
    )


def _find_unknowns(
    unknown: RawInput, names: Names, n_columns: int, joint: bool
) -> tuple[int, ...]:
    is_list = isinstance(unknown, list | tuple | np.ndarray) and len(unknown) > 0
    listed = unknown if joint and is_list else [unknown]
    columns = tuple(find_column(each, "unknown", names, n_columns) for each in listed)
    if len(set(columns)) < len(columns):
        raise ValueError(f"unknown={unknown!r} lists a column twice. List each once.")
    return columns


def _read_table(values: RawInput, name: str) -> Array:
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


def read_weights(sample_weight: RawInput, n_rows: int) -> Array:
    weights = per_row(sample_weight, n_rows, "sample_weight", "X")
    weights = np.broadcast_to(weights, n_rows)
    _check_scale(weights, weights, "sample_weight")
    demand = "weights are inverse variances and cannot be negative"
    refuse_rows(weights < 0, weights, "sample_weight", demand)
    if not weights.any():
        raise ValueError("sample_weight is zero in every row. Give the standards weight.")
    return weights


def find_column(column: RawInput, argument: str, names: Names, n_columns: int) -> int:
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
    choices += f" or one of {list(names)}" if names else _WITHOUT_NAMES
    raise ValueError(f"{argument}={column!r} is not a column of X. Pass {choices}.")


def named(table: Array, names: Sequence[str] | None) -> Foreign:
    """A DataFrame if there are names, else the array."""
    return table if names is None else pd.DataFrame(table, columns=list(names), copy=False)


def as_table(values: RawInput, name: str) -> Foreign:
    """Doubles in two dimensions, keeping the names of the columns."""
    return named(as_columns(values, name), column_names(values))


def as_given(table: Array, names: Names, flat: bool) -> Foreign:
    """A copy of (row, column) in the shape in which the user passed it, with any names."""
    if not flat or table.shape[1] > 1:
        return named(table.copy(), names)
    column = table[:, 0].copy()
    return pd.Series(column, name=names[0]) if names else column
