"""Follow a column through a `ColumnTransformer`."""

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
