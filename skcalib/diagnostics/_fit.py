"""Does the curve fit, and does any one standard decide it?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .._curves.residuals import polynomial_residuals
from .._inputs.standards import read_standards
from .._numerics.arrays import EPSILON, quiet
from .._numerics.groups import Groups
from .._protocols.model import Linearised
from .._raw import Foreign, RawInput
from .._text import Figures
from ._fitted import fitted_with_data


@dataclass(frozen=True, repr=False)
class FTest(Figures):
    """What `lack_of_fit` and `curvature_test` return.

    Attributes
    ----------
    statistic, pvalue : float
        F, and the chance of one as large if the simpler model were right.
    df : (int, int)
        The degrees of freedom of its numerator and denominator.

    Examples
    --------
    >>> from skcalib.diagnostics import curvature_test
    >>> curvature_test([1, 2, 3, 4, 5], [1.0, 4.1, 8.9, 16.1, 24.9]).df
    (1, 2)
    """

    statistic: float
    pvalue: float
    df: tuple[int, int]


@quiet
def _f_test(simple: Linearised, rss: float, df: int) -> FTest:
    """Of a simple model against a fuller one, which leaves `rss` on `df`."""
    extra_df, gain = simple.df - df, simple.rss - rss
    rounding = (16 * EPSILON) ** 2 * (simple.weights @ simple.standards.y[:, 0] ** 2)
    statistic = float(np.divide(gain / extra_df, rss / df)) if gain > rounding else 0.0
    return FTest(statistic, float(special.fdtrc(extra_df, df, statistic)), (extra_df, df))


def lack_of_fit(calibrator: Foreign, X: ArrayLike, y: ArrayLike, **params: RawInput) -> FTest:
    """Test the curve against one mean for each level, using the replicates' own scatter.

    Parameters
    ----------
    calibrator : estimator
        Used as it is if fitted; otherwise a copy is fitted. Its weighting and transforms
        apply. Any straight line is tested as the least-squares one.
    X, y : array-like
        The standards of that fit, and their readings. Equal rows of `X` form a level.
    **params
        As in the calibrator's `fit`, such as `sample_weight`.

    Returns
    -------
    FTest
        A small p-value says that the curve misses the levels.

    Examples
    --------
    >>> from skcalib import ClassicalCalibrator
    >>> from skcalib.diagnostics import lack_of_fit
    >>> lack_of_fit(ClassicalCalibrator(), [1, 1, 2, 2, 3, 3], [1.0, 1.1, 4.0, 4.1, 9.1, 8.9])
                  FTest
    statistic     126.8
    pvalue     0.001503
    df           (1, 3)
    """
    model, data = fitted_with_data(calibrator, X, y, params)
    fit = model.linearise(data.with_weight())
    distinct, codes = np.unique(fit.standards.X, axis=0, return_inverse=True)
    df = len(codes) - len(distinct)
    if df < 1 or fit.df <= df:
        raise ValueError(
            "A lack-of-fit test needs replicates, and more levels than the curve's "
            f"{len(fit.design)} parameters. X has {len(codes)} rows at {len(distinct)} "
            "levels: add some, or use curvature_test."
        )
    deviations = fit.residuals[None].copy()
    Groups(codes.ravel(), len(distinct)).centre(deviations, fit.weights)
    return _f_test(fit, float(fit.weights @ deviations[0] ** 2), df)


def curvature_test(
    X: ArrayLike, y: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> FTest:
    """Mandel's test of a straight line against a quadratic. It needs no replicates.

    Parameters
    ----------
    X, y : array-like
        The standards, followed by any covariates, and their readings.
    sample_weight : array-like of shape (n,), optional
        Inverse variances.

    Returns
    -------
    FTest
        A small p-value says that the response is curved.

    Examples
    --------
    >>> from skcalib.diagnostics import curvature_test
    >>> curvature_test([1, 2, 3, 4, 5], [1.0, 4.1, 8.9, 16.1, 24.9]).pvalue < 0.01
    True
    """
    standards = read_standards(X, y, 0, sample_weight).with_weight()
    if len(np.unique(standards.x)) < 3 or len(standards) < standards.X.shape[1] + 3:
        raise ValueError(
            "A test of curvature needs at least four standards, at three levels. Add some."
        )
    quadratic = polynomial_residuals(standards, 2)
    return _f_test(polynomial_residuals(standards, 1), quadratic.rss, quadratic.df)


@quiet
def influence(
    calibrator: Foreign, X: ArrayLike, y: ArrayLike, **params: RawInput
) -> pd.DataFrame:
    """Find the standards that stand out, and those that the fit leans on.

    Parameters
    ----------
    calibrator, X, y, **params
        As in `lack_of_fit`.

    Returns
    -------
    DataFrame
        A row per standard: ``residual``, ``leverage``, ``studentized_residual`` (against the
        fit without that row) and ``cooks_distance``. Suspect a row whose studentized residual
        is beyond 3, or whose distance is above 1. Nonlinear curves are linearised.

    Examples
    --------
    >>> from skcalib import ClassicalCalibrator
    >>> from skcalib.diagnostics import influence
    >>> influence(ClassicalCalibrator(), [1, 2, 3, 4, 5], [1.0, 2.1, 3.9, 4.0, 5.1]).round(2)
       residual  leverage  studentized_residual  cooks_distance
    0     -0.20       0.6                 -0.64            0.38
    1     -0.11       0.3                 -0.25            0.02
    2      0.68       0.2                 11.33            0.37
    3     -0.23       0.3                 -0.54            0.08
    4     -0.14       0.6                 -0.43            0.19
    """
    model, data = fitted_with_data(calibrator, X, y, params)
    fit = model.linearise(data)
    if fit.df < 2:
        raise ValueError(
            "Influence needs at least two standards more than the curve has parameters."
        )
    leverage = np.sum(np.linalg.qr((fit.design * np.sqrt(fit.weights)).T)[0] ** 2, axis=1)
    deleted = fit.weights * fit.residuals**2 / (1 - leverage)
    rest = np.maximum(fit.rss - deleted, 0) / (fit.df - 1)
    columns = {
        "residual": fit.residuals,
        "leverage": leverage,
        "studentized_residual": np.sign(fit.residuals) * np.sqrt(deleted / rest),
        "cooks_distance": deleted
        * leverage
        / (1 - leverage)
        / (len(fit.design) * fit.rss / fit.df),
    }
    return pd.DataFrame(columns, index=y.index if isinstance(y, pd.Series) else None)
