"""Read lists, arrays, pandas and polars objects as numbers or as labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from .._numerics.arrays import Array
from .._numerics.groups import Groups
from .._protocols.layout import Names
from .._raw import RawInput


def as_floats(values: RawInput, name: str) -> Array:
    """Convert to doubles, with NaN for missing values. May return the caller's array."""
    if type(values) is not np.ndarray:
        values = _as_array(values, name)
    if values.dtype.kind in "fiub":
        return values.astype(np.float64, copy=False)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported in {name}. Pass real numbers.")
    if values.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates or times. Convert them to numbers, say hours.")
    return _objects_as_floats(values.astype(object), name)


def _as_array(values: RawInput, name: str) -> Array:
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse, but dense data is required. Use .toarray().")
    if isinstance(values, np.ma.MaskedArray):
        return np.where(values.mask, np.nan, as_floats(np.asarray(values.data), name))
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of unequal length. Pass one reading per row, and mark "
            "replicates with sample_ids or level_ids."
        ) from error
    # NumPy turns a list of numbers into text when one entry is text.
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def _objects_as_floats(values: Array, name: str) -> Array:
    flat = pd.Series(values.ravel(), dtype=object)
    is_text = flat.map(lambda value: isinstance(value, str | bytes)).to_numpy(dtype=bool)
    if is_text.any():
        unreadable = pd.to_numeric(flat.where(is_text, 0), errors="coerce").isna().to_numpy()
        position = int(np.argmax(unreadable if unreadable.any() else is_text))
        row = np.unravel_index(position, values.shape or (1,))[0]
        raise ValueError(
            f"{name} must be numeric, but row {row} holds the text {flat[position]!r}. "
            "Convert text to numbers first, for example with pandas.to_numeric."
        )
    try:
        return np.where(pd.isna(values), np.nan, values).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must hold one number per entry: {error}") from error


def as_columns(values: RawInput, name: str) -> Array:
    """Convert to (row, column), reading a 1-D input as one column."""
    array = as_floats(values, name)
    if array.ndim > 2:
        raise ValueError(f"{name} must be 1-D or 2-D, but has shape {array.shape}.")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def column_names(values: RawInput) -> Names:
    """The names of a table's columns or of a series, if they are all text."""
    columns = getattr(values, "columns", None)
    if columns is None:
        name = getattr(values, "name", None)
        return (name,) if isinstance(name, str) and name else None
    names = tuple(columns)
    return names if names and all(isinstance(name, str) for name in names) else None


def select_columns(table: RawInput, wanted: Sequence[str], name: str) -> Array:
    """Pick a table's or a mapping's columns by name, as (row, column)."""
    available = list(table.columns if hasattr(table, "columns") else table.keys())
    absent = [column for column in wanted if column not in available]
    if absent:
        raise ValueError(
            f"{name} lacks the column {absent[0]!r}. It needs {list(wanted)}, as in fit, "
            f"and has {available}."
        )
    columns = [as_floats(table[column], f"{name}[{column!r}]") for column in wanted]
    if len({column.shape for column in columns if column.ndim}) > 1:
        raise ValueError(f"The columns of {name} differ in length. Give each a value per row.")
    return np.column_stack(np.broadcast_arrays(*columns))


def per_row(values: RawInput, n_rows: int, name: str, rows_of: str) -> Array:
    """Read one number for all rows (giving a 0-d array), or one for each."""
    array = as_floats(values, name)
    if array.shape in ((), (n_rows,)):
        return array
    if array.shape == (n_rows, 1):
        return array[:, 0]
    raise ValueError(
        f"{name} has shape {array.shape}, but {rows_of} has {n_rows} rows. Pass one number, "
        f"or one for each row of {rows_of}."
    )


def refuse_rows(bad: RawInput, values: Array, name: str, demand: str) -> None:
    """Raise for the first entry of `values` that is marked bad."""
    if not np.any(bad):
        return
    if values.ndim == 0:
        raise ValueError(f"{name} is {values}, but {demand}.")
    position = np.unravel_index(np.argmax(np.broadcast_to(bad, values.shape)), values.shape)
    place = f"row {position[0]}"
    if values.ndim == 2 and values.shape[1] > 1:
        place += f", column {position[1]}"
    value = values[position]
    shown = "NaN" if np.isnan(value) else "infinity" if value == np.inf else f"{value:g}"
    raise ValueError(f"{name} has {shown} in {place}, but {demand}.")


def require_finite(values: Array, name: str) -> None:
    demand = "every value must be finite. Correct that row or drop it"
    refuse_rows(~np.isfinite(values), values, name, demand)


def as_labels(
    values: RawInput, n_rows: int, name: str, rows_of: str
) -> tuple[Groups, pd.Index]:
    """Number the labels in order of first appearance, and list the distinct ones."""
    labels = _label_sequence(values)
    _require_rows(labels, n_rows, name, rows_of)
    try:
        codes, distinct = pd.factorize(labels)
    except TypeError as error:
        raise ValueError(f"{name} must hold labels such as numbers or text: {error}") from error
    if n_rows and codes.min() < 0:
        raise ValueError(f"{name} is missing in row {codes.argmin()}. Label every row.")
    index_name = getattr(values, "name", None) or None
    index = pd.Index(distinct, name=index_name, tupleize_cols=False)
    return Groups(codes, len(index)), index


def label_array(values: RawInput, n_rows: int, name: str, rows_of: str) -> Array:
    """One entry for each row, of any type. A single value stands for all rows."""
    if is_single(values):
        values = pd.Series([values]).repeat(n_rows)
    labels = _label_sequence(values)
    _require_rows(labels, n_rows, name, rows_of)
    return np.asarray(labels)


def is_single(values: RawInput) -> bool:
    return not pd.api.types.is_list_like(values) and not getattr(values, "shape", ())


def _require_rows(labels: RawInput, n_rows: int, name: str, rows_of: str) -> None:
    if labels.shape != (n_rows,):
        raise ValueError(
            f"{name} has shape {labels.shape}, but {rows_of} has {n_rows} rows. Pass one "
            f"entry for each row of {rows_of}."
        )


def _label_sequence(values: RawInput) -> Array | pd.Series | pd.Index | pd.Categorical:
    if isinstance(values, pd.Series | pd.Index | pd.Categorical):
        return values
    if isinstance(values, list | tuple) and not any(isinstance(v, list) for v in values[:1]):
        # A series keeps 1 and "1" apart, and tuples whole.
        return pd.Series(values)
    array = np.atleast_1d(np.asarray(values))
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array
