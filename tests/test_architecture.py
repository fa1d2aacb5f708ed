"""What docs/architecture.md says of the code is true."""

import ast
import re
from collections import Counter
from pathlib import Path

import statsmodels_coarsened as smc
from statsmodels_coarsened._distributions import DISTRIBUTIONS
from statsmodels_coarsened._families import FAMILIES

from .fixtures.source import nodes_of

PACKAGE = Path(smc.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
FOLDERS = re.findall(r"^\| `(_\w+)/` \|", PAGE, re.MULTILINE)
MODULES = sorted(PACKAGE.rglob("*.py"))


def imports(path):
    """The parts of each name that a module imports from the package, from its top."""
    for node in nodes_of(path):
        if isinstance(node, ast.ImportFrom) and node.level:
            start = path.parents[node.level - 1].relative_to(PACKAGE).parts
            for alias in node.names:
                yield (*start, *(node.module.split(".") if node.module else []), alias.name)


def test_the_page_lists_every_folder():
    found = [path.parent.name for path in PACKAGE.glob("*/__init__.py")]
    assert sorted(FOLDERS) == sorted(found)


def test_imports_point_one_way():
    for path in (path for path in MODULES if path.parent != PACKAGE):
        rank = FOLDERS.index(path.relative_to(PACKAGE).parts[0])
        later = [parts for parts in imports(path) if parts[0] in FOLDERS[rank + 1 :]]
        assert later == [], path


def test_no_module_imports_a_private_name():
    assert [(p.name, name) for p in MODULES for *_, name in imports(p) if name[0] == "_"] == []


def test_folders_are_small_and_have_tests():
    sizes = Counter(path.parent for path in MODULES if path.name != "__init__.py")
    assert max(sizes.values()) <= 13
    tested = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert {folder[1:] for folder in FOLDERS} <= tested


def test_only_a_member_knows_its_name():
    """No comparison outside their own folders mentions a family, an error law or a design."""
    names = {*FAMILIES, *DISTRIBUTIONS, "robust", "cluster", "nonrobust"}
    for path in MODULES:
        if path.parent.name not in ("_families", "_distributions", "_variance", "_storage"):
            tests = [n for n in nodes_of(path) if isinstance(n, ast.Compare)]
            words = {n.value for t in tests for n in ast.walk(t) if isinstance(n, ast.Constant)}
            assert not words & names, path


def test_every_module_and_class_has_a_docstring():
    for path in MODULES:
        nodes = nodes_of(path)
        for node in (node for node in nodes if isinstance(node, ast.Module | ast.ClassDef)):
            assert ast.get_docstring(node), (path, getattr(node, "name", ""))
