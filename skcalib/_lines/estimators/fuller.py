"""Fuller's estimator."""

from functools import partial
from typing import cast

from ..._inputs.parameters import NumberOrReplicates, check_flag, check_number_or_replicates
from ..._protocols.layout import Layout
from ..._protocols.model import Model
from ..._shell.calibrator import Attributes
from ..lines import InversionLine
from ..rules import LineRule, fuller_line
from ..slopes import is_admissible
from .base import LevelCalibrator
from .true_x import TrueXMixin


class FullerCalibrator(TrueXMixin, LevelCalibrator):
    """Fit a line to standards that are measured with an error of known variance.

    Estimates the true unknown, also outside the standards.

    Parameters
    ----------
    unknown : int or str, default=0
        The column of `X` to estimate. The others are exact covariates.
    x_error_variance : float or "replicates", default=0.0
        The error variance of a standard of average weight, in the squared units of `X`.
        "replicates" estimates it from the scatter within the `level_ids` given to `fit`.
    bias_correction : bool, default=True
        Apply Fuller's small-sample correction. False gives the moment estimator.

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
    x_error_variance_ : float
        As stated or estimated.
    admissible_ : bool
        False if that variance leaves the readings no error of their own. The line is then
        the inverse one, and `fit` warns.

    Notes
    -----
    In mean squares, the moment slope is ``mxy / (mxx - x_error_variance)``. The correction
    removes the leading bias of its reciprocal, and with it most wild estimates.

    References
    ----------
    D. R. Fox (1989), Statistical Calibration: Theory and Methods, PhD thesis, University
    of Wyoming, section 2.4, after W. A. Fuller (1987).

    Examples
    --------
    >>> from skcalib import FullerCalibrator
    >>> from skcalib.datasets import load_air_speed
    >>> X, y = load_air_speed(return_X_y=True)
    >>> calibrator = FullerCalibrator(x_error_variance=0.0072).fit(X, y)
    >>> print(calibrator.slope_.round(4), calibrator.admissible_)
    0.9909 True
    """

    def __init__(
        self,
        *,
        unknown: int | str = 0,
        x_error_variance: float | str = 0.0,
        bias_correction: bool = True,
    ) -> None:
        self.unknown = unknown
        self.x_error_variance = x_error_variance
        self.bias_correction = bias_correction

    def _x_error_variance(self) -> NumberOrReplicates:
        return check_number_or_replicates(self.x_error_variance, "x_error_variance", 0)

    def _rule(self) -> LineRule:
        variance = self._x_error_variance()
        correct = check_flag(self.bias_correction, "bias_correction")
        return LineRule(
            partial(fuller_line, x_error_variance=variance, bias_correction=correct),
            levels="labelled" if variance == "replicates" else "unused",
        )

    def _describe(self, model: Model, layout: Layout) -> Attributes:
        line = cast(InversionLine, model)
        assert line.covariance is not None
        return super()._describe(model, layout) | {
            "x_error_variance_": float(line.covariance.x / line.mean_weight),
            "admissible_": bool(is_admissible(line.sums.moments, line.covariance.x)),
        }
