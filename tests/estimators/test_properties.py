"""Small random systems end in a verified root, a named warning or one of our errors."""

import os
import warnings

import numpy as np
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import statsmodels_coarsened as smc

from ..fixtures.random_systems import random_system

EXAMPLES = int(os.environ.get("PROPERTY_EXAMPLES", 120))


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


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
        return score @ results._details.bread @ score < 1e-3

    check(lambda: smf.mvoprobit(formulas, data, **options).fit(draws=16, maxiter=60), is_root)
