"""Deliver the parameters of `fit` to the methods that take them."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from .._protocols.method import Method
from .._protocols.request import Extras
from .._protocols.standards import Standards
from .._raw import RawInput
from .arrays import as_labels
from .labels import check_row_order
from .standards import find_column, read_standards, read_weights


def read_for_method(
    method: Method,
    X: RawInput,
    y: RawInput,
    params: Extras,
    *,
    optional: Collection[str] = (),
    with_gaps: bool = False,
) -> Standards:
    plain = plain_keywords(method, params, optional)
    unknown = 0 if method.unknown is None else method.unknown
    return _read(X, y, unknown, plain, joint=method.joint, with_gaps=with_gaps)


def read_for_any_method(X: RawInput, y: RawInput, params: RawInput) -> Standards:
    """Keeps every parameter, for `taken_by` to share out."""
    if not isinstance(params, dict | None):
        raise ValueError(f"params must be a dict of fit parameters; got {params!r}.")
    given = {name: value for name, value in (params or {}).items() if value is not None}
    return _read(X, y, 0, given)


def _read(
    X: RawInput, y: RawInput, unknown: RawInput, params: Extras, **options: bool
) -> Standards:
    check_row_order({"X": X, "y": y, **params})
    extras = dict(params)
    weights, levels = extras.pop("sample_weight", None), extras.pop("level_ids", None)
    data = read_standards(X, y, unknown, weights, levels, **options)
    return replace(data, extras=extras) if extras else data


def plain_keywords(
    method: Method, params: Extras, optional: Collection[str] = ()
) -> dict[str, RawInput]:
    """Refuses a parameter that nothing takes, unless it is `optional`."""
    plain: dict[str, RawInput] = {}
    for name, value in params.items():
        keyword = None if value is None else method.keyword(name)
        if keyword in plain:
            raise ValueError(f"{keyword} was passed twice, once as {name}. Pass it once.")
        if keyword is not None:
            plain[keyword] = value
        elif value is not None and name not in optional:
            raise ValueError(f"{method.name}.fit does not take {name}. Leave it out.")
    return plain


def with_common_unknown(data: Standards, methods: Iterable[Method]) -> Standards:
    """The data, with the column that all these methods estimate as its unknown."""
    columns = {
        find_column(method.unknown, "unknown", data.names or data.other_labels, data.X.shape[1])
        for method in methods
        if method.unknown is not None
    }
    if len(columns) > 1:
        raise ValueError(
            f"The calibrators estimate different columns of X, {sorted(columns)}, so they "
            "cannot be compared. Give them all the same unknown=."
        )
    return replace(data, unknowns=(*columns,)) if columns else data


def taken_by(method: Method, data: Standards) -> Standards:
    """The data with only the parameters that this method takes, under their plain names."""
    weights = data.weights if method.keyword("sample_weight") else None
    levels = data.levels if method.keyword("level_ids") else None
    extras = {}
    for name, value in data.extras.items():
        keyword = method.keyword(name)
        if keyword == "sample_weight":
            weights = read_weights(value, len(data))
        elif keyword == "level_ids":
            levels = as_labels(value, len(data), name, "X")[0]
        elif keyword is not None:
            extras[keyword] = value
    return replace(data, weights=weights, levels=levels, extras=extras)


def ignored_by(method: Method, data: Standards) -> list[str]:
    """The parameters that do not reach it. Most methods have no use for level_ids."""
    names = [*([] if data.weights is None else ["sample_weight"]), *data.extras]
    return [name for name in names if method.keyword(name) is None]


def as_keywords(data: Standards) -> dict[str, RawInput]:
    """The parameters again, for the `fit` of a class that is not ours."""
    params = dict(data.extras)
    if data.weights is not None:
        params["sample_weight"] = data.weights.copy()
    if data.levels is not None:
        params["level_ids"] = data.levels.codes.copy()
    return params
