"""What the estimators of curves share."""

from typing import cast

from ..._protocols.layout import Layout
from ..._protocols.model import Model
from ..._shell.calibrator import Attributes, FormulaCalibrator
from ..model import Curve


class CurveCalibrator(FormulaCalibrator):
    def _describe(self, model: Model, layout: Layout) -> Attributes:
        curve = cast(Curve, model)
        return super()._describe(model, layout) | {
            "parameters_": curve.estimates(),
            "weighting_parameter_": curve.variance.reported(),
        }
