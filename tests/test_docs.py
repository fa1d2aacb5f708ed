"""The documentation runs, and covers what is public."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import statsmodels_coarsened as smc

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT = "\n".join(page.read_text() for page in PAGES)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, capsys):
    namespace = {}
    for block in blocks(page, "python"):
        exec(block, namespace)
    plt.close("all")
    printed = capsys.readouterr().out
    assert "smc" in namespace
    assert all(shown in printed for shown in blocks(page, "text"))


@pytest.mark.parametrize("name", smc.__all__)
def test_exports_are_documented(name):
    assert re.search(rf"`{name}[`(]", TEXT)
    member = getattr(smc, name)
    is_message = isinstance(member, type) and issubclass(member, Exception)
    assert member.__doc__ if is_message else ">>>" in member.__doc__


@pytest.mark.parametrize(
    "results", [smc.MomentResults, smc.LikelihoodResults, smc.PolychoricResults]
)
def test_new_attributes_are_documented(results):
    ours = [base for base in results.__mro__ if base.__module__.startswith(smc.__name__)]
    inherited = {name for base in results.__mro__ if base not in ours for name in dir(base)}
    names = {name for base in ours for name in vars(base) if not name.startswith("_")} - inherited
    assert [name for name in names - {"k_constant", "scale", "weights"} if name not in TEXT] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
def test_notebooks_run(path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    nbclient.NotebookClient(notebook, timeout=900).execute()
    assert "did not converge" not in nbformat.writes(notebook)
