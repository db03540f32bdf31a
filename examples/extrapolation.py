"""
Extrapolating with noisy standards
==================================

The standards are measured with error, and the unknowns lie far above them. Ordinary
cross-validation cannot see what that needs. The data are simulated, on the line y = x.
"""

import matplotlib.pyplot as plt

from skcalib import CalibratorCV
from skcalib.datasets import make_calibration
from skcalib.plot import CalibrationDisplay

X, y, levels = make_calibration(
    12,
    n_replicates=4,
    x_error_std=0.1,
    y_error_std=0.15,
    return_level_ids=True,
    random_state=0,
)

# %%
# Told where the unknowns will lie, the comparison simulates the experiment there.
near = CalibratorCV().fit(X, y, level_ids=levels)
far = CalibratorCV(x0_range=(2, 5)).fit(X, y, level_ids=levels)
print(far.comparison_)

# %%
# A reading of 4 comes from a true value of about 4.
for calibrator in (near, far):
    answer = calibrator.predict_table(4.0).iloc[0]
    print(
        f"{calibrator.best_name_}: {answer.x0:.2f} ({answer.lower:.2f} to {answer.upper:.2f})"
    )

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
far.comparison_.plot(ax=left)
CalibrationDisplay.from_estimator(far, X, y, y0=[2.5, 4.0], ax=right)
plt.show()
