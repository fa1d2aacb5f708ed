"""How often each test rejects a true hypothesis at 5%: python -m benchmarks.size [samples] [words]

The data are drawn here, without the package. Only the designs whose names hold one of the words
are run. A sample in which the package refuses the test, or gives NaN, is counted apart.
"""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

Tests = dict[str, Callable[[], float]]
Rng = np.random.Generator

CUTS = np.array([-0.6, 0.2, 1.0])
PANEL = {"groups": "id", "time": "t"}
LOW, HIGH = 3.5, 6.5


def regressors(rng: Rng, n: int, rows: int = 1) -> pd.DataFrame:
    """Return x and q, which matter, and a factor f, which does not, for n units of some rows."""
    frame = pd.DataFrame(rng.normal(size=(n * rows, 2)), columns=["x", "q"])
    frame["id"], frame["t"] = np.divmod(frame.index, rows)
    return frame.assign(f=rng.integers(3, size=n)[frame["id"]])


def errors(rng: Rng, n: int, size: int, rho: float) -> np.ndarray:
    """Return (size, n) standard normal errors with one correlation."""
    return rho**0.5 * rng.normal(size=n) + (1 - rho) ** 0.5 * rng.normal(size=(size, n))


def of_equation(fit: Any, name: str = "y", terms: bool = True) -> Tests:
    """Return the tests that any fit has. The variance's is for fits that test one equation."""

    def variance() -> float:
        return fit.check().loc["equal variance", "pvalue"]

    tests = {
        "parallel lines": lambda: fit.test_parallel_lines().loc[name, "pvalue"],
        "equal variance": variance,
    }
    if terms:
        tests["Wald"] = lambda: fit.wald_test_terms().table.loc["C(f)", "pvalue"]
        tests["t"] = lambda: fit.pvalues.filter(like="C(f)").iloc[0]
    return tests


def system(rng: Rng, n: int, make: Any, gaps: bool = False, **options: Any) -> Tests:
    """Three outcomes with exchangeable errors."""
    data, e = regressors(rng, n), errors(rng, n, 3, 0.4)
    data["y"], data["v"] = np.digitize(0.5 * data["x"] + e[0], CUTS), 1 + data["q"] + 2 * e[1]
    data["b"] = 1.0 * (0.5 * data["q"] + e[2] > 0)
    if gaps:
        data.loc[rng.random(n) < 0.3, "y"] = np.nan
    fit = make(["y ~ x + C(f)", "exact(v) ~ q", "b ~ q"], data).fit(**options)
    tests = of_equation(fit) | {"correlations": lambda: fit.test_corr("exchangeable").pvalue}
    if isinstance(fit, smc.MomentResults):
        tests["weighting"] = lambda: fit.test_weighting().pvalue
    return tests


def survey(rng: Rng, clusters: int, design: str) -> Tests:
    """Three outcomes in clusters of 15 with shared errors; weighted unless "cluster"."""
    data = regressors(rng, clusters, 15)
    e = 0.2**0.5 * errors(rng, clusters, 3, 0.4)[:, data["id"]]
    e += 0.8**0.5 * errors(rng, len(data), 3, 0.4)
    data["y"] = np.digitize(0.5 * data["x"] + e[0], CUTS)
    data["a"], data["b"] = 1 * (0.5 * data["q"].to_numpy() + e[1:] > 0)
    data["w"], data["h"] = rng.uniform(1, 3, len(data)), data["id"] // 2
    keywords: dict[str, Any] = {"groups": "id"} | ({"strata": "h"} if design == "strata" else {})
    if design == "replicates":  # the jackknife of two clusters in each stratum
        dropped = data[["h"]].to_numpy() == np.arange(clusters // 2)
        factors = np.where(dropped, 2 * (data[["id"]].to_numpy() % 2), 1)
        keywords = {"weights": data[["w"]].to_numpy() * factors, "scale": 1, "mse": True}
    weights = None if design == "cluster" else "w"
    model = smf.suop(["y ~ x + C(f)", "a + b ~ q"], data, sample_weights=weights)
    fit = model.fit(cov_kwds=keywords)
    return of_equation(fit) | {
        "correlations": lambda: fit.test_corr("exchangeable").pvalue,
        "weighting": lambda: fit.test_weighting().pvalue,
    }


def varying(rng: Rng, make: Any) -> Tests:
    """A logit whose scale depends on q."""
    data = regressors(rng, 1000)
    data["y"] = np.digitize(data["x"] + np.exp(0.3 * data["q"]) * rng.logistic(size=1000), 2 * CUTS)
    return of_equation(make("y ~ x + C(f)", data, distr="logit", scale="q").fit())


def panel(
    rng: Rng, n: int, structure: str, make: Any, dropout: bool = False, **model: Any
) -> Tests:
    """Four waves. With `dropout`, most of those with the lowest first answer miss the last two."""
    data, lag = regressors(rng, n, 4), np.abs(np.subtract.outer(range(4), range(4)))
    corr = 0.6**lag if structure == "ar1" else np.where(lag, 0.5, 1)
    latent = 0.5 * data["x"] + rng.multivariate_normal(np.zeros(4), corr, n).ravel()
    data["y"] = np.digitize(latent, CUTS)
    if dropout:
        leaves = (data["y"].to_numpy()[::4] == 0) & (rng.random(n) < 0.8)
        data = data[~(leaves[data["id"]] & (data["t"] > 1))]
    fit = make("y ~ x + C(f)", data, **PANEL, **model).fit()
    tests = of_equation(fit) | {"correlations": lambda: fit.test_corr(structure).pvalue}
    if isinstance(fit, smc.MomentResults):
        tests["weighting"] = lambda: fit.test_weighting().pvalue
    return tests


def linked(rng: Rng, link: str) -> Tests:
    """A binary outcome d that is a regressor of y, or that selects it."""
    data, e = regressors(rng, 1500), errors(rng, 1500, 2, 0.6)
    data["d"] = 1 * (0.8 * data["q"] + 0.4 * data["x"] + e[0] > -0.2)
    data["y"] = np.digitize(0.5 * data["x"] + 0.6 * data["d"] * (link == "d") + e[1], CUTS + 0.3)
    if link != "d":
        data["y"] = data["y"].where(data["d"] == 1)
    return of_equation(smf.mvoprobit(["d ~ q + x", f"y ~ x + C(f) + {link}"], data).fit())


def effects(rng: Rng, distr: str, slope: float = 0.0, scale: float = 0.0) -> Tests:
    """300 groups of five with a random intercept, and perhaps a random slope or a scale."""
    data = regressors(rng, 300, 5)
    level, by_x = rng.normal(size=(2, 300))[:, data["id"]]
    noise = rng.normal(size=1500) if distr == "probit" else rng.logistic(size=1500) / 1.8
    latent = (0.5 + slope * by_x) * data["x"] + 0.8 * level + np.exp(scale * data["q"]) * noise
    data["y"] = np.digitize(latent, CUTS)
    formula = "y ~ x + C(f) + " + ("(1 + x | id)" if slope else "(1 | id)")
    model = smf.mvoprobit(formula, data, distr=distr, scale="q" if scale else None)
    return of_equation(model.fit(nodes=5 if slope else 8))


def dynamic(rng: Rng) -> Tests:
    """Wooldridge's model, with four waves after the first."""
    data, y = regressors(rng, 400, 5), np.empty((5, 400), int)
    y[0], x = rng.integers(4, size=400), data["x"].to_numpy().reshape(400, 5).T
    effect = 0.2 * y[0] + 0.7 * rng.normal(size=400)
    for t in range(1, 5):
        y[t] = np.digitize(0.3 * y[t - 1] + 0.5 * x[t] + effect + rng.normal(size=400), CUTS + 0.7)
    formula = "y ~ lag(y) + initial(y) + x + C(f) + (1 | id)"
    return of_equation(smf.mvoprobit(formula, data.assign(y=y.T.ravel()), **PANEL).fit(nodes=8))


def independent(rng: Rng, term: str = "", rows: int = 3, step: float = 1, **model: Any) -> Tests:
    """300 units whose rows have independent errors; a `step` of 0 makes the times irregular."""
    data = regressors(rng, 300, rows)
    data["y"] = np.digitize(0.5 * data["x"] + rng.normal(size=len(data)), CUTS)
    data["t"], data["half"] = data["t"] * step if step else data["t"] ** 1.2, data["t"] // 2
    options: dict[str, Any] = {"nodes": 5} if term or rows > 3 else {"draws": 32}
    fit = smf.mvoprobit(f"y ~ x {term}", data, **model).fit(**options)
    tests = {"likelihood ratio": lambda: fit.lr_test_independence().pvalue}
    if "rho" in fit.params:
        tests["z of rho"] = lambda: np.nan_to_num(fit.pvalues["rho"], nan=1.0)
    return tests


def items(
    rng: Rng,
    n: int,
    variance: float = 1.0,
    levels: int = 3,
    booklets: str = "",
    distr: str = "probit",
) -> Tests:
    """Six items of one trait, whose mean and `variance` differ in a second group.

    Booklets are "linked", each without two items, or "apart", with no item in common.
    """
    loadings, group = np.array([0.8, 0.7, 0.6, 0.7, 0.5, 0.8]), np.arange(n) % 2
    trait = 0.5 * group + np.where(group, variance**0.5, 1) * rng.normal(size=n)
    noise = rng.normal(size=(n, 6)) if distr == "probit" else rng.logistic(size=(n, 6)) / 1.8
    latent = np.outer(trait, loadings) + noise * np.sqrt(1 - loadings**2) - np.linspace(-1, 1, 6)
    data = pd.DataFrame(np.digitize(latent, [-0.3, 0.3][: levels - 1]), columns=list("abcdef"))
    if booklets:
        size = 2 if booklets == "linked" else 3
        data = data.mask(rng.integers(6 // size, size=(n, 1)) == np.arange(6) // size)
    test = (
        smf.suop("a + b + c + d + e + f ~ g", data.assign(g=group), distr=distr).fit().test_dif("g")
    )
    return {"DIF": lambda: test.pvalue, "DIF of one item": lambda: test.table["pvalue"].iloc[0]}


DESIGNS: dict[str, Callable[[Rng], Tests]] = {
    "system, moments": partial(system, n=1000, make=smf.suop),
    "system, moments, 150 units": partial(system, n=150, make=smf.suop),
    "system, moments, missing answers": partial(system, n=1000, make=smf.suop, gaps=True),
    "system, likelihood": partial(system, n=1000, make=smf.mvoprobit),
    "system, pairwise": partial(system, n=1000, make=smf.mvoprobit, method="pairwise"),
    "survey, 30 clusters": partial(survey, clusters=30, design="cluster"),
    "survey, 80 clusters": partial(survey, clusters=80, design="cluster"),
    "survey, 40 strata of two": partial(survey, clusters=80, design="strata"),
    "survey, 30 replicates": partial(survey, clusters=60, design="replicates"),
    "scale equation, logit": partial(varying, make=smf.suop),
    "panel, moments, AR(1)": partial(panel, n=500, structure="ar1", make=smf.fmop),
    "panel, moments, 100 units": partial(panel, n=100, structure="exchangeable", make=smf.fmop),
    "panel, likelihood, dropout": partial(
        panel,
        n=600,
        structure="exchangeable",
        make=smf.mvoprobit,
        dropout=True,
        corr="exchangeable",
    ),
    "link, treatment": partial(linked, link="d"),
    "link, selection": partial(linked, link="1"),
    "random intercept, probit": partial(effects, distr="probit"),
    "random intercept, logit": partial(effects, distr="logit"),
    "random intercept, scale": partial(effects, distr="probit", scale=0.3),
    "random slope": partial(effects, distr="probit", slope=0.5),
    "random intercept, dynamic": dynamic,
    "ratio, unstructured": partial(independent, **PANEL),
    "ratio, exchangeable": partial(independent, rows=2, corr="exchangeable", **PANEL),
    "ratio, exchangeable in long form": partial(
        independent, rows=4, corr="exchangeable", groups="id"
    ),
    "ratio, AR(1) every second year": partial(independent, step=2, corr="ar1", **PANEL),
    "ratio, AR(1) at irregular times": partial(independent, step=0, corr="ar1", **PANEL),
    "ratio, exchangeable+ar1": partial(independent, corr="exchangeable+ar1", **PANEL),
    "ratio, factor of six": partial(independent, rows=6, corr="factor", **PANEL),
    "ratio, intercept": partial(independent, term="+ (1 | id)"),
    "ratio, nested": partial(independent, term="+ (1 | id/half)", rows=4),
    "ratio, slope": partial(independent, term="+ (1 + x | id)", rows=5),
    "items, equal variances": partial(items, n=600),
    "items, unequal variances": partial(items, n=2000, variance=1.5),
    "items, binary, unequal variances": partial(items, n=2000, variance=2, levels=2),
    "items, logit, unequal variances": partial(items, n=1000, variance=1.5, distr="logit"),
    "items, linked booklets": partial(items, n=1200, variance=1.5, booklets="linked"),
    "items, booklets apart": partial(items, n=2000, variance=1.5, booklets="apart"),
}


def pvalues(design: Callable[[Rng], Tests], samples: int) -> pd.DataFrame:
    """Return the p-value of each test in each sample; NaN where there is none."""
    found: dict[str, dict[int, float]] = defaultdict(dict)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.CoarsenedWarning)
        for seed in range(samples):
            for name, test in design(np.random.default_rng(seed)).items():
                try:
                    found[name][seed] = float(test())
                except smc.NotApplicableError:
                    found[name][seed] = np.nan
    return pd.DataFrame(found)


def lines(found: pd.DataFrame) -> Iterator[str]:
    """Yield each test's size, and whether it is off the target by more than chance allows."""
    for name, column in found.items():
        if not (count := column.count()):
            yield f"{name} refused"
            continue
        rejected = int((column < 0.05).sum())
        low, high = 100 * np.array(stats.binomtest(rejected, count).proportion_ci())
        mark = " FAILS" * bool(high < LOW or low > HIGH)
        yield f"{name} {100 * rejected / count:.1f}{f' of {count}' * int(count < len(found))}{mark}"


def main() -> None:
    samples, words = int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or [""]
    for name, design in DESIGNS.items():
        if any(word in name for word in words):
            start = time.process_time()
            text = "; ".join(lines(pvalues(design, samples)))
            print(f"{name}: {text} ({time.process_time() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
