import numpy as np
import pandas as pd
import pytest

from skcalib.model_selection import ExtrapolationSplit, LeaveOneLevelOut


def held_out(splitter, X, groups=None):
    folds = list(splitter.split(X, None, groups))
    assert splitter.get_n_splits(X, None, groups) == len(folds)
    for train, test in folds:
        assert sorted([*train, *test]) == list(range(len(X)))
    return [test.tolist() for _, test in folds]


def test_levels_are_equal_standards_or_groups():
    assert held_out(LeaveOneLevelOut(), [5, 0.0, 5, 2, -0.0]) == [[1, 4], [3], [0, 2]]
    assert held_out(LeaveOneLevelOut(), [1.1, 0.9, 2, 3], list("aabc")) == [[0, 1], [2], [3]]
    frame = pd.DataFrame({"heat": [1, 2, 3, 4], "dose": [1, 1, 2, 3]})
    assert held_out(LeaveOneLevelOut(unknown="dose"), frame) == [[0, 1], [2], [3]]


def test_two_levels_hold_out_single_rows():
    assert held_out(LeaveOneLevelOut(), [1, 1, 2, 2]) == [[0], [1], [2], [3]]


def test_extrapolation_holds_out_whole_end_levels():
    x = np.repeat([6, 1, 3, 2, 5, 4], 2)
    assert held_out(ExtrapolationSplit(), x) == [[2, 3, 6, 7], [0, 1, 8, 9]]
    assert held_out(ExtrapolationSplit(0.01, "high"), x) == [[0, 1]]
    assert held_out(ExtrapolationSplit(0.99, "low"), [1, 2, 3, 4]) == [[0, 1]]
    assert held_out(ExtrapolationSplit(), [3.1, 2.9, 1, 2], list("aazb")) == [[2], [0, 1]]


def test_impossible_splits():
    with pytest.raises(ValueError, match="one distinct level"):
        held_out(LeaveOneLevelOut(), [1, 1, 1])
    with pytest.raises(ValueError, match="at least 3"):
        held_out(ExtrapolationSplit(), [1, 1, 2])
    with pytest.raises(ValueError, match="fraction"):
        ExtrapolationSplit(1.5)
    with pytest.raises(ValueError, match="side"):
        ExtrapolationSplit(side="left")
