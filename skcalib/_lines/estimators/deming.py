"""Deming regression, as laboratories report it."""

from ..._inputs.arrays import refuse_rows
from ..._inputs.parameters import check_number, check_option
from ..._numerics.arrays import Array
from ..._protocols.model import Model
from ..._protocols.standards import Standards
from ..deming import deming_line
from .pairs import PairCalibrator, warn_of_fault
from .true_x import TrueXMixin


class DemingCalibrator(TrueXMixin, PairCalibrator):
    """Fit Mandel's line with uncorrelated errors, and take its uncertainty from the jackknife.

    For comparing two methods of measurement. Intervals are Wald's; pass
    ``n_replicates=np.inf`` for the uncertainty of the line alone.

    Parameters
    ----------
    variance_ratio : float, default=1.0
        var(error of y) / var(error of x).
    errors : {"constant", "proportional"}, default="constant"
        Whether the errors grow with the values, which must then be positive. That is Linnet's
        weighted regression, and its jackknife takes time quadratic in the rows.

    Attributes
    ----------
    intercept_, slope_, coef_, x_range_
        As in `ClassicalCalibrator`.
    residual_std_ : float
        The scatter about the line; relative to the value, for proportional errors.

    References
    ----------
    W. E. Deming (1943), Statistical Adjustment of Data, Wiley.

    K. Linnet (1990), Estimation of the linear relationship between the measurements of two
    methods with proportional errors, Statistics in Medicine 9, 1463-1473.

    K. Linnet (1993), Evaluation of regression procedures for methods comparison studies,
    Clinical Chemistry 39, 424-432.

    Examples
    --------
    >>> from skcalib import DemingCalibrator
    >>> from skcalib.datasets import load_air_speed
    >>> DemingCalibrator().fit(*load_air_speed(return_X_y=True)).coef_table().round(3)
               estimate  std_error  lower  upper
    intercept    -0.076      0.106 -0.286  0.134
    slope         0.991      0.007  0.977  1.005
    """

    def __init__(self, *, variance_ratio: float = 1.0, errors: str = "constant") -> None:
        self.variance_ratio = variance_ratio
        self.errors = errors

    def _fit_pairs(self, x: Array, y: Array, standards: Standards) -> Model:
        ratio = check_number(self.variance_ratio, "variance_ratio", 0, closed=False)
        proportional = (
            check_option(self.errors, "errors", ("constant", "proportional")) != "constant"
        )
        for name, values in (("X", x), ("y", y)) if proportional else ():
            demand = (
                "proportional errors need positive values. Drop it, or use errors='constant'"
            )
            refuse_rows(values <= 0, values, name, demand, standards.row_numbers)
        return warn_of_fault(deming_line(x, y, standards.weights, ratio, proportional))
