"""
A fleet of drifting sensors
===========================

Twelve gas sensors stood beside a reference instrument for 20 days. Each has its own gain,
responds to temperature, and drifts. The data are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import TimeSeriesSplit

from skcalib import BatchCalibrator, ClassicalCalibrator, InverseCalibrator, compare

rng, hours = np.random.default_rng(0), np.arange(480)
site = pd.DataFrame({"co": rng.gamma(4, 0.5, len(hours))})
site["temperature"] = 15 + 6 * np.sin(hours * np.pi / 12) + rng.normal(0, 1, len(hours))


def run_sensor(name):
    drift = rng.normal(0, 1.5, len(hours)).cumsum()
    signal = rng.normal(800, 50) + rng.normal(120, 15) * site.co + 4 * site.temperature
    return site.assign(sensor=name, signal=signal + drift + rng.normal(0, 8, len(hours)))


fleet = pd.concat([run_sensor(f"S{number:02}") for number in range(12)], ignore_index=True)
columns = ["co", "temperature"]

# %%
# Choose a method on one sensor. Folds must follow time: mixed ones would hide the drift.
one = fleet[fleet.sensor == "S00"]
candidates = {
    "classical": ClassicalCalibrator(),
    "inverse": InverseCalibrator(),
    "random forest": RandomForestRegressor(50, random_state=0),
}
comparison = compare(one[columns], one.signal, candidates, cv=TimeSeriesSplit(5))
print(comparison)

# %%
# Calibrate all the sensors on the first five days, in one call.
fleet["day"] = np.tile(hours // 24, 12)
first, later = fleet[fleet.day < 5], fleet[fleet.day >= 5]
batch = BatchCalibrator(candidates[comparison.best])
batch.fit(first[columns], first.signal, curves=first.sensor)
print(batch.curve_table()[["intercept", "slope", "residual_std", "status"]].head().round(1))

# %%
# The intervals know nothing of drift, so their coverage says when to recalibrate.
answers = batch.predict_table(later.signal, covariates=later, curves=later.sensor)
coverage = later.co.between(answers.lower, answers.upper).groupby(later.day).mean()

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
comparison.plot(ax=left)
right.plot(coverage, "o-", color="#0072B2")
right.axhline(0.95, color="grey", linestyle="--")
right.set(xlabel="day", ylabel="coverage of 95% intervals", ylim=(0, 1), xticks=range(5, 20, 2))
plt.show()
