"""Statistical calibration as scikit-learn estimators."""

from . import (
    datasets,
    design,
    diagnostics,
    error_components,
    metrics,
    model_selection,
    plot,
    simulation,
)
from ._batch.calibrator import BatchCalibrator
from ._bootstrap.calibrator import BootstrapCalibrator
from ._calibrators.classical import ClassicalCalibrator
from ._calibrators.compound import CompoundCalibrator
from ._calibrators.deming import DemingCalibrator
from ._calibrators.fuller import FullerCalibrator
from ._calibrators.grouping import GroupingCalibrator
from ._calibrators.inverse import InverseCalibrator
from ._calibrators.mandel import MandelCalibrator, OrthogonalCalibrator
from ._calibrators.multivariate import MultivariateCalibrator
from ._calibrators.nonlinear import NonlinearCalibrator
from ._calibrators.passing_bablok import PassingBablokCalibrator
from ._calibrators.polynomial import PolynomialCalibrator
from ._calibrators.projection import ProjectionCalibrator
from ._calibrators.york import YorkCalibrator
from ._compose.pipeline import CalibrationPipeline, make_calibration_pipeline
from ._compose.regressor import CalibrationRegressor
from ._compose.transformed_readings import TransformedReadingCalibrator
from ._persistence.files import load, save
from ._warnings import CalibrationWarning
from .model_selection import CalibratorCV, Comparison, compare

__version__ = "0.1.0"

__all__ = [
    "BatchCalibrator",
    "BootstrapCalibrator",
    "CalibrationPipeline",
    "CalibrationRegressor",
    "CalibrationWarning",
    "CalibratorCV",
    "ClassicalCalibrator",
    "Comparison",
    "CompoundCalibrator",
    "DemingCalibrator",
    "FullerCalibrator",
    "GroupingCalibrator",
    "InverseCalibrator",
    "MandelCalibrator",
    "MultivariateCalibrator",
    "NonlinearCalibrator",
    "OrthogonalCalibrator",
    "PassingBablokCalibrator",
    "PolynomialCalibrator",
    "ProjectionCalibrator",
    "TransformedReadingCalibrator",
    "YorkCalibrator",
    "compare",
    "datasets",
    "design",
    "diagnostics",
    "error_components",
    "load",
    "make_calibration_pipeline",
    "metrics",
    "model_selection",
    "plot",
    "save",
    "simulation",
]
