"""The grouping estimator."""

from functools import partial

from ..._inputs.parameters import check_option
from ..rules import LineRule, grouping_line
from .base import LevelCalibrator


class GroupingCalibrator(LevelCalibrator):
    """Fit the line to the means of replicated levels, which averages their errors out.

    The levels are the `level_ids` given to `fit`, or else equal standards. Each mean
    weighs by the size of its level. With nothing repeated this is the classical or the
    inverse calibrator.

    Parameters
    ----------
    unknown : int or str, default=0
        The column of `X` to estimate. The others are exact covariates.
    prediction : {"classical", "inverse"}, default="classical"
        Regress the mean readings on the mean standards, or the other way round.

    Attributes
    ----------
    intercept_, slope_ : float
        The line ``y = intercept_ + slope_ * x``.
    coef_ : ndarray of shape (n_features,)
        The coefficient of each column of `X`.
    x_range_ : tuple of float
        The lowest and the highest standard.
    residual_std_ : float
        The scatter of a reading of weight 1 about the line.

    Notes
    -----
    The means keep some error, so the estimate is biased far outside many noisy levels;
    `MandelCalibrator` suits that case better. The confidence set allows for the bias, and
    is widened to hold the estimate.

    References
    ----------
    S.-H. Lee and B.-J. Yum, Choice of statistical calibration procedures when the
    standard measurement is also subject to error.

    Examples
    --------
    >>> from skcalib import GroupingCalibrator
    >>> X, y = [0.9, 1.1, 2.8, 3.2], [2.1, 1.9, 6.1, 5.9]
    >>> calibrator = GroupingCalibrator().fit(X, y, level_ids=["low", "low", "high", "high"])
    >>> calibrator.predict_x0([4.0, 8.0]).round(3)
    array([2., 4.])
    """

    def __init__(self, *, unknown: int | str = 0, prediction: str = "classical") -> None:
        self.unknown = unknown
        self.prediction = prediction

    def _rule(self) -> LineRule:
        prediction = check_option(self.prediction, "prediction", ("classical", "inverse"))
        return LineRule(partial(grouping_line, inverse=prediction == "inverse"), levels="any")
