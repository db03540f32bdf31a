"""The methods of a comparison, side by side."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._raw import Foreign
from ..model_selection._comparison import Comparison
from ._axes import AS_TEXT, BLACK, BLUE, GREY, VERMILION, get_axes, legend_above

# The other columns that are in the units of X, and so can share the axis.
_LABELS = {
    "simulated_error": "simulated median error in x0_range",
    "extrapolation_rmse": "RMSE on the held-out ends",
    "mae": "mean absolute error",
}


@dataclass(eq=False, repr=False)
class ComparisonDisplay:
    """Each method's held-out RMSE with two standard errors either side, the winner on top.

    Build it with `from_comparison`, `from_estimator` or ``Comparison.plot()``. The bars show
    each error's own uncertainty. Ties are judged on paired differences, which are sharper.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
    points_, errorbars_ : matplotlib artists
        The RMSEs and their bars.
    deciding_ : matplotlib artist or None
        The error that picked the winner, if that was another one.

    Examples
    --------
    >>> from skcalib import compare
    >>> from skcalib.datasets import load_air_speed
    >>> from skcalib.plot import ComparisonDisplay
    >>> display = ComparisonDisplay.from_comparison(compare(*load_air_speed(return_X_y=True)))
    >>> display.ax_.get_yticklabels()[0].get_text()
    'classical (best)'
    """

    table: pd.DataFrame
    decided_by: str = "rmse"
    unit: str = "X"

    @classmethod
    def from_comparison(cls, comparison: Comparison, *, ax: Foreign = None) -> Self:
        """Draw the result of `compare`."""
        verdict = comparison._verdict
        return cls(comparison.table, verdict.decided_by, verdict.unit).plot(ax)

    @classmethod
    def from_estimator(cls, estimator: Foreign, *, ax: Foreign = None) -> Self:
        """Draw the comparison of a fitted `CalibratorCV`."""
        check_is_fitted(estimator)
        if not hasattr(estimator, "comparison_"):
            raise ValueError(
                "estimator must be a CalibratorCV. Or use from_comparison(compare(X, y))."
            )
        return cls.from_comparison(estimator.comparison_, ax=ax)

    def plot(self, ax: Foreign = None) -> Self:
        """Draw the display, on new axes by default, and return it."""
        self.ax_ = ax = get_axes(ax)
        self.figure_ = ax.figure
        table, rows = self.table, np.arange(len(self.table))
        rmse, reach = table["rmse"].to_numpy(), 2 * table["rmse_se"].to_numpy()
        colours = np.where(table["ties_best"], BLUE, GREY).astype(object)
        colours[0] = VERMILION
        self.errorbars_ = ax.hlines(rows, rmse - reach, rmse + reach, colors=list(colours))
        self.points_ = ax.scatter(
            rmse, rows, color=list(colours), zorder=3, label="held-out RMSE"
        )
        self.deciding_ = None
        if self.decided_by in _LABELS:
            style = {"marker": "D", "facecolors": "none", "edgecolors": BLACK}
            self.deciding_ = ax.scatter(
                table[self.decided_by], rows, label=_LABELS[self.decided_by], **style
            )
            legend_above(ax, 1)
        marks = [" (best)", *np.where(table["ties_best"], " (ties)", "")[1:]]
        ax.set_yticks(
            rows,
            [f"{name}{mark}" for name, mark in zip(table.index, marks, strict=True)],
            **AS_TEXT,
        )
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.set_xlabel(f"error in {self.unit} (bars: RMSE ± 2 standard errors)", **AS_TEXT)
        if rmse.max() > 30 * rmse.min() > 0:
            ax.set_xscale("log")
        else:
            ax.set_xlim(left=0)
        return self
