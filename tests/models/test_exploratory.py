"""efa against psych, closed forms and known truth; and its guards."""

import io
import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import statsmodels_coarsened as smc
from statsmodels_coarsened._postestimation.exploratory.extraction import extract, most_factors
from statsmodels_coarsened._postestimation.exploratory.rotation import ROTATIONS, rotate

from ..fixtures import real
from ..fixtures.helpers import REFERENCE, close, quietly, warned

PSYCH = json.loads((REFERENCE / "exploratory.json").read_text())
TWO = np.kron(np.eye(2), np.ones((4, 1))) * np.linspace(0.8, 0.6, 8)[:, None]
PHI = np.array([[1, 0.4], [0.4, 1]])


def latent_items(n, loadings=TWO, phi=PHI, seed=0):
    corr = loadings @ phi @ loadings.T
    np.fill_diagonal(corr, 1)
    draws = np.random.default_rng(seed).normal(size=(n, len(corr))) @ np.linalg.cholesky(corr).T
    return pd.DataFrame(draws).add_prefix("q")


def rated(latent, cuts=(-0.5, 0.3, 1.2)):
    return latent.apply(np.digitize, bins=cuts)


@pytest.fixture(scope="module")
def items():
    return rated(latent_items(600))


@pytest.fixture(scope="module")
def found(items):
    return smc.efa(items, n_samples=19)


# R stops its rotations at a gradient of 1e-5, and varimax sooner: at a relative gain of 1e-5.
@pytest.mark.sampled(7)
@pytest.mark.parametrize(
    ("case", "options", "tol"),
    [
        ("whole", {}, 1e-4),
        ("none", {"rotation": None}, 1e-5),
        ("oblimin", {}, 1e-4),
        ("normalized", {"normalize": True}, 1e-4),
        ("quartimax", {"rotation": "quartimax"}, 1e-4),
        ("varimax", {"rotation": "varimax"}, 1e-3),
        ("promax", {"rotation": "promax"}, 1e-3),
    ],
)
def test_five_factors_of_bfi_are_psychs(case, options, tol):
    ours, theirs = smc.efa(real.bfi().iloc[:, :25].dropna(), 5, **options), PSYCH[case]
    for name in ("loadings", "factor_corr", "communality", "rmsr"):
        close(getattr(ours, name), theirs[name], tol)
    close(ours.explained_variance["variance"], theirs["variance"], rtol=2 * tol)  # of squares
    close(ours.eigenvalues["observed"], PSYCH["eigenvalues"], 1e-5)
    assert ours.converged and ours.nobs == 2436


def test_three_items_have_a_closed_form(items):
    three = smc.efa(items.iloc[:, :3], 1)
    (_, ab, ac), (_, _, bc), _ = three.corr.to_numpy()
    close(three.communality, [ab * ac / bc, ab * bc / ac, ac * bc / ab], 1e-6)
    close(three.resid_corr, 0, 1e-6)


def test_exact_correlations_give_back_their_factors():
    corr = TWO @ PHI @ TWO.T
    np.fill_diagonal(corr, 1)
    unrotated, rng = extract(corr, 2, 1000).loadings, np.random.default_rng(0)
    rotated = rotate(unrotated, ROTATIONS["oblimin"], False, 3, 1000, rng).in_order()
    close(rotated.loadings, TWO, 1e-5)
    close(rotated.factor_corr, PHI, 1e-5)


def test_other_starts_leave_a_stationary_point():
    """The principal axes of two equal clusters are the worst rotation, and have no gradient."""
    axes = np.repeat([[0.5, 0.5], [0.5, -0.5]], 3, axis=0)
    stuck, free = (
        rotate(axes, ROTATIONS["varimax"], True, n_starts, 1000, np.random.default_rng(0))
        for n_starts in (1, 4)
    )
    close(stuck.loadings, axes, 1e-12)
    close(np.sort(np.abs(free.loadings)), np.tile([0, 0.5**0.5], (6, 1)), 1e-5)
    assert free.n_best == 3


def test_parallel_analysis_finds_the_factors(found):
    assert found.n_factors == 2
    close(found.loadings, TWO, 0.15)  # three standard errors
    close(found.structure, found.loadings.to_numpy() @ found.factor_corr.to_numpy(), 1e-12)
    assert "finds 2 factors" in found.summary().as_text()


def test_counts_are_repeated_rows_also_for_chance(items):
    """Shuffling the rows without their copies would leave the noise of a quarter as many."""
    few, options = items[:100], {"n_samples": 19, "n_starts": 3}
    counted = smc.efa(few.assign(n=4), freq_weights="n", **options)
    repeated = smc.efa(few.loc[few.index.repeat(4)], **options)
    close(counted.loadings, repeated.loadings, 1e-5)
    close(counted.eigenvalues, repeated.eigenvalues, 1e-6)


@pytest.mark.slow
def test_chance_shrinks_with_the_root_of_huge_counts(items, found):
    huge = smc.efa(items.iloc[:, :4].assign(n=10**6), freq_weights="n", n_samples=19)
    plain = smc.efa(items.iloc[:, :4], n_samples=19)
    excess = [each.eigenvalues["chance"][1] - 1 for each in (huge, plain)]
    close(1000 * excess[0], excess[1], rtol=0.5)  # each is the largest of 19 draws


def test_the_data_options_are_polychorics(items):
    frame = items.assign(q7=latent_items(600)["q7"], w=1 + items.index % 3)
    frame.loc[::9, "q1"] = 99
    options = {"continuous": ["q7"], "na_values": [99], "sample_weights": "w"}
    before, columns = frame.copy(), {name: frame[name].to_numpy() for name in frame}
    ours = smc.efa(pl.DataFrame(columns), n_samples=19, n_starts=3, **options)
    close(ours.corr, smc.polychoric(frame, **options).corr, 1e-12)
    assert ours.n_factors == 2 and list(ours.loadings.index) == list(items)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.slow
def test_clusters_widen_chance_by_their_design_effect(items):
    """Four copies of each row, as a cluster, are worth one row."""
    copies = items.loc[items.index.repeat(4)].reset_index(names="person")
    clustered = smc.efa(copies, cov_kwds={"groups": "person"}, n_samples=99)
    plain = smc.efa(items, n_samples=99)
    # Ignoring the clusters would halve it. A percentile of 99 draws varies by about 5%.
    close(clustered.eigenvalues["chance"][1] - 1, plain.eigenvalues["chance"][1] - 1, rtol=0.2)


@pytest.mark.slow
@pytest.mark.simulation
@pytest.mark.parametrize("design", ["skewed", "weights and missing", "clusters"])
def test_unrelated_items_seldom_give_a_factor(design):
    count = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        latent, options = pd.DataFrame(rng.normal(size=(400, 6))).add_prefix("q"), {}
        if design == "clusters":
            latent = (latent + np.repeat(rng.normal(size=(80, 6)), 5, axis=0)) / 2**0.5
            options = {"cov_kwds": {"groups": np.arange(400) // 5}}
        frame = rated(latent, [1.0] if design == "skewed" else [-0.5, 0.5])
        if design == "weights and missing":
            frame = frame.mask(rng.random(frame.shape) < 0.3)
            options = {"sample_weights": rng.lognormal(0, 0.7, 400)}
        try:
            with quietly():
                count += smc.efa(frame, n_samples=19, seed=seed, **options).n_factors > 0
        except smc.DataError as error:
            assert "finds no factor" in str(error)
    assert 0.001 < stats.binom.cdf(count, 200, 0.05) < 0.999, count


def test_a_heywood_case_is_named():
    corr = [[1, 0.7, 0.7], [0.7, 1, 0.3], [0.7, 0.3, 1]]  # the first communality is 1.63
    latent = np.random.default_rng(0).multivariate_normal(np.zeros(3), corr, 500, method="cholesky")
    frame = rated(pd.DataFrame(latent, columns=list("abc")))
    warned(smc.CorrelationWarning, "of its own to 'a' (a Heywood case)", lambda: smc.efa(frame, 1))


def test_a_factor_without_items_is_warned_of(items):
    message = "Fewer than three items load 0.3 or more on 'F2'"
    warned(smc.InferenceWarning, message, lambda: smc.efa(items.iloc[:, :6], 2, n_starts=3))


def test_a_search_that_stops_early_is_warned_of(items):
    for step in ("extraction", "rotation"):
        message = f"The {step} of the factors did not converge"
        early = warned(smc.ConvergenceWarning, message, lambda: smc.efa(items, 2, maxiter=2))
    assert not early.converged and "not converged" in repr(early)


def test_an_indefinite_matrix_is_warned_of_and_can_be_repaired():
    few = 1 * (real.bfi().iloc[:, :12].dropna()[:40] >= 5)
    options = {"n_factors": 1, "correct": 0.5}
    warned(smc.CorrelationWarning, "is indefinite", lambda: smc.efa(few, **options))
    repaired = warned(
        smc.CorrelationWarning, "nearest valid matrix", lambda: smc.efa(few, repair=True, **options)
    )
    assert repaired.eigenvalues["observed"].min() > 0


def test_the_most_factors_leave_no_negative_degrees_of_freedom():
    for size in range(1, 200):
        assert most_factors(size) == max(k for k in range(size) if (size - k) ** 2 >= size + k)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_factors": 5}, "8 items determine at most 4"),
        ({"n_factors": 0}, "n_factors=0 must be a whole number"),
        ({"n_factors": 2.5}, "n_factors=2.5 must be a whole number"),
        ({"rotation": "geomin"}, "Use one of 'oblimin'"),
        ({"normalize": "no"}, "must be True or False"),
        ({"n_samples": 5}, "at least 19"),
        ({"nfactors": 2}, "Did you mean 'n_factors'"),
    ],
)
def test_bad_options_are_refused(items, options, message):
    with pytest.raises(smc.SpecificationError, match=message):
        smc.efa(items, **options)


def test_data_that_cannot_give_factors_are_refused(items):
    apart = items.assign(q0=items["q0"][:300], q1=items["q1"][300:])
    unrelated = rated(latent_items(300, np.zeros((4, 2))))
    for frame, options, message in [
        (items.corr(), {}, "efa takes the answers"),
        (items.iloc[:, :2], {}, "at least three items"),
        (apart, {"repair": True}, "no correlation of 'q0' and 'q1'"),
        (unrelated, {"n_samples": 19}, "finds no factor"),
    ]:
        with quietly(), pytest.raises(smc.CoarsenedError, match=message):
            smc.efa(frame, **options)


def test_tables_plots_and_saving(found):
    text = found.summary(cutoff=0.3, sort=True).as_text()
    assert f"{found.loadings.iloc[0, 0]:.3f}" in text and "Factor correlations" in text
    assert len(next(line for line in text.splitlines() if line.startswith("q0")).split()) == 4
    assert "tabular" in found.summary().as_latex()
    heat, scree = found.plot(sort=False).axes[0], found.plot_scree().axes[0]
    close(heat.images[0].get_array(), found.loadings)
    assert len(heat.texts) == 8
    close([line.get_ydata() for line in scree.lines], found.eigenvalues.T)
    plt.close("all")

    found.save(file := io.BytesIO())
    assert b"statsmodels_coarsened._" not in file.getvalue() + pickle.dumps(smc.efa)
    file.seek(0)
    assert smc.load(file).summary().as_text() == found.summary().as_text()
