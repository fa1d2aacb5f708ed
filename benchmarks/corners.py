"""What follows a fit, and hard designs, in units: python -m benchmarks.corners [CASE ...]

A unit is the Section 5b fit with its summary, in the same run.
"""

import io
import time
from collections.abc import Callable
from operator import methodcaller

import matplotlib.pyplot as plt
import numpy as np

import statsmodels_coarsened as smc

from . import designs
from .measure import measure, run_cases, target
from .speed import base, ours

FOUR = {"y1": 4, "y2": [4, 5], "y3": 3, "y4": [1, 2, 3]}
TWO = {"event": {"y1": [4, 5]}, "given": {"y2": [4, 5]}}
METHODS: dict[str, Callable] = {
    "summary_wide": lambda r: r.summary_wide().as_latex(),
    "summary_frame": lambda r: r.summary_frame(),
    "polychoric_se": lambda r: r.polychoric_se,
    "bse_exact": lambda r: r.bse_exact,
    "resid_generalized": lambda r: r.resid_generalized,
    "predict": lambda r: r.predict(),
    "get_prediction": lambda r: r.get_prediction().summary_frame(),
    "predict_joint of two": lambda r: r.predict_joint({"y1": 4, "y2": 4}),
    "simulate": lambda r: r.simulate(seed=0),
    "get_margeff": lambda r: r.get_margeff().summary(),
    "get_margeff of a conditional event": lambda r: r.get_margeff(**TWO),
    "margins": lambda r: r.margins(at={"educ": [9, 12, 18]}, by="female").summary(),
    "margins of four outcomes": lambda r: r.margins(event=FOUR),
    "treatment_effect": lambda r: r.treatment_effect("female"),
    "get_nlfun": lambda r: r.get_nlfun(lambda p: p.iloc[0] / p.iloc[1]),
    "check": lambda r: r.check(),
    "test_corr": lambda r: r.test_corr("exchangeable"),
    "test_parallel_lines": lambda r: r.test_parallel_lines(),
    "test_weighting": lambda r: r.test_weighting(),
    "test_dif": lambda r: r.test_dif("age"),
    "wald_test_terms": lambda r: r.wald_test_terms(),
    "loadings": lambda r: r.loadings,
    "plot_coefs": lambda r: r.plot_coefs(),
    "plot_corr": lambda r: r.plot_corr(),
    "plot_predictions": lambda r: r.plot_predictions("educ", "y2"),
    "plot_between_cov": lambda r: r.plot_between_cov(),
    "momcond": lambda r: r.model.momcond(r.params),
    "save": lambda r: r.save(io.BytesIO(), remove_data=True),
}


def in_units(label: str, seconds: float, bound: float) -> None:
    target(f"{label}, {seconds:.2f} s, in units", seconds / base()[1].seconds, bound, False)


def after_a_fit(label: str, method: Callable, bound: float, repeats: int = 3, **options) -> None:
    """Time a method on fresh fits, so that nothing that it works out is at hand."""
    design, times = base()[0], []
    while len(times) < repeats and sum(times) < 5:
        results = smc.suop(design.formula, design.data, **options).fit(disp=False)
        results.summary()
        start = time.perf_counter()
        method(results)
        times.append(time.perf_counter() - start)
        plt.close("all")
    in_units(label, min(times), bound)


def methods() -> None:
    plt.switch_backend("Agg")
    after_a_fit("compare_ordered_model", lambda r: r.compare_ordered_model().summary(), 10)
    after_a_fit("predict_joint of four", lambda r: r.predict_joint(FOUR), 10)
    for label, method in METHODS.items():
        after_a_fit(label, method, 10)
    after_a_fit("ability", lambda r: r.ability(), 10, common=["age"])


def slow_paths() -> None:
    """Time what the docs list as taking over ten units, each with its reason."""
    design, many = base()[0], [{f"y{k + 1}": [3, 4] for k in range(n)} for n in (5, 6, 8)]
    for answers in many:
        after_a_fit(f"predict_joint of {len(answers)}", methodcaller("predict_joint", answers), 10)
    for options in ({"event": FOUR}, {"given": {"y1": 4}}, {"at": "all"}):
        after_a_fit(f"get_margeff({options})", methodcaller("get_margeff", **options), 10)
    after_a_fit("ordered_results", lambda r: r.compare_ordered_model().ordered_results, 10)
    run = ours(smc.suop, design.formula, design.data, fit={"cov_type": "jackknife"})
    in_units("the jackknife", run.seconds, 10)
    full = smc.mvoprobit(design.formula, design.data).fit(disp=False)
    in_units("a likelihood's bootstrap sample", measure(lambda: full.bootstrap(2)).seconds / 2, 10)


def bootstrap() -> None:
    after_a_fit("bootstrap(999)", lambda r: r.bootstrap(999, seed=0), 400, repeats=1)


def pairwise_correlations() -> None:
    design = base()[0]
    run = ours(smc.suop, design.formula, design.data, fit={"corr_method": "pairwise"})
    in_units('corr_method="pairwise"', run.seconds, 4)


def dummies() -> None:
    for levels, bound in ((300, 8), (1000, 70)):
        design = designs.many_groups(levels)
        run = ours(smc.suop, design.formula, design.data)
        in_units(f"four outcomes with C(g) of {levels} levels", run.seconds, bound)
    target("megabytes", run.megabytes, 1000, at_least=False)


def fine_scales() -> None:
    for rho in (0.99, 0.998):
        design = designs.fine_scales(rho)
        run = ours(smc.suop, design.formula, design.data)
        assert (
            np.abs(run.result.error_corr.iloc[0, 1] - rho) < 4 * run.result.error_corr_se.iloc[0, 1]
        )
        in_units(f"61 levels correlated {rho}", run.seconds, 20)


if __name__ == "__main__":
    run_cases(
        [methods, slow_paths, bootstrap, pairwise_correlations, dummies, fine_scales], __doc__
    )
