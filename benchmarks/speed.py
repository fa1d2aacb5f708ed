"""Us and the peers on the same data in one run: python -m benchmarks.speed [CASE ...]

Our time runs from the formula to the text of the summary, with all standard errors.
"""

import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from statsmodels.miscmodels.ordinal_model import OrderedModel

import statsmodels_coarsened as smc
from tests.fixtures.designs import Design, binary_items

from . import designs
from .measure import Run, measure, measure_r, run_cases, target

DATA = Path(
    os.environ.get("COARSENED_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)


def ours(make, formula, data, n_jobs=None, budget=3.0, fit=None, **options) -> Run:
    def work():
        results = make(formula, data, **options).fit(n_jobs=n_jobs, disp=False, **(fit or {}))
        results.summary().as_text()
        return results

    run = measure(work, budget)
    assert run.result.converged
    return run


def ordered_models(formulas: list[str], data: pd.DataFrame) -> Run:
    def work():
        slopes = []
        for formula in formulas:
            left, right = formula.split(" ~ ")
            terms = right.split(" + ")
            fit = OrderedModel(data[left], data[terms]).fit(method="bfgs", maxiter=500, disp=False)
            fit.summary().as_text()
            slopes.extend(fit.params.iloc[: len(terms)])
        return np.array(slopes)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return measure(work, 1.0)


def show(label: str, run: Run) -> None:
    print(f"  {label:<44}{run.seconds:9.3f} s{run.megabytes:8.0f} MB", flush=True)


def against(label: str, peer: Run | None, run: Run, bound: float, reference=None) -> None:
    """The peers are other consistent estimators, so slopes must agree within sampling error."""
    if peer is None:
        return
    slopes = (reference or run.result).summary_frame().query("kind == 'slope'")
    gap = np.abs((peer.result - slopes["coef"]) / slopes["std_err"])
    assert gap.mean() < 1, f"{label} disagrees with us by {gap.mean():.2f} standard errors"
    show(label, peer)
    print(f"    slopes differ from ours by {gap.mean():.2f} standard errors on average")
    target("times faster", peer.seconds / run.seconds, bound)


@cache
def base() -> tuple[Design, Run]:
    design = designs.section_5b()
    return design, ours(smc.suop, design.formula, design.data)


@cache
def lavaan() -> Run | None:
    return measure_r("sem", base()[0].data, base()[0].formula)


def section_5b() -> None:
    design, run = base()
    show("suop", run)
    against("R lavaan sem(ordered=)", lavaan(), run, 100)
    against("R ordinal::clm, eight fits", measure_r("clm", design.data, design.formula), run, 5)
    against("OrderedModel BFGS, eight fits", ordered_models(design.formula, design.data), run, 20)


def limit() -> None:
    design, run = base()
    single = ours(smc.suop, design.formula, design.data, n_jobs=1)
    show("suop, one thread", single)
    edges = np.random.default_rng(0).normal(0, 1.3, (32, len(design.data)))

    def work():
        for _ in range(run.result.iterations):
            for edge in edges:
                special.ndtr(edge), np.exp(-0.5 * edge * edge)

    floor = measure(work, 1.0)
    show(f"cdf and pdf per row, cut and step ({run.result.iterations} steps)", floor)
    target("one thread over the limit", single.seconds / floor.seconds, 3, at_least=False)


def likelihood() -> None:
    design = base()[0]
    run = ours(smc.mvoprobit, design.formula, design.data, budget=6)
    show(f"mvoprobit, {run.result.draws} draws", run)
    target(
        "simulation error in standard errors",
        (run.result.simulation_error / run.result.bse).max(),
        0.1,
        False,
    )
    target("megabytes", run.megabytes, 1000, at_least=False)
    against("R lavaan sem(ordered=)", lavaan(), run, 4, base()[1].result)


def _public_data(name: str) -> pd.DataFrame | None:
    if (DATA / name).exists():
        return pd.read_csv(DATA / name)
    print(f"  skipped: put {name} into the folder that COARSENED_DATA names")
    return None


def soep() -> None:
    if (data := _public_data("soep_health.csv")) is None:
        return
    data["hsat"] = data["hsat"].round()
    data["hhninc"] /= 1e4  # for the peer's sake
    formula = "hsat ~ age + female + hhninc + hhkids + educ + married"
    panel = {"groups": "ID", "time": "year"}
    run = ours(smc.fmop, formula, data, **panel)
    show("fmop", run)
    pooled = smc.fmop(formula, data, **panel).fit(weighting="identity")  # the peer's estimand
    against("OrderedModel BFGS, pooled", ordered_models([formula], data), run, 10, pooled)


def polychoric() -> None:
    if (data := _public_data("bfi.csv")) is None:
        return
    items = data.iloc[:, :25]
    run = measure(lambda: ((found := smc.polychoric(items)), found.se))
    show("polychoric, with its standard errors", run)
    if peer := measure_r("lavCor", items, []):
        assert np.abs(peer.result - run.result[0].corr.to_numpy().ravel()).max() < 1e-4
        show("R lavaan lavCor", peer)
        target("times faster", peer.seconds / run.seconds, 20)


def anes96() -> None:
    data, right = sm.datasets.anes96.load_pandas().data, " ~ age + educ + income"
    run = ours(smc.suop, "selfLR + PID + ClinLR" + right, data)
    show("suop", run)
    peer = ordered_models([left + right for left in ("selfLR", "PID", "ClinLR")], data)
    against("OrderedModel BFGS, three fits", peer, run, 10)


def _check_truth(design: Design, run: Run) -> None:
    errors = (run.result.params - design.params) / run.result.bse
    assert np.abs(errors).max() < 5, "the estimates miss the true values"


def items() -> None:
    design = binary_items()
    run = ours(smc.suop, design.formula, design.data, budget=6)
    _check_truth(design, run)
    show("suop, 100 items with gaps", run)
    target("times the Section 5b time", run.seconds / base()[1].seconds, 40, at_least=False)
    target("megabytes", run.megabytes, 2000, at_least=False)


def scaling() -> None:
    for factor in (10, 100):
        design = designs.section_5b(15_535 * factor)
        run = ours(smc.suop, design.formula, design.data)
        _check_truth(design, run)
        show(f"suop, {len(design.data):,} rows", run)
        target(
            "time per row over that at 15,535", run.seconds / factor / base()[1].seconds, 1.2, False
        )


def threads() -> None:
    design = designs.section_5b(1_000_000)
    one, two = (ours(smc.suop, design.formula, design.data, n_jobs, budget=12) for n_jobs in (1, 2))
    for name in ("params", "bse", "error_corr", "error_corr_se"):
        assert getattr(one.result, name).equals(getattr(two.result, name)), (
            f"{name} depends on n_jobs"
        )
    show("suop, a million rows, one thread", one)
    show("suop, a million rows, two threads", two)
    target("times faster, with identical results", one.seconds / two.seconds, 1.6)


def _within_three_frames(frame: float, run: Run) -> None:
    for kind, megabytes in (("allocated", run.megabytes), ("resident", run.resident)):
        target(f"{kind} peak, with the frame, over the frame", 1 + megabytes / frame, 3, False)


def memory() -> None:
    design = designs.section_5b(10_000_000)
    frame = design.data.memory_usage().sum() / 1e6
    run = ours(smc.suop, design.formula, design.data)
    _check_truth(design, run)
    show(f"suop, ten million rows ({frame:.0f} MB frame)", run)
    per_row = run.seconds / len(design.data) / (base()[1].seconds / len(base()[0].data))
    target("time per row over that at 15,535", per_row, 1.2, at_least=False)
    _within_three_frames(frame, run)


def pairwise() -> None:
    design = base()[0]
    run = ours(smc.mvoprobit, design.formula, design.data, budget=6, fit={"method": "pairwise"})
    show("mvoprobit, pairwise", run)
    against("R lavaan sem(ordered=)", lavaan(), run, 3, base()[1].result)


def random_effects() -> None:
    if (data := _public_data("srhs.csv")) is None:
        return
    data = data[data["id"] <= 1200].assign(age=lambda frame: frame["age"] / 10)  # for the peer
    formula = "srhs ~ gender + race + education + age + (1 | id)"
    run = ours(smc.mvoprobit, formula, data)
    show(f"mvoprobit, {run.result.nodes} nodes", run)
    against("R ordinal::clmm, 12 nodes", measure_r("clmm", data, [formula]), run, 200)


def groups() -> None:
    rng, n = np.random.default_rng(0), 1_000_000
    data = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("x")
    data["g"] = rng.integers(1000, size=n)
    errors = 0.3**0.5 * rng.normal(size=1000)[data["g"]] + 0.7**0.5 * rng.normal(size=n)
    data["y"] = np.digitize(0.3 * data.iloc[:, :5].sum(axis=1) + errors, [-1.2, -0.4, 0.4, 1.2])
    formula, frame = "y ~ x0 + x1 + x2 + x3 + x4", data.memory_usage().sum() / 1e6
    run = ours(smc.fmop, formula, data, groups="g", corr="exchangeable")
    assert abs(run.result.corr_params["rho"] - 0.3) < 4 * run.result.corr_params_se["rho"]
    show(f"fmop, a million rows in 1,000 groups ({frame:.0f} MB)", run)
    target("times the Section 5b time", run.seconds / base()[1].seconds, 100, at_least=False)
    _within_three_frames(frame, run)


CASES = [section_5b, limit, likelihood, pairwise, soep, random_effects, groups, polychoric, anes96]
CASES += [items, scaling, threads, memory]

if __name__ == "__main__":
    run_cases(CASES, __doc__)
