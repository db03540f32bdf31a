"""Every public name is documented, and every result reads well."""

import doctest
import inspect
from pathlib import Path

import pytest

import skcalib
from skcalib import diagnostics, simulation
from tests.support import replicated_line

MODULES = [
    skcalib,
    *(each for each in map(vars(skcalib).get, skcalib.__all__) if inspect.ismodule(each)),
]
NAMES = [
    (module, name)
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
]
API_PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text()


@pytest.mark.parametrize(("module", "name"), NAMES, ids=[name for _, name in NAMES])
def test_a_public_name_is_in_the_reference_with_an_example(module, name):
    assert doctest.DocTestParser().get_examples(getattr(module, name).__doc__)
    assert any(line.strip().split(".")[-1] == name for line in API_PAGE.splitlines())


def test_results_read_well_in_a_terminal_and_a_notebook():
    X, y, levels = replicated_line()
    line = skcalib.ClassicalCalibrator().fit(X, y)
    results = {
        "rmse": skcalib.compare(X, y, {"<line>": line}),
        "coverage": simulation.simulate(
            simulation.Experiment([0, 9, 20]), [line], [1], n_trials=50
        ),
        "x_detection": diagnostics.detection_limits(line),
        "pvalue": diagnostics.lack_of_fit(line, levels, y),
        "relative_error": diagnostics.back_calculate(line, X[:9], y[:9]),
        "concentration": diagnostics.standard_addition(X, y),
    }
    for word, result in results.items():
        lines, html = repr(result).splitlines(), result._repr_html_()
        assert len(lines) < 20
        assert max(map(len, lines)) <= 100
        assert word in repr(result)
        assert f"<th>{word}</th>" in html
        assert "<line>" not in html
