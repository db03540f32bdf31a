"""What the straight-line calibrators share."""

from typing import Any, Self

from numpy.typing import ArrayLike

from ..._inputs.standards import Layout, Standards
from ..._shell.model import ModelCalibrator
from ..fitting import fit_line
from ..rules import LineMethod


class LineCalibrator(ModelCalibrator):
    """A line that is a function of the data's summary. A subclass supplies `_method`."""

    def _method(self) -> LineMethod:
        """Check the parameters and return the method that they describe."""
        raise NotImplementedError

    def _batched_method(self) -> LineMethod | None:
        """The method, unless it needs more of the standards than their summary."""
        return self._method()

    def _fit_model(self, standards: Standards) -> Any:
        return fit_line(self._method(), standards)

    def _store(self, model: Any, layout: Layout) -> Self:
        super()._store(model, layout)
        self._describe_line(model)
        return self


class LevelCalibrator(LineCalibrator):
    """A straight-line calibrator that can use repeat measurements of its levels."""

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
        return self._fit(X, y, sample_weight, level_ids)
