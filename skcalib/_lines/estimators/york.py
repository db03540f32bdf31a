"""York's line, from stated uncertainties."""

from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..._inputs.standards import read_like_layout
from ..._inputs.stated import warn_of_excess_scatter
from ..._numerics.arrays import Array
from ..._protocols.layout import Layout
from ..._protocols.model import Model
from ..._protocols.request import Extras, Request
from ..._protocols.standards import Standards
from ..._raw import RawInput
from ..._shell.calibrator import Attributes
from ..fitting import fit_line
from ..lines import InversionLine
from ..rules import LineRule, classical_line
from ..slopes import ErrorCovariance
from ..york import YorkLine, read_stated_errors, york_line
from .pairs import PairCalibrator, warn_of_fault
from .true_x import true_x


class YorkCalibrator(PairCalibrator):
    """Fit a line to pairs that each have stated standard uncertainties.

    The uncertainties are taken as known, and never rescaled or invented. So after a fit with
    `y_std`, every interval needs ``y0_std=``, the standard uncertainty of each new reading.
    With none at all this is the classical calibrator.

    Attributes
    ----------
    intercept_, slope_, coef_, x_range_
        As in `ClassicalCalibrator`.
    residual_std_ : float
        The unweighted scatter of the readings about the line.
    chi2_ : float
        On n - 2 degrees of freedom; `fit` warns if its p-value is below 0.05. NaN without
        uncertainties.

    References
    ----------
    D. York, N. M. Evensen, M. López Martínez and J. De Basabe Delgado (2004), Unified
    equations for the slope, intercept, and standard errors of the best straight line,
    American Journal of Physics 72, 367-375.

    Examples
    --------
    >>> from skcalib import YorkCalibrator
    >>> X, y = [1.0, 2.0, 3.0, 4.0], [2.1, 3.9, 6.2, 7.9]
    >>> calibrator = YorkCalibrator().fit(X, y, x_std=0.05, y_std=[0.1, 0.1, 0.2, 0.2])
    >>> calibrator.predict_interval([5.0], y0_std=0.15).round(2)
    array([[2.33, 2.68]])
    """

    _fit_keywords = ("x_std", "y_std", "error_correlation")

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        x_std: ArrayLike | None = None,
        y_std: ArrayLike | None = None,
        error_correlation: ArrayLike = 0,
    ) -> Self:
        """Fit the line.

        Parameters
        ----------
        X, y : array-like of shape (n,)
            The standards and their readings.
        x_std, y_std : float or array-like of shape (n,), optional
            Their standard uncertainties. Without `x_std` the standards are exact.
        error_correlation : float or array-like of shape (n,), default=0
            The correlation of the two errors of each row.

        Returns
        -------
        self
        """
        errors = {"x_std": x_std, "y_std": y_std, "error_correlation": error_correlation}
        return self._fit(X, y, errors)

    def estimate_true_x(
        self,
        X: ArrayLike,
        y: ArrayLike,
        return_std: bool = False,
        *,
        x_std: ArrayLike,
        y_std: ArrayLike,
        error_correlation: ArrayLike = 0,
    ) -> Array | tuple[Array, Array]:
        """As `MandelCalibrator.estimate_true_x`, from the uncertainties of these pairs."""
        check_is_fitted(self)
        pairs = read_like_layout(self._layout, X, y, {"x_std": x_std, "y_std": y_std})
        errors = read_stated_errors(len(pairs), x_std, y_std, error_correlation)
        x, variance = true_x(
            cast(InversionLine, self._model), pairs, errors or ErrorCovariance(0.0, 1.0)
        )
        return (x, np.sqrt(variance)) if return_std else x

    def _fit_pairs(self, x: Array, y: Array, standards: Standards) -> Model:
        errors = read_stated_errors(len(x), **standards.extras)
        if errors is None:
            return fit_line(LineRule(classical_line), standards)
        line, df = york_line(x, y, errors), len(x) - 2
        if not line.fault:
            warn_of_excess_scatter(line.chi2, df)
        return warn_of_fault(line)

    def _describe(self, model: Model, layout: Layout) -> Attributes:
        chi2 = model.chi2 if isinstance(model, YorkLine) else np.nan
        return super()._describe(model, layout) | {"chi2_": chi2}

    def _rows(self, X: RawInput, extras: Extras, **others: RawInput) -> tuple[Array, Request]:
        check_is_fitted(self)
        if extras.get("y0_std") is not None and "y0_std" not in self._model.traits.per_reading:
            raise ValueError("y0_std was given, but fit had no y_std. Pass both or neither.")
        return super()._rows(X, extras, **others)
