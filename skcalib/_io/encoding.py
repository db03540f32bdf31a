"""Turn estimators and their state into plain JSON values."""

import datetime
from dataclasses import fields
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from .registry import ESTIMATORS, FORMULAS, RECORDS

# scikit-learn's settings for routing and output, which are no part of a calibration.
_NOT_STATE = ("_metadata_request", "_sklearn_", "_parent_callback", "_skl_")


def encode(value: Any, place: str) -> Any:
    """`place` is the path to the value, for the error if it cannot be held."""
    kind = type(value)
    if value is None or isinstance(value, str):
        return value if value is None else str(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, float | np.floating):
        return float(value) if np.isfinite(value) else {"number": str(float(value))}
    if ESTIMATORS.get(kind.__name__) is kind:
        return _estimator(value, place)
    if RECORDS.get(kind.__name__) is kind:
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"record": kind.__name__, "fields": _each(parts, place)}
    for name, formula in FORMULAS.items():
        if value is formula:
            return {"formula": name}
    return _container(value, place)


def _each(parts: dict[str, Any], place: str) -> dict[str, Any]:
    return {name: encode(part, f"{place}.{name}") for name, part in parts.items()}


def _estimator(estimator: Any, place: str) -> dict[str, Any]:
    names = list(signature(type(estimator)).parameters)
    attributes = vars(estimator)
    state = {
        name: part
        for name, part in attributes.items()
        if name not in names and not name.startswith(_NOT_STATE)
    }
    return {
        "estimator": type(estimator).__name__,
        "parameters": _each({name: attributes[name] for name in names}, place),
        # What users read comes first.
        "state": _each(
            dict(sorted(state.items(), key=lambda item: item[0].startswith("_"))), place
        ),
    }


def _container(value: Any, place: str) -> Any:
    if isinstance(value, tuple) and len(value) == 2 and place.endswith("steps[]"):
        place = f"{place[:-2]}[{value[0]!r}]"  # name a pipeline's step
        return {"tuple": [encode(item, place) for item in value]}
    if isinstance(value, list | tuple):
        items = [encode(item, f"{place}[]") for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, dict):
        return {
            "mapping": [
                [encode(k, place), encode(v, f"{place}[{k!r}]")] for k, v in value.items()
            ]
        }
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiubOU":
        return _array(value, place)
    if isinstance(value, pd.DataFrame):
        columns = [encode(column.to_numpy(), place) for _, column in value.items()]
        labels = {"index": value.index, "columns": value.columns}
        return {"table": columns, **_each(labels, place)}
    if isinstance(value, pd.RangeIndex):
        return {
            "range": [value.start, value.stop, value.step],
            "name": encode(value.name, place),
        }
    if isinstance(value, pd.Index):
        return {"labels": encode(list(value), place), "names": encode(list(value.names), place)}
    if isinstance(value, datetime.datetime):
        return _time(pd.Timestamp(value))
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    what = getattr(value, "__name__", type(value).__name__)
    raise ValueError(
        f"{place} holds {what}, which a JSON file cannot: it holds only data and skcalib's own "
        "classes. Use joblib.dump for this calibrator."
    )


def _array(array: np.ndarray, place: str) -> dict[str, Any]:
    flat = array.ravel()
    if array.dtype.kind in "OU":
        dtype, items = "object", encode(flat.tolist(), place)
    else:
        dtype, items = array.dtype.name, flat.tolist()
        for position in np.flatnonzero(~np.isfinite(flat)):
            items[position] = str(items[position])
    node = {"array": items, "shape": list(array.shape), "dtype": dtype}
    # The order in memory can change the last bit of a product.
    order = np.argsort([-abs(stride) for stride in array.strides], kind="stable").tolist()
    return node if order == sorted(order) else node | {"axis_order": order}


def _time(time: pd.Timestamp) -> dict[str, Any]:
    # zoneinfo calls the name of a zone `key`; pytz, which pandas 2 uses, calls it `zone`.
    zone = getattr(time.tzinfo, "key", None) or getattr(time.tzinfo, "zone", None)
    return {"time": time.isoformat(), "zone": zone, "unit": time.unit}
