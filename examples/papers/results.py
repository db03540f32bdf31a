"""The papers' results, and a way to print ours beside them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).parent / "data"
PAPERS = json.loads((DATA / "results.json").read_text())


def inputs(key):
    return PAPERS[key]["inputs"]


def y_on_x(line):
    return line.intercept_, line.slope_


def x_on_y(line):
    return -line.intercept_ / line.slope_, 1 / line.slope_


def with_sums(sxx, sxy, syy):
    """Four points that have these centred sums."""
    first, second = np.array([[1, 1, -1, -1], [1, -1, 1, -1]]) / 2
    x = np.sqrt(sxx) * first
    return x + 3, sxy / sxx * x + np.sqrt(syy - sxy**2 / sxx) * second - 7


def show(title, key, ours, rows=None, columns=None):
    """Print one result, with the paper's own values if it gives any."""
    tables = {"printed": PAPERS[key]["printed"], "ours": ours}
    frames = {
        name: pd.DataFrame(np.array(values, dtype=float, ndmin=1), rows, columns)
        for name, values in tables.items()
        if values is not None
    }
    table = pd.concat(frames, axis="columns")
    if columns is None:
        table = table.droplevel(1, axis="columns")
    print(f"\n{title} ({PAPERS[key]['source']})")
    print(table.to_string(float_format="{:.6g}".format, na_rep="-"))
