"""Statistical calibration as scikit-learn estimators."""

from . import datasets, design, error_components, metrics, model_selection, simulation
from ._batch.calibrator import BatchCalibrator
from ._calibrators.classical import ClassicalCalibrator
from ._calibrators.compound import CompoundCalibrator
from ._calibrators.fuller import FullerCalibrator
from ._calibrators.grouping import GroupingCalibrator
from ._calibrators.inverse import InverseCalibrator
from ._calibrators.mandel import MandelCalibrator, OrthogonalCalibrator
from ._calibrators.multivariate import MultivariateCalibrator
from ._calibrators.projection import ProjectionCalibrator
from ._compose.pipeline import CalibrationPipeline, make_calibration_pipeline
from ._compose.regressor import CalibrationRegressor
from ._compose.transformed_readings import TransformedReadingCalibrator
from ._warnings import CalibrationWarning
from .model_selection import CalibratorCV, Comparison, compare

__version__ = "0.1.0"

__all__ = [
    "BatchCalibrator",
    "CalibrationPipeline",
    "CalibrationRegressor",
    "CalibrationWarning",
    "CalibratorCV",
    "ClassicalCalibrator",
    "Comparison",
    "CompoundCalibrator",
    "FullerCalibrator",
    "GroupingCalibrator",
    "InverseCalibrator",
    "MandelCalibrator",
    "MultivariateCalibrator",
    "OrthogonalCalibrator",
    "ProjectionCalibrator",
    "TransformedReadingCalibrator",
    "compare",
    "datasets",
    "design",
    "error_components",
    "make_calibration_pipeline",
    "metrics",
    "model_selection",
    "simulation",
]
