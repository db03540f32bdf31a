"""
Choosing a method on the air-speed data
=======================================

Fox timed 78 runs at known speeds. We find which estimator best recovers the true time
from a measured one, and then report new readings with their intervals.
"""

from importlib.util import find_spec

from skcalib import CalibratorCV
from skcalib.datasets import load_air_speed

# %%
# Six runs were made at each nominal speed. Saying so keeps them in one fold, and tells
# Mandel's and Fuller's methods how much error the standards have.
runs = load_air_speed()
calibrator = CalibratorCV().fit(runs.data, runs.target, level_ids=runs.level_ids)
print(calibrator.comparison_)

# %%
# The winner has been refitted on all the runs. The last reading lies beyond the standards.
readings = [15.0, 18.0, 20.0, 24.0]
table = calibrator.predict_table(readings)[["x0", "std_error", "lower", "upper", "status"]]
table.insert(0, "reading", readings)
print(f"\nUnknowns with 95% intervals, in seconds ({calibrator.best_name_}):\n")
print(table.round(3).to_string(index=False))

# %%
# With matplotlib installed, the comparison can be drawn. The bars overlap almost entirely.
if find_spec("matplotlib"):
    calibrator.comparison_.plot()
