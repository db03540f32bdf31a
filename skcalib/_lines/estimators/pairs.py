"""What the method-comparison lines share: one column of standards, and no summary."""

from ..._inputs.design import require_a_line
from ..._numerics.arrays import Array
from ..._numerics.faults import FAULT_MESSAGES
from ..._protocols.model import Model
from ..._protocols.standards import Standards
from ..._warnings import warn
from .base import StraightCalibrator


class PairCalibrator(StraightCalibrator):
    unknown = 0

    def _fit_pairs(self, x: Array, y: Array, standards: Standards) -> Model:
        raise NotImplementedError

    def _fit_model(self, standards: Standards) -> Model:
        if standards.X.shape[1] > 1:
            raise ValueError(
                f"X has {standards.X.shape[1]} columns, but {type(self).__name__} takes no "
                "covariates. Pass the standards alone, or use MandelCalibrator."
            )
        require_a_line(standards)
        return self._fit_pairs(standards.x, standards.y[:, 0], standards)


def warn_of_fault(line: Model) -> Model:
    if line.fault:
        warn(FAULT_MESSAGES[line.fault])
    return line
