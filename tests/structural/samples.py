"""Real and simulated data for structural models."""

from functools import cache

import numpy as np
import pandas as pd

from ..fixtures import real

TRAITS = "\n".join(f"{t} =~ " + " + ".join(f"{t}{i}" for i in range(1, 6)) for t in "ACENO")
WORRY = "worry =~ N1 + N2 + N3 + N4 + N5"
FEEDBACK = "health ~ sleep + age\nsleep ~ health + noise\nhealth ~~ sleep"
FEEDBACK_TRUTH = {
    "health~sleep": 0.4,
    "health~age": -0.5,
    "sleep~health": 0.3,
    "sleep~noise": -0.6,
    "health~~sleep": 0.2,
}
FACTORS = "f =~ y1 + y2 + y3 + y4\ng =~ y5 + y6 + y7 + y8\nf ~ x + d\ng ~ f + x"
LOADINGS = np.array([1.0, 0.8, 1.2, 0.7, 1.0, 1.1, -0.6, 0.9])
FACTORS_TRUTH = {f"{'fg'[k // 4]}=~y{k + 1}": LOADINGS[k] for k in (1, 2, 3, 5, 6, 7)}
FACTORS_TRUTH |= {"f~x": 0.4, "f~d": -0.3, "g~f": 0.5, "g~x": 0.2, "f~~f": 1.0, "g~~g": 0.64}


@cache
def _traits():
    data = real.bfi()
    data = data[data.iloc[:, :25].notna().all(axis=1)].reset_index(drop=True)
    for k in range(1, 6):
        data[f"B{k}"] = 1 * (data[f"N{k}"] > 3)
        data[f"T{k}"] = (data[f"N{k}"] + 1) // 2
    return data.assign(
        female=data["gender"] - 1,
        decades=data["age"] / 10 - 3,
        third=np.digitize(data["age"], [22, 32]),
        calm=data[["E1", "E2", "O2"]].mean(axis=1),
        order=data[["C1", "C2", "C3"]].mean(axis=1),
    ).drop(columns="education")


def traits():
    """bfi's 2,436 complete rows, with coarser copies of N1 to N5 and two continuous scores."""
    return _traits().copy()


def feedback(n=1000, seed=0, instrument=-0.6):
    """Two ratings whose latent values act on each other; theta's errors have unit variance."""
    rng = np.random.default_rng(seed)
    age, noise = rng.normal(size=(2, n))
    errors = rng.multivariate_normal([0, 0], [[1, 0.2], [0.2, 1]], n).T
    pushes = errors + np.array([-0.5 * age, instrument * noise])
    health, sleep = np.linalg.solve([[1, -0.4], [-0.3, 1]], pushes)
    ratings = {
        "health": np.digitize(health, [-1, 0, 1.2]),
        "sleep": np.digitize(sleep, [-0.8, 0.7]),
    }
    return pd.DataFrame(ratings | {"age": age, "noise": noise})


def factors(n=1000, seed=0, cluster_size=1, shift=0.0):
    """Eight items on two factors, as FACTORS says in theta.

    Clusters share a fifth of every variance, ten strata hold them, and the weights vary. `shift`
    raises y3 alone where d is one.
    """
    rng = np.random.default_rng(seed)
    cluster = np.arange(n) // cluster_size
    shared = rng.normal(size=(11, cluster[-1] + 1))[:, cluster]
    x, one, other, *errors = 0.2**0.5 * shared + 0.8**0.5 * rng.normal(size=(11, n))
    d = rng.integers(2, size=n)
    f = 0.4 * x - 0.3 * d + one
    g = 0.5 * f + 0.2 * x + 0.8 * other
    latent = LOADINGS[:, None] * np.repeat([f, g], 4, axis=0) + errors
    latent[2] += shift * d
    items = {f"y{k + 1}": np.digitize(y, [-1.2, -0.1, 1.0]) for k, y in enumerate(latent)}
    design = {"cluster": cluster, "stratum": cluster % 10}
    weight = (1 + design["stratum"] / 10) * rng.uniform(0.7, 1.3, n)
    return pd.DataFrame(items | design | {"x": x, "d": d, "weight": weight})
