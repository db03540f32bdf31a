"""Read new readings and everything that comes with them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._numerics.arrays import Array, Values
from .._protocols.layout import Layout
from .._protocols.request import Extras, Request
from .._protocols.traits import Traits
from .._raw import RawInput
from .arrays import (
    as_floats,
    as_labels,
    column_names,
    is_single,
    label_array,
    per_row,
    refuse_rows,
    select_columns,
)


def read_request(
    layout: Layout,
    y0: RawInput,
    covariates: RawInput = None,
    sample_ids: RawInput = None,
    n_replicates: RawInput = 1,
    sample_weight: RawInput = None,
    extras: Extras | None = None,
) -> Request:
    readings = _read_readings(y0, layout)
    n_rows = len(readings)
    groups, index = None, y0.index if isinstance(y0, pd.Series | pd.DataFrame) else None
    if sample_ids is not None:
        groups, index = as_labels(sample_ids, n_rows, "sample_ids", "y0")
    return Request(
        readings=readings.T,
        covariates=_read_covariates(covariates, layout, n_rows).T,
        n_replicates=read_n_replicates(n_replicates, n_rows, "y0"),
        weights=read_new_weights(sample_weight, n_rows, "y0"),
        groups=groups,
        index=index,
        extras=read_extras(extras or {}, n_rows, "y0"),
    )


def refuse_unknown_keywords(extras: Extras, traits: Traits) -> None:
    for name in extras.keys() - traits.per_reading.keys():
        if extras[name] is not None:
            raise TypeError(f"This calibrator got an unexpected keyword argument {name!r}.")


def read_extras(extras: Extras, n_rows: int, rows_of: str) -> Extras:
    """One value, or an entry per row. The model that takes it checks the values."""
    return {
        name: values if is_single(values) else label_array(values, n_rows, name, rows_of)
        for name, values in extras.items()
        if values is not None
    }


def _read_readings(y0: RawInput, layout: Layout) -> Array:
    if y0 is None:
        raise ValueError("y0 is None. Pass the new readings.")
    n_channels = layout.n_channels
    if n_channels > 1 and layout.channel_names and hasattr(y0, "columns"):
        return select_columns(y0, layout.channel_names, "y0")
    readings = as_floats(y0, "y0")
    if n_channels == 1 and readings.ndim < 2:
        return readings.reshape(-1, 1)
    if readings.ndim == 2 and readings.shape[1] == n_channels:
        return readings
    if n_channels == 1:
        raise ValueError(
            f"y0 has shape {readings.shape}, but the calibration has one channel. Pass one "
            "reading per row, and mark replicates of one unknown with sample_ids."
        )
    raise ValueError(
        f"y0 has shape {readings.shape}, but the calibration has {n_channels} channels. "
        f"Pass a row per unknown: shape (m, {n_channels}), or (1, {n_channels}) for one."
    )


def _read_covariates(covariates: RawInput, layout: Layout, n_rows: int) -> Array:
    n_covariates = len(layout.covariate_columns)
    if covariates is None:
        if n_covariates == 0:
            return np.empty((n_rows, 0))
        raise ValueError(
            f"The calibration was fitted with the covariates {layout.covariate_names}. Pass "
            "their values for each row of y0 as covariates=."
        )
    table = _covariate_table(covariates, layout, n_rows)
    if table.shape == (n_rows, n_covariates):
        return table
    if n_covariates == 0:
        raise ValueError("covariates were given, but the fit had none. Leave them out.")
    raise ValueError(
        f"covariates has shape {table.shape}, but must be ({n_rows}, {n_covariates}): a row "
        f"for each row of y0, and the columns {layout.covariate_names}."
    )


def _covariate_table(covariates: RawInput, layout: Layout, n_rows: int) -> Array:
    wanted = layout.covariate_names
    if isinstance(covariates, pd.Series) and wanted and set(wanted) <= set(covariates.index):
        covariates = covariates.to_dict()  # one row of a table
    if wanted and isinstance(covariates, Mapping):
        table = select_columns(covariates, wanted, "covariates")
        all_scalars = all(np.ndim(covariates[name]) == 0 for name in wanted)
        return np.broadcast_to(table, (n_rows, len(wanted))) if all_scalars else table
    if wanted and layout.names and hasattr(covariates, "columns") and column_names(covariates):
        return select_columns(covariates, wanted, "covariates")
    table = as_floats(covariates, "covariates")
    if table.ndim == 0:
        return np.full((n_rows, 1), table)
    if table.ndim == 1:
        return table[None] if n_rows == 1 else table[:, None]
    return table


def read_n_replicates(n_replicates: RawInput, n_rows: int, rows_of: str) -> Values:
    counts = per_row(n_replicates, n_rows, "n_replicates", rows_of)
    valid = (counts >= 1) & (counts == np.floor(counts))
    demand = "it must be a whole number of at least 1, or np.inf for the mean response"
    refuse_rows(~valid, counts, "n_replicates", demand)
    return counts[()]


def read_new_weights(sample_weight: RawInput, n_rows: int, rows_of: str) -> Values:
    """A weight of zero or NaN passes: it marks its reading as missing."""
    if sample_weight is None:
        return None
    weights = per_row(sample_weight, n_rows, "sample_weight", rows_of)
    demand = "a weight is an inverse variance, and must be finite and not negative"
    refuse_rows((weights < 0) | np.isinf(weights), weights, "sample_weight", demand)
    return weights[()]


def require_weights(fit_was_weighted: bool, weights: Values) -> None:
    if fit_was_weighted and weights is None:
        raise ValueError(
            "The calibration was fitted with sample_weight, so an interval needs the weight "
            "of each new reading too. Pass sample_weight=, on the same scale as in fit."
        )


def read_rows(layout: Layout, X: Array, extras: Extras) -> tuple[Array, Request]:
    """The standards in X, and all else that a question about the curve there needs."""
    x, covariates = layout.split(X)
    return x, Request.at(covariates, read_extras(extras, len(X), "X"))


def with_precision(rows: Request, n_replicates: RawInput, sample_weight: RawInput) -> Request:
    """Add the kind of reading that a band is for."""
    weights = read_new_weights(sample_weight, rows.n_rows, "X")
    if weights is not None:
        refuse_rows(~(weights > 0), weights, "sample_weight", "it must be positive")
    counts = read_n_replicates(n_replicates, rows.n_rows, "X")
    return replace(rows, n_replicates=counts, weights=weights)


def read_dilution(dilution: RawInput, request: Request) -> Values:
    """One factor for all samples, or one for each."""
    factors = per_row(dilution, request.n_rows, "dilution", "y0")
    valid = np.isfinite(factors) & (factors > 0)
    refuse_rows(~valid, factors, "dilution", "it must be positive and finite")
    if request.groups is None or factors.ndim == 0:
        return factors
    by_sample = request.first_of_sample(factors)
    demand = "an earlier row of that sample has another. Give each dilution its own sample_ids"
    refuse_rows(factors != by_sample[request.groups.codes], factors, "dilution", demand)
    return by_sample
