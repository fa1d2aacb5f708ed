"""pool: the time of each call, and coverage after imputing with MICEData.

python -m benchmarks.pooling [speed] [coverage]
"""

import time

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc
from tests.fixtures.imputations import MARGIN, SLOPES, imputations, incomplete

from . import designs
from .measure import run_cases, target

CALLS = {
    "pool and bse": lambda pooled: pooled.bse,
    "summary": lambda pooled: pooled.summary().as_text(),
    "summary_wide": lambda pooled: pooled.summary_wide().as_text(),
    "compare": lambda pooled: repr(smc.compare([pooled])),
    "error_corr_se": lambda pooled: pooled.error_corr_se,
    "polychoric_se": lambda pooled: pooled.polychoric_se,
    "wald_test_terms": lambda pooled: pooled.wald_test_terms(),
    "predict": lambda pooled: pooled.predict(),
    "margins": lambda pooled: pooled.margins(at={"east": [0, 1]}).summary().as_text(),
    "get_margeff": lambda pooled: pooled.get_margeff().summary().as_text(),
}


def _best(work, prepare=lambda: None) -> np.ndarray:
    """The least CPU and wall seconds of three runs."""
    times = []
    for _ in range(3):
        given, start = prepare(), np.array([time.process_time(), time.perf_counter()])
        work(given)
        times.append([time.process_time(), time.perf_counter()] - start)
    return np.min(times, axis=0)


def speed() -> None:
    """Five imputations of the Section 5b model. Each call starts from fits that are fresh."""
    design, rng = designs.section_5b(), np.random.default_rng(0)
    educ = design.data["educ"]
    sets = [design.data.assign(educ=educ + rng.normal(size=len(educ))) for _ in range(5)]
    base = _best(lambda _: smc.suop(design.formula, design.data).fit().summary().as_text())
    print(f"  Section 5b, formula to summary: {base[0]:.3f} s CPU, {base[1]:.3f} s wall")
    models = [smc.suop(design.formula, data) for data in sets]
    for name, call in CALLS.items():
        cpu, wall = _best(
            lambda fits, call=call: call(smc.pool(fits)),
            lambda: [model.fit() for model in models],
        )
        label = f"{name} ({wall / base[1]:.1f} by wall time), times that in CPU"
        target(label, cpu / base[0], 10, at_least=False)


def coverage() -> None:
    """The percentage of 95% intervals that hold the truth, and of true hypotheses accepted."""
    found = []
    for seed in range(1000):
        data = incomplete(500, seed)
        fits = [smc.suop("y ~ x + z + u + v", each).fit() for each in imputations(data, 5, seed)]
        line = {}
        for name, results in (("pooled", smc.pool(fits)), ("one imputation", fits[0])):
            ends = results.conf_int().loc[SLOPES.index]
            line |= {(name, k): v for k, v in SLOPES.between(ends[0], ends[1]).items()}
            margin = results.margins(at={"x": 1}, event={"y": 2}, unconditional=True)
            low, high = margin.conf_int()[0]
            line[name, "margin"] = low < MARGIN < high
            line[name, "joint"] = results.wald_test((np.eye(4, 6), SLOPES)).pvalue > 0.05
        found.append(line)
    shares = pd.Series(100 * pd.DataFrame(found).mean().to_numpy(), pd.Index(found[0]))
    print(shares.unstack().round(1))
    intervals = shares["pooled"].drop("joint")
    target("least coverage", intervals.min(), 93)
    target("most coverage", intervals.max(), 97, at_least=False)


if __name__ == "__main__":
    run_cases([speed, coverage], __doc__)
