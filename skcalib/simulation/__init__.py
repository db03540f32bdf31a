"""Try estimators and designs on simulated experiments, before running a real one."""

from ._experiment import Experiment
from ._result import Simulation
from ._simulate import simulate

__all__ = ["Experiment", "Simulation", "simulate"]
