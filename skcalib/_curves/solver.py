"""Solve a curve for all unknowns at once: a grid brackets each root, and SciPy refines it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import elementwise

from .._numerics.arrays import EPSILON, Array, Values
from .._protocols.answers import Status, range_slack
from .._protocols.regions import Region

Function = Callable[[Array], Array]

# Distances beyond the standards, in units of their span: fine at first, then out to any
# plateau.
_STRIDES = 2.0 ** np.concatenate(
    [np.arange(-5, 4, 0.5), np.arange(4, 24, 2), np.arange(24, 200, 8)]
)


@dataclass(frozen=True, eq=False)
class Grid:
    """The monotone branches that overlap the standards, tabulated. `edges` may be infinite."""

    x: Array
    y: Array
    corners: Array  # the positions in `x` at which a branch starts or ends
    edges: tuple[float, float]
    x_range: tuple[float, float]

    @classmethod
    def over(
        cls,
        curve: Function,
        leverage: Function,
        low: float,
        high: float,
        floor: float,
        turns: Array,
    ) -> "Grid":
        edges = max([floor, *turns[turns <= low]]), min([np.inf, *turns[turns >= high]])
        span = (high - low) or abs(high)
        parts: list[Array | tuple[float, float]] = [
            np.linspace(low, high, 33),
            low - span * _STRIDES,
            high + span * _STRIDES,
            turns,
            edges,
        ]
        if edges[0] == 0:  # a dilution series changes most near zero
            parts += [high * 2.0 ** -np.arange(0.5, 20), high / _STRIDES[_STRIDES > 2**19]]
        x = np.unique(np.concatenate(parts))
        x = x[np.isfinite(x) & (edges[0] <= x) & (x <= edges[1])]
        y = curve(x)
        x, y = (each[np.isfinite(y**2 + leverage(x))] for each in (x, y))
        corners = np.unique([0, *np.flatnonzero(np.isin(x, turns)), len(x) - 1])
        return cls(x, y, corners, edges, (low, high))

    def refine(self, function: Callable[..., Array], cells: Array, *per_root: Array) -> Array:
        """The root of `function(x, *per_root)` within each of these cells."""
        if len(cells) == 0:
            return np.empty(0)
        left, right = self.x[cells], self.x[cells + 1]

        def along_cell(share: Array, left: Array, right: Array, *others: Array) -> Array:
            return function(left * (1 - share) + right * share, *others)

        arguments = (left, right, *per_root)
        share, settled = _secant(lambda trial: along_cell(trial, *arguments))
        if not settled.all():
            rest = tuple(each[~settled] for each in arguments)
            tolerances = {"xatol": 4 * EPSILON, "xrtol": 0}
            found = elementwise.find_root(
                along_cell, (0.0, 1.0), args=rest, tolerances=tolerances
            )
            # A root on a grid point can lose its change of sign by rounding.
            nearer_end = abs(found.f_bracket[0]) > abs(found.f_bracket[1])
            share[~settled] = np.where(found.status == -1, nearer_end, found.x)
        return left * (1 - share) + right * share


def _secant(function: Callable[[Values], Array]) -> tuple[Array, Array]:
    """Roots on [0, 1], and which are sure. A cell is nearly straight, so a few plain steps
    settle almost all of them, at a fraction of the cost of SciPy's safeguarded ones."""
    earlier, value = function(0.0), function(1.0)
    size, share, step = abs(value - earlier), np.ones(len(value)), np.ones(len(value))
    for _ in range(7):
        correction = step * value / (earlier - value)
        step = np.clip(share + np.where(np.isfinite(correction), correction, 0), 0, 1) - share
        share += step
        settled = (abs(step) < 1e-9) & (abs(value) < 1e-7 * size)
        if settled.all():
            break
        earlier, value = value, function(share)
    return share, settled


def roots(curve: Function, grid: Grid, targets: Array) -> tuple[Array, Array]:
    """The root among the standards, or else the only root outside; and why there is none."""
    found = np.full((len(grid.corners) - 1, len(targets)), np.nan)
    slack = 4 * EPSILON * abs(targets)
    for branch, start, stop in zip(found, grid.corners, grid.corners[1:], strict=False):
        values = grid.y[start : stop + 1]
        sign = 1 if values[-1] >= values[0] else -1
        within = (values.min() - slack <= targets) & (targets <= values.max() + slack)
        cells = np.searchsorted(np.maximum.accumulate(sign * values), sign * targets[within])
        cells = start + np.clip(cells - 1, 0, len(values) - 2)
        branch[within] = grid.refine(
            lambda x, target: curve(x) - target, cells, targets[within]
        )

    (low, high), slack = grid.x_range, range_slack(*grid.x_range)
    among = (low - slack <= found) & (found <= high + slack)
    found = np.where(among | ~among.any(axis=0), found, np.nan)
    lowest, highest = np.fmin.reduce(found), np.fmax.reduce(found)
    off_curve = np.where(targets > grid.y.max(), Status.ABOVE_CURVE, Status.BELOW_CURVE)
    status = np.select(
        [np.isnan(lowest), lowest < highest], [off_curve, Status.AMBIGUOUS], Status.OK
    )
    return np.where(status == Status.OK, lowest, np.nan), status


def confidence_sets(
    curve: Function,
    half_width: Callable[[Array, Array], Array],
    grid: Grid,
    half_widths: Array,
    targets: Array,
    *,
    may_turn: bool,
) -> Region:
    """Every x with `|target - curve(x)| <= half_width(x, row)`, given that on the grid.

    A set ends wherever an edge of the band crosses its target. Of several gaps, the widest
    is reported.
    """
    column = targets[:, None]
    outside = np.array([column > grid.y + half_widths, column < grid.y - half_widths])
    if may_turn:
        _rule_out_turned_curves(outside, grid)
    crossed = outside[..., 1:] != outside[..., :-1]
    sides, rows, cells = np.unravel_index(np.flatnonzero(crossed), crossed.shape)

    def overshoot(x: Array, row: Array, side: Array) -> Array:
        row = row.astype(int)
        return (1 - 2 * side) * (targets[row] - curve(x)) - half_width(x, row)

    ends = grid.refine(overshoot, cells, rows, sides)
    known = ~np.isnan(targets + half_widths[:, 0])
    for position, edge in zip((0, -1), grid.edges, strict=True):
        reaching = np.flatnonzero(known & ~outside[..., position].any(axis=0))
        rows, ends = np.append(rows, reaching), np.append(ends, np.full(len(reaching), edge))
    order = np.lexsort((ends, rows))
    return _from_pieces(rows[order][::2], ends[order][::2], ends[order][1::2], len(targets))


def _rule_out_turned_curves(outside: Array, grid: Grid) -> None:
    """Beyond the standards, a curve that has clearly passed a reading never returns to it.

    Far out, the band of a curve widens until it holds every reading again, but only by way
    of curves that have turned back, and those branches do not count.
    """
    low, high = np.searchsorted(grid.x, grid.x_range)
    first_rises, last_rises = np.diff(grid.y[grid.corners])[[0, -1]] > 0
    for beyond in (
        outside[int(not first_rises), :, low::-1],
        outside[int(last_rises), :, high:],
    ):
        np.logical_or.accumulate(beyond, axis=1, out=beyond)


def _from_pieces(rows: Array, starts: Array, stops: Array, size: int) -> Region:
    lower, upper, gap_lower, gap_upper = np.full((4, size), np.nan)
    np.fmin.at(lower, rows, starts)
    np.fmax.at(upper, rows, stops)
    gaps = np.flatnonzero((rows[1:] == rows[:-1]) & (starts[1:] > stops[:-1]))
    gaps = gaps[np.argsort(stops[gaps] - starts[gaps + 1])]
    gapped, widest = np.unique(rows[gaps], return_index=True)
    gap_lower[gapped], gap_upper[gapped] = stops[gaps[widest]], starts[gaps[widest] + 1]
    return Region(lower, upper, gap_lower, gap_upper)
