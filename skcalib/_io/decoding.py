"""Build estimators and their state from plain JSON values, running nothing from the file."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .registry import ESTIMATORS, FORMULAS, RECORDS

Node = dict[str, Any]
# Parameters keep Python's floats. State has NumPy's, which divide by zero without raising.
Number = Callable[[Any], float]


def decode(node: Any, number: Number = float) -> Any:
    if isinstance(node, float):
        return number(node)
    if isinstance(node, list):
        return [decode(item, number) for item in node]
    if not isinstance(node, dict):
        return node
    tags = node.keys() & _BUILDERS.keys()
    if len(tags) != 1:
        raise ValueError(f"an object with the keys {list(node)} is of no known kind")
    return _BUILDERS[tags.pop()](node, number)


def _known(registry: dict[str, Any], name: Any) -> Any:
    if not isinstance(name, str) or name not in registry:
        raise ValueError(f"{name!r} is not one of skcalib's own classes")
    return registry[name]


def _each(parts: Node, number: Number) -> dict[str, Any]:
    return {name: decode(part, number) for name, part in parts.items()}


def _estimator(node: Node, number: Number) -> Any:
    kind = _known(ESTIMATORS, node["estimator"])
    estimator = kind(**_each(node["parameters"], float))
    for name in node["state"]:
        if hasattr(kind, name) or name in vars(estimator):
            raise ValueError(f"{name!r} is not part of the state of {kind.__name__}")
    vars(estimator).update(_each(node["state"], np.float64))
    return estimator


def _array(node: Node, number: Number) -> np.ndarray:
    if node["dtype"] == "object":
        flat = np.fromiter(decode(node["array"]), object, len(node["array"]))
    elif np.dtype(node["dtype"]).kind in "fiub":
        flat = np.array(node["array"], dtype=object).astype(node["dtype"])
    else:
        raise ValueError(f"{node['dtype']!r} is not a type of number")
    array = flat.reshape(node["shape"])
    order = node.get("axis_order")
    return array.transpose(order).copy().transpose(np.argsort(order)) if order else array


def _table(node: Node, number: Number) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(decode(node["table"]))), index=decode(node["index"]))
    return table.set_axis(decode(node["columns"]), axis="columns")


def _labels(node: Node, number: Number) -> pd.Index:
    labels, names = decode(node["labels"]), decode(node["names"])
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(labels, names=names)
    return pd.Index(labels, name=names[0], tupleize_cols=False)


def _time(node: Node, number: Number) -> pd.Timestamp:
    time = pd.Timestamp(node["time"]).as_unit(node["unit"])
    return time.tz_convert(node["zone"]) if node["zone"] else time


_BUILDERS: dict[str, Callable[[Node, Number], Any]] = {
    "estimator": _estimator,
    "record": lambda node, number: _known(RECORDS, node["record"])(
        **_each(node["fields"], number)
    ),
    "formula": lambda node, number: _known(FORMULAS, node["formula"]),
    "number": lambda node, number: number(node["number"]),
    "tuple": lambda node, number: tuple(decode(node["tuple"], number)),
    "mapping": lambda node, number: dict(decode(node["mapping"], number)),
    "array": _array,
    "table": _table,
    "range": lambda node, number: pd.RangeIndex(*node["range"], name=decode(node["name"])),
    "labels": _labels,
    "time": _time,
    "date": lambda node, number: datetime.date.fromisoformat(node["date"]),
}
