"""Seeded data with known parameters, at the sizes that the benchmarks use."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc


class Design(NamedTuple):
    data: pd.DataFrame
    formula: str | list[str]
    params: np.ndarray  # in the order of the fit's
    corr: np.ndarray
    options: dict


def _symmetric(lower_rows: list[list[float]]) -> np.ndarray:
    corr = np.eye(len(lower_rows) + 1)
    for row, values in enumerate(lower_rows, 1):
        corr[row, :row] = corr[:row, row] = values
    return corr


def _system(x, slopes, cuts, corr, rng) -> Design:
    """A regressor with a zero slope is left out of its equation."""
    slopes = np.asarray(slopes, dtype=float)
    y = smc.simulate(x, slopes, cuts, corr, seed=rng)
    formulas = [f"{name} ~ " + " + ".join(x.columns[row != 0]) for name, row in zip(y, slopes)]
    params = np.concatenate([[*row[row != 0], *own] for row, own in zip(slopes, cuts)])
    return Design(pd.concat([y, x], axis=1), formulas, params, corr, {})


def section_5c(n: int, seed: int) -> Design:
    """The paper's simulation. Its N(0, 2) has a standard deviation of 2."""
    rng = np.random.default_rng(seed)
    x1 = rng.normal(size=n)
    x2 = 0.5 * x1 + rng.choice([-1, 1], n)
    x3 = rng.normal(0, 2, n) + 0.5 * x2
    x4 = -0.5 * x3 + rng.choice([-1, 0, 1], n)
    slopes = [[1, 1, 1, 1], [1, 2, 3, 4], [-1, 2, -3, 4], [-1, 0.5, -1, 1]]
    cuts = [[0], [-1, 1.5], [-1, 0.5], [-1.5, -0.5, 1]]
    corr = _symmetric([[0.5], [-0.5, 0.3], [0.2, 0.6, -0.1]])
    return _system(pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": x4}), slopes, cuts, corr, rng)


def section_5b(n: int = 15_535, seed: int = 0) -> Design:
    """Eight five-level outcomes and 75 slopes, with values close to the paper's Tables 3 and 4."""
    rng = np.random.default_rng(seed)
    age, marital = rng.integers(18, 76, n), rng.choice(3, n, p=[0.62, 0.22, 0.16])
    x = pd.DataFrame(
        {
            "age": age,
            "age2": age**2 / 100,
            "female": rng.binomial(1, 0.53, n),
            "single": (marital == 1) * 1,
            "separated": (marital == 2) * 1,
            "own_income": rng.binomial(1, 0.65, n) * rng.normal(10, 0.9, n),
            "other_income": rng.binomial(1, 0.6, n) * rng.normal(10, 0.9, n),
            "children": rng.poisson(0.45, n),
            "educ": rng.integers(7, 19, n),
            "east": rng.binomial(1, 0.24, n),
            "disabled": rng.binomial(1, 0.12, n),
        }
    )
    slopes = np.array(
        [
            [-0.069, 0.06, -0.02, -0.05, -0.12, 0.029, 0, 0.04, 0, -0.17, -0.80],
            [-0.038, 0.04, -0.12, 0.05, -0.08, 0, 0.007, 0.02, 0.032, -0.11, 0],
            [-0.065, 0.08, 0.08, -0.14, -0.26, 0.040, 0.026, -0.01, 0.081, -0.39, 0],
            [-0.056, 0.08, -0.12, -0.06, -0.10, 0.073, 0, 0.03, 0.075, -0.29, -0.15],
            [-0.042, 0.06, 0.03, -0.24, -0.24, 0.018, 0.013, -0.01, 0.031, 0, -0.13],
            [-0.043, 0.06, -0.04, 0, 0, -0.027, 0.005, -0.08, -0.006, -0.13, -0.10],
            [-0.057, 0.06, 0, -0.49, -0.57, 0.001, 0.017, 0, 0.004, -0.14, -0.13],
            [-0.076, 0.08, 0.11, -0.30, -0.37, 0.031, 0.023, 0, 0.071, -0.32, 0],
        ]
    )
    centred_cuts = [
        [-1.82, -1.11, -0.34, 0.94],
        [-1.69, -0.98, -0.30, 0.73],
        [-1.71, -1.06, -0.29, 0.94],
        [-1.34, -0.74, -0.04, 1.10],
        [-2.18, -1.63, -0.95, 0.25],
        [-1.85, -1.21, -0.47, 0.65],
        [-2.19, -1.66, -0.98, 0.17],
        [-2.20, -1.60, -0.82, 0.53],
    ]
    corr = _symmetric(
        [
            [0.55],
            [0.33, 0.28],
            [0.29, 0.25, 0.80],
            [0.31, 0.30, 0.45, 0.39],
            [0.33, 0.35, 0.33, 0.29, 0.46],
            [0.36, 0.34, 0.34, 0.28, 0.46, 0.48],
            [0.40, 0.35, 0.71, 0.61, 0.56, 0.46, 0.59],
        ]
    )
    return _system(x, slopes, centred_cuts + (slopes @ x.mean().to_numpy())[:, None], corr, rng)


def different_regressors(n: int, seed: int) -> Design:
    """Three outcomes, each with a regressor of its own, and error correlations of 0.6."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x0", "x1", "x2", "x3"])
    slopes = [[0.4, 0.5, 0, 0], [-0.3, 0, 0.5, 0], [0.2, 0, 0, -0.5]]
    cuts = [[0], [-0.6, 0.6], [-1.2, -0.4, 0.4, 1.2]]
    return _system(x, slopes, cuts, 0.4 * np.eye(3) + 0.6, rng)


def panel(n: int, seed: int, corr=None, waves=(1, 2, 3, 4), keep: float = 1.0) -> Design:
    """Three levels, a regressor that varies over time and one that does not."""
    rng = np.random.default_rng(seed)
    corr = 0.15 * np.eye(len(waves)) + 0.85 if corr is None else corr
    data = pd.DataFrame({"id": np.repeat(range(n), len(waves)), "wave": np.tile(waves, n)})
    data["x"] = rng.normal(size=len(data))
    data["z"] = np.repeat(rng.normal(size=n), len(waves))
    errors = (rng.normal(size=(n, len(waves))) @ np.linalg.cholesky(corr).T).ravel()
    data["y"] = np.searchsorted([-0.5, 0.6], 0.5 * data["x"] - 0.4 * data["z"] + errors)
    data = data[rng.random(len(data)) < keep]
    options = {"groups": "id", "time": "wave"}
    return Design(data, "y ~ x + z", np.array([0.5, -0.4, -0.5, 0.6]), corr, options)


def binary_items(n: int = 10_000, items: int = 100, seed: int = 0) -> Design:
    """One factor behind the errors, five regressors, and a tenth of the answers missing."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, 5)), columns=[f"x{i}" for i in range(1, 6)])
    loadings = rng.uniform(0.4, 0.8, items)
    corr = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    design = _system(x, rng.normal(0, 0.2, (items, 5)), rng.normal(0, 0.6, (items, 1)), corr, rng)
    answers = design.data.iloc[:, :items]
    data = pd.concat([answers.mask(rng.random(answers.shape) < 0.1), x], axis=1)
    return design._replace(data=data, formula=" + ".join(answers) + " ~ " + " + ".join(x))
