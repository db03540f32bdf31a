"""Judge a whole assay run, and the other daily work of a laboratory."""

from ._parsing import parse_readings
from ._potency import Potency, relative_potency
from ._qpcr import Efficiency, amplification_efficiency
from ._rule import Rule
from ._run import Run, evaluate_run

__all__ = [
    "Efficiency",
    "Potency",
    "Rule",
    "Run",
    "amplification_efficiency",
    "evaluate_run",
    "parse_readings",
    "relative_potency",
]
