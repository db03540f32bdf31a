"""
A method comparison
===================

A new analyser and the reference method measured the same 80 specimens. Both have errors of
about 4%, and the new one reads 6% high. The data are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcalib import DemingCalibrator, PassingBablokCalibrator
from skcalib.diagnostics import method_bias
from skcalib.plot import AgreementDisplay, CalibrationDisplay

rng = np.random.default_rng(0)
truth = rng.lognormal(4.6, 0.5, 80)
X = pd.Series(rng.normal(truth, 0.04 * truth), name="reference (µmol/L)")
y = pd.Series(rng.normal(1.06 * truth, 0.04 * truth), name="new analyser (µmol/L)")

# %%
# The methods agree if the limits hold an intercept of 0 and a slope of 1. Deming's line, which
# uses the form of the errors, gives the tighter limits and finds the bias.
deming = DemingCalibrator(errors="proportional").fit(X, y)
lines = {"Deming": deming, "Passing-Bablok": PassingBablokCalibrator().fit(X, y)}
print(pd.concat({name: line.coef_table() for name, line in lines.items()}).round(3))

# %%
# The bias at two decision levels, with the uncertainty of the line alone.
print(method_bias(deming, [60, 110]).round(3))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
CalibrationDisplay.from_estimator(deming, X, y, ax=left)
AgreementDisplay.from_estimator(deming, X, y, relative=True, ax=right)
plt.show()
