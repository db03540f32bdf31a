"""
A qPCR series: efficiency and LOD95
===================================

The wells that always amplify give the standard curve and its efficiency. The share of wells
that amplify at each level gives the detection limit. The data are made up.
"""

import numpy as np
import pandas as pd

from skcalib import GLMCalibrator, NonlinearCalibrator, assay
from skcalib.plot import CalibrationDisplay

# %%
# Each well gets a random number of copies, and one with none is exported as "Undetermined".
rng = np.random.default_rng(0)
copies = np.repeat([0.5, 1, 2, 4, 10, 100, 1e3, 1e4], 24)
present = rng.poisson(copies)
cycles = rng.normal(38 - np.log(np.maximum(present, 1)) / np.log(1.95), 0.15)
exported = np.where(present > 0, cycles.round(2).astype(str), "Undetermined")
wells = pd.DataFrame({"copies": copies, "Cq": assay.parse_readings(exported)})

# %%
# The noise of Cq falls as the copies rise, which ``weighting="power"`` follows.
reliable = wells[wells.copies >= 10]
curve = NonlinearCalibrator("log_linear", weighting="power").fit(reliable.copies, reliable.Cq)
efficiency, lower, upper = assay.amplification_efficiency(curve)
print(f"Efficiency: {efficiency:.1%} ({lower:.1%} to {upper:.1%})")
CalibrationDisplay.from_estimator(curve, reliable.copies, reliable.Cq, equation=True)

# %%
# The LOD95 is the level at which 95% of the wells amplify. Counting copies implies this link.
detected = np.isfinite(wells.Cq).groupby(wells.copies).mean().rename("share detected").loc[:10]
hits = GLMCalibrator(link="cloglog", log_x=True).fit(detected.index, detected, trials=24)
print(hits.predict_table(0.95)[["x0", "lower", "upper"]].round(1))
CalibrationDisplay.from_estimator(hits, detected.index, detected, y0=[0.95])
