"""Crossed designs by likelihood and by moments: speed, scale and coverage."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import statsmodels_coarsened as smc
from tests.fixtures import real
from tests.fixtures.panels import ratings

from .measure import measure_r, run_cases, target
from .speed import against, base, ours, show

RIGHT = "Gender + btype + situ + Anger + (1 | id) + (1 | item)"
WAYS = {"groups": ["subject", "item"], "corr": "exchangeable"}
SAMPLES = 1000
SLOPES = pd.Series({"within": 0.5, "between": 0.3})
SHARES = pd.Series({"rho[subject]": 0.49, "rho[item]": 0.25}) / 1.74  # of the variance in `ratings`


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
    data, unit = real.load("lme4", "InstEval"), base()[1].seconds
    run = ours(smc.mvoprobit, "y ~ service + (1 | s) + (1 | d)", data)
    show("by likelihood", run)
    target("units", run.seconds / unit, 300, at_least=False)
    target("megabytes", run.megabytes, 1000, at_least=False)
    run = ours(smc.fmop, "y ~ service", data, groups=["s", "d"], corr="exchangeable")
    show("by moments", run)
    target("units", run.seconds / unit, 10, at_least=False)


def _sparse_ratings(n_rows: int) -> pd.DataFrame:
    """Each subject rates 50 items, and each item has about 500 ratings."""
    rng, subject = np.random.default_rng(0), np.arange(n_rows) // 50
    item, x = rng.integers(n_rows // 500, size=n_rows), rng.normal(size=(3, n_rows))
    latent = 0.7 * rng.normal(size=n_rows)[subject] + 0.5 * rng.normal(size=n_rows)[item]
    latent += [0.5, -0.3, 0.2] @ x + rng.normal(size=n_rows)
    columns = {"subject": subject, "item": item, "y": np.digitize(latent, [-1.5, -0.5, 0.4, 1.3])}
    return pd.DataFrame(columns | dict(zip("abc", x)))


def millions() -> None:
    by_row = []
    for n_rows in (500_000, 5_000_000):
        data = _sparse_ratings(n_rows)
        run = ours(smc.fmop, "y ~ a + b + c", data, **WAYS)
        show(f"{n_rows:,} rows by moments", run)
        by_row.append(run.seconds / n_rows)
    frame = data.memory_usage().sum() / 1e6
    target("time per row", by_row[1] / by_row[0], 1, at_least=False)
    target("resident peak over the frame", 1 + run.resident / frame, 3, at_least=False)


def _report(holds: Callable[[pd.DataFrame], pd.Series]) -> None:
    for size in ((40, 24), (20, 12)):
        found = 100 * pd.DataFrame(holds(ratings(seed, *size)) for seed in range(SAMPLES)).mean()
        print("  {} subjects by {} items".format(*size), found.round(1).to_dict(), flush=True)


def _within(ends: pd.DataFrame, truth: pd.Series) -> pd.Series:
    low, high = ends.to_numpy()[:2].T
    return (low < truth) & (truth < high)


def coverage() -> None:
    formula = "y ~ within + between + (1 | subject) + (1 | item)"
    _report(lambda data: _within(smc.mvoprobit(formula, data).fit().conf_int(), SLOPES))


def coverage_by_moments() -> None:
    def holds(data: pd.DataFrame) -> pd.Series:
        fit = smc.fmop("y ~ within + between", data, **WAYS).fit()
        radius = stats.t.ppf(0.975, fit.df_resid_inference) * fit.corr_params_se
        slopes = _within(fit.conf_int(), SLOPES / np.sqrt(1.74))  # in units of the whole error
        return pd.concat([slopes, (fit.corr_params - SHARES).abs() < radius])

    _report(holds)


if __name__ == "__main__":
    run_cases([verbal_aggression, lectures, millions, coverage, coverage_by_moments], __doc__)
