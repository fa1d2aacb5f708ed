"""A spread of models, and everything that they report, in terms of the public interface alone."""

import warnings

import numpy as np
import pandas as pd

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
    return pd.DataFrame(columns)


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


def of_polychoric(found):
    names = ["corr", "se", "thresholds", "thresholds_se", "nobs", "pearson"]
    return _collect({name: lambda name=name: getattr(found, name) for name in names})
