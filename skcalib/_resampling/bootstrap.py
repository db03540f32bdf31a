"""Percentile intervals around any calibrator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._calibrators.asking import ask
from .._calibrators.base import BaseCalibrator, extras_of
from .._calibrators.fitting import NO_DEGREES_OF_FREEDOM
from .._calibrators.tables import band_array
from .._compose.delegation import WrapperMixin, require_calibrator
from .._core.answers import Answers, Status
from .._core.arrays import Array, blocks, quiet
from .._core.confidence import Confidence
from .._core.regions import WHOLE_LINE, Region
from .._inputs.parameters import check_confidence, check_count, check_option, check_seed
from .._inputs.request import Request, read_band_rows
from .._inputs.standards import named
from .._warnings import gather_warnings, warn
from .bootstrap_fits import refit_lines, refit_models
from .candidates import as_calibrator, batched_method
from .data import TrainingData, read_for_calibrators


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
    array([[18. , 18.6]])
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
        if ignored := data.ignored_by(template):
            raise ValueError(f"The calibrator's fit does not take {ignored}. Leave them out.")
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
        if self._layout.n_channels > 1:
            raise ValueError("predict_band needs a calibration with one channel in y.")
        rows = read_band_rows(self._layout, standards, n_replicates, sample_weight)
        size = self._noise_shape(standards) / np.sqrt(
            rows.n_replicates * rows.weight_or(self._mean_weight)
        )
        draws = (
            self._usable_refits().readings(standards, self._layout)
            - size[:, None] * self._noise[0]
        )
        centred = self._centred(draws, np.ravel(self.predict(X)))
        return band_array(_percentiles(centred, check_confidence(confidence_level)))

    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Tabulate the calibrator's coefficients, with the spread and percentiles of the
        refits.
        """
        check_is_fitted(self)
        table = self.calibrator_.coef_table(confidence_level)
        draws = self._centred(
            self._usable_refits().coefficients(len(table)), table["estimate"].to_numpy()
        )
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
        n, self._mean_weight = len(standards), 1.0
        scale = self._noise_shape(standards.X)[:, None]
        if standards.weights is not None:
            scale, self._mean_weight = (
                scale / np.sqrt(standards.weights)[:, None],
                standards.weights.mean(),
            )
        self._df = float(n - self._n_parameters())
        self._refits: Any = None
        if self._df < 1:
            return
        expected, residuals = self._residuals(data)
        residuals = (residuals / scale - np.mean(residuals / scale, axis=0)) * np.sqrt(
            n / self._df
        )
        root = np.linalg.qr(residuals, mode="r") / np.sqrt(n)
        sizes = np.sqrt(self._df / rng.chisquare(self._df, size))
        remaining = iter(sizes)

        def noise(*shape: int) -> Array:
            if self.kind == "parametric":
                return rng.standard_normal((*shape, len(root))) @ root
            return residuals[rng.integers(n, size=shape)]

        def draw(count: int) -> tuple[Array, Array]:
            if self.kind == "pairs":
                rows = rng.integers(n, size=(count, n))
                return rows, standards.y[rows]
            size = np.fromiter(remaining, float, count)[:, None, None]
            return np.tile(np.arange(n), (count, 1)), expected + size * scale * noise(count, n)

        new_noise = sizes * noise(size).T
        method = batched_method(template, standards.y.shape[1])
        refits, fitted = (
            refit_lines(method, data, draw, size)
            if method
            else refit_models(template, data, draw, size)
        )
        self._noise, self._variance = new_noise[:, fitted], np.mean(residuals[:, 0] ** 2)
        self._refits = refits if fitted.sum() > 1 else None
        if np.mean(~fitted) > 0.05 and np.ptp(expected):
            warn(
                f"{np.sum(~fitted)} of {size} resamples could not be fitted, so intervals may "
                "be too narrow."
            )

    def _residuals(self, data: TrainingData) -> tuple[Array, Array]:
        """Of the readings; or, for a calibrator with no curve, of the unknowns."""
        standards, fitted = data.standards, self.calibrator_
        if not hasattr(fitted, "predict"):
            errors = ask(fitted, data.request_for(fitted), None).x0 - standards.x
            return standards.y, errors[:, None]
        expected = np.reshape(fitted.predict(data.X), standards.y.shape)
        return expected, standards.y - expected

    def _n_parameters(self) -> int:
        try:
            return len(self.calibrator_.coef_table()) // self._layout.n_channels
        except (AttributeError, ValueError):
            return len(
                getattr(self.calibrator_, "parameters_", range(self._layout.n_columns + 1))
            )

    def _noise_shape(self, X: Array) -> Array:
        """How a reading's noise varies along the curve: the part of the band that averaging
        removes.
        """
        if (
            hasattr(self.calibrator_, "slope_")
            and getattr(self.calibrator_, "weighting", None) is None
            and getattr(self.calibrator_, "errors", "constant") == "constant"
        ):
            return np.ones(len(X))
        rows = np.vstack([self._layout.end_rows, X])
        options = {"sample_weight": 1.0} if self._layout.weighted else {}
        try:
            with gather_warnings():
                bands = [
                    self.calibrator_.predict_band(
                        named(rows, self._layout.names),
                        n_replicates=m,
                        confidence_level=0.5,
                        **options,
                    )
                    for m in (1, np.inf)
                ]
        except (AttributeError, ValueError):
            return np.ones(len(X))
        single, mean = np.diff(bands)[..., 0]
        shape = np.sqrt(np.maximum(single**2 - mean**2, 0))
        return (
            shape[2:] / shape[:2].mean() if 0 < shape[:2].mean() < np.inf else np.ones(len(X))
        )

    def _usable_refits(self) -> Any:
        if self._refits is None:
            raise ValueError(NO_DEGREES_OF_FREEDOM)
        return self._refits

    def _centred(self, draws: Array, estimates: Array) -> Array:
        """A line that shrinks would shrink again in each refit, so that shift is taken out."""
        if not hasattr(self.calibrator_, "slope_"):
            return draws
        shift = estimates - np.median(draws, axis=1)
        return draws + np.where(np.isfinite(shift), shift, 0)[:, None]

    @quiet
    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        answers = ask(self.calibrator_, request, None)
        if confidence is None or request.n_samples == 0:
            return answers
        if np.any(answers.status == Status.FLAT):
            return replace(
                answers,
                region=answers.region.replaced(answers.status == Status.FLAT, WHOLE_LINE),
            )
        refits, (size, df) = self._usable_refits(), self._noise_of(request, answers.x0)
        std_error, lower, upper = np.empty((3, request.n_samples))
        for part in blocks(request.n_samples, 1024):
            if request.groups is None:
                own = request.rows(part)
            else:
                own = request.rows(
                    np.flatnonzero(
                        (request.groups.codes >= part.start)
                        & (request.groups.codes < part.stop)
                    )
                )
            noise = size[part, None] * self._noise[:, None]
            if hasattr(self.calibrator_, "predict"):
                draws = refits.estimates(own, noise)
            else:
                draws = refits.estimates(own, 0 * noise) - noise[0]
            draws = self._centred(draws, answers.x0[part])
            limits = _percentiles(draws, confidence)
            std_error[part], lower[part], upper[part] = (
                draws.std(axis=1, ddof=1),
                limits.lower,
                limits.upper,
            )
        region = Region(lower, upper)
        result = replace(
            answers,
            std_error=np.where(np.isnan(std_error), np.inf, std_error) + 0 * answers.x0,
            region=region,
            df=df,
        )
        return result.withheld(request.samples()[1])

    def _noise_of(self, request: Request, x0: Array) -> tuple[Array, Any]:
        """The multiple of the stored noise that each sample's mean reading has, and its df."""
        samples, layout = request.samples(self._mean_weight)[0], self._layout
        rows = np.repeat(layout.end_rows[:1], len(x0), axis=0)
        rows[:, layout.unknown] = np.where(
            np.isnan(x0), layout.nearest_end(samples.readings.T), x0
        )
        variance, df = self._noise_shape(rows) ** 2, self._df
        if (
            layout.n_columns == 1 == layout.n_channels
            and self._variance > 0
            and hasattr(self.calibrator_, "predict")
        ):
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
