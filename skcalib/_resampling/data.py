"""The data of a resampling job, ready for either route."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._compose.delegation import fit_clone, fit_keyword
from .._inputs.arrays import label_array
from .._inputs.request import Request
from .._inputs.standards import Standards, as_given, read_standards
from .._numerics.arrays import Array
from .._shell.calibrator import extras_of
from .candidates import calibrator_of, common_unknown


@dataclass(frozen=True, eq=False)
class TrainingData:
    """`standards` serves the batched route; `X`, `y` and `params` go to each `fit`."""

    standards: Standards
    X: Any
    y: Any
    params: dict[str, Any]

    def rows(self, index: Array) -> "TrainingData":
        n_rows = len(self.standards)
        params = {
            name: take_rows(value, index) if _has_rows(value, n_rows) else value
            for name, value in self.params.items()
        }
        X, y = take_rows(self.X, index), take_rows(self.y, index)
        return TrainingData(self.standards.rows(index), X, y, params)

    def fit(self, calibrator: Any) -> Any:
        """Fit a copy, with the parameters that it takes."""
        params = {
            name: each for name, each in self.params.items() if fit_keyword(calibrator, name)
        }
        return calibrator_of(fit_clone(calibrator, self.X, self.y, params))

    def request_for(self, fitted: Any) -> Request:
        """Ask for these standards back, as if they were unknown."""
        standards = self.standards
        # A held-out standard's stated uncertainty is that of a new reading.
        params = self.params | {"y0_std": self.params.get("y_std")}
        extras = {
            name: label_array(params[name], len(standards), name, "X")
            for name in extras_of(fitted)
            if params.get(name) is not None
        }
        weights = self.weights_for(fitted)
        return Request(standards.y.T, standards.covariates, weights=weights, extras=extras)

    def ignored_by(self, calibrator: Any) -> list[str]:
        """The parameters that do not reach it. Most methods have no use for level_ids."""
        names = [name for name in self.params if name != "level_ids"]
        return [name for name in names if not fit_keyword(calibrator, name)]

    def refuse_ignored(self, calibrator: Any) -> None:
        if ignored := self.ignored_by(calibrator):
            raise ValueError(f"The calibrator's fit does not take {ignored}. Leave them out.")

    def weights_for(self, calibrator: Any) -> Array | None:
        return self.standards.weights if fit_keyword(calibrator, "sample_weight") else None


def read_for_calibrators(
    X: Any, y: Any, calibrators: Iterable[Any], params: Any
) -> TrainingData:
    if not isinstance(params, dict | None):
        raise ValueError(f"params must be a dict of fit parameters; got {params!r}.")
    params = {name: value for name, value in (params or {}).items() if value is not None}
    standards = read_standards(X, y, 0, params.get("sample_weight"), params.get("level_ids"))
    unknown = common_unknown(calibrators, standards.names, standards.X.shape[1])
    standards = replace(standards, unknown=unknown)
    if standards.weights is not None:
        params["sample_weight"] = standards.weights
    if standards.levels is not None:
        params["level_ids"] = standards.levels.codes
    return TrainingData(standards, as_given(X, "X"), as_given(y, "y"), params)


def _has_rows(value: Any, n_rows: int) -> bool:
    if isinstance(value, list | tuple):
        return len(value) == n_rows
    return getattr(value, "shape", ())[:1] == (n_rows,)


def take_rows(values: Any, rows: Array) -> Any:
    if isinstance(values, pd.DataFrame | pd.Series):
        return values.iloc[rows]
    if isinstance(values, list | tuple):
        return [values[row] for row in rows]
    return np.asarray(values)[rows]
