"""Two-way clusters, against statsmodels, against sums by hand, and by simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import linalg, stats

import statsmodels_coarsened as smc
from benchmarks.two_way import coverage, ratings

from ..fixtures.helpers import close, quietly, upper, warned

WAYS = ["subject", "item"]
BOTH, PLAIN = {"groups": WAYS}, {"groups": WAYS, "adjust": False}
FLOOR_ONLY = BOTH | {"jackknife": False}
ROUNDING = 1e-9  # where both sides add up the same numbers
SAME_ROOT = 1e-5  # where each side stops its own iterations


def crossed(n=900, subjects=45, items=32):
    """Some cells are empty and some hold several rows. Slopes vary in both ways."""
    rng = np.random.default_rng(0)
    subject, item = rng.integers(subjects, size=n), rng.integers(items, size=n)

    def shared():
        return rng.normal(size=subjects)[subject] + rng.normal(size=items)[item]

    x, common = shared() + rng.normal(size=n), 0.6 * shared()
    latent = 0.4 * x + common + rng.normal(size=n)
    other = 0.2 * x + common + rng.normal(size=n)
    columns = {"subject": subject, "item": item, "x": x, "latent": latent, "other": other}
    return pd.DataFrame(columns).assign(
        y=np.digitize(latent, [-0.8, 0.8]), a=1 * (latent > 0), b=1 * (other > 0)
    )


@pytest.fixture(scope="module")
def frame():
    return crossed()


def by_hand(scores, data):
    """Return B1 + B2 and B12 of (rows, P) scores."""

    def meat(keys):
        sums = pd.DataFrame(np.asarray(scores)).groupby([data[k].to_numpy() for k in keys]).sum()
        return sums.to_numpy().T @ sums.to_numpy() * len(sums) / (len(sums) - 1)

    return meat(["subject"]) + meat(["item"]), meat(WAYS)


def floored(ways, cells):
    shares, vectors = linalg.eigh(ways - cells, ways)
    back = np.linalg.inv(vectors)
    return back.T * np.maximum(shares, 0.4) @ back


def moment_influence(results):
    model, params = results.model, results.params
    scores = np.asarray(model.momcond(params))
    return np.linalg.solve(model.gradient_momcond(params), scores.T).T / len(scores)


def test_probit_and_least_squares_are_statsmodels(frame):
    theirs = {"cov_type": "cluster", "cov_kwds": {"groups": frame[WAYS].to_numpy()}}
    factor = np.sqrt(899 / 898)  # statsmodels also multiplies by (N - 1) / (N - K)
    with quietly():
        probit = smf.mvoprobit("a ~ x", frame).fit(**theirs)
        linear = smf.suop("exact(latent) ~ x", frame).fit(cov_kwds=PLAIN)
    close(probit.bse * factor, smf.probit("a ~ x", frame).fit(disp=0, **theirs).bse[::-1], 0, 1e-5)
    close(linear.bse[:2] * factor, smf.ols("latent ~ x", frame).fit(**theirs).bse[::-1], 0, 1e-7)
    assert (probit.n_clusters, probit.df_resid_inference, probit.cov_type) == (32, 31, "cluster")
    close(probit.pvalues, 2 * stats.t.sf(probit.tvalues.abs(), 31), 0, ROUNDING)
    assert "45 x 32" in probit.summary().as_text() and "45 x 32" in str(smc.compare([probit]))


def test_the_floor_by_hand_from_score_obs():
    data = ratings(40, 24, np.random.default_rng(2))
    model = smf.mvoprobit("y ~ between + within", data)
    default, plain = model.fit(cov_kwds=FLOOR_ONLY), model.fit(cov_kwds=PLAIN)
    influence = np.asarray(model.score_obs(plain.params)) @ model.fit().cov_params().to_numpy()
    ways, cells = by_hand(influence, data)
    close(plain.cov_params(), ways - cells, 0, SAME_ROOT)
    close(default.cov_params(), floored(ways, cells), 0, SAME_ROOT)
    assert linalg.eigvalsh(ways - cells, ways)[0] < 0.39  # so the two differ
    assert "was raised" in default.summary().as_text() and not plain.notes


def test_an_indefinite_covariance_is_warned_of_and_its_repair_ignores_units():
    data = ratings(20, 12, np.random.default_rng(1))

    def fit(formula, design):
        model = smf.suop(formula, data)
        return warned(smc.InferenceWarning, "is indefinite", lambda: model.fit(cov_kwds=design))

    results = fit("y ~ between + within", FLOOR_ONLY)
    ways, cells = by_hand(moment_influence(results), data)
    assert np.linalg.eigvalsh(ways - cells)[0] < 0
    close(results.cov_params(), floored(ways, cells), 0, SAME_ROOT)
    moved = fit("y ~ I(1e6 * between + 3e6) + I(within + between)", PLAIN)
    close(moved.bse.iloc[1], results.bse.iloc[1], 0, SAME_ROOT)
    close(moved.t_test([1e6, 1, 0, 0, 0, 0]).sd, results.bse.iloc[0], 0, SAME_ROOT)


def test_few_clusters_are_left_out_one_at_a_time():
    """For least squares one Newton step is a whole refit, so the steps can be found by hand."""
    data = crossed(400, 14, 11)
    x, y = np.c_[data["x"], np.ones(400)], data["latent"].to_numpy()

    def slope(kept):
        return np.linalg.lstsq(x[kept], y[kept], rcond=None)[0][0]

    def jackknife(way):
        steps = np.array([slope(way != i) - slope(way >= 0) for i in np.unique(way)])
        return steps @ steps * (len(steps) - 1) / len(steps)

    influence = (
        x @ np.linalg.inv(x.T @ x) * smf.ols("latent ~ x", data).fit().resid.to_numpy()[:, None]
    )
    expected = (
        sum(jackknife(data[way].to_numpy()) for way in WAYS) - by_hand(influence, data)[1][0, 0]
    )
    results = smf.suop("exact(latent) ~ x", data).fit(cov_kwds=BOTH)
    close(results.bse.iloc[0] ** 2, expected, 0, SAME_ROOT)
    assert "leverage of few clusters." in " ".join(results.notes)


def test_cells_and_clusters_that_span_blocks():
    data = crossed(70_000, 300, 40)
    data.loc[:40_000, WAYS] = 7  # one cell fills a whole block
    with quietly():
        results = smf.suop("a ~ x", data).fit(cov_kwds={"groups": WAYS[::-1]})
    close(results.cov_params(), floored(*by_hand(moment_influence(results), data)), 0, 1e-7)


def test_frequencies_are_repeated_rows(frame):
    counts = 1 + np.arange(900) % 3
    with quietly():
        short = smf.suop("y ~ x", frame, freq_weights=counts).fit(cov_kwds=BOTH)
        long = smf.suop("y ~ x", frame.loc[frame.index.repeat(counts)]).fit(cov_kwds=BOTH)
    close(short.bse, long.bse, 0, SAME_ROOT)


def margin_errors(results, **options):
    return results.margins(**options).summary_frame()["std_err"]


REPORTED = {
    "correlation": lambda data, design: upper(
        smf.suop("a + b ~ x", data).fit(corr_method="pairwise", cov_kwds=design).error_corr_se
    ),
    "pairwise": lambda data, design: (
        smf.mvoprobit("a + b ~ x", data).fit(method="pairwise", cov_kwds=design).bse
    ),
    "polychoric": lambda data, design: upper(
        smc.polychoric(data[["a", "b", *design["groups"]]], cov_kwds=design).se
    ),
    "margins": lambda data, design: margin_errors(smf.suop("a ~ x", data).fit(cov_kwds=design)),
    "unconditional": lambda data, design: margin_errors(
        smf.suop("a ~ x", data).fit(cov_kwds=design), unconditional=True
    ),
}


@pytest.mark.sampled(4)
@pytest.mark.parametrize("name", REPORTED)
def test_every_variance_is_two_one_way_ones_less_that_of_the_cells(frame, name):
    data = frame.assign(cell=frame["subject"] * 100 + frame["item"])
    with quietly():
        subject, item, cell = (
            np.square(REPORTED[name](data, {"groups": [way], "jackknife": False}))
            for way in [*WAYS, "cell"]
        )
        close(np.square(REPORTED[name](data, PLAIN)), subject + item - cell, 0, SAME_ROOT)


def test_a_single_variance_has_the_floor_too():
    rng = np.random.default_rng(2)
    data = ratings(40, 32, rng)[WAYS].assign(a=rng.integers(2, size=1280))
    data["b"] = 1 * (data["a"] + rng.normal(size=1280) > 0.5)

    def variance(ways, **design):
        with quietly():
            found = smc.polychoric(data[["a", "b", *ways]], cov_kwds={"groups": ways, **design})
            return upper(found.se) ** 2

    floor = 0.4 * (variance(["subject"]) + variance(["item"]))
    assert variance(WAYS, adjust=False) < 0.99 * floor
    close(variance(WAYS), floor, 0, ROUNDING)


def test_tests_checks_comparisons_and_saving(frame):
    with quietly():
        results = smf.mvoprobit("y ~ x", frame).fit(cov_kwds=BOTH)
        test = results.test_parallel_lines()
        close(test.pvalue, stats.chi2.sf(test.statistic, 1), 0, ROUNDING)
        single = results.compare_ordered_model().summary_frame()
    close(single["OrderedModel", "std_err"], results.bse, 0, SAME_ROOT)
    loaded = pickle.loads(pickle.dumps(results))
    close(*(margin_errors(fit, unconditional=True) for fit in (loaded, results)), 0, ROUNDING)
    loaded.remove_data()
    assert len(small := pickle.dumps(loaded)) < len(pickle.dumps(results)) - 900 * 16
    assert pickle.loads(small).summary().as_text() == results.summary().as_text()
    with pytest.raises(smc.NotApplicableError, match="no bootstrap.*conf_int"):
        results.bootstrap(10)


@pytest.mark.parametrize("way", WAYS)
def test_a_slope_that_rests_on_one_cluster_of_either_way_is_warned_of(frame, way):
    model = smf.suop("a ~ x + rare", frame.assign(rare=1 * (frame[way] == 3)))
    warned(smc.AssumptionWarning, "'a.rare' rests on a handful", lambda: model.fit(cov_kwds=BOTH))


def test_every_form_of_two_columns(frame):
    data = frame.assign(item="word " + frame["item"].astype(str))
    model, columns = smf.suop("a ~ x", data, subset=data["x"] > -2), data[WAYS]
    expected = model.fit(cov_kwds=BOTH).bse
    forms = [("item", "subject"), columns.columns, columns[::-1], columns.to_numpy()]
    forms += [["subject", data["item"]], list(columns.itertuples(index=False))]
    for groups in [*forms, frame[WAYS].to_numpy()[data["x"] > -2]]:
        close(model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse, expected, 0, ROUNDING)
    one_way = model.fit(cov_kwds={"groups": "item", "jackknife": False}).bse
    # Labels by row may happen to be names of columns.
    labels = data["item"].replace({data["item"][0]: "x"}).tolist()
    for groups in (["item"], data[["item"]], labels):
        close(model.fit(cov_kwds={"groups": groups, "jackknife": False}).bse, one_way, 0, ROUNDING)


def test_polars_columns(frame):
    data = pytest.importorskip("polars").DataFrame(frame.to_dict("list"))
    expected = smc.polychoric(frame[["a", "b"]], cov_kwds={"groups": frame[WAYS]}).se
    close(smc.polychoric(data[["a", "b", *WAYS]], cov_kwds=BOTH).se, expected, ROUNDING)
    close(smc.polychoric(data[["a", "b"]], cov_kwds={"groups": data[WAYS]}).se, expected, ROUNDING)


def test_nested_columns_are_the_outer_clusters(frame):
    model = smf.suop("a ~ x", frame.assign(school=frame["subject"] // 3))
    nested = model.fit(cov_kwds={"groups": ["subject", "school"]})
    close(nested.bse, model.fit(cov_kwds={"groups": "school"}).bse)
    assert "by the 15 outer clusters" in nested.notes[0]


def test_few_clusters_in_a_way_and_the_remedy(frame):
    data = frame.assign(item=frame["item"] % 4)
    warned(smc.InferenceWarning, "only 4", lambda: smf.suop("a ~ x", data).fit(cov_kwds=BOTH))
    assert smf.suop("a ~ x + C(item)", data).fit(cov_kwds={"groups": "subject"}).n_clusters == 45


def test_refusals_and_their_remedies(frame):
    data = frame.assign(lab=frame.index % 3, hole=frame["item"].where(frame.index > 1), one=1)
    model = smf.suop("a ~ x", data)
    for options, message in [
        ({"cov_type": "jackknife", "cov_kwds": BOTH}, "are crossed. Use cov_type='cluster'"),
        ({"cov_kwds": BOTH | {"jackknife": True}}, "without the entry 'jackknife'"),
        ({"cov_kwds": BOTH | {"strata": "lab"}}, "leave out 'strata' and 'fpc'"),
        ({"cov_kwds": BOTH | {"weights": ["x", "x"]}}, "does not go with cov_type='replicate'"),
        ({"cov_kwds": {"groups": [*WAYS, "lab"]}}, "has 3 columns.*as a factor"),
        ({"cov_kwds": {"groups": data[[*WAYS, "lab"]]}}, "has 3 columns"),
        ({"cov_kwds": {"groups": "item", "adjust": False}}, "is for two-way clusters"),
        ({"cov_kwds": {"groups": ["subject", "iten"]}}, "Did you mean 'item'"),
        ({"cov_kwds": {"groups": data[["subject", "hole"]]}}, "'hole' is missing in 2 rows"),
        ({"cov_kwds": {"groups": data[["item", "one"]].to_numpy()}}, "second column.*a single"),
    ]:
        with pytest.raises(smc.CoarsenedError, match=message):
            model.fit(**options)
    with quietly():
        assert smf.suop("a ~ x + C(lab)", data).fit(cov_type="cluster", cov_kwds=BOTH).converged
        assert model.fit(cov_kwds={"groups": "subject", "strata": "lab"}).n_clusters == 135


def test_a_unit_must_lie_in_one_cluster_of_each_way(frame):
    data = frame.assign(t=frame.groupby("subject").cumcount()).query("t < 4")
    for model in (
        smf.mvoprobit("a ~ x + (1 | subject)", data),
        smf.fmop("a ~ x", data, groups="subject", time="t"),
    ):
        with pytest.raises(smc.DataError, match="'item' varies within 45 units.*each row a unit"):
            model.fit(cov_kwds=BOTH)
    with quietly():
        assert smf.mvoprobit("a ~ x", data).fit(cov_kwds=BOTH).converged


@pytest.mark.slow
def test_groups_inside_the_cells(frame):
    data = frame.assign(cell=frame["subject"] * 100 + frame["item"])
    model = smf.fmop("a ~ x", data, groups="cell", corr="exchangeable")
    with quietly():
        fits = [model.fit(cov_kwds={"groups": w, "jackknife": False}) for w in [*WAYS, "cell"]]
        subject, item, cell, both = (
            np.append(fit.bse, fit.corr_params_se) ** 2
            for fit in [*fits, model.fit(cov_kwds=PLAIN)]
        )
    close(both, subject + item - cell, 0, ROUNDING)


@pytest.mark.slow
def test_coverage_at_40_subjects_by_24_items():
    found = coverage(40, 24, 150)[["between", "within"]]
    close(found, 95, 3 * np.sqrt(95 * 5 / 150))  # three standard errors of the simulation
