"""The inverse estimator."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .._lines.estimators.base import LineCalibrator
from .._lines.rules import LineRule, inverse_line
from .._protocols.bases import OneByOne
from .._protocols.layout import Layout
from .._protocols.method import Method
from .._protocols.model import Model
from .._protocols.standards import Standards
from .._shell.calibrator import Attributes, ModelHolder
from .each_unknown import EachUnknown, fit_each_unknown
from .model import JointModel


class InverseCalibrator(LineCalibrator):
    """Regress the standards on the readings, of which there may be several channels.

    The method for unknowns that are drawn like the standards, whether or not those have
    error. Its prediction interval is exact for such unknowns, but not for a fixed one
    far from the mean.

    Parameters
    ----------
    unknown : int, str or list of them, default=0
        The columns of `X` to estimate. The others are exact covariates. Several are each
        regressed on their own, and answers are shaped as in `MultivariateCalibrator`.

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

    def __init__(self, *, unknown: int | str | Sequence[int | str] = 0) -> None:
        self.unknown = unknown

    def _rule(self) -> LineRule:
        return LineRule(inverse_line)

    def _method(self) -> Method:
        several = isinstance(self.unknown, list | tuple | np.ndarray) and len(self.unknown) > 1
        at_once = None if several else self._batched
        name, keywords = type(self).__name__, self._fit_keywords
        return OneByOne(
            name, self._fit_model, self.unknown, keywords, joint=True, at_once=at_once
        )

    def _fit_model(self, standards: Standards) -> Model:
        if len(standards.unknowns) == 1:
            return super()._fit_model(standards)
        return fit_each_unknown(standards, super()._fit_model)

    def _describe(self, model: Model, layout: Layout) -> Attributes:
        if len(layout.unknowns) == 1:
            return super()._describe(model, layout)
        forward = cast(JointModel, cast(EachUnknown, model).inner)
        return ModelHolder._describe(self, model, layout) | forward.line_attributes(layout)
