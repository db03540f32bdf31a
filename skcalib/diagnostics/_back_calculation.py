"""Read the standards back off their own curve, and judge the run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._inputs.parameters import check_number
from .._numerics.arrays import quiet
from .._raw import Foreign, RawInput
from .._text import Part, Report
from ._fitted import fitted_with_data

_LEAST_SHARE, _FEWEST_LEVELS = 0.75, 6


@dataclass(frozen=True, eq=False, repr=False)
class BackCalculation(Report):
    """What `back_calculate` returns.

    Attributes
    ----------
    table : DataFrame
        A row per standard: ``x``, ``x0``, ``relative_error``, ``tolerance`` and ``passed``.
        A blank has no relative error, and is not judged.
    accepted : bool
        Whether the run meets the rule.
    share_passed : float
        Of the standards that are not blanks.
    n_levels_passed : int
        The levels at which at least half the replicates passed.

    Examples
    --------
    >>> from skcalib import ClassicalCalibrator
    >>> from skcalib.diagnostics import back_calculate
    >>> back_calculate(ClassicalCalibrator(), [1, 2, 4], [1.0, 2.1, 3.9]).accepted
    False
    """

    table: pd.DataFrame
    accepted: bool
    share_passed: float
    n_levels_passed: int

    def _parts(self) -> list[Part]:
        verdict = (
            f"The run is {'accepted' if self.accepted else 'rejected'}: "
            f"{self.share_passed:.0%} of the standards and {self.n_levels_passed} levels pass "
            f"({_LEAST_SHARE:.0%} and {_FEWEST_LEVELS} are needed)."
        )
        if len(self.table) <= 20:
            return [self.table, verdict]
        failures = self.table[self.table["tolerance"].notna() & ~self.table["passed"]]
        return (
            [verdict]
            if failures.empty
            else ["Standards that fail (20 at most)", failures[:20], verdict]
        )


@quiet
def back_calculate(
    calibrator: Foreign,
    X: ArrayLike,
    y: ArrayLike,
    *,
    tolerance: float = 0.15,
    lloq_tolerance: float = 0.20,
    **params: RawInput,
) -> BackCalculation:
    """Estimate each standard from its own reading, and apply ICH M10's acceptance rule.

    A run is accepted when 75% of the standards, and six levels, lie within the tolerance.

    Parameters
    ----------
    calibrator : estimator
        Used as it is if fitted; otherwise a copy is fitted to `X` and `y`.
    X, y : array-like
        The standards and their readings.
    tolerance : float, default=0.15
        The largest relative error that passes.
    lloq_tolerance : float, default=0.20
        The same for the lowest level above a blank.
    **params
        As in the calibrator's `fit`.

    Returns
    -------
    BackCalculation

    Examples
    --------
    >>> from skcalib import ClassicalCalibrator
    >>> from skcalib.diagnostics import back_calculate
    >>> X, y = [1, 2, 5, 10, 50, 100], [1.1, 1.9, 5.2, 9.7, 53.0, 97.0]
    >>> back_calculate(ClassicalCalibrator(weighting="1/x^2"), X, y)
         x     x0  relative_error  tolerance  passed
    0    1  1.035          0.0352        0.2     yes
    1    2  1.841        -0.07959       0.15     yes
    2    5  5.164         0.03279       0.15     yes
    3   10  9.695        -0.03045       0.15     yes
    4   50   53.3         0.06598       0.15     yes
    5  100  97.61        -0.02393       0.15     yes
    <BLANKLINE>
    The run is accepted: 100% of the standards and 6 levels pass (75% and 6 are needed).
    """
    tolerance = check_number(tolerance, "tolerance", 0, closed=False)
    lloq_tolerance = check_number(lloq_tolerance, "lloq_tolerance", 0, closed=False)
    model, data = fitted_with_data(calibrator, X, y, params)
    x, x0 = data.x, model.answer(data.as_request(model.traits).without_weights(), None).x0
    judged = x != 0
    if not judged.any():
        raise ValueError(
            "X holds only blanks, which have no relative error. Pass the standards."
        )
    limits = np.select(
        [~judged, abs(x) == abs(x[judged]).min()], [np.nan, lloq_tolerance], tolerance
    )
    errors = np.where(judged, x0 / x - 1, np.nan)
    passed = abs(errors) <= limits * (1 + 1e-12)
    columns = {
        "x": x,
        "x0": x0,
        "relative_error": errors,
        "tolerance": limits,
        "passed": passed,
    }
    table = pd.DataFrame(columns, index=y.index if isinstance(y, pd.Series) else None)
    share = float(passed[judged].mean())
    n_levels = int((table.groupby("x")["passed"].mean() >= 0.5).sum())
    return BackCalculation(
        table, share >= _LEAST_SHARE and n_levels >= _FEWEST_LEVELS, share, n_levels
    )
