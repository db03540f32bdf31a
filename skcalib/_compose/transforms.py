"""Apply a user's transformer to values that it may not be able to take."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Array


def with_names(estimator: Any, rows: Array) -> Any:
    """Rows in the form that a fitted estimator expects. Always a copy, as it may write."""
    names = getattr(estimator, "feature_names_in_", None)
    if names is None or len(names) != rows.shape[1]:
        return rows.copy()
    return pd.DataFrame(rows, columns=names, copy=True)


def call(estimator: Any, method: str, rows: Array) -> Array:
    """Call a method of a fitted transformer on (row, column), quietly. None changes nothing."""
    if estimator is None:
        return rows.copy()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        result = getattr(estimator, method)(with_names(estimator, rows))
    return np.asarray(result, dtype=float).reshape(len(rows), -1)


def where_defined(function: Callable[[Array], Array], rows: Array, width: int) -> Array:
    """Apply a function of rows, giving NaN for those that are not finite or that it refuses."""
    result = np.full((len(rows), width), np.nan)
    pending = [np.flatnonzero(np.isfinite(rows).all(axis=1))]
    while pending:
        index = pending.pop()
        try:
            if len(index):
                result[index] = function(rows[index])
        except ValueError:
            # One row outside the domain makes some transformers refuse them all.
            if len(index) > 1:
                pending.extend(np.array_split(index, 2))
    return result
