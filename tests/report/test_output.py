"""Summaries, other packages' tables, and plots."""

import csv
import io
from html.parser import HTMLParser

import maketables
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

import statsmodels_coarsened as smc

from ..fixtures import designs
from ..fixtures.helpers import anes, close


@pytest.fixture(scope="module")
def fits():
    panel, kinds = designs.panel(300, 0), designs.four_kinds(300, 0)
    return [
        smf.suop("selfLR + PID ~ age + region", anes()).fit(),
        smf.fmop(panel.formula, panel.data, **panel.options).fit(),
        smf.mvoprobit("selfLR + vote ~ age", anes(), common=True).fit(),
        smf.suop(kinds.formula, kinds.data).fit(),
    ]


def test_summary_shows_the_estimates(fits):
    results, lines = fits[0], fits[0].summary(alpha=0.1).as_text().splitlines()
    printed = next(line for line in lines if line.startswith("PID.region[T.west]")).split()[1:]
    close(printed, results.summary_frame(0.1).loc["PID.region[T.west]"].iloc[3:], atol=5e-4)
    assert "selfLR: 1 < 2 < 3 < 4 < 5 < 6 < 7" in lines
    assert f"N = 944, McKelvey-Zavoina R-squared = {results.rsquared_mz['PID']:.4f}" in lines
    assert set(lines[lines.index(next(line for line in lines if "PID.cut1" in line)) - 1]) == {"-"}
    assert len(results.summary().tables) == 4 and max(map(len, lines)) == 78


def test_tidy_frame(fits):
    assert fits[2].summary_frame().iloc[[0, 1, -1], :3].to_numpy().tolist() == [
        ["(common)", "age", "slope"],
        ["selfLR", "cut1", "cut"],
        ["selfLR", "vote", "corr"],
    ]
    assert fits[3].summary_frame().loc["hours.sigma", "kind"] == "sigma"


def test_many_outcomes_with_long_names_stay_on_the_page():
    design = designs.binary_items(1500, 25)
    items = design.data.iloc[:, :25].add_prefix("how_satisfied_are_you_with_this_area_of_life_")
    text = smc.SUOP(items, design.data[["x1"]]).fit().summary().as_text()
    assert max(map(len, text.splitlines())) <= 100 and f"(25) {items.columns[-1]}" in text


def test_names_stay_text(data):
    data = data.rename(columns={"PID": "=1+1", "vote": "<b>a_b & 5%"})
    data["region"] = data["region"].replace({"west": "x$^2#{", "south": 's,"b"'})
    results = smf.suop("Q('=1+1') + Q('<b>a_b & 5%') ~ region", data).fit()
    for report in (
        results.summary(),
        results.summary_wide(),
        results.get_margeff().summary(),
        results.compare_ordered_model().summary(),
    ):
        parser, tags, texts = HTMLParser(), set(), []
        parser.handle_starttag = lambda tag, _, tags=tags: tags.add(tag)
        parser.handle_data = texts.append
        parser.feed(report.as_html())
        assert "b" not in tags and any("<b>a_b & 5%" in text for text in texts)
        assert r"\textless{}b\textgreater{}a\_b \& 5\%" in report.as_latex()
        assert r"x\$\textasciicircum{}2\#\{" in report.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row]
        assert not any(cell.startswith("=") for cell in cells) and any(
            's,"b"' in cell for cell in cells
        )
    results.plot_coefs().canvas.draw()
    plt.close("all")


def test_outcomes_side_by_side(fits):
    lines = fits[0].summary_wide().as_text().splitlines()
    assert lines[2].split() == ["selfLR", "PID"]
    row = next(i for i, line in enumerate(lines) if line.startswith("cut1"))
    assert lines[row].split()[1] == f"{fits[0].params['selfLR.cut1']:.4f}***"
    assert lines[row + 1].split()[0] == f"({fits[0].bse['selfLR.cut1']:.4f})"


def test_other_packages_accept_our_results(fits):
    value = fits[0].params["selfLR.cut1"]
    assert f"{value:.4f}" in summary_col(fits, stars=True).as_text()
    assert (
        f"{value:.3f}" in Stargazer(fits).render_html()
        and "selfLR.cut1" in Stargazer(fits).render_latex()
    )
    assert f"{value:.3f}" in maketables.ETable(fits).make(type="tex")


def test_plots(fits):
    results = fits[0]
    _, ax = plt.subplots()
    assert results.plot_corr(ax=ax) is ax.figure
    close(ax.images[0].get_array(), results.error_corr)
    curve = results.plot_predictions("age", "PID").axes[0].lines[0]
    close(curve.get_ydata()[0], results.predict(anes().assign(age=19))["PID", 0].mean(), 1e-12)
    rho, between = results.plot_between_cov().axes[0].lines[0].get_data()
    close(
        np.interp(results.error_corr.iloc[0, 1], rho, between), results.between_cov.iloc[0, 1], 1e-3
    )
    close(results.plot_coefs().axes[0].lines[0].get_xdata(), results.params.iloc[:3])
    assert len(results.plot_predictions("region").axes[0].lines) == 7
    assert fits[3].plot_predictions("x", "hours").axes[0].get_ylabel() == "Expected hours"
    assert len(fits[1].plot_between_cov(2, 4).axes) == 1
    plt.close("all")


def test_edits_to_the_tables_show_and_stay_escaped(data):
    summary = smf.suop("PID ~ Q('<b>')", data.assign(**{"<b>": data["age"]})).fit().summary()
    before = summary.as_text()
    assert all("<b>" not in table.as_html() + table._repr_html_() for table in summary.tables)
    assert "&lt;b&gt;" in summary.tables[1].as_html() and summary.as_text() == before
    summary.tables[1][1][0].data, summary.tables[1].title = "Years", "Party"
    del summary.tables[0]
    summary.tables.append(sm.iolib.SimpleTable([["<i>", 12]], ["Added", "n"]))
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert all(word in text for word in ("Years", "Party", "Added")) and "Converged" not in text
    assert "<i>" not in summary.as_html()
    summary.tables = summary.tables[1:]
    assert "Years" not in summary.as_text()
