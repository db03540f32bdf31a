"""Everything that a file may name. Loading builds nothing else.

The names, and the fields and attributes behind them, are the file format. To change one,
raise `FORMAT_VERSION` in `files.py` and migrate the older documents there.
"""

from typing import Any

from .._compose import pipeline, regressor, transformed_readings
from .._curves import forms, model, named, variance
from .._curves.estimators import nonlinear, polynomial
from .._inputs import standards
from .._lines import channels, empirical, error_models, lines, multiple_use, slopes, wald_line
from .._lines.estimators import (
    classical,
    compound,
    deming,
    fuller,
    grouping,
    inverse,
    mandel,
    passing_bablok,
    projection,
    york,
)
from .._lines.york import StatedErrors
from .._multivariate import estimator as multivariate
from .._multivariate import model as joint
from .._numerics import sums as moments
from .._resampling.batch import calibrator as batch
from .._resampling.batch import fleets
from .._resampling.bootstrap import calibrator as bootstrap
from .._resampling.bootstrap import refits
from ..model_selection import CalibratorCV, Comparison, ExtrapolationSplit, LeaveOneLevelOut
from ..model_selection._verdict import Verdict


def _by_name(*classes: type) -> dict[str, Any]:
    return {each.__name__: each for each in classes}


ESTIMATORS = _by_name(
    batch.BatchCalibrator,
    bootstrap.BootstrapCalibrator,
    CalibratorCV,
    classical.ClassicalCalibrator,
    compound.CompoundCalibrator,
    deming.DemingCalibrator,
    fuller.FullerCalibrator,
    grouping.GroupingCalibrator,
    inverse.InverseCalibrator,
    mandel.MandelCalibrator,
    mandel.OrthogonalCalibrator,
    multivariate.MultivariateCalibrator,
    nonlinear.NonlinearCalibrator,
    passing_bablok.PassingBablokCalibrator,
    pipeline.CalibrationPipeline,
    polynomial.PolynomialCalibrator,
    projection.ProjectionCalibrator,
    regressor.CalibrationRegressor,
    transformed_readings.TransformedReadingCalibrator,
    york.YorkCalibrator,
    ExtrapolationSplit,
    LeaveOneLevelOut,
)

RECORDS = _by_name(
    standards.Layout,
    standards.JointLayout,
    moments.Centre,
    moments.Moments,
    moments.Problem,
    slopes.ErrorCovariance,
    error_models.ExactStandards,
    error_models.FromReplicates,
    error_models.KnownRatio,
    error_models.KnownXVariance,
    StatedErrors,
    lines.InversionLine,
    lines.KnownRatioLine,
    lines.PredictionLine,
    lines.CompoundLine,
    lines.EitherLine,
    empirical.EmpiricalCompoundLine,
    multiple_use.MultipleUseLine,
    wald_line.WaldLine,
    channels.ChannelLines,
    joint.JointModel,
    joint.Regression,
    model.Curve,
    model.WaldCurve,
    forms.Polynomial,
    forms.UserForm,
    *named.NAMED_FORMS.values(),
    variance.Variance,
    variance.PowerVariance,
    variance.TwoComponentVariance,
    fleets.LineFleet,
    fleets.ModelFleet,
    refits.RefittedLines,
    refits.RefittedModels,
    Comparison,
    Verdict,
)

FORMULAS = {name: form.formula for name, form in named.NAMED_FORMS.items()}
