"""What the method-comparison lines share: one column of standards, and no summary."""

from typing import Any

from ..._inputs.standards import Standards
from ..._numerics.arrays import Array
from ..._numerics.faults import FAULT_MESSAGES, Fault
from ..._shell.model import ModelCalibrator
from ..._warnings import gather_warnings, warn
from ..fitting import fit_line
from ..rules import LineMethod, classical_line
from ..wald_line import WaldLine


class PairCalibrator(ModelCalibrator):
    unknown = 0

    def _fit_pairs(self, x: Array, y: Array, standards: Standards) -> Any:
        raise NotImplementedError

    def _fit_model(self, standards: Standards) -> Any:
        if standards.X.shape[1] > 1:
            raise ValueError(
                f"X has {standards.X.shape[1]} columns, but {type(self).__name__} takes no "
                "covariates. Pass the standards alone, or use MandelCalibrator."
            )
        with gather_warnings():  # for its errors alone: each method finds a flat line itself
            fit_line(LineMethod(classical_line), standards)
        return self._fit_pairs(standards.x, standards.y[:, 0], standards)

    def _describe(self, model: Any) -> None:
        self._describe_line(model)


def warn_if_flat(line: WaldLine) -> WaldLine:
    if line.flat:
        warn(FAULT_MESSAGES[Fault.FLAT if line.slope == 0 else Fault.VERTICAL])
    return line
