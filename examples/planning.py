"""
Planning standards by simulation
================================

We can afford 12 readings of standards between 0 and 10, and expect unknowns from 8 to 15. Where
should the standards go? Everything here is simulated.
"""

import matplotlib.pyplot as plt
import numpy as np

from skcalib import ClassicalCalibrator
from skcalib.design import evaluate_design, optimal_design
from skcalib.simulation import Experiment, simulate

designs = {
    "12 even levels": np.linspace(0, 10, 12),
    "best with 4 levels": optimal_design(12, (0, 10), (8, 15), min_levels=4),
    "best with 2 levels": optimal_design(12, (0, 10), (8, 15)),
}
for name, levels in designs.items():
    print(
        f"{name}: {levels.round(1)}, variance "
        f"{evaluate_design(levels, (8, 15)).mean_variance:.2f}"
    )

# %%
# That formula takes the standards as exact. Simulation can give them an error too.
x0 = np.arange(0, 16)
_, ax = plt.subplots(layout="constrained")
styles = [("#777777", "s"), ("#0072B2", "o"), ("#D55E00", "^")]
for (name, levels), (colour, marker) in zip(designs.items(), styles, strict=True):
    experiment = Experiment(levels, x_error_std=0.2, y_error_std=0.2)
    result = simulate(experiment, [ClassicalCalibrator()], x0, n_trials=20_000, random_state=0)
    ax.plot(result.concentration(0.3), color=colour, marker=marker, label=name)
ax.set(xlabel="unknown", ylabel="chance of an error below 0.3")
ax.legend()
plt.show()

# %%
# Keeping four levels costs little, and lets a curve show.
