"""York's line, from stated uncertainties."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._inputs.arrays import per_row, refuse_rows
from ..._inputs.request import Request
from ..._inputs.standards import Standards, read_standards
from ..._numerics.arrays import Array, quiet
from ..._numerics.faults import FAULT_MESSAGES
from ..._protocols.answers import Answers
from ..._protocols.confidence import Confidence
from ..._warnings import warn
from ..fitting import fit_line
from ..rules import LineMethod, classical_line
from ..slopes import ErrorCovariance
from ..york import york_line
from .pairs import PairCalibrator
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

    Examples
    --------
    >>> from skcalib import YorkCalibrator
    >>> X, y = [1.0, 2.0, 3.0, 4.0], [2.1, 3.9, 6.2, 7.9]
    >>> calibrator = YorkCalibrator().fit(X, y, x_std=0.05, y_std=[0.1, 0.1, 0.2, 0.2])
    >>> calibrator.predict_interval([5.0], y0_std=0.15).round(2)
    array([[2.33, 2.68]])
    """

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
        standards = self._read_standards(X, y, None, None)
        errors = _read_errors(len(standards), x_std, y_std, error_correlation)
        model = self._fit_model(standards)
        if errors is None:
            self.chi2_ = np.nan
            return self._store(
                fit_line(LineMethod(classical_line), standards), standards.layout()
            )
        model, self.chi2_ = york_line(standards.x, standards.y[:, 0], errors)
        self._store(model, replace(standards.layout(), extras=("y0_std",)))
        residuals, df = standards.y[:, 0] - self.predict(standards.x), len(standards) - 2
        self.residual_std_ = np.sqrt(residuals @ residuals / df) if df else np.nan
        if model.fault:
            warn(FAULT_MESSAGES[model.fault])
        elif df and special.chdtrc(df, self.chi2_) < 0.05:
            warn(
                "The scatter is more than the stated uncertainties explain, so intervals "
                f"will be too narrow. chi2_ is {self.chi2_:.3g} on {df} degrees of freedom: "
                "check x_std, y_std, and that the response is straight."
            )
        return self

    def predict_band(
        self, X: ArrayLike, *, y0_std: ArrayLike | None = None, **options: Any
    ) -> Array:
        """As `ClassicalCalibrator.predict_band`, with the `y0_std` of a reading at each row."""
        n_rows = len(self._read_X(X))
        if self._layout.extras or y0_std is not None:
            counts = per_row(options.get("n_replicates", 1), n_rows, "n_replicates", "X")
            _refuse_weights(options.get("sample_weight"))
            options["n_replicates"], options["sample_weight"] = self._precision(
                y0_std, counts, n_rows
            )
        return super().predict_band(X, **options)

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
        pairs = read_standards(self._read_X(X), y)
        errors = _read_errors(len(pairs), x_std, y_std, error_correlation)
        x, variance = true_x(self._model, pairs, errors or ErrorCovariance(0.0, 1.0))
        return (x, np.sqrt(variance)) if return_std else x

    def _fit_pairs(self, x: Array, y: Array, standards: Standards) -> None:
        return None

    @quiet
    def _precision(self, y0_std: Any, n_replicates: Any, n_rows: int) -> tuple[Array, Array]:
        """The replicates and weights of these uncertainties. Zero is a mean response."""
        if not self._layout.extras:
            raise ValueError("y0_std was given, but fit had no y_std. Pass both or neither.")
        if y0_std is None and np.all(np.isinf(n_replicates)):
            y0_std = 0.0
        if y0_std is None:
            raise ValueError(
                "The line was fitted with y_std, so an interval needs the uncertainty of each "
                "new reading too. Pass y0_std=."
            )
        std = per_row(y0_std, n_rows, "y0_std", "y0")
        refuse_rows(
            (std < 0) | np.isinf(std), std, "y0_std", "it must be finite and not negative"
        )
        return np.where(std == 0, np.inf, n_replicates), np.where(std == 0, 1, std**-2.0)

    def _answer(self, request: Request, confidence: Confidence | None) -> Answers:
        y0_std = request.extras.get("y0_std")
        if self._layout.extras and (y0_std is not None or confidence is not None):
            _refuse_weights(request.weights)
            counts, weights = self._precision(y0_std, request.n_replicates, request.n_rows)
            request = replace(request, n_replicates=counts, weights=weights)
        return super()._answer(request, confidence)


def _refuse_weights(weights: Any) -> None:
    if weights is not None:
        raise ValueError("York's line takes y0_std for new readings, not sample_weight.")


def _read_errors(
    n_rows: int, x_std: Any, y_std: Any, correlation: Any
) -> ErrorCovariance | None:
    if y_std is None:
        if x_std is not None or np.any(correlation):
            raise ValueError(
                "x_std and error_correlation need y_std too. Pass the readings' uncertainty."
            )
        return None
    sizes = []
    for name, values in (("x_std", 0 if x_std is None else x_std), ("y_std", y_std)):
        std = per_row(values, n_rows, name, "X")
        refuse_rows(
            ~(np.isfinite(std) & (std >= 0)), std, name, "it must be finite and not negative"
        )
        sizes.append(np.broadcast_to(std, n_rows))
    demand = "so has x_std, which would give that row infinite weight. State an uncertainty"
    refuse_rows(sizes[0] + sizes[1] == 0, sizes[1], "y_std", demand)
    rho = per_row(correlation, n_rows, "error_correlation", "X")
    refuse_rows(
        ~(abs(rho) < 1), rho, "error_correlation", "it must be strictly between -1 and 1"
    )
    return ErrorCovariance.from_correlation(sizes[0] ** 2, sizes[1] ** 2, rho)
