import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcalib.datasets import load_air_speed, load_gasoline, load_wheat, make_calibration


@pytest.mark.parametrize(
    ("load", "shapes", "credit"),
    [
        (load_air_speed, [(78, 1), (78,)], "reconstructed"),
        (load_wheat, [(21, 1), (21, 2)], "Brown (1982)"),
        (load_gasoline, [(32, 4), (32,)], "Hader and Grandage"),
    ],
)
def test_loaders(load, shapes, credit):
    arrays, frames = load(), load(as_frame=True)
    assert [part.shape for part in load(return_X_y=True)] == shapes
    assert credit in arrays.DESCR
    assert arrays.frame is None
    assert_array_equal(frames.frame[arrays.feature_names], arrays.data)
    assert_array_equal(frames.target, arrays.target)


@pytest.mark.parametrize("berkson", [False, True])
def test_simulated_errors_are_as_asked(berkson):
    X, y, levels = make_calibration(
        3,
        n_replicates=20_000,
        x_range=(10, 30),
        intercept=1,
        slope=2,
        x_error_std=0.5,
        y_error_std=2,
        error_correlation=0.6,
        berkson=berkson,
        return_level_ids=True,
        random_state=0,
    )
    nominal = 10 + 10 * levels
    covariance = np.cov(X[:, 0] - nominal, y - 1 - 2 * nominal)
    expected = [[0, 0], [0, 4 + 4 * 0.6 + 1]] if berkson else [[0.25, 0.6], [0.6, 4]]
    assert_allclose(covariance, expected, rtol=0.03)  # four standard errors


@pytest.mark.parametrize(
    "seed", [lambda: 3, lambda: np.random.default_rng(3), lambda: np.random.RandomState(3)]
)
def test_a_seed_repeats_the_data(seed):
    assert_array_equal(*(make_calibration(random_state=seed())[1] for _ in range(2)))


def test_impossible_parameters():
    with pytest.raises(ValueError, match="y_error_std"):
        make_calibration(y_error_std=-1)
