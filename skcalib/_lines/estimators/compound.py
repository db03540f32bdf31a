"""The linear compound estimator."""

from functools import partial

from ..._inputs.parameters import check_option
from ..._protocols.model import Model
from ..._protocols.standards import Standards
from ..fitting import fit_line
from ..rules import LineRule, compound_line, empirical_compound_line
from .base import LineCalibrator


class CompoundCalibrator(LineCalibrator):
    """Weigh the classical estimate against the distribution of the standards.

    For unknowns that are drawn like the standards. For one reading it is close to the
    inverse estimator; the more replicates an unknown has, the nearer it comes to the
    classical one. `y` may have several channels, as in `InverseCalibrator`.

    Parameters
    ----------
    unknown : int or str, default=0
        The column of `X` to estimate. The others are exact covariates.
    prior : {"normal", "empirical"}, default="normal"
        A normal distribution with the standards' mean and variance, or the standards
        themselves. An empirical estimate never leaves their range, and costs a pass over the
        distinct ones; its interval is the normal prior's, widened to hold it. `predict` and
        `predict_band` always follow the normal prior.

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
    T. Lwin and J. S. Maritz (1980), Applied Statistics 29, 135-141, and (1982),
    Technometrics 24, 235-242.

    Examples
    --------
    >>> from skcalib import CompoundCalibrator
    >>> calibrator = CompoundCalibrator().fit([1, 2, 3, 4, 5], [1.3, 1.6, 3.5, 3.7, 5.1])
    >>> calibrator.predict_x0([5.0, 5.0], n_replicates=[1, 10]).round(2)
    array([4.83, 5.  ])
    """

    _takes_channels = True

    def __init__(self, *, unknown: int | str = 0, prior: str = "normal") -> None:
        self.unknown = unknown
        self.prior = prior

    def _batched(self) -> LineRule | None:
        prior = check_option(self.prior, "prior", ("normal", "empirical"))
        return self._rule() if prior == "normal" else None

    def _rule(self) -> LineRule:
        return LineRule(compound_line)

    def _fit_model(self, standards: Standards) -> Model:
        empirical = LineRule(partial(empirical_compound_line, standards=standards.x))
        return fit_line(self._batched() or empirical, standards)
