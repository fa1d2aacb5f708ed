"""What docs/architecture.md says of the code is true."""

import ast
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import statsmodels_coarsened as smc
from statsmodels_coarsened._dependence import PATTERNS
from statsmodels_coarsened._dependence.base import Dependence
from statsmodels_coarsened._dependence.loadings import Loadings
from statsmodels_coarsened._dependence.pattern import Pattern
from statsmodels_coarsened._distributions import DISTRIBUTIONS
from statsmodels_coarsened._distributions.base import Distribution
from statsmodels_coarsened._estimators.base import Estimator, Solution
from statsmodels_coarsened._estimators.likelihood.choice import CRITERIA
from statsmodels_coarsened._families import FAMILIES
from statsmodels_coarsened._families.base import Family
from statsmodels_coarsened._likelihoods.criterion import Criterion
from statsmodels_coarsened._predictors.base import Predictor
from statsmodels_coarsened._variance.base import VarianceDesign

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


def test_no_imports_run_in_a_circle_at_any_depth():
    """Within each folder, its modules and subfolders can be put in an order."""
    graphs = defaultdict(lambda: defaultdict(set))
    for path in MODULES:
        own = path.relative_to(PACKAGE).with_suffix("").parts
        for other in imports(path):
            depth = next(i for i, (a, b) in enumerate(zip(own, [*other, None])) if a != b)
            # A name that a folder's __init__ holds stands for that module.
            place = PACKAGE.joinpath(*other[: depth + 1])
            is_module = place.is_dir() or place.with_suffix(".py").exists()
            if (target := other[depth] if is_module else "__init__") != own[depth]:
                graphs[own[:depth]][own[depth]].add(target)
    assert len(graphs) > len(FOLDERS)
    for graph in graphs.values():
        TopologicalSorter(graph).prepare()


def test_no_module_imports_a_private_name():
    assert [(p.name, name) for p in MODULES for *_, name in imports(p) if name[0] == "_"] == []


def test_folders_are_small_and_have_tests():
    sizes = Counter(path.parent for path in MODULES if path.name != "__init__.py")
    assert max(sizes.values()) <= 13
    tested = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert {folder[1:] for folder in FOLDERS} <= tested


NAMES = {
    "_families": [*FAMILIES],
    "_distributions": [*DISTRIBUTIONS],
    "_dependence": [*PATTERNS, "unstructured", "random effects"],
    "_variance": ["robust", "cluster", "nonrobust", "jackknife", "replicate"],
    # "pairwise" is also a value of the options method= and corr_method=.
    "_likelihoods": [name for name in CRITERIA if name != "pairwise"],
}
PROTOCOLS = [Family, Distribution, Predictor, Dependence, Pattern, Loadings, VarianceDesign]
PROTOCOLS += [Estimator, Solution, Criterion]


def members(protocol):
    return {n for kind in protocol.__subclasses__() for n in (kind.__name__, *members(kind))}


@pytest.mark.parametrize("folder", NAMES)
def test_only_a_member_knows_its_name(folder):
    for path in MODULES:
        if path.relative_to(PACKAGE).parts[0] not in (folder, "_storage"):
            tests = [n for n in nodes_of(path) if isinstance(n, ast.Compare | ast.MatchValue)]
            words = {n.value for t in tests for n in ast.walk(t) if isinstance(n, ast.Constant)}
            assert not words & set(NAMES[folder]), path


def test_nothing_asks_for_the_class_of_a_member():
    classes = set().union(*map(members, PROTOCOLS))
    assert {"RandomEffects", "GHKCriterion", "Jackknife"} <= classes
    for path in MODULES:
        for node in nodes_of(path):
            is_call = isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
            is_test = is_call and node.func.id in ("isinstance", "issubclass")
            is_identity = isinstance(node, ast.Compare) and "type(" in ast.unparse(node)
            if is_test or is_identity or isinstance(node, ast.MatchClass):
                named = {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
                assert not named & classes, (path, node.lineno)


def test_every_module_and_class_has_a_docstring():
    for path in MODULES:
        nodes = nodes_of(path)
        for node in (node for node in nodes if isinstance(node, ast.Module | ast.ClassDef)):
            assert ast.get_docstring(node), (path, getattr(node, "name", ""))
