"""Statistical calibration as scikit-learn estimators."""

from . import (
    assay,
    base,
    datasets,
    design,
    diagnostics,
    error_components,
    export,
    metrics,
    model_selection,
    plot,
    simulation,
    testing,
    uncertainty,
)
from ._compose.pipeline import CalibrationPipeline, make_calibration_pipeline
from ._compose.regressor import CalibrationRegressor
from ._compose.transformed_readings import TransformedReadingCalibrator
from ._counts.estimator import GLMCalibrator
from ._curves.estimators.nonlinear import NonlinearCalibrator
from ._curves.estimators.odr import ODRCalibrator
from ._curves.estimators.polynomial import PolynomialCalibrator
from ._curves.estimators.robust import RobustCalibrator
from ._curves.estimators.spline import SplineCalibrator
from ._io.files import load, save
from ._lines.estimators.classical import ClassicalCalibrator
from ._lines.estimators.compound import CompoundCalibrator
from ._lines.estimators.deming import DemingCalibrator
from ._lines.estimators.fuller import FullerCalibrator
from ._lines.estimators.grouping import GroupingCalibrator
from ._lines.estimators.mandel import MandelCalibrator, OrthogonalCalibrator
from ._lines.estimators.passing_bablok import PassingBablokCalibrator
from ._lines.estimators.projection import ProjectionCalibrator
from ._lines.estimators.york import YorkCalibrator
from ._multivariate.estimator import MultivariateCalibrator
from ._multivariate.inverse_estimator import InverseCalibrator
from ._resampling.batch.calibrator import BatchCalibrator
from ._resampling.bootstrap.calibrator import BootstrapCalibrator
from ._sensors.estimators.drift import DriftCalibrator
from ._sensors.estimators.pooled import PooledCalibrator
from ._warnings import CalibrationWarning
from .model_selection import CalibratorCV, Comparison, compare
from .model_selection._auto.estimator import AutoCalibrator

__version__ = "0.1.0"

__all__ = [
    "AutoCalibrator",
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
    "DriftCalibrator",
    "FullerCalibrator",
    "GLMCalibrator",
    "GroupingCalibrator",
    "InverseCalibrator",
    "MandelCalibrator",
    "MultivariateCalibrator",
    "NonlinearCalibrator",
    "ODRCalibrator",
    "OrthogonalCalibrator",
    "PassingBablokCalibrator",
    "PolynomialCalibrator",
    "PooledCalibrator",
    "ProjectionCalibrator",
    "RobustCalibrator",
    "SplineCalibrator",
    "TransformedReadingCalibrator",
    "YorkCalibrator",
    "assay",
    "base",
    "compare",
    "datasets",
    "design",
    "diagnostics",
    "error_components",
    "export",
    "load",
    "make_calibration_pipeline",
    "metrics",
    "model_selection",
    "plot",
    "save",
    "simulation",
    "testing",
    "uncertainty",
]
