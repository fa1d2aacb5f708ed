"""Coverage under two-way clusters: python -m benchmarks.two_way [SAMPLES]

Every subject rates every item once. `between` belongs to the item, and `within` is counterbalanced.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc

SLOPES, CUTS = pd.Series({"between": 0.3, "within": 0.5}), [-1, -0.3, 0.4, 1.2]
SUBJECT_SD, ITEM_SD = 0.7, 0.4
# A probit without the random intercepts estimates the slopes in units of the whole error.
MARGINAL = SLOPES / np.sqrt(1 + SUBJECT_SD**2 + ITEM_SD**2)


def ratings(subjects: int, items: int, rng: np.random.Generator) -> pd.DataFrame:
    subject, item = np.indices((subjects, items)).reshape(2, -1)
    data = pd.DataFrame({"subject": subject, "item": item})
    data["between"], data["within"] = item % 2, (subject + item) % 2
    effects = rng.normal(0, SUBJECT_SD, subjects)[subject] + rng.normal(0, ITEM_SD, items)[item]
    latent = data[SLOPES.index] @ SLOPES + effects + rng.normal(size=len(data))
    return data.assign(y=np.digitize(latent, CUTS))


def coverage(subjects: int, items: int, samples: int) -> pd.Series:
    """Return the percentage of 95% intervals that hold the truth, and of indefinite covariances."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(samples):
        model = smc.suop("y ~ between + within", ratings(subjects, items, rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", smc.CoarsenedWarning)
            fit = model.fit(cov_kwds={"groups": ["subject", "item"]})
        low, high = fit.conf_int().to_numpy()[:2].T
        holds = (low < MARGINAL) & (high > MARGINAL)
        rows.append({**holds, "indefinite": any("is indefinite" in note for note in fit.notes)})
    return 100 * pd.DataFrame(rows).mean()


if __name__ == "__main__":
    for size in ((40, 24), (20, 12)):
        found = coverage(*size, int(sys.argv[1]) if sys.argv[1:] else 1500)
        print("{} subjects by {} items".format(*size), found.round(1).to_dict(), flush=True)
