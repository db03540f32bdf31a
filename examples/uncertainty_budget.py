"""
From standards to an expanded uncertainty
=========================================

A metal is leached into a flask, and read against five standards. A blank from the same line is
subtracted, so the two results are correlated. GTC does the budget. The data are made up.
"""

import matplotlib.pyplot as plt
from GTC import reporting, type_b, ureal

from skcalib import ClassicalCalibrator, uncertainty

# %%
# The sample and the blank are read in duplicate, and handed over in one call.
standards = [0, 0, 2, 2, 4, 4, 6, 6, 8, 8]
readings = [0.004, 0.009, 0.171, 0.166, 0.338, 0.329, 0.492, 0.501, 0.664, 0.655]
line = ClassicalCalibrator().fit(standards, readings)
found = uncertainty.to_gtc(
    line, [0.215, 0.211, 0.031, 0.035], sample_ids=["sample", "sample", "blank", "blank"]
)

# %%
# The other inputs are ordinary uncertain numbers.
volume = ureal(50, type_b.triangular(0.06), label="volume")
mass = ureal(0.502, 0.001, label="mass")
recovery = ureal(0.97, 0.012, 7, label="recovery")
content = (found["sample"] - found["blank"]) * volume / (mass * recovery)

k = reporting.k_factor(content.df)
print(
    f"{content.x:.1f} ± {k * content.u:.1f} mg/kg (k = {k:.2f}, {content.df:.1f} degrees of "
    f"freedom)"
)

# %%
# The contributions of the sample and the blank are correlated, so their squares do not add up.
budget = reporting.budget(content)
_, ax = plt.subplots(layout="constrained")
ax.barh([each.label for each in budget], [each.u for each in budget], color="#0072B2")
ax.invert_yaxis()
ax.set_xlabel("contribution to the standard uncertainty (mg/kg)")
