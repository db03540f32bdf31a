"""Measures of estimated unknowns and their intervals, and scorers built on them."""

from ._measures import (
    interval_coverage,
    interval_score,
    interval_width,
    pitman_closeness,
    probability_of_concentration,
    unexplained_variation,
)
from ._scorers import make_interval_scorer, make_x0_scorer

__all__ = [
    "interval_coverage",
    "interval_score",
    "interval_width",
    "make_interval_scorer",
    "make_x0_scorer",
    "pitman_closeness",
    "probability_of_concentration",
    "unexplained_variation",
]
