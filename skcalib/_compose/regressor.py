"""A calibrator turned round into a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._inputs.arrays import as_floats
from .._inputs.parameters import check_confidence
from .._inputs.request import Request, read_new_weights, require_weights
from .._inputs.standards import find_column, read_standards
from .._lines.estimators.classical import ClassicalCalibrator
from .._numerics.arrays import Array
from .._protocols.answers import Answers
from .._shell.calibrator import read_like_fit, record_columns
from .._shell.tables import Wanted, estimates_array, limits_array
from .asking import ask
from .delegation import WrapperMixin, fit_clone, require_calibrator, unknown_of
from .pipeline import in_original_units


class CalibrationRegressor(WrapperMixin, RegressorMixin, BaseEstimator):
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
        self, calibrator: Any = None, *, covariates: Sequence[int | str] | None = None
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
        **params: Any,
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
        calibrator = in_original_units(self._wrapped())
        require_calibrator(calibrator, "calibrator")
        data = read_standards(X, y)
        x = column_or_1d(as_floats(y, "y"), warn=True)
        covariates = self._find_covariates(data.names, data.X.shape[1])
        channels = [column for column in range(data.X.shape[1]) if column not in covariates]

        names = data.names and [data.names[column] for column in covariates]
        standards = _with_unknown(x, data.X[:, covariates], names, unknown_of(calibrator) or 0)
        readings = data.X[:, channels[0] if len(channels) == 1 else channels]
        params.update(sample_weight=sample_weight, level_ids=level_ids)
        try:
            self.calibrator_ = fit_clone(calibrator, standards, readings, params)
        except ValueError as error:
            raise ValueError(
                f"{error} (To the calibrator, X is the standards and y the readings: every "
                "input column of CalibrationRegressor that covariates= does not list.)"
            ) from error
        self._channels, self._covariates = channels, covariates
        self._weighted = sample_weight is not None
        record_columns(self, data.X.shape[1], data.names)
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, *, sample_weight: ArrayLike | None = None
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

        Returns
        -------
        x0 : ndarray of shape (m,)
        std_error : ndarray of shape (m,)
            Only with `return_std`.
        """
        answers = self._ask(X, sample_weight, 0.95 if return_std else None)
        x0 = estimates_array(Wanted.estimates(answers))
        return (x0, answers.std_error + np.zeros_like(x0)) if return_std else x0

    def predict_interval(
        self,
        X: ArrayLike,
        confidence_level: float = 0.95,
        *,
        sample_weight: ArrayLike | None = None,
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

        Returns
        -------
        ndarray of shape (m, 2)
        """
        answers = self._ask(X, sample_weight, check_confidence(confidence_level).level)
        return limits_array(Wanted.limits(answers))

    def _wrapped(self) -> Any:
        return ClassicalCalibrator() if self.calibrator is None else self.calibrator

    def _find_covariates(self, names: tuple[str, ...] | None, n_columns: int) -> list[int]:
        listed: Any = (
            [] if self.covariates is None else np.atleast_1d(np.array(self.covariates, object))
        )
        columns = [find_column(column, "covariates", names, n_columns) for column in listed]
        if len(set(columns)) < len(columns) or len(columns) == n_columns:
            raise ValueError(
                f"covariates={self.covariates!r} must name distinct columns, and leave at "
                f"least one of the {n_columns} feature(s) as the reading."
            )
        return columns

    def _ask(self, X: Any, sample_weight: Any, confidence_level: float | None) -> Answers:
        check_is_fitted(self)
        columns = read_like_fit(self, X, self.n_features_in_).T
        weights = read_new_weights(sample_weight, columns.shape[1], "X")
        request = Request(columns[self._channels], columns[self._covariates], weights=weights)
        if confidence_level is None:
            return ask(self.calibrator_, request, None)
        require_weights(self._weighted, weights)
        return ask(self.calibrator_, request, check_confidence(confidence_level))


def _with_unknown(x: Array, covariates: Array, names: Any, unknown: Any) -> Any:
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
