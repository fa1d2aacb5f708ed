"""A spread of models, and everything that they report, in terms of the public interface alone."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import statsmodels_coarsened as smc

WORDS = ["poor", "fair", "good", "great"]
FOUR = [
    "health ~ x + d + C(region)",
    "exact(income) ~ x + z",
    "censored(hours, lower=0) ~ x + d",
    "interval(low, high) ~ x + z",
]
PANEL = {"groups": "id", "time": "year"}
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
# Spelt out where the sample is small enough for a later default to choose otherwise.
PAPERS = {"weighting": "between", "cov_type": "robust"}


def survey(n=480):
    """Simulated answers of every kind. RandomState's stream is frozen across NumPy versions."""
    rng, row = np.random.RandomState(0), np.arange(n)
    x, z, shared = rng.normal(size=(3, n))
    person = np.repeat(rng.normal(size=n // 3), 3)
    errors = 0.55 * shared + 0.4 * person + 0.73 * rng.normal(size=(7, n))
    d, edges = rng.binomial(1, 0.4, n), np.array([-np.inf, 1, 3, 5, np.inf])
    bracket = np.searchsorted(edges, 3 + x - 0.5 * z + 2 * errors[3])
    treated = 1 * (0.3 * x + 0.8 * z + errors[5] > 0)
    health = np.digitize(0.5 * x - 0.4 * d + errors[0], [-0.8, 0, 0.9])
    sleep = np.digitize(0.4 * x + errors[4], [-0.5, 0.6])
    columns = {
        "x": x,
        "z": z,
        "d": d,
        "region": rng.choice(["north", "south", "west"], n),
        "health": health,
        "label": pd.Categorical.from_codes(health, WORDS, ordered=True),
        "income": 8 + 0.2 * x + 0.1 * z + 0.5 * errors[1],
        "hours": np.maximum(5 + 10 * x + 20 * errors[2], 0),
        "low": edges[bracket - 1],
        "high": edges[bracket],
        "sleep": sleep,
        "gappy": np.where(row % 7 == 0, np.nan, sleep),
        "treated": treated,
        "result": np.digitize(0.4 * x - 0.6 * treated + errors[6], [-0.6, 0.4]),
        "weight": 1 + row // 3 % 5 / 2,
        "count": 1 + row % 3,
        "cluster": row // 6,
        "id": row // 3,
        "year": 2000 + row % 3,
    }
    frame = pd.DataFrame(columns)
    return frame.assign(
        stratum=row // 60,
        day=pd.Timestamp("2020") + pd.to_timedelta(row % 3 * 7 + row // 3 % 2, "D"),
        wage=np.exp(frame["income"] - 8),
        worked=frame["income"].where(treated == 1),
        rested=(frame["hours"] / 10 + z).where(treated == 0),
        coded=np.where(row % 9 == 0, 99, sleep),
    )


DATA = survey()
UNBALANCED = DATA[DATA.index % 11 > 0]
FITS = {
    "families": lambda: smc.suop(FOUR, DATA).fit(),
    "families_ml": lambda: smc.mvoprobit(FOUR, DATA).fit(draws=64),
    "logit": lambda: smc.suop(FOUR[:3], DATA, distr="logit").fit(),
    "logit_ml": lambda: smc.mvoprobit(FOUR[:2], DATA, distr="logit").fit(),
    "gaps": lambda: smc.suop(["label ~ bs(x, df=3) + d", "gappy ~ center(x)"], DATA).fit(),
    "pairwise": lambda: smc.suop("health + gappy ~ x", DATA, offset={"gappy": "d"}).fit(
        weighting="identity", corr_method="pairwise"
    ),
    "ties": lambda: smc.suop("health + sleep + result ~ x + d", DATA, common=["x"]).fit(),
    "frequencies": lambda: smc.suop(FOUR[:2], DATA, freq_weights="count").fit(),
    "clusters": lambda: smc.suop(FOUR[:3], DATA, sample_weights="weight").fit(**CLUSTERED),
    "clusters_ml": lambda: smc.mvoprobit("health + gappy ~ x", DATA, sample_weights="weight").fit(
        **CLUSTERED
    ),
    "panel": lambda: smc.fmop("health ~ x + d", UNBALANCED, **PANEL).fit(**PAPERS),
    "panel_by_wave": lambda: smc.fmop(
        "sleep + exact(income) ~ x + z", DATA, wave_cuts=["sleep"], wave_slopes=["z"], **PANEL
    ).fit(**PAPERS),
    "panel_ml": lambda: smc.mvoprobit("sleep ~ x", UNBALANCED, **PANEL).fit(draws=128, seed=3),
    "recursion": lambda: smc.mvoprobit(["treated ~ x + z", "result ~ x + treated"], DATA).fit(),
    "arrays": lambda: smc.SUOP(DATA[["health", "sleep"]].to_numpy(), DATA[["x", "z"]]).fit(),
}
REPLICATES = DATA["weight"].to_numpy()[:, None] * (DATA[["cluster"]].to_numpy() % 40 != range(40))
THREE = "health + sleep + result ~ x"
DYNAMIC = "sleep ~ lag(sleep) + initial(x) + x + unit_mean(z) + (1 | id)"
RECIPES = "health ~ I(x - x.median()) + pd.qcut(z, 3) + region.astype('category').cat.codes"
# The kinds of model that each later release added.
ADDED = {
    "0.2.0": {
        "scale": lambda: smc.suop("health + exact(income) ~ x + d", DATA, scale="d").fit(),
        "scale_ml": lambda: smc.mvoprobit("health ~ x + d", DATA, scale="z").fit(),
        "nonparallel": lambda: smc.suop("health + sleep ~ x + d", DATA, nonparallel="d").fit(),
        "nonparallel_ml": lambda: smc.mvoprobit("health ~ x + d", DATA, nonparallel="d").fit(),
        "extreme_value": lambda: smc.suop(
            "health + sleep ~ x", DATA, distr={"health": "cloglog", "sleep": "loglog"}
        ).fit(),
        "scipy": lambda: smc.mvoprobit("health ~ x", DATA, distr=stats.t(5)).fit(),
        "lognormal": lambda: smc.suop("exact(wage) + sleep ~ x", DATA, distr="lognormal").fit(),
        "independent": lambda: smc.fmop("health ~ x", DATA, corr="independent", **PANEL).fit(),
        "exchangeable": lambda: smc.fmop(
            "health ~ x", DATA, groups="cluster", corr="exchangeable"
        ).fit(),
        "exchangeable_ml": lambda: smc.mvoprobit(THREE, DATA, corr="exchangeable").fit(),
        "ar1_dates": lambda: smc.fmop(
            "health + sleep ~ x", DATA, groups="id", time="day", corr="ar1"
        ).fit(),
        "lasting": lambda: smc.mvoprobit("health ~ x", DATA, corr="exchangeable+ar1", **PANEL).fit(
            method="pairwise"
        ),
        "factor": lambda: smc.suop(THREE, DATA, corr="factor").fit(),
        "factor_ml": lambda: smc.mvoprobit(THREE, DATA, corr="factor").fit(),
        "pairwise_ml": lambda: smc.mvoprobit(THREE, DATA).fit(method="pairwise"),
        "intercept": lambda: smc.mvoprobit("health ~ x + (1 | id)", DATA, distr="logit").fit(),
        "nested": lambda: smc.mvoprobit("exact(income) ~ x + (1 | cluster/id)", DATA).fit(),
        "slope": lambda: smc.mvoprobit("sleep ~ x + (1 + x | cluster)", DATA).fit(nodes=5),
        "dynamic": lambda: smc.mvoprobit(DYNAMIC, DATA, **PANEL).fit(),
        "selection": lambda: smc.mvoprobit(["treated ~ x + z", "exact(worked) ~ x"], DATA).fit(),
        "switching": lambda: smc.mvoprobit(
            ["treated ~ x + z", "exact(rested) ~ x", "exact(worked) ~ x"], DATA
        ).fit(),
        "strata": lambda: smc.suop("health + sleep ~ x", DATA, sample_weights="weight").fit(
            cov_kwds={"groups": "cluster", "strata": "stratum", "fpc": np.full(len(DATA), 40)}
        ),
        "replicates": lambda: smc.suop("health ~ x", DATA, sample_weights="weight").fit(
            cov_kwds={"weights": REPLICATES, "scale": 39 / 40}
        ),
        "jackknife": lambda: smc.suop("health + sleep ~ x", DATA[:120]).fit(cov_type="jackknife"),
        "codes": lambda: smc.suop("coded + health ~ x", DATA, na_values=[99]).fit(),
        "recipes": lambda: smc.suop(RECIPES, DATA).fit(),
    },
}
POLYCHORICS = {
    "items": lambda: smc.polychoric(DATA[["health", "gappy", "income"]], continuous=["income"]),
    "items_by_moments": lambda: smc.polychoric(
        DATA[["health", "sleep", "weight", "cluster"]],
        method="moments",
        sample_weights="weight",
        **CLUSTERED,
    ),
    "table": lambda: smc.polychoric_table([[20, 5, 1], [4, 30, 6], [1, 3, 25]]),
}
NEW = DATA[3:9]


def number(version):
    return tuple(map(int, version.split(".")))


def fits_of(version):
    """The models that a release can fit."""
    added = (fits for since, fits in ADDED.items() if number(since) <= number(version))
    return FITS | {name: make for fits in added for name, make in fits.items()}


def _flat(values):
    if isinstance(values, pd.DataFrame):
        values = values.apply(lambda c: c.cat.codes if c.dtype == "category" else c)
    elif getattr(values, "dtype", None) == "category":
        values = values.cat.codes
    return np.asarray(values, dtype=float).ravel().tolist()


def _collect(getters):
    """Call each getter, and leave out those that do not apply to the fit."""
    found = {}
    for name, getter in getters.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", smc.CoarsenedWarning)
            try:
                found[name] = _flat(getter())
            except smc.NotApplicableError:
                continue
    return found


def without_data(fit):
    """What a fit must still give after remove_data()."""
    names = ["params", "bse", "pvalues", "error_corr", "error_corr_se", "polychoric"]
    names += ["polychoric_se", "between_cov", "rsquared_mz", "bse_exact", "nobs_by_equation"]
    return _collect(
        {name: lambda name=name: getattr(fit, name) for name in [*names, "llf", "nobs"]}
        | {
            "conf_int": fit.conf_int,
            "predict": lambda: fit.predict(NEW)[:2],
            "prediction_se": lambda: fit.get_prediction(NEW).se[:2],
            "terms": lambda: fit.wald_test_terms().table["statistic"],
            "simulate": lambda: fit.simulate(NEW, seed=0),
        }
    )


def with_data(fit):
    """Everything that a fit gives."""
    model, is_likelihood = fit.model, isinstance(fit, smc.LikelihoodResults)
    return without_data(fit) | _collect(
        {
            "resid": lambda: fit.resid_generalized[1:5],
            "fitted": lambda: fit.fittedvalues[1:5],
            "margeff": lambda: fit.get_margeff().summary_frame()[["dydx", "std_err"]],
            "test_corr": lambda: fit.test_corr().statistic,
            "parallel": lambda: fit.test_parallel_lines()["statistic"],
            "own_test": lambda: (
                (fit.lr_test_independence() if is_likelihood else fit.test_weighting()).statistic
            ),
            "units": lambda: (model.score_obs if is_likelihood else model.momcond)(fit.params)[1],
            "ability": lambda: fit.ability()[:3],
        }
    )


def added_in_0_2(fit):
    """What every fit has given since release 0.2.0."""
    names = ["corr_params", "corr_params_se"]
    names += ["aic", "bic", "icc", "icc_se"] * isinstance(fit, smc.LikelihoodResults)
    return _collect(
        {name: lambda name=name: getattr(fit, name) for name in names}
        | {
            "margins": lambda: fit.margins(at={"x": [0, 1]}).summary_frame()[
                ["predicted", "std_err"]
            ],
            "effects": lambda: fit.random_effects()[:3] if hasattr(fit, "icc") else [],
        }
    )


def everything(fit, version):
    """All the numbers of a fit that a release gives."""
    return with_data(fit) | (added_in_0_2(fit) if number(version) >= (0, 2) else {})


def of_polychoric(found):
    names = ["corr", "se", "thresholds", "thresholds_se", "nobs", "pearson"]
    return _collect({name: lambda name=name: getattr(found, name) for name in names})
