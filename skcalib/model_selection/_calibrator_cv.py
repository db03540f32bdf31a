"""The calibrator that chooses its own method."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._compose.asking import ask
from .._compose.delegation import unknown_of
from .._inputs.request import Request
from .._numerics.arrays import Array
from .._protocols.answers import Answers
from .._protocols.confidence import Confidence
from .._resampling.candidates import name_candidates
from .._shell.calibrator import BaseCalibrator, extras_of
from ._cross_validation import Contest, Options


class CalibratorCV(BaseCalibrator):
    """Run `compare`, and refit the winner on all the standards.

    Print `comparison_` to see why it won, and any warning about drift or coverage. The
    intervals are the winner's own, and do not allow for its having been chosen.

    Parameters
    ----------
    calibrators, x_error_variance, x0_range, metric, cv, n_jobs, random_state
        As in `compare`.

    Attributes
    ----------
    best_name_ : str
        The name of the winner.
    best_calibrator_ : estimator
        The winner, fitted. A regressor is wrapped, and is its ``regressor_``.
    comparison_ : Comparison
        The evidence.
    x_range_ : tuple of float
        The lowest and the highest standard.
    residual_std_ : float
        The winner's; NaN if it has none.

    Examples
    --------
    >>> from skcalib import CalibratorCV
    >>> from skcalib.datasets import load_air_speed
    >>> X, y = load_air_speed(return_X_y=True)
    >>> calibrator = CalibratorCV(x0_range=(10, 30)).fit(X, y)
    >>> calibrator.predict_table([11.2, 28.0])[["x0", "lower", "upper", "status"]].round(1)
         x0  lower  upper       status
    0  11.4   11.1   11.7  below_range
    1  28.3   28.0   28.6  above_range
    """

    def __init__(
        self,
        calibrators: Any = None,
        *,
        x_error_variance: float | None = None,
        x0_range: tuple[float, float] | None = None,
        metric: str = "rmse",
        cv: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.calibrators = calibrators
        self.x_error_variance = x_error_variance
        self.x0_range = x0_range
        self.metric = metric
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        level_ids: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Compare the candidates, and fit the best.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards, and any covariates.
        y : array-like of shape (n,) or (n, n_channels)
            Their readings.
        level_ids : array-like of shape (n,), optional
            Rows with one label are independent repeat measurements of one true level.
        groups : array-like of shape (n,), optional
            Passed to the splitter.
        sample_weight, **params
            Passed to each candidate whose `fit` takes them.

        Returns
        -------
        self
        """
        options = Options.checked(
            self.x_error_variance, self.x0_range, self.metric, 0.95, self.random_state
        )
        params.update(level_ids=level_ids, sample_weight=sample_weight)
        contest = Contest.set_up(X, y, self.calibrators, params, options)
        comparison = contest.run(self.cv, groups, self.n_jobs)
        winner = contest.candidates.calibrators[comparison.best]
        own_copy = contest.data.rows(np.arange(len(contest.data.standards)))
        self.best_calibrator_ = own_copy.fit(winner)
        self.best_name_, self.comparison_ = comparison.best, comparison
        self.residual_std_ = getattr(self.best_calibrator_, "residual_std_", np.nan)
        layout = contest.data.standards.with_weight().layout()
        weighted = contest.data.weights_for(winner) is not None
        self._remember(
            replace(layout, weighted=weighted, extras=extras_of(self.best_calibrator_))
        )
        return self

    def predict(self, X: ArrayLike, **options: Any) -> Array:
        """Give the readings that the winner expects. For unknowns, see `predict_x0`."""
        self._read_X(X)
        return self._of_winner("predict")(X, **options)

    def predict_band(self, X: ArrayLike, **options: Any) -> Array:
        """Give the winner's `predict_band`."""
        return self._of_winner("predict_band")(X, **options)

    def coef_table(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Give the winner's `coef_table`."""
        return self._of_winner("coef_table")(confidence_level)

    @property
    def unknown(self) -> Any:
        """The column that the candidates estimate, if any of them says."""
        named = {} if self.calibrators is None else name_candidates(self.calibrators)
        return next(filter(None, map(unknown_of, named.values())), 0)

    def _unwrapped(self, standards: Any) -> tuple[Any, Any]:
        return self.best_calibrator_, standards

    def _of_winner(self, method: str) -> Any:
        check_is_fitted(self)
        if not hasattr(self.best_calibrator_, method):
            raise AttributeError(
                f"The winner, {self.best_name_!r}, has no curve and so no {method}. Use "
                "predict_x0, or leave it out of the calibrators."
            )
        return getattr(self.best_calibrator_, method)

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        return ask(self.best_calibrator_, request, confidence)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
