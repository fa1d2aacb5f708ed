"""Tables for a paper, and summaries and plots of many outcomes."""

import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib import colors

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import anes, close, misspecified, quietly

pytestmark = misspecified


@pytest.fixture(scope="module")
def fits():
    formula, data = "selfLR + PID + vote ~ age + I(age**2) + C(region)", anes()
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
    return smf.suop(formula, data).fit(**clustered), smf.mvoprobit(formula, data).fit(draws=32)


@pytest.fixture(scope="module")
def battery():
    design = designs.binary_items(1500, 25)
    with quietly():
        results = smf.suop(design.formula, design.data).fit()
        results.summary()
    return results


def rows_of(report):
    return {line[:20].strip(): line[20:].split() for line in report.as_text().splitlines()}


def test_the_foot_of_a_table(fits):
    moments, full = fits
    rows = rows_of(full.summary_wide(digits=3))
    assert rows["Corr. with PID"] == [f"{full.error_corr.loc['PID', 'vote']:.3f}***"]
    assert rows["Log likelihood"] == [f"{full.llf:.3f}"] and rows["N"] == ["944"] * 3
    rows = rows_of(smc.compare({"SUOP": moments, "ML": full}, digits=2).summary())
    assert rows["Standard errors"] == ["cluster", "nonrobust"] and rows["Clusters"] == ["79"]
    assert rows["N"] == ["944", "944"] and rows["Log likelihood"] == [f"{full.llf:.2f}"]
    assert rows["selfLR, PID"][0] == f"{moments.error_corr.iloc[0, 1]:.2f}***"


def test_one_format_with_aligned_decimals(fits):
    for report in (
        fits[1].summary_wide(),
        smc.compare(fits).summary(),
        fits[0].get_margeff().summary_wide(),
    ):
        for table in report.as_text().split("\n=")[1:-1]:
            numbers = [
                found for line in table.splitlines() for found in re.finditer(r"\.\d+", line)
            ]
            assert len({len(found[0]) for found in numbers}) == 1
            assert len({found.start() for found in numbers}) <= 7
    assert r"\rlap{$^{***}$}" in fits[0].summary_wide().as_latex()
    assert "<sup>***</sup>" in fits[0].summary_wide().as_html()
    assert "*" not in fits[0].summary_wide(stars=False).as_text().replace("age ** 2", "")


def test_choosing_and_naming_rows(fits):
    labels = {"age": "Age", "PID": "Party"}
    table = fits[0].summary_wide(
        keep=["C(region)", "age"], labels=labels, caption="50% & more", label="tab:a_b"
    )
    stubs = [stub for stub in rows_of(table) if stub[:1].isalpha()]
    assert stubs[:4] == ["C(region)[T.south]", "C(region)[T.west]", "Age", "Corr. with selfLR"]
    assert "Corr. with Party" in table.as_text()
    assert r"\caption{50\% \& more}\label{tab:a_b}" in table.as_latex()
    text = smc.compare(fits).summary(drop=["cut", "corr", "I(age ** 2)"]).as_text()
    assert not re.search("cut1|selfLR, PID|age \\*", text) and "region" in text
    for options, message in [
        ({"keep": "agee"}, "Did you mean 'age'"),
        ({"digits": -1}, "whole number"),
        ({"label": "a}"}, "plain key"),
    ]:
        with pytest.raises(smc.SpecificationError, match=message):
            fits[0].summary_wide(**options)


def test_variables_by_levels(fits):
    effects = fits[0].get_margeff()
    lines = effects.summary_wide(False, digits=4, keep="age").as_text().splitlines()
    at = next(i for i, line in enumerate(lines) if line == "vote")
    assert lines[at - 2].split() == ["0", "1"]
    close(lines[at + 1].split()[1:], effects.margeff["vote"].xs("age", level="term"), 5e-5)


def test_a_summary_of_some_outcomes(battery):
    text = battery.summary(outcomes=["y3", "y7"], cuts=False).as_text()
    assert set(re.findall(r"y\d+", text)) == {"y3", "y7"} and "cut1" not in text
    assert f"{battery.error_corr.loc['y3', 'y7']:.4f}" in text and len(text.splitlines()) < 40
    assert "Error correlations" not in battery.summary(corr=False).as_text()


def test_plots_of_many_outcomes(battery):
    panels = battery.plot_coefs().axes
    assert [ax.get_title() for ax in panels] == ["x1", "x2", "x3", "x4", "x5"]
    close(panels[1].lines[0].get_xdata(), battery.params.filter(like=".x2"))
    (ax,) = battery.plot_coefs(outcomes=["y1", "y2"], drop=["x1", "x5"]).axes
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["x2", "x3", "x4"]

    for figure in (ax.figure, battery.plot_predictions("x1"), battery.plot_between_cov()):
        for line in figure.axes[0].lines:
            light = np.array(colors.to_rgb(line.get_color())) ** 2.2 @ [0.2126, 0.7152, 0.0722]
            assert 1.05 / (light + 0.05) > 2.9  # the usual least contrast for graphics is 3
    plt.close("all")


def test_clustered_order():
    rng = np.random.default_rng(0)
    items = rng.normal(size=(800, 6)) + np.tile(rng.normal(size=(800, 2)), 3) * [1, 1, -1, 1, 1, 1]
    ax = smc.polychoric(items > 0).plot_corr(order="cluster").axes[0]
    assert {int(tick.get_text()[1]) % 2 for tick in ax.get_yticklabels()[:3]} in ({0}, {1})
    plt.close("all")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_stays_on_the_page(fits, battery, rich, tmp_path):
    design = designs.binary_items(600, 8)
    items = design.data.iloc[:, :8].add_prefix("how_satisfied_are_you_with_this_area_of_life_")
    panel = designs.panel(200, 0)
    with quietly():
        long = smc.SUOP(
            items, design.data[["x1"]].add_suffix("_$%&#^~ <long> name" * 3) * 1e7
        ).fit()
        waves = smf.fmop(panel.formula, panel.data, **panel.options, wave_cuts=True).fit()
        reports = [fits[1].summary_wide(digits=3, drop="cut", caption="Views", label="tab:views")]
        reports += [
            smc.compare(fits, caption="Two fits").summary(),
            battery.summary_wide(caption="Items"),
        ]
        for results in (*fits, battery, rich, long, waves):
            effects = results.get_margeff()
            reports += [
                results.summary(),
                results.summary_wide(),
                effects.summary(),
                effects.summary_wide(),
            ]
    body = "\n\n".join(report.as_latex() for report in reports)
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{head}\n{body}\n\\end{{document}}\n")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-2000:]
    assert re.findall(r"Overfull.*|.*too large.*", run.stdout) == []
