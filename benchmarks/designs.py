"""The design that only the benchmarks use. They share the others with the tests."""

import numpy as np
import pandas as pd

from tests.fixtures.designs import Design, draw_system, symmetric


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
    corr = symmetric(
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
    return draw_system(x, slopes, centred_cuts + (slopes @ x.mean().to_numpy())[:, None], corr, rng)


def many_groups(levels: int, seed: int = 0) -> Design:
    """Four outcomes of Section 5b, with a dummy for each of many groups."""
    design, rng = section_5b(), np.random.default_rng(seed)
    data = design.data.assign(g=rng.permutation(len(design.data)) % levels)
    return design._replace(
        data=data, formula=[f"{formula} + C(g)" for formula in design.formula[:4]]
    )


def fine_scales(rho: float = 0.99, seed: int = 0) -> Design:
    """Two outcomes with 61 levels and nearly the same errors."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(15_535, 2)), columns=["x1", "x2"])
    cuts = [np.linspace(-2.5, 2.5, 60)] * 2
    return draw_system(x, [[0.5, 0.2], [0.3, -0.4]], cuts, symmetric([[rho]]), rng)
