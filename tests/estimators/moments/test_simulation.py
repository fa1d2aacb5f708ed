"""Known truth: the paper's figures, the coverage of intervals and the size of tests."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_coarsened as smc

from ...fixtures import designs
from ...fixtures.helpers import close, quietly, upper

TABLE_5C_2A_ERRORS = [
    *[0.0264, 0.0240, 0.0222, 0.0281, 0.0193],
    *[0.0290, 0.0396, 0.0550, 0.0733, 0.0321, 0.0386],
    *[0.0444, 0.0640, 0.0847, 0.1152, 0.0447, 0.0407],
    *[0.0212, 0.0169, 0.0173, 0.0224, 0.0282, 0.0233, 0.0253],
]

TABLE_A1 = [
    (
        [-0.5, 0, 0.75],
        [-0.75, -0.5, 0.5],
        [0.075, 0.141, 0.198, 0.290, 0.342, 0.451, 0.505, 0.601, 0.681],
    ),
    ([0], [0], [0.043, 0.087, 0.128, 0.167, 0.224, 0.264, 0.321, 0.367, 0.457]),
    ([-1, 2], [-2, 1], [0.032, 0.051, 0.092, 0.119, 0.140, 0.167, 0.189, 0.217, 0.219]),
]


def fit(design, make=None, **options):
    make = make or (smf.fmop if "time" in design.options else smf.suop)
    return make(design.formula, design.data, **design.options).fit(**options)


def test_standard_errors_of_table_5c_2a():
    for seed in range(3):
        assert (
            np.abs(fit(designs.section_5c(10_000, seed)).bse / TABLE_5C_2A_ERRORS - 1).mean() < 0.1
        )


def test_the_papers_parameters_are_recovered():
    design = designs.section_5c(100_000, 0)
    results = fit(design)
    assert results.wald_test((np.eye(24), design.params)).pvalue > 0.001
    assert (
        np.abs(upper(results.error_corr - design.corr)) < 3.5 * upper(results.error_corr_se)
    ).all()


@pytest.mark.parametrize(("cuts1", "cuts2", "published"), TABLE_A1)
def test_table_a1(cuts1, cuts2, published):
    # Each published value is a mean of 10,000 products whose spread is at most one.
    close(smc.expected_between_cov(np.arange(1, 10) / 10, cuts1, cuts2), published, atol=0.025)


def test_between_covariance_has_its_closed_form():
    rho = np.linspace(-1, 1, 41)
    close(smc.expected_between_cov(rho, [0], [0]), 4 * np.arcsin(rho) / np.pi**2, 1e-14)


def test_simulate_checks_its_input():
    x = np.zeros((5, 1))
    for arguments in (
        ([[1, 2]], [[0]]),
        ([[1]], [[1, 0]]),
        ([[1], [1]], [[0], [0]], [[1, 2], [2, 1]]),
    ):
        with pytest.raises(smc.SpecificationError):
            smc.simulate(x, *arguments)


def logistic(n, seed):
    design = designs.different_regressors(n, seed)
    slopes = [[0.4, 0.5, 0, 0], [-0.3, 0, 0.5, 0], [0.2, 0, 0, -0.5]]
    cuts = [[0], [-0.6, 0.6], [-1.2, -0.4, 0.4, 1.2]]
    x = design.data.filter(like="x")
    y = smc.simulate(x, slopes, cuts, design.corr, distr="logit", seed=[seed, 1])
    return design._replace(data=x.join(y), options={"distr": "logit"})


def tied(n, seed):
    design = designs.different_regressors(n, seed)
    x = design.data[["x0", "x1"]]
    y = smc.simulate(
        x, [[0.5, 0.3], [0.5, -0.3], [0.5, 0.1]], [[0], [-1, 1], [0.4]], design.corr, seed=[seed, 1]
    )
    params = np.array([0.5, 0.3, 0, -0.3, -1, 1, 0.1, 0.4])
    return designs.Design(
        x.join(y), "y1 + y2 + y3 ~ x0 + x1", params, design.corr, {"common": ["x0"]}
    )


def gappy_panel(n, seed):
    return designs.panel(n, seed, keep=0.7)


@pytest.mark.simulation
@pytest.mark.slow
@pytest.mark.parametrize(
    ("make_design", "n", "options"),
    [
        (designs.section_5c, 2000, {}),
        (designs.four_kinds, 1500, {}),
        (logistic, 1500, {}),
        (tied, 1500, {}),
        (gappy_panel, 1500, {"corr_method": "pairwise"}),
    ],
)
def test_coverage(make_design, n, options):
    """Over 500 samples, 95% intervals cover 93-97% on average, for each kind of parameter."""
    covered, errors = [], []
    for seed in range(500):
        design = make_design(n, seed)
        with quietly():
            results = fit(design, **options)
            error = np.append(
                results.params - design.params, upper(results.error_corr - design.corr)
            )
            bse = np.append(results.bse, upper(results.error_corr_se))
        covered.append(np.abs(error) < 1.96 * bse)  # a missing error counts as a miss
        errors.append(error)
    kinds = np.append(results.summary_frame()["kind"], ["corr"] * len(upper(design.corr)))
    coverage = {kind: np.mean(covered, axis=0)[kinds == kind].mean() for kind in set(kinds)}
    print(coverage)
    assert all(0.93 <= share <= 0.97 for share in coverage.values()), coverage
    assert (np.abs(np.mean(errors, axis=0)) < 0.35 * np.std(errors, axis=0)).all()


WAVES = np.array([1, 2, 4, 7])

NULLS = {
    "independent": lambda seed: (
        fit(designs.panel(1000, seed, np.eye(4))).test_corr("independent").pvalue
    ),
    "exchangeable": lambda seed: (
        fit(designs.panel(1000, seed, 0.4 * np.eye(4) + 0.6, keep=0.9))
        .test_corr("exchangeable")
        .pvalue
    ),
    "ar1": lambda seed: (
        fit(designs.panel(1000, seed, 0.8 ** np.abs(WAVES[:, None] - WAVES), WAVES))
        .test_corr("ar1")
        .pvalue
    ),
    "weighting in SUOP": lambda seed: (
        fit(designs.different_regressors(1000, seed)).test_weighting().pvalue
    ),
    "weighting in FMOP": lambda seed: fit(gappy_panel(1000, seed)).test_weighting().pvalue,
    "parallel lines in SUOP": lambda seed: fit(
        designs.different_regressors(1000, seed)
    ).test_parallel_lines()["pvalue"]["y3"],
    "parallel lines in FMOP": lambda seed: fit(gappy_panel(1000, seed)).test_parallel_lines()[
        "pvalue"
    ]["y"],
    "terms": lambda seed: (
        smf.suop("y2 + y3 ~ x0 + x2 + x3 + x1", designs.different_regressors(1000, seed).data)
        .fit()
        .wald_test_terms()
        .table["pvalue"]["x1"]
    ),
    "likelihood ratio": lambda seed: (
        fit(designs.panel(300, seed, np.eye(2), (1, 2)), smf.mvoprobit)
        .lr_test_independence()
        .pvalue
    ),
}


@pytest.mark.simulation
@pytest.mark.slow
@pytest.mark.parametrize("null", NULLS)
def test_size(null):
    with quietly():
        pvalues = np.array([NULLS[null](seed) for seed in range(1000)])
    print(null, (pvalues < 0.05).mean())
    assert 0.029 < (pvalues < 0.05).mean() < 0.071  # three binomial standard errors
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001
