"""Array mathematics that knows nothing of calibrators.

Every array keeps its batch axes last: one fit has none, while folds, curves and
simulated trials add one. Column axes come first, ordered covariates, standard,
readings. Nothing here raises on bad data: a fit that fails carries a `Fault`.
"""
