"""Weighted least squares on well-conditioned designs, for loops that need it many times.

Unlike elsewhere, the batch axes come first, as matrix products want: designs are (..., row,
column), and all else (..., row).
"""

import numpy as np

from .arrays import Array


def weighted_solution(design: Array, targets: Array, weights: Array) -> Array:
    weighted = design.swapaxes(-1, -2) * weights[..., None, :]
    return solve_each(weighted @ design, weighted @ targets[..., None])[..., 0]


def solve_each(matrices: Array, right: Array) -> Array:
    """A singular system gives some solution, and does not sink the others."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(np.nan_to_num(matrices, posinf=0, neginf=0)) @ right


def fitted_values(design: Array, coefficients: Array) -> Array:
    return (design @ coefficients[..., None])[..., 0]
