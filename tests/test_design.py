import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from results import PAPERS, inputs
from skcalib import ClassicalCalibrator
from skcalib.design import evaluate_design, optimal_design
from tests.support import assert_matches_paper


def test_the_moment_ratios_of_the_thesis():
    for name, design in inputs("design.ratio")["designs"].items():
        assert_allclose(
            evaluate_design(design).moment_ratio, PAPERS["design.ratio"]["recomputed"][name]
        )
    ratios = [
        evaluate_design(range(k + 1)).moment_ratio for k in inputs("design.equal_spacing")["k"]
    ]
    assert_matches_paper(2 / np.array(ratios), "design.equal_spacing")


def test_variances_are_those_of_the_classical_estimate():
    x = np.array([1, 2, 4, 9.0])
    line, score = (
        ClassicalCalibrator().fit(x, [2.1, 3.9, 8.2, 18]),
        evaluate_design(x + 1e9, (1e9 + 5, 1e9 + 20)),
    )
    table = line.predict_table(line.predict(np.linspace(5, 20, 20_001)))
    variances = (table.std_error * line.slope_ / line.residual_std_) ** 2
    assert_allclose(
        [score.mean_variance, score.max_variance], [variances.mean(), variances.max()], 1e-4
    )


@pytest.mark.parametrize("n", [2, 3, 6])
@pytest.mark.parametrize("x0_range", [None, (3, 3), (4, 6), (9, 30), (-50, -40)])
def test_no_design_on_a_grid_is_better(n, x0_range):
    design = optimal_design(n, (2, 6), x0_range)
    assert len(design) == n
    assert 2 <= design[0] < design[-1] <= 6
    rivals = itertools.combinations_with_replacement(np.linspace(2, 6, 6), n)
    best = min(
        evaluate_design(x, x0_range or (2, 6)).mean_variance for x in rivals if x[0] < x[-1]
    )
    assert evaluate_design(design, x0_range).mean_variance <= best * (1 + 1e-12)


def test_levels_are_kept_to_show_curvature():
    assert optimal_design(12, (0, 1)).tolist() == [0] * 6 + [1] * 6
    assert optimal_design(9, (0, 8), min_levels=5).tolist() == [0, 0, 0, 2, 4, 6, 8, 8, 8]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evaluate_design([1, 1]), "two distinct levels"),
        (lambda: evaluate_design([1, 2], (3, 1)), "x0_range"),
        (lambda: optimal_design(3, (0, 1), min_levels=4), "n must be.*at least 4"),
        (lambda: optimal_design(3, (1, 1)), "x_range"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
