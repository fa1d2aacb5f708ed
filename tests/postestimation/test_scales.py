"""Item scales, against psych, lavaan and a known factor."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.multivariate.factor import Factor as FactorAnalysis

import statsmodels_coarsened as smc

from ..fixtures import real
from ..fixtures.helpers import REFERENCE, close, misspecified, quietly, upper, warned

PSYCH = json.loads((REFERENCE / "scale_results.json").read_text())
OPTIMIZE = 2e-4  # the tolerance of R's optimize()


@pytest.fixture(scope="module")
def bfi():
    return real.bfi().iloc[:, :25].dropna()


def test_the_correction_for_empty_cells_is_psychs(bfi):
    few = 1 * (bfi.iloc[:53, :12] >= 5)
    found = warned(
        smc.CorrelationWarning, "given a count of 0.5", lambda: smc.polychoric(few, correct=0.5)
    )
    close(found.corr, PSYCH["tetrachoric"], OPTIMIZE)
    plain = warned(smc.CorrelationWarning, "Or pass correct=0.5", lambda: smc.polychoric(few))
    is_empty = (plain.corr.abs() == 1).to_numpy() & ~np.eye(12, dtype=bool)
    close(found.corr.mask(is_empty, 0), plain.corr.mask(is_empty, 0), 1e-12)
    assert is_empty.any() and found.se.to_numpy()[is_empty].min() > 0.1
    close(pickle.loads(pickle.dumps(found)).se, found.se)


@pytest.mark.parametrize(
    ("name", "counts"),
    [("two_by_two", [[30, 0], [8, 15]]), ("three_by_three", [[20, 5, 0], [4, 30, 6], [0, 3, 25]])],
)
def test_a_corrected_table_is_psychs(name, counts):
    found = warned(
        smc.CorrelationWarning,
        "empty cells were given",
        lambda: smc.polychoric_table(counts, correct=0.5),
    )
    # For a larger table psych's shares add up to more than one, which moves its thresholds.
    close(upper(found.corr), PSYCH[name], OPTIMIZE if len(counts) == 2 else 2e-3)


def test_the_covariance_of_the_correlations(bfi):
    found = smc.polychoric(bfi.filter(like="N"))
    cov, frame = found.cov_params(), found.summary_frame()
    assert ["~~".join(pair) for pair in cov.index] == PSYCH["pairs"]
    close(np.diag(cov), frame["std_err"] ** 2, 1e-15)
    close(frame["corr"], upper(found.corr))
    close(found.cov_params("outer"), PSYCH["cov"], rtol=1e-3)  # lavaan divides by n - 1


@pytest.mark.simulation
@pytest.mark.slow
def test_the_default_covariance_is_the_bootstraps(bfi):
    items = bfi.filter(like="N")
    samples = (items.sample(frac=1, replace=True, random_state=seed) for seed in range(1000))
    spread = np.std([upper(smc.polychoric(sample).corr) for sample in samples], axis=0)
    close(upper(smc.polychoric(items).se), spread, rtol=0.07)  # three standard errors
    assert (np.sqrt(np.diag(PSYCH["cov"])) < 0.9 * spread).all()


def test_alpha_omega_and_factor_analysis(bfi):
    found = smc.polychoric(bfi.filter(regex="N|C"))
    worry = [f"N{i}" for i in range(1, 6)]
    close(found.reliability(worry), [PSYCH["alpha"], PSYCH["omega"]], 1e-5)
    flipped = smc.polychoric(bfi[worry].assign(N2=7 - bfi["N2"]))
    close(found.reliability([*worry, worry[0]]), found.reliability(worry), 1e-12)
    close(flipped.reliability(reverse=["N2"]), found.reliability(worry), 1e-8)
    with pytest.warns(smc.CorrelationWarning, match="'N2' load negatively"):
        flipped.reliability()

    corr = found.nearest_corr()
    factors = FactorAnalysis(corr=corr.to_numpy(), n_factor=2, nobs=len(bfi)).fit(
        maxiter=1000, tol=1e-10
    )
    close(np.roll(factors.communality, 5), PSYCH["communality"], 1e-5)


@pytest.mark.parametrize("continuous", [[], ["age", "copy"]])
def test_identical_items_are_a_flagged_pair(data, continuous):
    items = data[["selfLR", "PID", "age" if continuous else "educ"]]
    items = items.assign(copy=items.iloc[:, 2])
    found = warned(
        smc.DataWarning, "'copy' duplicates", lambda: smc.polychoric(items, continuous=continuous)
    )
    assert found.corr.iloc[2, 3] == 1 and np.isnan(found.se.iloc[2, 3])
    close(
        found.se.iloc[:3, :3], smc.polychoric(items.iloc[:, :3], continuous=continuous[:1]).se, 1e-9
    )
    assert found.cov_params().isna().all().tolist() == [False] * 5 + [True]


def one_factor(n, seed, dif=0.0):
    """Six items with unequal loadings; the last is exact, in other units."""
    rng, loadings = np.random.default_rng(seed), np.linspace(0.35, 0.85, 6)
    data = pd.DataFrame({"female": rng.binomial(1, 0.5, n), "x": rng.normal(size=n)})
    trait = 0.8 * data["female"] + 0.3 * data["x"] + rng.normal(size=n)
    latent = np.outer(trait, loadings) + rng.normal(size=(n, 6)) * np.sqrt(1 - loadings**2)
    latent[:, 1] += dif * data["female"]
    data[list("abcde")], data["f"] = np.digitize(latent[:, :5], [-0.4, 0.3, 1.0]), 10 * latent[:, 5]
    return data, trait


ITEMS = "a + b + c + d + e + exact(f) ~ female + x"


@pytest.mark.slow
@misspecified
def test_dif_is_not_unequal_loadings():
    results = smf.suop(ITEMS, one_factor(4000, 0)[0]).fit()
    assert results.wald_test("a.female = c.female = e.female").pvalue < 1e-6
    assert results.test_dif("female").pvalue > 0.01

    data = one_factor(4000, 0, dif=0.3)[0]
    found = smf.suop(ITEMS, data).fit().test_dif("female")
    table = found.table.loc["female"]
    assert found.df == 5 and found.pvalue < 1e-6 and table["pvalue"].idxmin() == "b"
    assert abs(table.loc["b", "dif"] - 0.3) < 2.5 * table.loc["b", "std_err"]
    tied = smf.suop(ITEMS.replace("female", "C(female)"), data, common=True).fit()
    close(tied.test_dif("female").statistic, found.statistic, rtol=1e-6)
    with pytest.raises(smc.SpecificationError, match="term of every item's formula"):
        tied.test_dif("age")


@pytest.mark.simulation
@pytest.mark.slow
def test_the_size_of_the_dif_test():
    pvalues = []
    for seed in range(1000):
        with quietly():
            found = smf.suop(ITEMS, one_factor(600, seed)[0]).fit(n_jobs=1).test_dif("female")
        pvalues.append([found.pvalue, *found.table["pvalue"]])
    close(np.mean(np.less(pvalues, 0.05), axis=0), 0.05, 0.021)  # three standard errors


@misspecified
@pytest.mark.parametrize("from_arrays", [False, True])
def test_ability_of_new_respondents(from_arrays):
    (data, _), (new, trait) = one_factor(2000, 0), one_factor(2000, 1)
    data.loc[::7, "b"] = np.nan
    model = smf.suop("a + b + c + d + censored(f, 0) ~ 1", data.assign(f=data["f"].clip(0)))
    results = (smc.SUOP(data[list("abcde")]) if from_arrays else model).fit()
    scores, data = results.ability(), data.assign(f=data["f"].clip(0))
    results.remove_data()
    results = pickle.loads(pickle.dumps(results))
    close(results.ability(data[:50]), scores[:50], 1e-6)
    close(results.ability(data[:1]), scores[:1], 1e-6)

    found = results.ability(new.assign(f=new["f"].clip(0)), standardized=True)
    # Explained and unexplained variance add up to the factor's; each is good to about 0.03.
    close(found["ability"].var() + (found["std_err"] ** 2).mean(), 1, 0.08)
    close(
        np.std((trait - trait.mean()) / trait.std() - found["ability"]),
        found["std_err"].mean(),
        0.03,
    )
    assert results.ability(data[:1] * np.nan).isna().all(axis=None)
    with pytest.raises(smc.DataError, match="'a' has levels that the fit has not seen: 9"):
        results.ability(data.assign(a=9))
