"""Small random systems end in a verified root, a named warning or one of our errors."""

import os
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import statsmodels_coarsened as smc

EXAMPLES = int(os.environ.get("PROPERTY_EXAMPLES", 120))


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def random_system(seed):
    rng = np.random.default_rng(seed)
    n, n_outcomes = rng.choice([6, 15, 40, 120, 300]), rng.integers(1, 4)
    data = pd.DataFrame(
        {
            "x": rng.standard_t(3, n),
            "d": rng.binomial(1, rng.choice([0.05, 0.5]), n),
            "g": rng.integers(3, size=n),
        }
    )
    factor, loading, formulas = rng.normal(size=n), rng.choice([0, 0.6, 0.95, 0.999]), []
    for k in range(n_outcomes):
        error = rng.choice([-1, 1]) * loading * factor + np.sqrt(1 - loading**2) * rng.normal(
            size=n
        )
        latent = rng.choice([0, 0.5, 4]) * data["x"] + rng.normal() * data["d"] + error
        kind = rng.choice(
            ["y{}"] * 4 + ["exact(y{})", "censored(y{}, lower=0)", "interval(y{0}, y{0} + 2)"]
        )
        values = {"e": latent, "c": latent.clip(0), "i": latent // 2 * 2}.get(kind[0])
        if values is None:
            values = np.digitize(latent, np.sort(rng.normal(size=rng.integers(1, 5))))
        data[f"y{k}"] = np.where(rng.random(n) < rng.choice([0, 0, 0.1, 0.6]), np.nan, values)
        formulas.append(
            f"{kind.format(k)} ~ {rng.choice(['1', 'x', 'x + d', 'x + C(g)', 'd + I(x**2) + x'])}"
        )
    data["x"] = data["x"] * rng.choice([1, 1e6, 1e-6])
    options = {
        "distr": str(rng.choice(["probit", "probit", "logit"])),
        "common": bool(rng.random() < 0.2),
    }
    if rng.random() < 0.3:
        options |= {
            "groups": np.arange(n) // 2,
            "time": np.arange(n) % 2,
            "wave_cuts": bool(rng.random() < 0.3),
        }
    elif rng.random() < 0.4:
        options[str(rng.choice(["freq_weights", "sample_weights"]))] = rng.integers(4, size=n)
    return formulas, data, options, str(rng.choice(["moments", "pairwise"]))


def check(fit, is_root):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            results = fit()
        except smc.CoarsenedError:
            return
        estimates = [results.params, results.bse, results.rsquared_mz]
        pairs = [
            results.error_corr,
            results.error_corr_se,
            results.polychoric,
            results.polychoric_se,
        ]
        exact, root = results.bse_exact, not results.converged or is_root(results)
        text = results.summary().as_text()
    kinds = {warning.category for warning in caught}
    assert all(issubclass(kind, smc.CoarsenedWarning) for kind in kinds), [
        str(w.message) for w in caught
    ]
    assert root and results.converged != (smc.ConvergenceWarning in kinds)
    assert not kinds or "Warning: " in text
    if results.converged:
        explained = smc.CorrelationWarning in kinds
        assert np.isfinite(exact).all() and np.isfinite(results.params).all()
        assert explained or all(np.isfinite(np.asarray(part)).all() for part in estimates + pairs)


@seeded(EXAMPLES)
@given(st.integers(0, 10**6))
def test_moments(seed):
    formulas, data, options, method = random_system(seed)

    def is_root(results):
        moments = results.model.momcond(results.params)
        return (np.abs(moments.mean(0)) < 1e-6 * (1 + moments.std(0))).all()

    make = smf.fmop if "time" in options else smf.suop
    check(lambda: make(formulas, data, **options).fit(corr_method=method), is_root)


@seeded(EXAMPLES // 6)
@given(st.integers(0, 10**6))
def test_likelihood(seed):
    formulas, data, options, _ = random_system(seed)

    def is_root(results):
        if np.linalg.eigvalsh(results.error_corr)[0] < 1e-3:
            return any("at the boundary" in note for note in results.notes)
        score = results.model.score(results.params)
        return score @ results._settings.bread @ score < 1e-3

    check(lambda: smf.mvoprobit(formulas, data, **options).fit(draws=16, maxiter=60), is_root)
