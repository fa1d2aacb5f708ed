"""Ratios, profiles and residuals, against the fit: python -m benchmarks.after_fit [CASE ...]

Each call is timed on a fresh fit of the Section 5b data, and divided by the time of that fit with
its summary. The target is on CPU time, which other work on the machine disturbs least.
"""

import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import statsmodels_coarsened as smc
from tests.fixtures.designs import Design

from . import designs
from .measure import run_cases, target

BOUND = 10
RESIDUALS: dict[str, Callable] = {
    "resid_quantile": lambda r: r.resid_quantile(),
    "plot_residuals": lambda r: r.plot_residuals(),
    "plot_residuals of age": lambda r: r.plot_residuals("age"),
    "plot_residuals of shares": lambda r: r.plot_residuals("age", kind="shares"),
}
ODDS: dict[str, Callable] = {
    "summary(eform=True)": lambda r: r.summary(eform=True).as_text(),
    "summary_wide(eform=True)": lambda r: r.summary_wide(eform=True).as_latex(),
    "plot_coefs(eform=True)": lambda r: r.plot_coefs(eform=True),
}


@cache
def design() -> Design:
    return designs.section_5b()


def timed(work: Callable[[], Any]) -> tuple[np.ndarray, Any]:
    """Return the CPU and the wall time of some work, and its result."""
    start = np.array([time.process_time(), time.perf_counter()])
    result = work()
    return np.array([time.process_time(), time.perf_counter()]) - start, result


def against_the_fit(fit: Callable[[], Any], calls: dict[str, Callable]) -> None:
    """No call leaves anything that another one uses, so one fit serves a round of them."""

    def with_summary() -> Any:
        results = fit()
        results.summary().as_text()
        return results

    plt.switch_backend("Agg")
    rounds: list[list[np.ndarray]] = []
    while len(rounds) < 3 and np.sum(rounds) < 20:
        seconds, results = timed(with_summary)
        rounds.append([seconds, *(timed(partial(call, results))[0] for call in calls.values())])
        plt.close("all")
    unit, *others = np.min(rounds, axis=0)
    print(f"  the fit: {unit[0]:.2f} s of CPU, {unit[1]:.2f} s by the clock")
    for label, seconds in zip(calls, others):
        cpu, wall = seconds / unit
        target(f"{label}, in fits ({wall:.2f} by the clock)", cpu, BOUND, at_least=False)


def ratios(smaller: Any, every_profile: bool = True) -> dict[str, Callable]:
    calls: dict[str, Callable] = {
        "llr_pvalue": lambda r: r.llr_pvalue,
        "compare_lr_test": lambda r: r.compare_lr_test(smaller),
        "one profile": lambda r: r.conf_int(method="profile", params=r.params.index[0]),
    }
    return calls | (
        {"all profiles": lambda r: r.conf_int(method="profile")} if every_profile else {}
    )


def moments() -> None:
    against_the_fit(lambda: smc.suop(design().formula, design().data).fit(disp=False), RESIDUALS)
    against_the_fit(
        lambda: smc.suop(design().formula, design().data, distr="logit").fit(disp=False), ODDS
    )


def _system(method: str) -> None:
    def fit(**options: Any) -> Any:
        model = smc.mvoprobit(design().formula, design().data, **options)
        return model.fit(method=method, disp=False)

    against_the_fit(fit, ratios(fit(common="age"), every_profile=False) | RESIDUALS)


def full() -> None:
    _system("full")


def pairwise() -> None:
    _system("pairwise")


def _first_outcome(model: Callable, terms: str, calls: dict[str, Callable], **options: Any) -> None:
    """The rows are put into groups, which get effects on the answers by a draw."""
    rng, data = np.random.default_rng(1), design().data
    data = data.assign(id=data.index // 5, item=rng.integers(100, size=len(data)))
    shifts = sum(rng.normal(0, 0.6, len(data))[data[name]] for name in ("id", "item"))
    data = data.assign(y1=(data["y1"] + shifts).round().clip(1, 5))

    def fit(formula: str) -> Any:
        return model(formula + terms, data, **options).fit(disp=False)

    formula = design().formula[0]
    against_the_fit(partial(fit, formula), ratios(fit(formula + " - age2")) | calls)


def one_outcome() -> None:
    _first_outcome(smc.mvoprobit, "", RESIDUALS, distr="logit")


def random_effect() -> None:
    _first_outcome(smc.mvoprobit, " + (1 | id)", RESIDUALS, distr="logit")


def crossed() -> None:
    _first_outcome(smc.mvoprobit, " + (1 | id) + (1 | item)", RESIDUALS)


def fixed_effects() -> None:
    _first_outcome(smc.feologit, "", {}, groups="id")


if __name__ == "__main__":
    run_cases(
        [moments, full, pairwise, one_outcome, random_effect, crossed, fixed_effects], __doc__
    )
