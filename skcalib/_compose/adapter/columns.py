"""Follow a column through a `ColumnTransformer`."""

import contextlib

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer

from ..._raw import Foreign, RawInput


def is_by_columns(step: Foreign) -> bool:
    return isinstance(step, ColumnTransformer)


def part_for(
    step: Foreign, column: int, width: int, new_width: int
) -> tuple[Foreign, list[int], list[int]]:
    """The fitted transformer that gets this column, with the places of all that it gets and
    gives.

    None passes it through. If no part gets it, or several do, it gives nothing.
    """
    if not is_by_columns(step):
        return step, [*range(width)], [*range(new_width)]
    names, found = getattr(step, "feature_names_in_", range(width)), []
    for name, transformer, selection in step.transformers_:
        inputs, outputs = (
            _places(selection, pd.Index(names)),
            [*range(new_width)[step.output_indices_[name]]],
        )
        if column in inputs and outputs:
            passes = isinstance(transformer, str) or getattr(transformer, "func", True) is None
            found.append((None if passes else transformer, inputs, outputs))
    return found[0] if len(found) == 1 else (None, [column], [])


def names_after(step: Foreign, names: list[str], width: int) -> list[str]:
    """Of a fitted step's `width` outputs. Those that it does not name keep their inputs'
    names."""
    if not is_by_columns(step):
        with contextlib.suppress(AttributeError, ValueError):
            return [*map(str, step.get_feature_names_out(names))]
        return names if len(names) == width else [f"x{place}" for place in range(width)]
    known, outputs = pd.Index(getattr(step, "feature_names_in_", range(len(names)))), []
    for name, transformer, selection in step.transformers_:
        if size := len(range(width)[step.output_indices_[name]]):
            outputs += names_after(
                transformer, [names[place] for place in _places(selection, known)], size
            )
    return outputs


def _places(selection: RawInput, names: pd.Index) -> list[int]:
    places = pd.Series(range(len(names)), names)
    bounds = (
        (selection.start, selection.stop)
        if isinstance(selection, slice)
        else np.ravel(selection)
    )
    by_name = any(isinstance(each, str) for each in bounds)
    return np.ravel((places.loc if by_name else places.iloc)[selection]).tolist()


def source_of(step: Foreign, place: int) -> RawInput:
    """The input that an unfitted step puts at this place, unless it expands an earlier one."""
    listed: list[RawInput] = []
    for _, transformer, selection in step.transformers if is_by_columns(step) else ():
        if not isinstance(selection, list | tuple) or np.asarray(selection).dtype == bool:
            break
        listed += [] if transformer == "drop" else selection
    return listed[place] if -len(listed) <= place < len(listed) else place
