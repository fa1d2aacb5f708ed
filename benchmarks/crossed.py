"""Crossed random effects: speed against clmm and glmer, at scale, and coverage."""

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc
from tests.fixtures import real
from tests.fixtures.panels import ratings

from .measure import measure_r, run_cases, target
from .speed import against, base, ours, show

RIGHT = "Gender + btype + situ + Anger + (1 | id) + (1 | item)"
SAMPLES = 1000


def verbal_aggression() -> None:
    data = real.verbal_aggression().assign(any=lambda d: 1 * (d["y"] > 0))
    for task, formula, distr, bound in (
        ("clmm_laplace", f"y ~ {RIGHT}", "probit", 100),
        ("glmer", f"any ~ {RIGHT}", "logit", 10),
    ):
        run = ours(smc.mvoprobit, formula, data, distr=distr)
        show("ours", run)
        against(task, measure_r(task, data, [formula]), run, bound)


def lectures() -> None:
    """InstEval: 73,421 ratings of 1,128 lecturers by 2,972 students."""
    run = ours(smc.mvoprobit, "y ~ service + (1 | s) + (1 | d)", real.load("lme4", "InstEval"))
    show("ours", run)
    target("units", run.seconds / base()[1].seconds, 300, at_least=False)
    target("megabytes", run.megabytes, 1000, at_least=False)


def coverage() -> None:
    formula, truth = "y ~ within + between + (1 | subject) + (1 | item)", np.array([0.5, 0.3])
    for size in ((40, 24), (20, 12)):
        fits = (smc.mvoprobit(formula, ratings(seed, *size)).fit() for seed in range(SAMPLES))
        ends = (fit.conf_int()[:2] for fit in fits)
        found = 100 * pd.DataFrame((end[0] < truth) & (truth < end[1]) for end in ends).mean()
        print("  {} subjects by {} items".format(*size), found.round(1).to_dict(), flush=True)


if __name__ == "__main__":
    run_cases([verbal_aggression, lectures, coverage], __doc__)
