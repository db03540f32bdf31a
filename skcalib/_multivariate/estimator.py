"""Brown's multivariate classical estimator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._inputs.arrays import as_floats, column_names, select_columns
from .._inputs.parameters import check_confidence, check_number
from .._inputs.request import Request, require_weights
from .._inputs.standards import read_joint_standards
from .._lines.estimators.base import LineCalibrator
from .._lines.fitting import NO_DEGREES_OF_FREEDOM, fit_line
from .._lines.rules import LineMethod, classical_line
from .._numerics.arrays import Array, map_arrays, quiet
from .._protocols.answers import Answers
from .._protocols.confidence import Confidence
from .._warnings import warn
from .fitting import fit_joint


class MultivariateCalibrator(LineCalibrator):
    """Estimate one or more unknowns from several channels, with Brown's exact region.

    The region shrinks, and then vanishes, as the channels of a sample disagree with each
    other. That is a warning and not precision: `predict_table` gives the p-value of the
    disagreement as ``agreement``, and the status ``inconsistent`` to an empty region.

    With q > 1 unknowns, `predict_x0` is (m, q), `predict_interval` is the region's box
    (m, q, 2), and the table has a row per sample and unknown. With one channel this is
    the classical calibrator.

    Parameters
    ----------
    unknown : int, str or list of them, default=0
        The columns of `X` to estimate. The others are exact covariates.
    shrinkage : None, "auto" or float, default=None
        Shrink the channels' error covariance towards its diagonal, by this share or by
        Ledoit and Wolf's. Needed with more channels than standards. The region is then
        approximate, sized by held-out errors, and does not test agreement.

    Attributes
    ----------
    intercept_, residual_std_ : ndarray of shape (n_channels,)
        Of each channel's least-squares line.
    slope_ : ndarray of shape (n_channels,) or (n_channels, q)
        The effect of the unknowns on each channel.
    coef_ : ndarray of shape (n_channels, n_features)
        The effect of each column of `X`.
    x_range_ : tuple of float, or ndarray of shape (q, 2)
        The lowest and the highest standard.
    channel_gain_ : ndarray of shape (n_channels,)
        Park's K: how many times longer the large-sample interval would be from that channel
        alone. NaN with several unknowns.
    shrinkage_ : float
        As stated or estimated.

    References
    ----------
    P. J. Brown (1982), Journal of the Royal Statistical Society B 44, 287-321.

    Examples
    --------
    >>> from skcalib import MultivariateCalibrator
    >>> from skcalib.datasets import load_wheat
    >>> protein, reflectances = load_wheat(return_X_y=True)
    >>> calibrator = MultivariateCalibrator().fit(protein[:17], reflectances[:17])
    >>> table = calibrator.predict_table([[104, 360], [108, 336]])
    >>> table[["x0", "lower", "upper", "agreement", "status"]].round(2)
          x0  lower  upper  agreement        status
    0  11.41  10.85  11.97       0.55            ok
    1   7.44    NaN    NaN       0.00  inconsistent
    """

    unknown: Any
    _takes_channels = True

    def __init__(
        self,
        *,
        unknown: int | str | Sequence[int | str] = 0,
        shrinkage: float | str | None = None,
    ) -> None:
        self.unknown = unknown
        self.shrinkage = shrinkage

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Regress each channel on the standards.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards, and any covariates.
        y : array-like of shape (n, n_channels)
            Their readings.
        sample_weight : array-like of shape (n,), optional
            Inverse variances of each row's readings, up to a common factor.

        Returns
        -------
        self
        """
        shrinkage = self._shrinkage()
        standards, unknowns = read_joint_standards(X, y, self.unknown, sample_weight)
        layout = standards.joint_layout(unknowns)
        if standards.y.shape[1] == 1 == len(unknowns):
            self._store(fit_line(LineMethod(classical_line), standards), layout)
            self._joint, self.shrinkage_ = fit_joint(standards, unknowns, 0.0, checked=False)
            self.channel_gain_ = np.ones(1)
            return self
        self._joint, self.shrinkage_ = fit_joint(standards, unknowns, shrinkage)
        self._remember(layout)
        self._store_channels()
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Give the readings that each channel expects, shaped (n, n_channels)."""
        standards = self._read_X(X)
        if self._layout.n_channels == 1:
            return super().predict(X)
        return self._joint.regression.predict(standards[:, self._layout.fit_order])

    @quiet
    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate each channel's least-squares coefficients, indexed (channel, coefficient).

        With several unknowns, their slopes go by the names of their columns.
        """
        check_is_fitted(self)
        layout, fit = self._layout, self._joint.regression
        if layout.n_channels == 1:
            return super().coef_table(confidence_level)
        slopes = ["slope"] if len(layout.unknowns) == 1 else layout.unknown_names
        order = np.roll(np.arange(layout.n_columns), len(slopes))
        origin = np.zeros(layout.n_columns)
        estimate = np.vstack([fit.predict(origin), fit.coef[order]]).T.ravel()
        leverage = [fit.leverage(origin), *np.sum(fit.root**2, axis=1)[order]]
        std_error = np.outer(self.residual_std_, np.sqrt(leverage)).ravel()
        reach = check_confidence(confidence_level).critical(fit.df) * std_error
        channels = layout.channel_names or range(layout.n_channels)
        index = pd.MultiIndex.from_product(
            [channels, ["intercept", *slopes, *layout.covariate_names]]
        )
        limits = {"lower": estimate - reach, "upper": estimate + reach}
        return pd.DataFrame({"estimate": estimate, "std_error": std_error, **limits}, index)

    def region_pvalue(
        self,
        y0: ArrayLike,
        x0: ArrayLike,
        *,
        covariates: ArrayLike | None = None,
        sample_ids: ArrayLike | None = None,
        n_replicates: ArrayLike = 1,
        sample_weight: ArrayLike | None = None,
    ) -> Array:
        """Test whether given values could be the unknowns behind the readings.

        A point lies in the 95% region exactly when its p-value is at least 0.05.

        Parameters
        ----------
        y0 : array-like of shape (m, n_channels)
            The new readings.
        x0 : array-like of shape (n_samples, q)
            The point to test for each sample, or one point for all.
        covariates, sample_ids, n_replicates, sample_weight
            As in `predict_interval`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        request = self._request(y0, covariates, sample_ids, n_replicates, sample_weight)
        require_weights(self._layout.weighted, request.weights)
        self._require_joint_df()
        points = self._read_points(x0, request.n_samples)
        pvalues = self._joint.pvalue(request.samples(self._joint.mean_weight)[0], points)
        if np.isnan(pvalues).any():
            warn(f"{np.isnan(pvalues).sum()} p-values are NaN: a reading or point is missing.")
        return pvalues

    def _shrinkage(self) -> Any:
        if self.shrinkage is None or (
            isinstance(self.shrinkage, str) and self.shrinkage == "auto"
        ):
            return self.shrinkage or 0.0
        return check_number(self.shrinkage, "shrinkage", 0, 1, hint="Or pass 'auto' or None.")

    def _batched_method(self) -> None:
        return None

    @quiet
    def _store_channels(self) -> None:
        fit, layout = self._joint.regression, self._layout
        self.intercept_ = fit.predict(np.zeros(layout.n_columns))
        self.coef_ = fit.coef[np.argsort(layout.fit_order)].T
        self.slope_ = self.coef_[
            :, layout.unknown if len(layout.unknowns) == 1 else [*layout.unknowns]
        ]
        self.residual_std_ = np.sqrt(fit.residual_sums / fit.df)
        self.channel_gain_ = np.full(layout.n_channels, np.nan)
        if len(layout.unknowns) == 1:
            precision = np.sqrt(self._joint.information().item())
            self.channel_gain_ = precision * self.residual_std_ / abs(self.slope_)

    def _read_points(self, x0: Any, n_samples: int) -> Array:
        layout, shape = self._layout, (n_samples, len(self._layout.unknowns))
        by_name = layout.names and hasattr(x0, "columns") and column_names(x0)
        points = (
            select_columns(x0, layout.unknown_names, "x0") if by_name else as_floats(x0, "x0")
        )
        points = points.reshape(-1, 1) if shape[1] == 1 and points.ndim < 2 else points
        if points.shape not in (shape, shape[1:], (1, shape[1])):
            raise ValueError(
                f"x0 has shape {points.shape}. Pass {shape}, or one point for all."
            )
        return np.broadcast_to(points, shape)

    def _require_joint_df(self) -> None:
        if self._joint.df <= 0:
            raise ValueError(NO_DEGREES_OF_FREEDOM)

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        if self._layout.n_channels == 1:
            return super()._answer(request, confidence)
        if confidence is not None:
            self._require_joint_df()
        samples, status = request.samples(self._joint.mean_weight)
        answers = self._joint.solve(samples, confidence)
        if len(self._layout.unknowns) == 1:
            answers = map_arrays(lambda part: part[0] if np.ndim(part) == 2 else part, answers)
        return answers.withheld(status)
