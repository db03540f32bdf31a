"""A calibrator turned round into a scikit-learn regressor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._inputs.arrays import as_floats
from .._inputs.fit_parameters import read_for_method
from .._inputs.labels import check_row_order, text_only
from .._inputs.parameters import check_confidence
from .._inputs.request import read_extras, read_new_weights, require_weights
from .._inputs.standards import find_column, full_layout, read_standards
from .._lines.estimators.classical import ClassicalCalibrator
from .._numerics.arrays import Array
from .._protocols.answers import Answers
from .._protocols.bases import WrappingModel
from .._protocols.layout import Labels, Layout
from .._protocols.method import Method
from .._protocols.model import Model
from .._protocols.request import Extras, Request
from .._raw import Foreign, RawInput
from .._shell.calibrator import Attributes
from .._shell.columns import read_like_fit, record_columns
from .._shell.questions import answer_or_refuse
from .._shell.tables import ArrayAnswers, estimates_array, limits_array
from .adapter.entry import method_of_calibrator, restored
from .wrapper import Wrapper


@dataclass(frozen=True, eq=False)
class ColumnsModel(WrappingModel):
    """Knows which of a regressor's input columns are readings, and which covariates."""

    channels: tuple[int, ...]
    covariates: tuple[int, ...]
    names: Labels


class CalibrationRegressor(Wrapper, RegressorMixin, BaseEstimator):
    """A calibrator the other way round: fit on readings, predict the standards.

    A true regressor, so stock pipelines, scorers, `cross_val_predict` and conformal
    wrappers apply. Like any regressor it refuses NaN; `calibrator_` takes it.

    Parameters
    ----------
    calibrator : estimator, optional
        Defaults to ``ClassicalCalibrator()``.
    covariates : list of int or str, optional
        The input columns that are not readings.

    Attributes
    ----------
    calibrator_ : estimator
        The fitted copy.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_predict
    >>> from skcalib import CalibrationRegressor, InverseCalibrator
    >>> from skcalib.datasets import load_wheat
    >>> protein, reflectances = load_wheat(return_X_y=True)
    >>> regressor = CalibrationRegressor(InverseCalibrator())
    >>> cross_val_predict(regressor, reflectances, protein[:, 0], cv=3).shape
    (21,)
    """

    def __init__(
        self, calibrator: Foreign = None, *, covariates: Sequence[int | str] | None = None
    ) -> None:
        self.calibrator = calibrator
        self.covariates = covariates

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        level_ids: ArrayLike | None = None,
        **params: RawInput,
    ) -> Self:
        """Fit the calibrator.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The readings, and any covariates.
        y : array-like of shape (n,)
            The standards.
        sample_weight, level_ids, **params
            Passed to the calibrator.

        Returns
        -------
        self
        """
        method, data = self._method(), read_standards(X, y, 0, sample_weight)
        x = column_or_1d(as_floats(y, "y", data.excluded()), warn=True)
        labels = data.names or data.other_labels
        covariates = self._find_covariates(labels, data.X.shape[1])
        channels = [column for column in range(data.X.shape[1]) if column not in covariates]
        names = [data.names[column] for column in covariates] if data.names else []
        table = _with_unknown(x, data.X[:, covariates], names, method.unknown or 0)
        readings = data.X[:, channels[0] if len(channels) == 1 else channels]
        params.update(sample_weight=sample_weight, level_ids=level_ids)
        check_row_order({"X": X, "y": y, **params})
        try:
            standards = read_for_method(method, table, readings, params)
            inner, layout = method.fit(standards), full_layout(standards)
        except ValueError as error:
            raise ValueError(
                f"{error} (To the calibrator, X is the standards and y the readings: every "
                "input column of CalibrationRegressor that covariates= does not list.)"
            ) from error
        model = ColumnsModel(inner, layout, (*channels,), (*covariates,), labels)
        return self._adopt(model, layout)

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        *,
        sample_weight: ArrayLike | None = None,
        **per_reading: RawInput,
    ) -> Array | tuple[Array, Array]:
        """Estimate the unknowns.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, n_features)
            The readings, and any covariates.
        return_std : bool, default=False
            Also return the standard errors.
        sample_weight : array-like of shape (m,), optional
            The weight of each reading; `return_std` needs it after a weighted fit.
        **per_reading
            What the calibrator needs with each reading, such as `curves` or `y0_std`.

        Returns
        -------
        x0 : ndarray of shape (m,)
        std_error : ndarray of shape (m,)
            Only with `return_std`.
        """
        answers = self._ask(X, sample_weight, 0.95 if return_std else None, per_reading)
        x0 = estimates_array(ArrayAnswers.estimates(answers))
        return (x0, answers.std_error + np.zeros_like(x0)) if return_std else x0

    def predict_interval(
        self,
        X: ArrayLike,
        confidence_level: float = 0.95,
        *,
        sample_weight: ArrayLike | None = None,
        **per_reading: RawInput,
    ) -> Array:
        """Give the calibrator's interval for each unknown.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, n_features)
            The readings, and any covariates.
        confidence_level : float, default=0.95
            The two-sided level.
        sample_weight : array-like of shape (m,), optional
            The weight of each reading; required after a weighted fit.
        **per_reading
            What the calibrator needs with each reading, such as `curves` or `y0_std`.

        Returns
        -------
        ndarray of shape (m, 2)
        """
        answers = self._ask(
            X, sample_weight, check_confidence(confidence_level).level, per_reading
        )
        return limits_array(ArrayAnswers.limits(answers), self._model.traits)

    def _wrapped(self) -> Foreign:
        return ClassicalCalibrator() if self.calibrator is None else self.calibrator

    def _method(self) -> Method:
        return method_of_calibrator(self._wrapped())

    def _describe(self, model: Model, layout: Layout) -> Attributes:
        return {
            "calibrator_": restored(self._wrapped(), cast(ColumnsModel, model).inner, layout)
        }

    def _adopt(self, model: Model, layout: Layout) -> Self:
        super()._adopt(model, layout)
        columns = cast(ColumnsModel, model)
        record_columns(
            self, len(columns.channels + columns.covariates), text_only(columns.names)
        )
        return self

    n_features_in_: int

    def _find_covariates(self, names: Labels, n_columns: int) -> list[int]:
        listed: RawInput = (
            [] if self.covariates is None else np.atleast_1d(np.array(self.covariates, object))
        )
        columns = [find_column(column, "covariates", names, n_columns) for column in listed]
        if len(set(columns)) < len(columns) or len(columns) == n_columns:
            raise ValueError(
                f"covariates={self.covariates!r} must name distinct columns, and leave at "
                f"least one of the {n_columns} feature(s) as the reading."
            )
        return columns

    def _ask(
        self, X: RawInput, sample_weight: RawInput, level: float | None, extras: Extras
    ) -> Answers:
        check_is_fitted(self)
        model = cast(ColumnsModel, self._model)
        check_row_order({"X": X, "sample_weight": sample_weight, **extras})
        table = read_like_fit(self, X, self.n_features_in_, model.names)
        request = Request(
            readings=table.T[[*model.channels]],
            covariates=table.T[[*model.covariates]],
            weights=read_new_weights(sample_weight, len(table), "X"),
            extras=read_extras(extras, model.traits, len(table), "X"),
        )
        if level is None:
            return model.answer(request, None)
        require_weights(model.traits.weighs_readings, request.weights)
        return answer_or_refuse(model, request, check_confidence(level))


def _with_unknown(x: Array, covariates: Array, names: list[str], unknown: RawInput) -> Foreign:
    """The calibrator's X, with the standards in the column where it looks for them."""
    if isinstance(unknown, str):
        position = 0
        names = names or [f"x{column + 1}" for column in range(covariates.shape[1])]
    else:
        position = find_column(unknown, "unknown", None, covariates.shape[1] + 1)
    table = np.insert(covariates, position, x, axis=1)
    if not names and not isinstance(unknown, str):
        return table
    label = unknown if isinstance(unknown, str) else "standard"
    return pd.DataFrame(table, columns=[*names[:position], label, *names[position:]])
