"""The calibrator that resamples another."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._compose.asking import ask
from ..._compose.delegation import WrapperMixin, require_calibrator
from ..._inputs.parameters import check_confidence, check_count, check_option, check_seed
from ..._inputs.request import Request, read_band_rows
from ..._lines.fitting import NO_DEGREES_OF_FREEDOM
from ..._numerics.arrays import Array, in_blocks, quiet
from ..._protocols.answers import Answers, Status
from ..._protocols.confidence import Confidence
from ..._protocols.regions import WHOLE_LINE, Region
from ..._shell.calibrator import BaseCalibrator, extras_of
from ..._shell.tables import band_array
from ..._warnings import warn
from ..candidates import as_calibrator, batched_method
from ..data import TrainingData, read_for_calibrators
from .noise import Resampler, noise_shape, residual_df
from .refits import refit_lines, refit_models


class BootstrapCalibrator(WrapperMixin, BaseCalibrator):
    """Keep a calibrator's estimates, and give them percentile intervals.

    `fit` refits the calibrator to each resample. An unknown is then read off every refit, with
    fresh noise on its reading. The size of the noise is itself drawn, so that few standards
    give wide intervals, as Student's t does.

    Parameters
    ----------
    calibrator : estimator
        Straight lines are refitted in one array operation, and anything else one by one.
    n_resamples : int, default=1999
        More make the limits steadier.
    kind : {"parametric", "residual", "pairs"}, default="parametric"
        Add normal noise to the fitted curve, add resampled residuals to it, or resample whole
        rows. Only "pairs" allows for error in the standards, or works without `predict`.
    random_state : int, Generator or RandomState, optional
        Makes the resamples repeatable. One fit always gives the same intervals.

    Attributes
    ----------
    calibrator_ : estimator
        Fitted to the standards themselves.
    x_range_, residual_std_
        Those of `calibrator_`.

    Examples
    --------
    >>> from skcalib import BootstrapCalibrator, ClassicalCalibrator
    >>> from skcalib.datasets import load_air_speed
    >>> calibrator = BootstrapCalibrator(ClassicalCalibrator(), kind="residual", random_state=0)
    >>> calibrator.fit(*load_air_speed(return_X_y=True)).predict_interval([18.0]).round(1)
    array([[17.9, 18.5]])
    """

    def __init__(
        self,
        calibrator: Any,
        n_resamples: int = 1999,
        kind: str = "parametric",
        random_state: Any = None,
    ) -> None:
        self.calibrator = calibrator
        self.n_resamples = n_resamples
        self.kind = kind
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        level_ids: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Fit the calibrator to the standards, and to each resample of them.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards, and any covariates.
        y : array-like of shape (n,) or (n, n_channels)
            Their readings.
        sample_weight, level_ids, **params
            Passed to the calibrator, and resampled with the rows.

        Returns
        -------
        self
        """
        require_calibrator(self.calibrator, "calibrator")
        size = check_count(self.n_resamples, "n_resamples", 2)
        check_option(self.kind, "kind", ("parametric", "residual", "pairs"))
        rng = np.random.default_rng(check_seed(self.random_state))
        params.update(sample_weight=sample_weight, level_ids=level_ids)
        data = read_for_calibrators(X, y, [self.calibrator], params)
        template = as_calibrator(self.calibrator, "calibrator", data.standards.unknown)
        data.refuse_ignored(template)
        weights = data.standards.weights
        data = data.rows(
            np.arange(len(data.standards)) if weights is None else np.flatnonzero(weights)
        )
        fitted = data.fit(template)
        if "curves" in extras_of(fitted):
            raise ValueError("Put BootstrapCalibrator inside BatchCalibrator, not around it.")
        if self.kind != "pairs" and not hasattr(fitted, "predict"):
            raise ValueError(
                f"kind={self.kind!r} needs a calibrator with predict. Use kind='pairs'."
            )
        self.calibrator_, self.residual_std_ = fitted, getattr(fitted, "residual_std_", np.nan)
        self._remember(replace(data.standards.layout(), extras=extras_of(fitted)))
        self._resample(template, data, size, rng)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Give the readings that the calibrator expects. For unknowns, see `predict_x0`."""
        self._read_X(X)
        return self.calibrator_.predict(X)

    @quiet
    def predict_band(
        self,
        X: ArrayLike,
        *,
        confidence_level: float = 0.95,
        n_replicates: ArrayLike = 1,
        sample_weight: ArrayLike | None = None,
    ) -> Array:
        """Give the percentiles of a new reading at each standard. One channel only."""
        standards = self._read_X(X)
        rows = read_band_rows(self._layout, standards, n_replicates, sample_weight)
        precision = rows.n_replicates * rows.weight_or(self._mean_weight)
        size = noise_shape(self.calibrator_, self._layout, standards) / np.sqrt(precision)
        curves = self._usable_refits().readings(standards, self._layout)
        curves = curves + self._shift(curves, np.ravel(self.predict(X)))
        draws = curves + size[:, None] * self._noise[0]
        return band_array(_percentiles(draws, check_confidence(confidence_level)))

    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate the calibrator's coefficients, with the spread and percentiles of the
        refits.
        """
        check_is_fitted(self)
        table = self.calibrator_.coef_table(confidence_level)
        draws = self._usable_refits().coefficients(len(table))
        draws = draws + self._shift(draws, table["estimate"].to_numpy())
        limits = _percentiles(draws, check_confidence(confidence_level))
        return table.assign(
            std_error=draws.std(axis=1, ddof=1), lower=limits.lower, upper=limits.upper
        )

    def _unwrapped(self, standards: Any) -> tuple[Any, Any]:
        return self.calibrator_, standards

    def _wrapped(self) -> Any:
        return self.calibrator

    @quiet
    def _resample(
        self, template: Any, data: TrainingData, size: int, rng: np.random.Generator
    ) -> None:
        standards = data.standards
        self._mean_weight = 1.0 if standards.weights is None else standards.weights.mean()
        self._df = residual_df(self.calibrator_, self._layout, len(standards))
        self._refits: Any = None
        if self._df < 1:
            return
        resampler = Resampler.about(self.calibrator_, data, self.kind, self._df, size, rng)
        noise = resampler.new_reading_noise()
        refits: Any
        if method := batched_method(template, standards.y.shape[1]):
            refits, fitted = refit_lines(method, data, resampler)
        else:
            refits, fitted = refit_models(template, data, resampler)
        self._noise, self._variance = noise[:, fitted], np.mean(resampler.residuals[:, 0] ** 2)
        self._refits = refits if fitted.sum() > 1 else None
        if np.mean(~fitted) > 0.05 and np.ptp(resampler.expected):
            warn(
                f"{np.sum(~fitted)} of {size} resamples failed, so intervals may be too narrow."
            )

    def _usable_refits(self) -> Any:
        if self._refits is None:
            raise ValueError(NO_DEGREES_OF_FREEDOM)
        return self._refits

    @property
    def _is_line(self) -> bool:
        return hasattr(self.calibrator_, "slope_")

    def _shift(self, refitted: Array, estimates: Array) -> Any:
        """A line that shrinks would shrink again in each refit, so that is taken out."""
        shift = estimates - np.median(refitted, axis=1)
        return np.where(np.isfinite(shift) & self._is_line, shift, 0)[:, None]

    @quiet
    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        answers = ask(self.calibrator_, request, None)
        if confidence is None or request.n_samples == 0:
            return answers
        if np.any(flat := answers.status == Status.FLAT):
            return replace(answers, region=answers.region.replaced(flat, WHOLE_LINE))
        self._usable_refits()
        size, df = self._noise_of(request, answers.x0)

        def summarised(part: slice) -> Answers:
            draws = self._draws(request.of_samples(part), answers.x0[part], size[part])
            spread = np.nan_to_num(draws.std(axis=1, ddof=1), nan=np.inf, posinf=np.inf)
            std_error = np.where(np.isnan(answers.x0[part]), np.nan, spread)
            return Answers(
                answers.x0[part], std_error=std_error, region=_percentiles(draws, confidence)
            )

        result = in_blocks(summarised, request.n_samples, 1024)
        return replace(result, status=answers.status, df=df).withheld(request.samples()[1])

    def _draws(self, request: Request, x0: Array, size: Array) -> Array:
        """As (sample, resample). Noise comes off a reading, which matters if it is skewed."""
        noise = size[:, None] * self._noise[:, None]
        if not hasattr(self.calibrator_, "predict"):
            return self._refits.estimates(request, np.zeros_like(noise)) - noise[0]
        draws = self._refits.estimates(request, -noise)
        if not self._is_line:
            return draws
        return draws + self._shift(self._refits.estimates(request, np.zeros_like(noise)), x0)

    def _noise_of(self, request: Request, x0: Array) -> tuple[Array, Any]:
        """The multiple of the stored noise that each sample's mean reading has, and its df."""
        samples, layout = request.samples(self._mean_weight)[0], self._layout
        rows = np.repeat(layout.end_rows[:1], len(x0), axis=0)
        rows[:, layout.unknown] = np.where(
            np.isnan(x0), layout.nearest_end(samples.readings.T), x0
        )
        variance, df = noise_shape(self.calibrator_, layout, rows) ** 2, self._df
        # With covariates or channels, the scatter of replicates is more than this one noise.
        plain = layout.n_columns == 1 == layout.n_channels and hasattr(
            self.calibrator_, "predict"
        )
        if plain and self._variance > 0:
            pooled, df = samples.pooled(np.empty(0)).into(df * variance * self._variance, df)
            variance = pooled / self._variance
        return np.sqrt(
            variance / (samples.n_replicates * samples.weight_or(self._mean_weight))
        ), df

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _percentiles(draws: Array, confidence: Confidence) -> Region:
    """Of each row. A failed draw counts against both limits."""
    size = draws.shape[1]
    rank = int((size + 1) * special.ndtr(-confidence.normal_critical()) + 1e-9) - 1
    if rank < 0:
        return Region(np.full(len(draws), -np.inf), np.full(len(draws), np.inf))
    failed = np.isnan(draws)
    lower = np.partition(np.where(failed, -np.inf, draws), rank, axis=1)[:, rank]
    upper = -np.partition(np.where(failed, -np.inf, -draws), rank, axis=1)[:, rank]
    beyond = (lower == np.inf) | (upper == -np.inf)
    return Region(np.where(beyond, np.nan, lower), np.where(beyond, np.nan, upper))
