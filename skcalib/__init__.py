"""Statistical calibration as scikit-learn estimators."""

from . import datasets
from ._calibrators.classical import ClassicalCalibrator
from ._calibrators.compound import CompoundCalibrator
from ._calibrators.fuller import FullerCalibrator
from ._calibrators.grouping import GroupingCalibrator
from ._calibrators.inverse import InverseCalibrator
from ._calibrators.mandel import MandelCalibrator, OrthogonalCalibrator
from ._warnings import CalibrationWarning

__version__ = "0.1.0"

__all__ = [
    "CalibrationWarning",
    "ClassicalCalibrator",
    "CompoundCalibrator",
    "FullerCalibrator",
    "GroupingCalibrator",
    "InverseCalibrator",
    "MandelCalibrator",
    "OrthogonalCalibrator",
    "datasets",
]
