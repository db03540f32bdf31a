"""The linear compound estimator."""

from .._core.methods import LineMethod, compound_line
from .line import LineCalibrator


class CompoundCalibrator(LineCalibrator):
    """Weigh the classical estimate against the distribution of the standards.

    For unknowns that are drawn like the standards. For one reading it is close to the
    inverse estimator; the more replicates an unknown has, the nearer it comes to the
    classical one.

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
    With the least-squares slope b, the unbiased error variance V and ``vx = Sxx / n``,
    the mean of m readings is read off a line of slope ``b + V / (m * vx * b)``. `slope_`
    is that for one reading of average weight. The interval has the half-width of the
    inverse estimator's.

    References
    ----------
    T. Lwin and J. S. Maritz (1982), Technometrics 24, 235-242.

    Examples
    --------
    >>> from skcalib import CompoundCalibrator
    >>> calibrator = CompoundCalibrator().fit([1, 2, 3, 4, 5], [1.3, 1.6, 3.5, 3.7, 5.1])
    >>> calibrator.predict_x0([5.0, 5.0], n_replicates=[1, 10]).round(2)
    array([4.83, 5.  ])
    """

    def __init__(self, *, unknown: int | str = 0) -> None:
        self.unknown = unknown

    def _method(self) -> LineMethod:
        return LineMethod(compound_line)
