"""Small random systems end in a verified root, a named warning, or a refusal of their data."""

import os
import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from ..fixtures.random_systems import random_system

SEEDS = int(os.environ.get("PROPERTY_EXAMPLES", 120))


def is_verified(fit, is_root):
    """Assert what must hold however a fit ends. Return whether it ended in a verified root."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            results = fit()
        except smc.DataError:  # the formulas and options are always valid
            return False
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
    return results.converged


def moments_are_verified(seed):
    formulas, data, options, method = random_system(seed)

    def is_root(results):
        moments = results.model.momcond(results.params)
        return (np.abs(moments.mean(0)) < 1e-6 * (1 + moments.std(0))).all()

    make = smf.fmop if "time" in options else smf.suop
    return is_verified(lambda: make(formulas, data, **options).fit(corr_method=method), is_root)


def likelihood_is_verified(seed):
    formulas, data, options, _ = random_system(seed)

    def is_root(results):
        if np.linalg.eigvalsh(results.error_corr)[0] < 1e-3:
            return any("at the boundary" in note for note in results.notes)
        score = results.model.score(results.params)
        return score @ results._details.bread @ score < 1e-3

    return is_verified(
        lambda: smf.mvoprobit(formulas, data, **options).fit(draws=16, maxiter=60), is_root
    )


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("verify", "count"),
    [
        (moments_are_verified, 40),
        (likelihood_is_verified, 10),
        pytest.param(moments_are_verified, SEEDS, marks=pytest.mark.slow),
        pytest.param(likelihood_is_verified, SEEDS // 4, marks=pytest.mark.slow),
    ],
)
def test_random_systems(verify, count):
    """Samples of 6 or 15 rows are mostly separated or constant; those of 120 seldom are."""
    verified = np.array([verify(seed) for seed in range(count)])
    is_large = np.array([len(random_system(seed)[1]) >= 120 for seed in range(count)])
    assert verified.mean() >= 0.6 and verified[is_large].mean() >= 0.8
