import numpy as np
import pytest

from skcalib import metrics

TRUTH = [1.0, 2.0, 3.0, 4.0]
INTERVALS = [[0, 1], [2.5, 3.5], [-np.inf, np.inf], [np.nan, np.nan]]


def test_a_failed_estimate_is_a_miss():
    x0 = [1.5, 2.0, np.nan, 6.0]
    assert metrics.probability_of_concentration(TRUTH, x0, 0.5) == 0.5
    assert metrics.probability_of_concentration(TRUTH, x0, np.inf) == 0.75
    assert metrics.pitman_closeness(TRUTH, x0, [1.5, 3.0, 9.0, 4.0]) == (0.5 + 1) / 4
    assert metrics.unexplained_variation(TRUTH, x0) == np.inf


def test_a_column_of_standards_is_not_broadcast():
    assert metrics.probability_of_concentration(np.c_[TRUTH], TRUTH, 0) == 1


def test_interval_measures():
    assert metrics.interval_coverage(TRUTH, INTERVALS) == 0.5
    assert metrics.interval_width(INTERVALS) == np.inf
    assert metrics.interval_width(INTERVALS[:2] + INTERVALS[3:]) == 1
    assert metrics.interval_score(TRUTH[:2], INTERVALS[:2], 0.9) == pytest.approx(
        1 + 20 * 0.5 / 2
    )
    assert metrics.interval_score(TRUTH[3:], INTERVALS[3:]) == np.inf


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (metrics.probability_of_concentration, (TRUTH, [1, 2], 1), "x_true has shape"),
        (metrics.probability_of_concentration, (TRUTH, TRUTH, -1), "tolerance"),
        (metrics.pitman_closeness, (1, [1], [1, 2]), "x0_b has 2"),
        (metrics.unexplained_variation, ([2, 2], [1, 3]), "does not vary"),
        (metrics.interval_coverage, ([np.nan], [[0, 1]]), "x_true has NaN"),
        (metrics.interval_width, ([[2, 1]],), "upper limit is below"),
        (metrics.interval_width, ([1, 2],), "lower, then upper"),
        (metrics.make_x0_scorer, ("rmse",), "must be a function"),
    ],
)
def test_bad_input(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
