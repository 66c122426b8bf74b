"""Imports point down the layers, and only to public names of the declared dependencies."""

import ast
import sys
from pathlib import Path

import pytest

import skel

ROOT = Path(skel.__file__).parent
LAYERS = ["exceptions", "_numerics", "_models", "_inference", "_search", "_plots", "_estimators"]
REQUIRED = {"joblib", "numpy", "scipy", "sklearn"}
OPTIONAL = {"matplotlib", "pandas", "tqdm"}


def imports(path):
    """Each imported name in full, and whether the import runs when the module loads."""
    tree, package = ast.parse(path.read_text("utf-8")), path.relative_to(ROOT.parent).parts[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            base = [*package[: len(package) + 1 - level]] if level else []
            base += module.split(".") if module else []
            for alias in node.names:
                yield base + alias.name.split("."), node in tree.body


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_down(layer):
    names = [name for path in (ROOT / layer).rglob("*.py") for name, _ in imports(path)]
    used = {name[1] for name in names if name[0] == "skel"}
    assert used and used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_dependencies_are_declared_public_and_late_if_optional():
    for path in ROOT.rglob("*.py"):
        for name, at_load in imports(path):
            if name[0] != "skel" and name[0] not in sys.stdlib_module_names:
                assert name[0] in (REQUIRED if at_load else REQUIRED | OPTIONAL), (path, name)
                assert not any(part.startswith("_") for part in name), (path, name)
