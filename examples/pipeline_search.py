"""
A pipeline with a grid search
=============================

An electrode responds to the logarithm of the concentration. A search finds that transform, and
is scored on the concentrations themselves. The data are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import FunctionTransformer

from skcalib import CalibrationPipeline, ClassicalCalibrator
from skcalib.model_selection import LeaveOneLevelOut
from skcalib.plot import CalibrationDisplay

X = pd.DataFrame({"fluoride (mg/L)": np.repeat([0.1, 0.3, 1, 3, 10, 30], 2)})
noise = np.random.default_rng(0).normal(0, 2, len(X))
y = (120 - 59 * np.log10(X.iloc[:, 0]) + noise).rename("potential (mV)")

# %%
# Each step needs its inverse, so that answers come back in mg/L.
transforms = {
    "none": "passthrough",
    "square root": FunctionTransformer(np.sqrt, inverse_func=np.square),
    "logarithm": FunctionTransformer(np.log, inverse_func=np.exp),
}
pipeline = CalibrationPipeline([("transform", "passthrough"), ("line", ClassicalCalibrator())])
search = GridSearchCV(pipeline, {"transform": list(transforms.values())}, cv=LeaveOneLevelOut())
scores = search.fit(X, y).cv_results_["mean_test_score"]
print(pd.Series(np.sqrt(-scores), transforms, name="held-out RMSE").round(2))

# %%
readings = [150.0, 75.0]
print(search.best_estimator_.predict_table(readings)[["x0", "lower", "upper"]].round(2))
CalibrationDisplay.from_estimator(search, X, y, y0=readings)
plt.show()
