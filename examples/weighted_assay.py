"""
A weighted assay, from CSV to CSV
=================================

A chromatography run spans three decades, and its noise grows with the signal. We check the run,
find its limits, and write a report. The data are simulated.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcalib import ClassicalCalibrator, save
from skcalib.diagnostics import back_calculate, detection_limits, lack_of_fit
from skcalib.plot import CalibrationDisplay, ResidualDisplay

# %%
# The instrument's file has a row per injection. Unknowns have no concentration.
folder = Path(tempfile.mkdtemp())
levels = np.repeat([0, 1, 3, 10, 30, 100, 300, 1000], 3)
truth = np.concatenate([levels, [0.1, 0.1, 42, 42, 510, 510]])
run = pd.DataFrame({"sample": ["standard"] * 24 + list("AABBCC")})
run["concentration"] = pd.Series(levels)
run["dilution"] = np.where(run["sample"] == "C", 10, 1)
run["area"] = (
    np.random.default_rng(0).normal(25 + 50 * truth, np.hypot(4, 1.5 * truth)).round(1)
)
run.to_csv(folder / "run.csv", index=False)

# %%
# A blank rules out 1/x weights. The two-component model has a constant part as well.
run = pd.read_csv(folder / "run.csv")
standards, unknowns = run[run.concentration.notna()], run[run.concentration.isna()]
X, y = standards[["concentration"]], standards.area
line = ClassicalCalibrator(weighting="two_component").fit(X, y)
limits = detection_limits(line, n_replicates=2)
print(back_calculate(line, X, y), lack_of_fit(line, X, y), limits, sep="\n\n")

# %%
# The limits refer to the solution as measured, so the dilution comes off again.
results = line.predict_table(
    unknowns.area, sample_ids=unknowns["sample"], dilution=unknowns.dilution
)
measured = results.x0 / unknowns.groupby("sample").dilution.first()
results["detected"] = measured > limits.x_critical
results["quantified"] = measured > limits.x_quantification
report = results[["x0", "lower", "upper", "status", "detected", "quantified"]].round(2)
report.to_csv(folder / "results.csv")
save(line, folder / "calibration.json")
print((folder / "results.csv").read_text())

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
CalibrationDisplay.from_estimator(
    line, X, y, y0=unknowns.area, sample_ids=unknowns["sample"], ax=left
)
ResidualDisplay.from_estimator(line, X, y, kind="back_calculation", ax=right)
plt.show()
