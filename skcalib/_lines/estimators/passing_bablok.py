"""Passing-Bablok regression."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.parameters import check_seed
from ..._numerics.arrays import Array
from ..._protocols.model import Model
from ..._protocols.standards import Standards
from ..._raw import RawInput
from ..passing_bablok import passing_bablok_line
from .pairs import PairCalibrator, warn_of_fault


class PassingBablokCalibrator(PairCalibrator):
    """Fit the shifted median of the slopes between all pairs, which outliers hardly move.

    For comparing two methods that measure the same quantity: it treats a slope of -1
    specially, so **it depends on the units**. A falling relation is mirrored first. The fit is
    exact in bounded memory, and takes time quadratic in the rows.

    An interval joins the bootstrap covariance of the line to the whole scatter about it, so
    outliers do widen it. Pass ``n_replicates=np.inf`` for the line alone. `coef_table` has
    bootstrap errors, and the rank limits of the 1983 paper.

    Parameters
    ----------
    random_state : int, Generator or RandomState, default=0
        Seeds the bootstrap.

    Attributes
    ----------
    intercept_, slope_, coef_, x_range_, residual_std_
        As in `ClassicalCalibrator`.

    References
    ----------
    H. Passing and W. Bablok (1983), A new biometrical procedure for testing the equality of
    measurements from two different analytical methods, Journal of Clinical Chemistry and
    Clinical Biochemistry 21, 709-720. The interval for an unknown is ours, and is in the
    coverage audit.

    Examples
    --------
    >>> from skcalib import PassingBablokCalibrator
    >>> X, y = [1, 2, 3, 4, 5, 6, 7], [1.1, 2.1, 3.1, 4.1, 5.1, 6.1, 70.0]
    >>> print(PassingBablokCalibrator().fit(X, y).slope_.round(6))
    1.0
    """

    _fit_keywords = ()

    def __init__(self, *, random_state: RawInput = 0) -> None:
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:  # type: ignore[override]
        """Fit the line to standards and their readings, each of shape (n,)."""
        return self._fit(X, y, {})

    def _fit_pairs(self, x: Array, y: Array, standards: Standards) -> Model:
        rng = np.random.default_rng(check_seed(self.random_state))
        return warn_of_fault(passing_bablok_line(x, y, rng))
