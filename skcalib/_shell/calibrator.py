"""The verbs that every calibrator shares."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._compose.asking import ask
from .._inputs.arrays import Names, as_columns, as_floats, column_names, require_finite
from .._inputs.parameters import check_confidence
from .._inputs.request import Request, read_dilution, read_request, require_weights
from .._inputs.standards import Layout, named, read_standards
from .._numerics.arrays import Array, in_blocks
from .._protocols.answers import Answers
from .._protocols.confidence import Confidence
from .tables import Wanted, answers_table, estimates_array, limits_array

_Kept = TypeVar("_Kept")


class CalibratorMixin:
    """Reads new input, hands it to `_answer` and presents what comes back."""

    _layout: Any
    # Whether a call of `_answer` costs so little that long requests gain by being cut up.
    _answers_in_blocks: ClassVar[bool] = False

    # Weights say how precise a reading is, which is no reason to weigh its error in x.
    __metadata_request__score: ClassVar = {"sample_weight": False}

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        """Estimate the unknowns, with confidence sets if a level is given. Never warns."""
        raise NotImplementedError

    def predict_x0(
        self,
        y0: ArrayLike,
        *,
        covariates: ArrayLike | None = None,
        sample_ids: ArrayLike | None = None,
        n_replicates: ArrayLike = 1,
        sample_weight: ArrayLike | None = None,
        **per_reading: Any,
    ) -> Array:
        """Estimate the unknowns behind new readings.

        Parameters
        ----------
        y0 : float or array-like of shape (m,) or (m, n_channels)
            The new readings.
        covariates : float or array-like of shape (m, n_covariates), optional
            The other columns of `X`, for each reading. A DataFrame or a dict is matched
            by name.
        sample_ids : array-like of shape (m,), optional
            Rows with one label are replicates of one unknown. There is one answer per
            label, in order of first appearance. NaN replicates are left out.
        n_replicates : int or array-like of shape (m,), default=1
            How many readings each row is already the mean of. ``np.inf`` asks about the
            mean response.
        sample_weight : float or array-like of shape (m,), optional
            The inverse variance of one reading, on the scale of the weights in `fit`.
        **per_reading
            What this calibrator alone needs with each reading, such as `curves`.

        Returns
        -------
        ndarray of shape (n_unknowns,)
            NaN, with one `CalibrationWarning`, where there is no answer.
        """
        request = self._request(
            y0, covariates, sample_ids, n_replicates, sample_weight, per_reading
        )
        return estimates_array(self._gather(request, None, Wanted.estimates))

    def predict_interval(
        self,
        y0: ArrayLike,
        *,
        confidence_level: float = 0.95,
        adjust: str | None = None,
        covariates: ArrayLike | None = None,
        sample_ids: ArrayLike | None = None,
        n_replicates: ArrayLike = 1,
        sample_weight: ArrayLike | None = None,
        **per_reading: Any,
    ) -> Array:
        """Give the smallest interval that encloses each unknown's confidence set.

        Parameters
        ----------
        y0 : float or array-like of shape (m,) or (m, n_channels)
            The new readings.
        confidence_level : float, default=0.95
            The two-sided level.
        adjust : {"bonferroni", "scheffe"}, optional
            Make the level hold jointly for the unknowns of this call.
        covariates, sample_ids, n_replicates, sample_weight, **per_reading
            As in `predict_x0`. The scatter among rows with one label in `sample_ids` is
            pooled into that unknown's variance. `sample_weight` is required after a
            weighted fit.

        Returns
        -------
        ndarray of shape (n_unknowns, 2)
            Lower and upper limits. Infinite or NaN limits come with one
            `CalibrationWarning`.
        """
        request = self._request(
            y0, covariates, sample_ids, n_replicates, sample_weight, per_reading
        )
        confidence = self._confidence(request, confidence_level, adjust)
        return limits_array(
            self._gather(request, replace(confidence, limits_only=True), Wanted.limits)
        )

    def predict_table(
        self,
        y0: ArrayLike,
        *,
        dilution: ArrayLike = 1,
        confidence_level: float = 0.95,
        adjust: str | None = None,
        covariates: ArrayLike | None = None,
        sample_ids: ArrayLike | None = None,
        n_replicates: ArrayLike = 1,
        sample_weight: ArrayLike | None = None,
        **per_reading: Any,
    ) -> pd.DataFrame:
        """Report each unknown with its uncertainty and its status.

        Parameters
        ----------
        y0 : float or array-like of shape (m,) or (m, n_channels)
            The new readings.
        dilution : float or array-like of shape (m,), default=1
            Multiplies the estimate, its standard error and its limits. `status` still
            refers to the solution as measured.
        confidence_level, adjust
            As in `predict_interval`.
        covariates, sample_ids, n_replicates, sample_weight, **per_reading
            As in `predict_interval`.

        Returns
        -------
        DataFrame
            A row per unknown, indexed by the sample labels or else like `y0`. Its columns
            are ``x0``, ``std_error``, ``lower``, ``upper``, ``df``, ``n_replicates``,
            ``region``, ``gap_lower``, ``gap_upper`` and ``status``.
        """
        request = self._request(
            y0, covariates, sample_ids, n_replicates, sample_weight, per_reading
        )
        confidence = self._confidence(request, confidence_level, adjust)
        factors = read_dilution(dilution, request)
        answers = self._gather(request, confidence, lambda answers: answers)
        return answers_table(answers, request, factors, self._layout)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **per_reading: Any,
    ) -> float:
        """Minus the mean squared error of the unknowns estimated from `y`.

        A reading that gives no estimate counts as the nearest end of `x_range_`.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The true standards, and any covariates.
        y : array-like of shape (n,) or (n, n_channels)
            Their readings.
        sample_weight : array-like of shape (n,), optional
            Weights of the squared errors.
        **per_reading
            As in `predict_x0`.

        Returns
        -------
        float
            In the squared units of the standards. Greater is better.
        """
        checked = read_standards(self._read_X(X), y, 0, sample_weight)
        truth, covariates = self._layout.split(checked.X)
        request = read_request(self._layout, y, covariates.T, extras=per_reading)
        x0 = or_nearest_end(ask(self, request, None).x0, request, self._layout)
        return -float(np.mean(np.average((x0 - truth) ** 2, axis=-1, weights=checked.weights)))

    def _gather(
        self, request: Request, confidence: Confidence | None, keep: Callable[[Answers], _Kept]
    ) -> _Kept:
        if request.groups is not None or not self._answers_in_blocks:
            return keep(self._answer(request, confidence))
        return in_blocks(
            lambda rows: keep(self._answer(request.rows(rows), confidence)), request.n_rows
        )

    def _request(self, y0: Any, *arguments: Any) -> Request:
        check_is_fitted(self)
        return read_request(self._layout, y0, *arguments)

    def _confidence(self, request: Request, level: Any, adjust: Any) -> Confidence:
        confidence = check_confidence(level, adjust)
        require_weights(self._layout.weighted, request.weights)
        if adjust is None:
            return confidence
        return replace(confidence, n_unknowns=max(request.n_present, 1))

    def _read_X(self, X: Any) -> Array:
        check_is_fitted(self)
        return read_like_fit(self._reader_of_X(), X, self._layout.n_columns)

    def _reader_of_X(self) -> Any:
        """The estimator that knows the names of the columns of X."""
        return self


def record_columns(estimator: Any, n_columns: int, names: Names) -> None:
    """Set the attributes that scikit-learn checks later input against."""
    estimator.n_features_in_ = n_columns
    if names is None:
        vars(estimator).pop("feature_names_in_", None)
    else:
        estimator.feature_names_in_ = np.array(names, dtype=object)


def read_like_fit(estimator: Any, X: Any, n_columns: int) -> Array:
    """Check X against the one of `fit`, giving finite (row, column)."""
    values = as_floats(X, "X")
    if values.ndim == 2:
        table = named(values, column_names(X))
        validate_data(estimator, table, reset=False, skip_check_array=True)
    elif n_columns > 1:
        raise ValueError(
            f"X has shape {values.shape}, but had {n_columns} columns in fit. Reshape your "
            f"data to (n, {n_columns})."
        )
    values = as_columns(values, "X")
    require_finite(values, "X")
    return values


def extras_of(calibrator: Any) -> tuple[str, ...]:
    """The further keywords that a fitted calibrator takes with each reading."""
    return calibrator._layout.extras if hasattr(calibrator, "_answer") else ()


def or_nearest_end(x0: Array, request: Request, layout: Layout) -> Array:
    """Stand in for failed estimates, so that a score never drops them."""
    failed = np.isnan(x0)
    return np.where(failed, layout.nearest_end(request.readings.T), x0) if failed.any() else x0


class BaseCalibrator(CalibratorMixin, BaseEstimator):
    """A calibrator that keeps its own record of the data. Not a regressor: a forward R²
    would always crown least squares."""

    def _remember(self, layout: Layout) -> None:
        self._layout = layout
        self.x_range_ = layout.x_range
        record_columns(self, layout.n_columns, layout.names)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
