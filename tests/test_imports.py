"""Data flows one way: no module imports itself through others, nor a package below its own.

Imports inside functions, and those for type checking only, count too.
"""

import ast
import re
from graphlib import CycleError, TopologicalSorter

import pytest
from cases import ROOT

PACKAGE = ROOT / "waveguide_designer"


def imports_by_module(package):
    """For each module, as a tuple of names within the package, the modules that it imports."""
    files = {
        file.relative_to(package).with_suffix("").parts: file for file in package.rglob("*.py")
    }
    graph = {module: set() for module in files}
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                graph[module] |= {source, *((*source, each.name) for each in node.names)} & {*files}
    return graph


def test_no_import_cycle():
    TopologicalSorter(imports_by_module(PACKAGE)).prepare()


def test_a_cycle_is_noticed_inside_a_function_too(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "first.py").write_text("from .inner import second")
    (tmp_path / "inner/second.py").write_text("def late():\n    from ..first import value")
    with pytest.raises(CycleError):
        TopologicalSorter(imports_by_module(tmp_path)).prepare()


def test_packages_import_in_the_order_of_the_architecture_page():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    order = re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)
    assert set(order) == {file.parent.name for file in PACKAGE.glob("*/__init__.py")}
    against_the_flow = [
        (module, imported)
        for module, all_imported in imports_by_module(PACKAGE).items()
        for imported in all_imported
        if module[0] in order and imported[0] in order[order.index(module[0]) + 1 :]
    ]
    assert against_the_flow == []
