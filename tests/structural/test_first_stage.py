"""Weights, designs, codes and checks carry over from the first stage."""

import numpy as np
import pandas as pd
import pytest

import statsmodels_coarsened as smc
from statsmodels_coarsened._structural.statistics import first_stage

from ..fixtures.helpers import close
from . import samples

DATA = samples.factors(600, cluster_size=5)
ONE, SATURATED = "f =~ y1 + y2 + y3 + y4\n", "y1 ~~ y2 + y3\ny2 ~~ y3"
PAIRS = ["y1~~y2", "y1~~y3", "y2~~y3"]
SURVEY = {"groups": "cluster", "strata": "stratum"}


def assert_same(one, other, tol=1e-5):
    """The default is where the searches stop."""
    for name in ("params", "bse", "fit_measures"):
        close(getattr(one, name), getattr(other, name), tol, tol)


@pytest.mark.parametrize("information", ["outer", "observed"])
@pytest.mark.parametrize("design", [SURVEY, {"groups": "cluster"}, {"groups": ["cluster", "way"]}])
def test_a_saturated_model_is_polychoric(information, design):
    data = DATA.assign(way=DATA.index % 41, y1=DATA["y1"].mask(DATA.index % 9 == 0))
    results = smc.sem(SATURATED, data, sample_weights="weight").fit(
        information=information, cov_kwds=design
    )
    columns = ["y1", "y2", "y3", "weight", *np.hstack(list(design.values()))]
    found = smc.polychoric(
        data[columns], sample_weights="weight", cov_kwds=design | {"jackknife": False}
    )
    close(results.params[PAIRS], found.summary_frame()["corr"], 1e-6)
    # The floor of two-way clusters depends on which statistics are taken together.
    slack = 0.1 if "way" in columns else 1e-6
    close(results.bse[PAIRS], np.sqrt(np.diag(found.cov_params(information))), rtol=slack)


def test_with_covariates_it_is_suop():
    text, options = "y1 + y2 + y3 ~ x + d", {"sample_weights": "weight"}
    reduced = smc.suop(text, DATA, **options).fit(
        weighting="identity", corr_method="pairwise", cov_kwds=SURVEY
    )
    model = smc.sem(text, DATA, **options)
    results, outer = (model.fit(information=i, cov_kwds=SURVEY) for i in ("observed", "outer"))
    close(results.params[["y2~x", "y3.cut2"]], reduced.params[["y2.x", "y3.cut2"]], 1e-6)
    close(results.bse[["y2~x", "y3.cut2"]], reduced.bse[["y2.x", "y3.cut2"]], 1e-6)
    close(results.bse[PAIRS], reduced.corr_params_se, 1e-6)
    close(outer.params, results.params, 1e-5)
    close(outer.bse, results.bse, rtol=0.2)  # they differ by sampling error in a true model
    assert results.use_t and "No. Strata:" in results.summary().as_text()


@pytest.mark.parametrize("text", [ONE, ONE + "f ~ x"])
@pytest.mark.parametrize("by", [None, "d"])
def test_frequencies_are_repeated_rows(text, by):
    data = DATA.assign(count=DATA.index % 3)
    repeated = data.loc[data.index.repeat(data["count"])]
    weighted = smc.sem(text, data, by=by, freq_weights="count").fit()
    assert_same(weighted, smc.sem(text, repeated, by=by).fit())
    assert weighted.nobs == 600


@pytest.mark.parametrize("design", [None, SURVEY])
def test_a_group_is_a_subpopulation(design):
    text, options = ONE + "f ~ x", {"sample_weights": "weight"}
    both = smc.sem(text, DATA, by="d", **options).fit(cov_kwds=design)
    alone = smc.sem(text, DATA, subset=DATA["d"] == 1, **options).fit(cov_kwds=design)
    names = alone.params.index + "[1]"
    close(both.params[names], alone.params, 1e-5)
    close(both.bse[names], alone.bse, 1e-5)


def test_clusters_may_span_groups():
    """Each person is in both groups, so the groups' estimates vary as one."""
    twice = pd.concat([DATA.assign(copy=0), DATA.assign(copy=1)]).reset_index(names="person")
    results = smc.sem(ONE, twice, by="copy").fit(cov_kwds={"groups": "person"})
    names = ["f=~y2[0]", "f=~y2[1]"]
    close(results.cov_params().loc[names, names], smc.sem(ONE, DATA).fit().bse["f=~y2"] ** 2, 1e-8)


def test_replicates_that_leave_out_a_cluster_are_the_cluster_sandwich():
    weights = 1.0 * (DATA["cluster"].to_numpy()[:, None] != np.arange(120))
    model = smc.sem(ONE, DATA, by="d")
    replicated = model.fit(cov_kwds={"weights": weights, "scale": 119 / 120})
    assert_same(replicated, model.fit(cov_kwds={"groups": "cluster"}))
    assert replicated.cov_type == "replicate"


@pytest.mark.parametrize("design", [None, SURVEY])
def test_large_models_add_up_in_pieces_and_in_single_precision(monkeypatch, design):
    model = smc.sem(ONE + "f ~ x", DATA, by="d")
    whole = model.fit(cov_kwds=design)
    monkeypatch.setattr(first_stage, "_LARGE", 10)
    monkeypatch.setattr(first_stage, "_NUMBERS", 500)
    monkeypatch.setattr("statsmodels_coarsened._structural.statistics.products._NUMBERS", 10)
    assert_same(model.fit(cov_kwds=design), whole, 1e-4)


def test_codes_labels_and_every_available_answer():
    words, lost = ["never", "rarely", "often", "always"], DATA.index % 6 == 0
    blank = DATA.assign(y2=DATA["y2"].mask(lost))
    coded = DATA.assign(y1=np.array(words)[DATA["y1"]], y2=DATA["y2"].mask(lost, -9))
    before = coded.copy()
    results = smc.sem(ONE, coded, levels={"y1": words}, na_values=[-9]).fit()
    assert_same(results, smc.sem(ONE, blank).fit())
    assert results.nobs == 600 and results.levels["y1"] == words and coded.equals(before)
    close(results.ability(coded), results.ability(), 1e-12)
    with pytest.warns(smc.DataWarning, match="100 of 600 rows were dropped"):
        assert smc.sem(ONE, blank, missing="drop").fit().nobs == 500
    with pytest.warns(smc.DataWarning, match="missing-value codes"):
        smc.sem(ONE, coded.assign(y1=DATA["y1"]))


def test_a_pair_that_nobody_answers_is_left_out():
    half = DATA.index % 2 == 0
    data = DATA.assign(y1=DATA["y1"].mask(half), y2=DATA["y2"].mask(~half))
    for text, df in ((ONE, 1), (ONE + "f ~ x", 4)):
        with pytest.warns(smc.CorrelationWarning, match="'y1' and 'y2' never vary together"):
            results = smc.sem(text, data, parameterization="theta").fit()
        assert results.fit_measures["df"] == df and results.fit_measures.notna().all()
        assert abs(results.params["f=~y2"] - 0.8) < 3 * results.bse["f=~y2"]
        assert np.isnan(results.resid_corr.loc["y1", "y2"])


def test_missing_values_that_depend_on_an_answer_are_warned_of():
    data = samples.factors(2000)
    data["y2"] = data["y2"].mask((data["y1"] > 1) & (data.index % 4 > 0))
    with pytest.warns(smc.AssumptionWarning, match="Where 'd' is .: The gaps in 'y2' depend"):
        results = smc.sem(ONE, data, by="d").fit()
    assert results.check().loc[(0, "gaps"), "verdict"] == "violated"


def test_an_empty_cell_is_filled_as_in_polychoric():
    data = 1 * (DATA[["y1", "y2", "y3"]] > 1)
    data["y2"] *= data["y1"] * (DATA.index % 5 == 0)
    with pytest.warns(smc.CorrelationWarning, match="given a count of 0.5"):
        results = smc.sem(SATURATED, data).fit(information="observed")
        found = smc.polychoric(data, correct=0.5)
    close(
        [results.params["y1~~y2"], results.bse["y1~~y2"]],
        [found.corr.iloc[0, 1], found.se.iloc[0, 1]],
        1e-6,
    )


def test_the_note_on_information():
    model = smc.sem(samples.WORRY, samples.traits())
    outer, observed = model.fit(), model.fit(information="observed")
    assert "information='observed'" in outer.notes[0] and not observed.notes
    assert (observed.bse / outer.bse)[:5].min() > 1.1
    assert not smc.sem(ONE, samples.factors(2000)).fit().notes
    data = DATA.assign(z=DATA["y1"] + np.random.default_rng(0).exponential(3, size=600))
    with pytest.warns(smc.InferenceWarning, match="the standard errors of a variance would be"):
        smc.sem("f =~ y2 + y3 + z", data, continuous="z").fit()


def test_few_clusters_and_the_jackknife():
    model = smc.sem(ONE, DATA)
    with pytest.warns(smc.InferenceWarning, match="only 9 degrees of freedom"):
        few = model.fit(cov_kwds={"groups": "stratum"})
    assert "jackknife" not in few.summary().as_text()
    with pytest.warns(smc.InferenceWarning, match="3 constraints for 9 degrees of freedom"):
        few.wald_test("f=~y2 = 1, f=~y3 = 1, f=~y4 = 1")
    with pytest.raises(smc.DataError, match="lies in one cluster"):
        smc.sem(ONE, DATA, by="d").fit(cov_kwds={"groups": "d"})
    with pytest.warns(smc.InferenceWarning, match="Group True of 'cluster' has under 30 clusters"):
        smc.sem(ONE, DATA, by=DATA["cluster"] < 25).fit(cov_kwds={"groups": "cluster"})
    with pytest.raises(smc.NotApplicableError, match="has no jackknife"):
        model.fit(cov_type="jackknife")


def test_a_design_changes_the_errors_but_not_the_estimates():
    model = smc.sem("f =~ N1 + N2 + N3 + N4", samples.traits())
    plain, clustered = model.fit(), model.fit(cov_kwds={"groups": np.arange(2436) % 40})
    close(clustered.params, plain.params, 1e-6)  # the search stops within 1e-5 standard errors
    assert not np.allclose(clustered.bse, plain.bse, 0.01)
