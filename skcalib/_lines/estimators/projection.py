"""Projection onto the line at any angle."""

from functools import partial

from ..._inputs.parameters import check_number
from ..rules import LineRule, projection_line
from .base import LineCalibrator
from .true_x import TrueXMixin


class ProjectionCalibrator(TrueXMixin, LineCalibrator):
    """Fit the line to which the points are moved along a given direction.

    An angle of 0 is the classical line, and pi / 2 the inverse one. Between them (negative
    for a falling line) it is Mandel's with ``variance_ratio = slope / tan(angle)``, and has
    his intervals. Other angles imply a negative ratio: they give estimates, but asking
    for an interval raises. Like any angle, **it depends on the units**.

    Parameters
    ----------
    unknown : int or str, default=0
        The column of `X` to estimate. The others are exact covariates.
    angle : float, default=0.0
        In radians from the vertical: points move along ``(sin(angle), -cos(angle))``.

    Attributes
    ----------
    intercept_, slope_, coef_, x_range_, residual_std_
        As in `ClassicalCalibrator`.

    Notes
    -----
    The slope is ``(Syy sin(angle) + Sxy cos(angle)) / (Sxx cos(angle) + Sxy sin(angle))``.

    References
    ----------
    D. R. Fox (1989), Statistical Calibration: Theory and Methods, PhD thesis, University
    of Wyoming, equations 2.26 and 2.33.

    Examples
    --------
    >>> from skcalib import ProjectionCalibrator
    >>> from skcalib.datasets import load_air_speed
    >>> calibrator = ProjectionCalibrator(angle=0.78).fit(*load_air_speed(return_X_y=True))
    >>> print(calibrator.slope_.round(4))
    0.9912
    """

    def __init__(self, *, unknown: int | str = 0, angle: float = 0.0) -> None:
        self.unknown = unknown
        self.angle = angle

    def _rule(self) -> LineRule:
        return LineRule(partial(projection_line, angle=check_number(self.angle, "angle")))
