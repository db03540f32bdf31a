"""Small inputs of the kinds that break other calibration tools."""

import json
import warnings

import numpy as np
import pytest

import skcalib
from tests.support import DATA

SPECIAL = {"nan": np.nan, "inf": np.inf, "-inf": -np.inf}


def decode(value):
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, dict):
        return {key: decode(item) for key, item in value.items()}
    return SPECIAL.get(value, value) if isinstance(value, str) else value


CASES = decode(json.loads((DATA / "hard_inputs.json").read_text()))


def run(case):
    X, y = (np.asarray(case[key], dtype=case.get("dtype", float)) for key in "Xy")
    calibrator = getattr(skcalib, case["calibrator"])(**case["params"])
    calibrator.fit(X, y, **case.get("fit_params", {}))
    if case["call"] == "fit":
        return calibrator
    if case["call"] == "detection_limits":
        return skcalib.diagnostics.detection_limits(calibrator)
    readings = [case["y0"]] if "y0" in case else []
    return getattr(calibrator, case["call"])(*readings, **case.get("call_params", {}))


@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_hard_input(case):
    expect = case["expect"]
    if "raises" in expect:
        with pytest.raises(ValueError) as raised:
            run(case)
        assert not isinstance(raised.value, np.linalg.LinAlgError)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", skcalib.CalibrationWarning)
        result = run(case)
    assert expect.get("warns") in (None, bool(caught))
    for name, expected in expect["values"].items():
        values = np.ravel(result if name == "result" else getattr(result, name))
        for value, wanted in zip(values, np.array(expected, dtype=object).ravel(), strict=True):
            if isinstance(wanted, str):
                assert value == wanted
            elif wanted is not None:
                np.testing.assert_allclose(value, wanted, case["rtol"], case.get("atol", 0))
