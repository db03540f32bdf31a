"""Imports point downwards, and only the estimators of a family know scikit-learn."""

import ast
from pathlib import Path

import pytest

import skcalib

ROOT = Path(skcalib.__file__).parent
# From the bottom up. A name may import from its own entry, and from earlier ones.
LAYERS = [
    "_raw",
    "_warnings _text",
    "_numerics",
    "_protocols",
    "_batches",
    "_inputs",
    "_shell",
    "_curves",
    "_lines",
    "_counts",
    "_multivariate",
    "_sensors",
    "_compose",
    "_resampling",
    "base testing datasets design error_components metrics diagnostics simulation export "
    "uncertainty",
    "model_selection",
    "plot",
    "_io assay",
    "__init__",
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
MODULES = sorted(path.relative_to(ROOT).with_suffix("") for path in ROOT.rglob("*.py"))


def imports_of(module):
    """The first part of each name that it imports when it is itself imported."""
    for node in ast.parse((ROOT / module.with_suffix(".py")).read_text("utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (each.name.split(".")[0] for each in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, len(module.parts)):
            names = [node.module] if node.module else [each.name for each in node.names]
            yield from (name.split(".")[0] for name in names)


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_imports(module):
    package, imported = module.parts[0], set(imports_of(module))
    assert {name for name in imported if RANKS.get(name, -1) > RANKS[package]} == set()
    is_family = package in (
        "_numerics",
        "_curves",
        "_lines",
        "_multivariate",
        "_sensors",
        "_counts",
    )
    if is_family and "estimator" not in str(module) and module.name != "fitting":
        assert not imported & {"sklearn", "_shell"}
