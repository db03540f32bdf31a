"""All that a user can see of a fitted calibrator, as plain values that JSON can hold."""

import warnings

import numpy as np
import pandas as pd

from skcalib import CalibrationWarning


def observe(calibrator, n_channels=1, **per_reading):
    """Whole tables, bands, coefficients and fitted attributes. A refusal counts too."""
    last = calibrator.steps[-1][1] if hasattr(calibrator, "steps") else calibrator
    n_covariates = last.n_features_in_ - 1
    names = getattr(last, "feature_names_in_", None)
    X = np.column_stack([[3.0, 9.0, 15.0], np.full((3, n_covariates), 19.0)])
    X = X if names is None else pd.DataFrame(X, columns=names)
    y0 = np.outer([10, 11, 22, 44, 45, np.nan], np.ones(n_channels))
    n_unknowns = np.size(calibrator.x_range_) // 2
    readings = {"covariates": np.full((6, n_covariates + 1 - n_unknowns), 19.0), **per_reading}
    curves = {name: value for name, value in per_reading.items() if name == "curves"}
    questions = {
        "table": lambda: calibrator.predict_table(y0, **readings),
        "replicates": lambda: calibrator.predict_table(
            y0, sample_ids=list("aabccd"), adjust="bonferroni", **readings
        ),
        "predict": lambda: calibrator.predict(X, **curves),
        "band": lambda: calibrator.predict_band(X, n_replicates=2, **per_reading),
        "coefficients": lambda: calibrator.coef_table(0.9),
    }
    if hasattr(calibrator, "curve_table"):
        questions["curves"] = calibrator.curve_table
    seen = {name: _answer_to(question) for name, question in questions.items()}
    return seen | {"attributes": _plain(calibrator)}


def assert_same(seen, expected, rtol, place="calibrator"):
    """`seen` may have gained entries, such as a new column, but must have lost none."""
    if isinstance(expected, dict):
        for key, part in expected.items():
            assert key in seen, f"{place} lacks {key}"
            assert_same(seen[key], part, rtol, f"{place}.{key}")
    elif isinstance(expected, list):
        assert len(seen) == len(expected), place
        for position, pair in enumerate(zip(seen, expected, strict=True)):
            assert_same(*pair, rtol, f"{place}[{position}]")
    elif isinstance(expected, float) and not isinstance(seen, str):
        np.testing.assert_allclose(seen, expected, rtol=rtol, err_msg=place)
    else:
        assert seen == expected, f"{place} is {seen!r}, not {expected!r}"


def _answer_to(question):
    with warnings.catch_warnings(action="ignore", category=CalibrationWarning):
        try:
            return _plain(question())
        except ValueError:
            return "refused"


def _plain(value):
    if isinstance(value, pd.DataFrame):
        columns = {str(name): _plain(column.to_numpy()) for name, column in value.items()}
        return {"index": _plain(value.index), **columns}
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if hasattr(value, "steps"):
        return _plain(value.steps[-1][1])
    if hasattr(value, "fit"):
        public = [name for name in vars(value) if name.endswith("_") and name[0] != "_"]
        fitted = {name: _plain(getattr(value, name)) for name in public}
        return {"class": type(value).__name__, **fitted}
    return value if isinstance(value, int | None) else str(value)
