"""Lee and Yum: which procedure, when the standards have error too?

Run: python examples/papers/lee_yum.py

S.-H. Lee and B.-J. Yum, Choice of statistical calibration procedures when the standard
measurement is also subject to error. They simulate 32 experiments on the line y = x, and judge
four approaches by the probability that an estimate falls within w of the truth.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from skcalib import ClassicalCalibrator, GroupingCalibrator, InverseCalibrator
from skcalib.simulation import Experiment, simulate

PAPER = pd.read_csv(Path(__file__).parent / "data" / "lee_yum_tables.csv")
APPROACHES = {
    1: ClassicalCalibrator(),
    2: InverseCalibrator(),
    3: GroupingCalibrator(prediction="classical"),
    4: GroupingCalibrator(prediction="inverse"),
}
NAMES = {1: "classical", 2: "inverse", 3: "classical on means", 4: "inverse on means"}
INSIDE, OUTSIDE = [0.6, 0.8, 1.0], [2.0, 5.0, 10.0]
INSIDE_WEIGHTS = [0.770106, 0.213812, 0.016082]  # those of the paper's Table 8

# The paper's text gives the two error sizes the other way round; its tables need this order.
RUNS = {
    run: (n_levels, n_replicates, x_error, x_error * ratio)
    for run, (x_error, ratio, (n_levels, n_replicates)) in enumerate(
        itertools.product([0.001, 0.1], [0.1, 1, 10, 100], [(2, 6), (2, 12), (6, 2), (6, 4)]), 1
    )
}


def tolerances(run):
    """The paper's values of w, which follow the larger of the two errors."""
    larger = max(RUNS[run][2:])
    return [0.1, 0.2, 0.3, 0.4] if larger > 0.5 else [larger * k for k in (0.1, 0.3, 0.5, 1)]


def concentration(run, n_trials):
    """The probabilities of one run, indexed by w and x0, with a column per approach."""
    n_levels, n_replicates, x_error, y_error = RUNS[run]
    levels = np.linspace(0, 1, n_levels)
    experiment = Experiment(levels, n_replicates, x_error_std=x_error, y_error_std=y_error)
    result = simulate(
        experiment,
        APPROACHES,
        INSIDE + OUTSIDE,
        n_trials=n_trials,
        confidence_level=None,
        random_state=run,
    )
    return pd.concat(
        {round(w, 6): result.concentration(w) for w in tolerances(run)}, names=["w"]
    )


def reproduce_table(table, n_trials):
    """The cells of one of Tables 1 to 7, with ours beside the paper's."""
    cells = PAPER[PAPER.table == table].set_index(["w", "x0", "approach"])
    return cells.assign(ours=concentration(cells.run.iloc[0], n_trials).stack())


def among_the_standards(probabilities):
    return probabilities.loc[INSIDE].mul(INSIDE_WEIGHTS, axis="index").sum()


def beyond_the_standards(probabilities):
    return probabilities.loc[OUTSIDE].mean()


def print_tables(n_trials):
    for table in range(1, 8):
        cells = reproduce_table(table, n_trials)
        print(f"\nTable {table}: run {cells.run.iloc[0]}, by approach")
        print(cells[["printed", "ours"]].unstack("approach").round(4).to_string())

    run_28 = concentration(28, n_trials)
    ours = pd.DataFrame({w: among_the_standards(run_28.loc[w]) for w in tolerances(28)}).T
    printed = PAPER[PAPER.table == 8].pivot(index="w", columns="approach", values="printed")
    print("\nTable 8: run 28, weighted over the unknowns among the standards")
    print(pd.concat({"printed": printed, "ours": ours}, axis="columns").round(4).to_string())


def print_advice(where, by_run):
    """`by_run` has a row per run and a column per approach."""
    shortfall = by_run.rsub(by_run.max(axis="columns"), axis="index").max()
    best = shortfall.idxmin()
    print(f"\n{where}: use approach {best} ({NAMES[best]}).")
    print("  Largest shortfall from the best in any run:", shortfall.round(3).to_dict())

    # Runs r and r + 2 share their errors and their number of points.
    two_levels = [run for run, design in RUNS.items() if design[0] == 2]
    gain = np.array([by_run.loc[run, best] - by_run.loc[run + 2, best] for run in two_levels])
    print(
        f"  Two levels beat six in {np.sum(gain > 0)} of {len(gain)} pairs of runs, "
        f"by {gain.min():+.3f} to {gain.max():+.3f}."
    )


def main(n_trials=20_000):
    print_tables(n_trials)
    runs = {run: concentration(run, n_trials).loc[round(tolerances(run)[2], 6)] for run in RUNS}
    print(f"\nAll 32 runs, at the third w of each ({n_trials:,} trials)")
    for where, summary in [
        ("Among the standards", among_the_standards),
        ("Beyond the standards", beyond_the_standards),
    ]:
        print_advice(where, pd.DataFrame({run: summary(each) for run, each in runs.items()}).T)


if __name__ == "__main__":
    main()
