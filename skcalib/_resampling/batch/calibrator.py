"""The calibrator of a whole fleet."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._compose.delegation import WrapperMixin
from ..._inputs.arrays import as_labels, label_array
from ..._inputs.parameters import check_confidence
from ..._inputs.request import Request, read_band_rows
from ..._numerics.arrays import Array
from ..._protocols.answers import Answers, Status
from ..._protocols.confidence import Confidence
from ..._protocols.regions import Region
from ..._shell.calibrator import BaseCalibrator, extras_of
from ..._shell.tables import band_array, status_names
from ..._warnings import warn
from ..candidates import as_calibrator, batched_method
from .data import read_curves
from .fleets import LineFleet, ModelFleet


class BatchCalibrator(WrapperMixin, BaseCalibrator):
    """Fit one curve for each label: a fleet of sensors, or the runs of a laboratory.

    Every `predict` method and `score` take ``curves=``, the label of each row or one for
    all. A curve that cannot be fitted never sinks the rest: `curve_table` says why, and
    its unknowns get the status ``no_curve``, as do those of a label that was not in `fit`.
    ``batch[label]`` is that curve's own fitted calibrator.

    Parameters
    ----------
    calibrator : estimator
        Fitted to the rows of each curve. Straight lines are all fitted in one array
        operation; anything else is cloned for each curve.
    n_jobs : int, optional
        How many of those clones are fitted at once.

    Attributes
    ----------
    curves_ : pandas.Index
        The labels, in order of first appearance.
    x_range_ : tuple of float
        The lowest and the highest standard of all. Statuses go by each curve's own.
    residual_std_ : ndarray of shape (n_curves,)
        That of each curve.

    Examples
    --------
    >>> from skcalib import BatchCalibrator, ClassicalCalibrator
    >>> X, y = [0, 1, 2, 0, 1, 2], [0.0, 1.0, 2.0, 5.0, 7.0, 9.0]
    >>> batch = BatchCalibrator(ClassicalCalibrator()).fit(X, y, curves=list("aaabbb"))
    >>> batch.predict_x0([1.5, 6.0], curves=["a", "b"])
    array([1.5, 0.5])
    >>> print(batch["b"].slope_)
    2.0
    """

    __metadata_request__fit: ClassVar = {"curves": True}
    __metadata_request__score: ClassVar = {"sample_weight": False, "curves": True}
    _own_fit_parameters = ("curves",)
    __iter__ = None  # `__getitem__` takes labels, so Python must not count through it

    def __init__(self, calibrator: Any, n_jobs: int | None = None) -> None:
        self.calibrator = calibrator
        self.n_jobs = n_jobs

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        curves: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        level_ids: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Fit every curve. Warns once if some fail, and raises only if all do.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards of all curves, and any covariates.
        y : array-like of shape (n,) or (n, n_channels)
            Their readings. A NaN fails its own curve.
        curves : array-like of shape (n,), optional
            The curve of each row: labels of any type, in any order. By default one curve.
        sample_weight, level_ids, **params
            Split with the rows. One label in `level_ids` may be used by many curves.

        Returns
        -------
        self
        """
        params.update(sample_weight=sample_weight, level_ids=level_ids)
        batch = read_curves(X, y, curves, self.calibrator, params)
        standards = batch.data.standards
        template = as_calibrator(self.calibrator, "calibrator", standards.unknown)
        batch.data.refuse_ignored(template)
        fleet: LineFleet | ModelFleet
        if method := batched_method(template, standards.y.shape[1]):
            fleet = LineFleet.fit(template, method, standards, batch.curves)
        else:
            fleet = ModelFleet.fit(template, batch.data, batch.curves, self.n_jobs)

        status, notes = fleet.statuses(), fleet.notes()
        for curve, reason in batch.unusable.items():
            status[curve], notes[curve] = Status.NO_CURVE, reason
        _report(status, notes, batch.labels, len(standards))
        self._fleet, self._status, self._notes = fleet, status, notes
        self._sizes, self._labelled = batch.sizes, curves is not None
        self._end_rows, self._end_readings = batch.ends()
        self._summaries = np.where(status == Status.NO_CURVE, np.nan, fleet.summaries())
        self.curves_, self.residual_std_ = batch.labels, self._summaries[2].copy()
        layout = standards.layout()
        fitted = fleet.model(int(status.argmin()), layout)
        self._remember(replace(layout, extras=("curves", *extras_of(fitted))))
        return self

    def curve_table(self) -> pd.DataFrame:
        """Describe each curve, and say why any failed.

        Returns
        -------
        DataFrame
            Indexed by label: ``n`` (rows used), ``intercept`` and ``slope`` (of straight
            lines), ``residual_std``, ``x_min``, ``x_max``, ``status`` (``ok``, ``flat`` or
            ``no_curve``) and ``note``, which holds the error or warning of its fit.
        """
        check_is_fitted(self)
        intercept, slope, residual_std = self._summaries
        x_min, x_max = self._end_rows[:, :, self._layout.unknown]
        columns = {
            "n": self._sizes,
            "intercept": intercept,
            "slope": slope,
            "residual_std": residual_std,
            "x_min": x_min,
            "x_max": x_max,
            "status": status_names(self._status),
            "note": self._notes,
        }
        return pd.DataFrame(columns, index=self.curves_.copy(), copy=True)

    def __getitem__(self, label: Any) -> Any:
        check_is_fitted(self)
        (curve,) = self.curves_.get_indexer(pd.Index([label], tupleize_cols=False))
        if curve < 0:
            raise KeyError(f"There is no curve {label!r}. curves_ lists the labels.")
        if self._status[curve] == Status.NO_CURVE:
            raise ValueError(f"The curve {label!r} could not be fitted. {self._notes[curve]}")
        ends = {"end_rows": self._end_rows, "end_readings": self._end_readings}
        own_ends: Any = {name: values[:, curve].copy() for name, values in ends.items()}
        return self._fleet.model(curve, replace(self._layout, extras=(), **own_ends))

    def __contains__(self, label: Any) -> bool:
        check_is_fitted(self)
        return label in self.curves_

    def predict(self, X: ArrayLike, *, curves: Any = None) -> Array:
        """Give the readings that each row's curve expects; NaN where it has none.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            Standards, and any covariates.
        curves : label or array-like of shape (n,)
            The curve of each row.

        Returns
        -------
        ndarray of shape (n,) or (n, n_channels)
        """
        standards = self._read_X(X)
        codes, fitted = self._find(curves, len(standards), "X")
        readings = self._fleet.predict(codes, standards, self._layout)
        if not fitted.all():
            warn(f"{np.sum(~fitted)} of {len(codes)} rows have no fitted curve, and give NaN.")
            readings[~fitted] = np.nan
        return readings

    def predict_band(
        self,
        X: ArrayLike,
        *,
        curves: Any = None,
        confidence_level: float = 0.95,
        n_replicates: ArrayLike = 1,
        sample_weight: ArrayLike | None = None,
    ) -> Array:
        """Give the `predict_band` of each row's curve; NaN where it has none."""
        standards = self._read_X(X)
        codes, fitted = self._find(curves, len(standards), "X")
        rows = read_band_rows(self._layout, standards, n_replicates, sample_weight)
        band = self._fleet.band(
            codes,
            standards,
            self._layout,
            check_confidence(confidence_level),
            n_replicates=rows.n_replicates,
            sample_weight=rows.weight,
        )
        return band_array(Region(*np.where(fitted, band.T, np.nan)))

    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Stack the `coef_table` of each curve that can give one, under its label."""
        check_is_fitted(self)
        confidence = check_confidence(confidence_level)
        curves = np.flatnonzero((self._status != Status.NO_CURVE) & self._fleet.has_intervals())
        return self._fleet.coef_table(curves, self.curves_[curves], self._layout, confidence)

    def _wrapped(self) -> Any:
        return self.calibrator

    def _find(self, curves: Any, n_rows: int, rows_of: str) -> tuple[Array, Array]:
        """A curve for each row, and whether it is the row's own, fitted one."""
        if curves is None and self._labelled:
            raise ValueError(f"Pass curves=, the label of the curve for each row of {rows_of}.")
        labels = label_array(0 if curves is None else curves, n_rows, "curves", rows_of)
        groups, distinct = as_labels(labels, n_rows, "curves", rows_of)
        codes = self.curves_.get_indexer(distinct)[groups.codes]
        fitted = (codes >= 0) & (self._status[codes] != Status.NO_CURVE)
        return np.where(fitted, codes, self._status.argmin()), fitted

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        extras = dict(request.extras)
        labels = extras.pop("curves", None)
        codes, fitted = self._find(labels, request.n_rows, "y0")
        _require_one_curve_per_sample(request, np.where(fitted, codes, -1))
        answers = self._fleet.answer(codes, replace(request, extras=extras), confidence)
        x_min, x_max = self._end_rows[:, request.first_of_sample(codes), self._layout.unknown]
        answers = replace(answers, status=answers.status_within(x_min, x_max))
        return answers.withheld(
            np.where(request.first_of_sample(fitted), Status.OK, Status.NO_CURVE)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _require_one_curve_per_sample(request: Request, codes: Array) -> None:
    if request.groups is None:
        return
    strays = codes != request.first_of_sample(codes)[request.groups.codes]
    if strays.any():
        raise ValueError(
            f"Row {strays.argmax()} has the sample_ids label of an earlier row, but another "
            "curve. Replicates must share their curve: give each its own label, such as "
            "(curve, sample)."
        )


def _report(status: Array, notes: Array, labels: pd.Index, n_rows: int) -> None:
    failed = status == Status.NO_CURVE
    if failed.all():
        raise ValueError(f"No curve could be fitted to the {n_rows} sample(s). {notes[0]}")
    troubled = notes != ""
    if troubled.any():
        first = int(failed.argmax() if failed.any() else troubled.argmax())
        warn(
            f"Of {len(labels)} curves, {failed.sum()} could not be fitted and "
            f"{troubled.sum() - failed.sum()} gave a warning; curve_table() lists them. "
            f"Curve {labels[first]}: {notes[first]}"
        )
