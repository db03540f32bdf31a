"""
A sensor, from first fit to firmware
====================================

A simulated gas sensor drifts for half a year. We follow it with one reference a day, and then
write its calibration out in C.
"""

import numpy as np
import pandas as pd

from skcalib import DriftCalibrator, InverseCalibrator, export
from skcalib.plot import DriftDisplay

# %%
# The reading depends on the gas and the temperature, and its offset wanders.
rng = np.random.default_rng(0)
hours = pd.date_range("2025-01-01", periods=24 * 180, freq="h")
X = pd.DataFrame(
    {"gas": rng.gamma(4, 0.5, len(hours)), "celsius": rng.normal(15, 4, len(hours))}, hours
)
offset = np.cumsum(rng.normal(0, 0.6, len(hours)))
y = (800 + 100 * X.gas - 3 * X.celsius + offset + rng.normal(0, 8, len(hours))).rename("signal")

# %%
# Both calibrations start from two weeks beside a reference instrument. The index gives the
# times.
first = slice(24 * 14)
fixed = InverseCalibrator().fit(X[first], y[first])
sensor = DriftCalibrator().fit(X[first], y[first])

# %%
# Each day is predicted before its one reference arrives. The hour of that reference rotates, so
# that every part of the day is seen.
tables, references = [], []
for day in range(14, 180):
    today = slice(24 * day, 24 * day + 24)
    tables.append(sensor.predict_table(y[today], covariates=X[today], confidence_level=0.9))
    references.append(hours[24 * day + 7 * day % 24])
    sensor.partial_fit(X.loc[references[-1:]], y[references[-1:]])

followed = pd.concat(tables)
truth = X.gas[followed.index]
unfollowed = fixed.predict_table(
    y[truth.index], covariates=X.loc[truth.index], confidence_level=0.9
)
for name, table in (("fixed", unfollowed), ("followed", followed)):
    print(f"{name}: 90% intervals covered {truth.between(table.lower, table.upper).mean():.0%}")

DriftDisplay.from_predictions(truth, followed, followed.index, references)

# %%
# The calibration as it now stands, for the device.
print(export.to_c(sensor, "gas_from_signal"))
