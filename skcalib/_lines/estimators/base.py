"""What the straight-line calibrators share."""

from typing import Self

from numpy.typing import ArrayLike

from ..._curves.estimators.base import line_attributes
from ..._protocols.layout import Layout
from ..._protocols.method import BatchedMethod
from ..._protocols.model import Model
from ..._protocols.standards import Standards
from ..._shell.calibrator import Attributes, FormulaCalibrator
from ..fitting import fit_line
from ..rules import LineRule


class StraightCalibrator(FormulaCalibrator):
    """Shows its fit as an intercept and a slope."""

    def _describe(self, model: Model, layout: Layout) -> Attributes:
        return super()._describe(model, layout) | line_attributes(model, layout)


class LineCalibrator(StraightCalibrator):
    """A line that is a function of the data's summary. A subclass supplies `_rule`."""

    def _rule(self) -> LineRule:
        """Check the parameters and return the rule that they describe."""
        raise NotImplementedError

    def _batched(self) -> BatchedMethod | None:
        """The rule, unless it needs more of the standards than their summary."""
        return self._rule()

    def _fit_model(self, standards: Standards) -> Model:
        return fit_line(self._rule(), standards)


class LevelCalibrator(LineCalibrator):
    """A straight-line calibrator that can use repeat measurements of its levels."""

    _fit_keywords = ("sample_weight", "level_ids")

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        level_ids: ArrayLike | None = None,
    ) -> Self:
        """Fit the line to standards and their readings.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_features)
            The standards as measured, and any covariates.
        y : array-like of shape (n,)
            The instrument's readings.
        sample_weight : array-like of shape (n,), optional
            Inverse variances of both errors of a row, up to a common factor. Rows of
            weight zero are left out.
        level_ids : array-like of shape (n,), optional
            Rows with one label are independent repeat measurements of one true level.

        Returns
        -------
        self
        """
        return self._fit(X, y, {"sample_weight": sample_weight, "level_ids": level_ids})
