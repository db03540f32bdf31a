"""
A logistic curve
================

Eight standards in duplicate follow a logistic curve. Near its plateaus a reading says little,
and past them nothing. The data are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcalib import NonlinearCalibrator
from skcalib.plot import CalibrationDisplay, PrecisionProfileDisplay

X = pd.Series(np.repeat([0, 4, 12, 35, 100, 300, 900, 2700], 2), name="concentration (pg/mL)")
y = (2.9 - 2.8 / (1 + (X / 140) ** 1.2)).rename("optical density")
y += np.random.default_rng(0).normal(0, 0.05, len(y))

# %%
# The curve needs no starting values.
curve = NonlinearCalibrator("4pl").fit(X, y)
print(curve.coef_table().round(2))

# %%
# Sample C is on the upper plateau, so it has only a lower limit. D needs diluting.
wells, samples = [0.52, 0.57, 1.80, 1.74, 2.84, 2.86, 3.25, 3.22], list("AABBCCDD")
table = curve.predict_table(wells, sample_ids=samples)
print(table[["x0", "lower", "upper", "region", "status"]].round(0))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
CalibrationDisplay.from_estimator(curve, X, y, y0=wells, sample_ids=samples, ax=left)
PrecisionProfileDisplay.from_estimator(curve, X, n_replicates=2, ax=right)
plt.show()
