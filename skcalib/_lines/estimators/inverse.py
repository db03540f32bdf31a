"""The inverse estimator."""

from ..rules import LineRule, inverse_line
from .base import LineCalibrator


class InverseCalibrator(LineCalibrator):
    """Regress the standards on the readings, of which there may be several channels.

    The method for unknowns that are drawn like the standards, whether or not those have
    error. Its prediction interval is exact for such unknowns, but not for a fixed one
    far from the mean.

    Parameters
    ----------
    unknown : int or str, default=0
        The column of `X` to estimate. The others are exact covariates.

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
    The estimate is ``mean(x) + (y0 - mean(y)) * Sxy / Syy``: the classical one, pulled
    towards the mean by the factor r². `slope_` is therefore ``Syy / Sxy``. With channels,
    `intercept_`, `slope_`, `coef_` and `residual_std_` gain a leading channel axis.

    References
    ----------
    R. G. Krutchkoff (1967), Technometrics 9, 425-439.

    Examples
    --------
    >>> from skcalib import InverseCalibrator
    >>> from skcalib.datasets import load_wheat
    >>> protein, reflectances = load_wheat(return_X_y=True)
    >>> calibrator = InverseCalibrator().fit(protein[:17], reflectances[:17])
    >>> calibrator.predict_x0(reflectances[17:]).round(2)
    array([10.94, 11.41,  9.21, 13.15])
    """

    _takes_channels = True

    def __init__(self, *, unknown: int | str = 0) -> None:
        self.unknown = unknown

    def _rule(self) -> LineRule:
        return LineRule(inverse_line)
