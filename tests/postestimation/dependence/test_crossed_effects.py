"""lme4's grammar, and what follows from a fit with crossed effects."""

from contextlib import nullcontext

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ...fixtures.helpers import close, quietly
from ...fixtures.panels import ratings

DATA = ratings(slope_sd=0.6).assign(kind=lambda d: np.array(["a", "b"])[d["within"]])
CROSSED = "y ~ within + between + (1 | subject) + (1 | item)"


@pytest.fixture(scope="module")
def fit():
    return smf.mvoprobit("y ~ kind + x + (1 + kind | subject) + (1 | item)", DATA).fit()


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("(within | subject)", "sd[subject] sd[subject:within] corr[subject:within]"),
        ("(1 + x || item)", "sd[item] sd[item:x]"),
        ("(x - 1 | item) + (1 | subject)", "sd[item:x] sd[subject]"),
        ("(1 | subject:kind) + (1 | subject)", "sd[subject] sd[subject:kind]"),
        ("(0 + kind || item)", "sd[item:kind[a]] sd[item:kind[b]]"),
        ("(1 | item/within/between2)", "sd[item] sd[item/within] sd[item/within/between2]"),
    ],
)
def test_the_grammar(terms, names):
    model = smf.mvoprobit(f"y ~ 1 + {terms}", DATA.assign(between2=DATA["subject"] // 20))
    assert " ".join(model.exog_names[3:]).replace("y.", "") == names


def test_three_codings_of_one_model():
    numbers, factor, levels = (
        smf.mvoprobit(f"y ~ kind + ({effects} | subject) + (1 | item)", DATA).fit()
        for effects in ("1 + within", "1 + kind", "0 + kind")
    )
    close(factor.params, numbers.params, 1e-5)
    close(levels.llf, numbers.llf, 1e-6)
    for random in ("average", "known"):
        close(levels.predict(DATA, random=random), numbers.predict(random=random), 1e-5)


def test_predictions_average_over_what_is_not_known(fit):
    b, new = fit.params.rename(lambda name: name[2:]), {"kind": "b", "x": 0.0}
    level, slope, corr, by_item = b.iloc[-4:]
    by_subject = level**2 + slope**2 + 2 * corr * level * slope
    subject, item = fit.random_effects("subject").loc[3], fit.random_effects("item").loc[5]
    own = subject["mean"] + subject["kind[T.b].mean"]
    for groups, shift, variance in (
        ({"subject": 3, "item": 5}, own + item["mean"], 0),
        ({"subject": 3, "item": 99}, own, by_item**2),
        ({"subject": -1, "item": 99}, 0, by_subject + by_item**2),
    ):
        expected = stats.norm.cdf((b["cut1"] - b["kind[T.b]"] - shift) / np.sqrt(1 + variance))
        is_new = groups["item"] == 99
        with pytest.warns(smc.DataWarning, match="None of these") if is_new else nullcontext():
            close(fit.predict(new | groups, random="known").iloc[0, 0], expected, 1e-8)
    close(fit.predict(new).iloc[0, 0], expected, 1e-8)
    close(fit.icc, np.square([level, by_item]) / (1 + level**2 + by_item**2), 1e-12)


@pytest.mark.parametrize("random", ["average", "known"])
def test_effects_are_differences_of_predictions(fit, random):
    low, high = (fit.predict(DATA.assign(kind=kind), random=random).mean() for kind in "ab")
    effects = fit.get_margeff(random=random).margeff["y"].xs("kind[b]", level="term")
    close(np.ravel(effects), high - low, 1e-10)
    close(np.ravel(fit.margins({"kind": "b"}, random=random).margeff), high, 1e-10)


def test_new_answers_share_their_effects():
    with quietly():
        fit = smf.mvoprobit("exact(v) ~ (1 | subject) + (1 | item)", DATA).fit()
    drawn = fit.simulate(ratings(0, 300, 300), seed=0).to_numpy().reshape(300, 300)
    spreads = drawn.mean(1).std(), drawn.mean(0).std()
    close(spreads, fit.params[-2:], rtol=0.14)  # three standard errors, and the errors' share


@pytest.mark.parametrize("terms", ["(1 | subject)", "(1 | subject) + (1 | item)"])
def test_counts_repeat_rows(terms):
    data = DATA.assign(item=DATA["item"] // 4)
    table = data.groupby(["subject", "item", "within", "y"]).size().rename("n").reset_index()
    with quietly():
        counted = smf.mvoprobit(f"y ~ within + {terms}", table, freq_weights="n").fit()
        whole = smf.mvoprobit(f"y ~ within + {terms}", data).fit()
    assert "count equal rows" in counted.summary().as_text()
    for read in (
        lambda fit: [fit.llf, fit.bic, *fit.params, *fit.bse, *fit.rsquared_mz],
        lambda fit: fit.margins().summary_frame().select_dtypes(float),
        lambda fit: fit.random_effects("subject"),
    ):
        close(read(counted), read(whole), 1e-4, 1e-4)  # a Hessian from differences


def test_a_singular_term_says_what_to_drop():
    data = ratings(1)
    data["third"] = data["v"].rank().astype(int) % 30  # groups more alike than by chance
    with quietly():
        fit = smf.mvoprobit(f"{CROSSED} + (1 | third)", data).fit()
        same = data.assign(
            y=np.digitize(
                data["v"] + data["x"] * data["subject"].map(data.groupby("subject")["v"].mean()),
                [0, 1],
            )
        )
        tied = smf.mvoprobit("y ~ x + (1 + x | subject) + (1 | item)", same).fit()
    assert fit.converged and fit.params.iloc[-1] == 0 and np.isnan(fit.bse.iloc[-1])
    assert "The fit is the same without (1 | third)." in fit.notes
    close(fit.params[:-1], smf.mvoprobit(CROSSED, data).fit().params, 1e-5)
    assert tied.converged and tied.params["y.corr[subject:x]"] > 1 - 1e-12
    assert "Drop the random slope of 'x'" in " ".join(tied.notes)


def test_the_likelihood_ratio_of_two_crossed_variances():
    data = ratings(2, 20, 20).assign(y=lambda d: np.digitize(d["x"] + 0.2 * d["v"], [-1, 0, 1]))
    test = smf.mvoprobit(CROSSED, data).fit().lr_test_independence()
    close(test.pvalue, stats.chi2.sf(test.statistic, [2, 1]) @ [0.25, 0.5], 1e-12)


def test_the_score_test_is_near_the_likelihood_ratio():
    fit, free = (smf.mvoprobit(CROSSED, DATA, nonparallel=terms).fit() for terms in (None, True))
    close(
        fit.test_parallel_lines()["statistic"], 2 * (free.llf - fit.llf), rtol=0.1
    )  # second order


def test_the_caterpillar_plot(fit):
    axes = fit.plot_random_effects().axes
    assert [ax.get_title() for ax in axes] == ["subject", "subject: kind[T.b]", "item"]
    close(axes[2].lines[0].get_xdata(), np.sort(fit.random_effects("item")["mean"]), 1e-12)
    plt.close("all")


def test_the_bootstrap_of_crossed_effects_draws_from_the_fit():
    data = ratings(0, 20, 20)
    fit = smf.mvoprobit(CROSSED, data).fit()
    again = smf.mvoprobit(CROSSED, data.assign(y=fit.simulate(seed=5)["y"])).fit()
    close(fit.bootstrap(2, seed=5).replicates.iloc[0], again.params, 1e-4)  # a refit's tolerance


@pytest.mark.simulation
@pytest.mark.slow
@pytest.mark.parametrize("left", ["y", "censored(top, upper=1)"])
def test_the_parametric_bootstrap(left):
    data = ratings().assign(top=lambda d: d["v"].clip(upper=1))
    fit = smf.mvoprobit(left + CROSSED[1:], data).fit()
    close(fit.bootstrap(80, seed=0).bse, fit.bse, rtol=0.28)  # 3.5 of its standard errors


def test_what_needs_independent_units_is_refused(fit):
    for ask, words in (
        (lambda: fit.model.fit(cov_type="robust"), "no independent units"),
        (lambda: fit.model.fit(nodes=5), "Leave it out"),
        (lambda: fit.margins(unconditional=True), "no independent units"),
        (lambda: fit.bootstrap(9, parametric=False), "no independent units"),
        (lambda: fit.get_margeff(at="mean"), "at='overall'"),
        (lambda: fit.random_effects("items"), "one of 'subject', 'item'"),
        (lambda: smf.mvoprobit(CROSSED, DATA, sample_weights=DATA["item"] + 1), "smf.fmop"),
        (lambda: smf.mvoprobit(CROSSED + " + unit_mean(x)", DATA), "groups='subject'"),
        (lambda: smf.mvoprobit("y ~ (1 | item) + (x | item)", DATA), "needs 0 \\+"),
        (lambda: smf.mvoprobit("y ~ (1 + between | item) + (1 | subject)", DATA), "does not vary"),
        (lambda: smf.mvoprobit("y ~ (x + I(2 * x) | item)", DATA), "sum of the others"),
        (lambda: smf.mvoprobit(CROSSED, DATA, distr=stats.laplace()).fit(), "a kink"),
        (lambda: smf.mvoprobit("y ~ (1 | subject/item)", DATA), "'subject/item' has a single row"),
        (
            lambda: smf.mvoprobit(CROSSED, DATA.assign(n=2), freq_weights="n").fit().bootstrap(),
            "repeated",
        ),
        (lambda: smf.mvoprobit("y ~ (0 | item)", DATA), "not available"),
    ):
        with pytest.raises(smc.CoarsenedError, match=words):
            ask()


def test_slopes_that_rest_on_few_groups_get_t_intervals():
    data = ratings()
    model = smf.mvoprobit(CROSSED, data)
    default, plain = model.fit(), model.fit(cov_type="nonrobust")
    assert default.df_resid_inference == 24 - 2 and not plain.use_t
    close(default.bse, plain.bse, 1e-9)
    close(np.diff(default.conf_int())[1, 0], 2 * stats.t.ppf(0.975, 22) * plain.bse.iloc[1], 1e-9)
    assert not smf.mvoprobit("y ~ x + (1 | subject) + (1 | item)", data).fit().use_t


def test_degrees_of_freedom_and_nobs_do_not_depend_on_the_spelling():
    data = ratings(0, 16, 12)
    miscoded = data.assign(between=data["between"].mask(data.index == 1, -data["between"]))
    for terms, frame in (
        ("C(within) * C(between)", data),
        ("C(within) / C(between)", data),
        ("between", miscoded),
    ):
        with quietly():
            fit = smc.mvoprobit(f"y ~ {terms} + (1 | subject) + (1 | item)", frame).fit()
        assert (fit.df_resid_inference, fit.nobs) == (10, len(data))
