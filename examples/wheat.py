"""
Wheat protein from two channels
===============================

Brown (1982) read 21 samples of wheat at two infrared wavelengths. The errors of the two
readings are correlated, so together they are much better than either.
"""

import matplotlib.pyplot as plt

from skcalib import MultivariateCalibrator, compare
from skcalib.datasets import load_wheat
from skcalib.plot import CalibrationDisplay

X, y = load_wheat(return_X_y=True, as_frame=True)
print(compare(X[:17], y[:17]))

# %%
# Brown's region holds for any fixed sample. The first one's channels barely agree, which is
# why its interval is short.
calibrator = MultivariateCalibrator().fit(X[:17], y[:17])
table = calibrator.predict_table(y[17:])[["x0", "lower", "upper", "agreement"]]
print(table.assign(truth=X.protein).round(2))
print("Times longer from one channel alone:", calibrator.channel_gain_.round(1))

_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for channel, ax in zip(y, axes, strict=True):
    CalibrationDisplay.from_estimator(
        calibrator, X[:17], y[:17], y0=y[17:], channel=channel, ax=ax
    )
plt.show()
