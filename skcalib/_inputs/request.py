"""New readings and everything that comes with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Array, Values, quiet, take
from .._numerics.groups import Groups
from .._protocols.answers import Status
from .._protocols.samples import Samples, average_replicates
from .arrays import (
    as_floats,
    as_labels,
    column_names,
    equal_values,
    label_array,
    per_row,
    refuse_rows,
    select_columns,
)
from .standards import Layout


@dataclass(frozen=True, eq=False)
class Request:
    """A row per reading: `readings` is (channel, row) and `covariates` (covariate, row)."""

    readings: Array
    covariates: Array
    n_replicates: Values = 1.0
    weights: Values = None
    groups: Groups | None = None
    index: pd.Index | None = None
    extras: dict[str, Array] = field(default_factory=dict)

    def without_weights(self) -> "Request":
        return replace(self, weights=None)

    @property
    def n_rows(self) -> int:
        return self.readings.shape[1]

    @property
    def n_samples(self) -> int:
        return self.n_rows if self.groups is None else self.groups.size

    @property
    def n_present(self) -> int:
        """How many samples have a reading."""
        return int(np.count_nonzero(self.count(self.present())))

    def rows(self, index: Array | slice) -> "Request":
        """The request of these rows alone, its samples numbered afresh."""
        return Request(
            readings=self.readings[:, index],
            covariates=self.covariates[:, index],
            n_replicates=take(self.n_replicates, index),
            weights=take(self.weights, index),
            groups=None if self.groups is None else equal_values(self.groups.codes[index]),
            extras={name: values[index] for name, values in self.extras.items()},
        )

    def of_samples(self, samples: slice) -> "Request":
        if self.groups is None:
            return self.rows(samples)
        wanted = np.zeros(self.n_samples, bool)
        wanted[samples] = True
        return self.rows(np.flatnonzero(wanted[self.groups.codes]))

    def first_of_sample(self, per_row: Array) -> Array:
        return per_row if self.groups is None else per_row[self.groups.first_rows()]

    def present(self) -> Array:
        """The rows that hold a reading and all that is needed to use it."""
        present: Values = ~np.isnan(self.readings).any(axis=0)
        if len(self.covariates):
            present &= np.isfinite(self.covariates).all(axis=0)
        if self.weights is not None:
            present &= self.weights > 0
        return present

    def count(self, rows: Array, amounts: Values = 1.0) -> Array:
        """Add up the amounts of the marked rows, for each sample."""
        amounts = np.where(rows, amounts, 0.0)
        return amounts if self.groups is None else self.groups.total(amounts[None])[0]

    @quiet
    def samples(self, default_weight: Values = 1.0) -> tuple[Samples, Values]:
        """One mean reading for each unknown, and the status of those that have none."""
        readings, status = self.readings, Status.OK
        usable = np.isfinite(readings).all(axis=0)
        if len(self.covariates) or self.weights is not None:
            usable &= self.present()
        if not usable.all():
            status = self._status_of_unusable(self.present())
            readings = np.where(usable, readings, np.nan)
        rows = Samples(readings, self.covariates, self.n_replicates, self.weights)
        if self.groups is None:
            return rows, status
        return average_replicates(rows, self.groups, default_weight), status

    def _status_of_unusable(self, present: Array) -> Any:
        # Leaving an off-scale replicate out would bias the mean of the others.
        too_low = self.count(present & (self.readings == -np.inf).any(axis=0)) > 0
        too_high = self.count(present & (self.readings == np.inf).any(axis=0)) > 0
        return np.select(
            [self.count(present) == 0, too_high, too_low],
            [Status.MISSING, Status.ABOVE_CURVE, Status.BELOW_CURVE],
            Status.OK,
        )


def read_request(
    layout: Layout,
    y0: Any,
    covariates: Any = None,
    sample_ids: Any = None,
    n_replicates: Any = 1,
    sample_weight: Any = None,
    extras: Mapping[str, Any] | None = None,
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
        extras=read_extras(extras or {}, layout, n_rows, "y0"),
    )


def read_extras(
    extras: Mapping[str, Any], layout: Layout, n_rows: int, rows_of: str
) -> dict[str, Array]:
    """An entry per row for each keyword. The calibrator that takes it checks its values."""
    for name in extras.keys() - set(layout.extras):
        raise TypeError(f"This calibrator got an unexpected keyword argument {name!r}.")
    given = {name: values for name, values in extras.items() if values is not None}
    return {name: label_array(values, n_rows, name, rows_of) for name, values in given.items()}


def _read_readings(y0: Any, layout: Layout) -> Array:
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


def _read_covariates(covariates: Any, layout: Layout, n_rows: int) -> Array:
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


def _covariate_table(covariates: Any, layout: Layout, n_rows: int) -> Array:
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


def read_n_replicates(n_replicates: Any, n_rows: int, rows_of: str) -> Values:
    counts = per_row(n_replicates, n_rows, "n_replicates", rows_of)
    valid = (counts >= 1) & (counts == np.floor(counts))
    demand = "it must be a whole number of at least 1, or np.inf for the mean response"
    refuse_rows(~valid, counts, "n_replicates", demand)
    return counts[()]


def read_new_weights(sample_weight: Any, n_rows: int, rows_of: str) -> Values:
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


def read_band_rows(layout: Layout, X: Array, n_replicates: Any, sample_weight: Any) -> Samples:
    """The kind of reading that a band is for, at each row of X."""
    if layout.n_channels > 1:
        raise ValueError("predict_band needs a calibration with one channel in y.")
    weights = read_new_weights(sample_weight, len(X), "X")
    require_weights(layout.weighted, weights)
    if weights is not None:
        refuse_rows(~(weights > 0), weights, "sample_weight", "it must be positive")
    counts = read_n_replicates(n_replicates, len(X), "X")
    return Samples(np.empty(0), layout.split(X)[1], counts, weights)


def read_dilution(dilution: Any, request: Request) -> Values:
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
