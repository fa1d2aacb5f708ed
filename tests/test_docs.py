"""The documentation runs, and covers what is public."""

import ast
import doctest
import inspect
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import statsmodels_coarsened as smc
from statsmodels_coarsened._description.options import Options

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
API = "".join(page.read_text() for page in (ROOT / "docs/api").glob("*.rst"))


def names_in_code(text):
    """The whole identifiers that a page shows as code: in backticks, or in a block."""
    spans = re.findall(r"```python\n(.*?)```|`([^`\n]+)`", text, re.DOTALL)
    return set(re.findall(r"[A-Za-z_]\w*", " ".join(map("".join, spans))))


MESSAGE_NAMES = names_in_code((ROOT / "docs/messages.md").read_text())


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def place(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.sampled(4)
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=place)
def test_examples_run(page, capsys):
    namespace = {}
    for block in blocks(page, "python"):
        exec(block, namespace)
    plt.close("all")
    printed = capsys.readouterr().out
    assert "smc" in namespace
    assert [shown for shown in blocks(page, "text") if shown not in printed] == []


@pytest.mark.parametrize("name", smc.__all__)
def test_exports_are_documented(name):
    member = getattr(smc, name)
    is_message = isinstance(member, type) and issubclass(member, Exception)
    assert name in (MESSAGE_NAMES if is_message else re.findall(r"auto\w+:: (\w+)", API))
    assert member.__doc__ if is_message else ">>>" in member.__doc__


@pytest.mark.parametrize(
    "results",
    [
        smc.MomentResults,
        smc.LikelihoodResults,
        smc.PolychoricResults,
        smc.FixedEffectsResults,
        smc.SEMResults,
    ],
)
def test_attributes_have_the_docstrings_that_make_the_api_pages(results):
    ours = [base for base in results.__mro__ if base.__module__.startswith(smc.__name__)]
    members = {name: getattr(results, name) for base in ours for name in vars(base)}
    assert [name for name, member in members.items() if name[0] != "_" and not member.__doc__] == []


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=place)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_named_source_files_exist():
    named = {name for page in PAGES for name in re.findall(r"`(_[\w/]+\.py)`", page.read_text())}
    assert named
    assert [name for name in named if not (ROOT / smc.__name__ / name).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
def test_notebooks_run(path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    nbclient.NotebookClient(notebook, timeout=900).execute()
    assert "did not converge" not in nbformat.writes(notebook)


def test_prose_and_parts_of_names_are_not_documentation():
    assert names_in_code("The notes of `error_corr_se` and `fit(x)`.") == {
        "error_corr_se",
        "fit",
        "x",
    }


def docstrings_with_examples():
    """Read from the source, since doctest passes over functions that are published elsewhere."""
    for path in sorted(Path(smc.__file__).parent.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            is_documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            if is_documented and ">>> " in (text := ast.get_docstring(node) or ""):
                yield pytest.param(text, id=f"{path.stem}.{getattr(node, 'name', '')}")


@pytest.mark.parametrize("text", list(docstrings_with_examples()))
def test_the_examples_in_docstrings(text):
    example = doctest.DocTestParser().get_doctest(text, {}, "example", None, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed


@pytest.mark.parametrize("name", smc.__all__)
def test_the_source_of_every_export_can_be_shown(name):
    member = getattr(smc, name)
    assert re.search(rf"(def|class) {member.__name__}\b", inspect.getsource(member))


@pytest.mark.parametrize(
    "make", [smc.SUOP, smc.FMOP, smc.MVOrderedProbit, smc.suop, smc.fmop, smc.mvoprobit]
)
def test_signatures_name_their_keywords(make):
    shown, options = set(inspect.signature(make).parameters), {f.name for f in fields(Options)}
    panel = {"groups", "time", "wave_cuts", "wave_slopes"}
    assert options - shown == (panel if make in (smc.SUOP, smc.suop) else set())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "file"), [(0, "_distributions/laplace.py"), (1, "_dependence/moving_average.py")]
)
def test_the_contributing_guide_adds_a_member(tmp_path, example, file):
    """Follow the guide in a copy of the package: one new file, and one new line."""
    member, line, check = blocks(ROOT / "CONTRIBUTING.md", "python")[3 * example :][:3]
    package = shutil.copytree(Path(smc.__file__).parent, tmp_path / smc.__name__)
    (package / file).write_text(member)
    with (package / file).with_name("__init__.py").open("a") as registry:
        registry.write(line)
    assert line.count("\n") == 1
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", check]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == blocks(ROOT / "CONTRIBUTING.md", "text")[example], run.stderr
