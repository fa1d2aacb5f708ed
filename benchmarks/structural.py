"""sem: its time against lavaan, a hundred items, its coverage, and the size of its tests.

python -m benchmarks.structural [speed] [large] [coverage] [size]
"""

import subprocess
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc
from tests.structural import samples

from . import designs
from .measure import resident_growth, run_cases, target

SURVEY = {"groups": "cluster", "strata": "stratum"}


def best_times(work: Callable[[], object], repeat: int) -> tuple[float, float]:
    """The least CPU time and the least wall time."""
    timers = time.process_time, time.perf_counter
    cpu, wall = (min(timeit.repeat(work, timer=t, number=1, repeat=repeat)) for t in timers)
    return cpu, wall


def to_summary(text: str, data: pd.DataFrame, by: str | None = None) -> smc.SEMResults:
    results = smc.sem(text, data, by=by).fit()
    results.summary().as_text()
    return results


def speed() -> None:
    """Five factors on bfi, from the text to the summary."""
    data, regressed = samples.traits(), "\nA + C + E + N + O ~ decades + female"
    for label, text, by, bound in [
        ("five factors", samples.TRAITS, None, 25),
        ("two groups", samples.TRAITS, "female", 25),
        ("two covariates", samples.TRAITS + regressed, None, 50),
    ]:
        cpu, wall = best_times(lambda text=text, by=by: to_summary(text, data, by), 5)
        with tempfile.TemporaryDirectory() as name:
            files = [Path(name) / file for file in ("data.csv", "model.txt", "out.txt")]
            data.to_csv(files[0], index=False)
            files[1].write_text(text + "\n")
            script = Path(__file__).with_suffix(".R")
            subprocess.run(["Rscript", script, *files, *filter(None, [by])], check=True)
            their_cpu, their_wall, chi2 = np.loadtxt(files[2])
        ours = to_summary(text, data, by).fit_measures["chi2"]
        print(f"  {label}: {wall:.3f} s, chi2 {ours:.3f}; lavaan {their_wall:.1f} s, {chi2:.3f}")
        target("times faster", their_wall / wall, bound)
        target(f"times faster in CPU time ({cpu:.3f} s)", their_cpu / cpu, bound)


def large() -> None:
    """A hundred five-level items on ten factors, and 10,000 people."""
    rng, base = np.random.default_rng(0), designs.section_5b()
    factors = 0.6 * rng.normal(size=(10_000, 1)) + 0.8 * rng.normal(size=(10_000, 10))
    latent = factors.repeat(10, axis=1) * rng.uniform(0.6, 1.4, 100) + rng.normal(
        size=(10_000, 100)
    )
    data = pd.DataFrame(np.digitize(latent, [-1.8, -0.6, 0.5, 1.7])).add_prefix("y")
    text = "\n".join(f"f{f} =~ " + " + ".join(data.columns[10 * f :][:10]) for f in range(10))
    unit = best_times(lambda: smc.suop(base.formula, base.data).fit().summary().as_text(), 5)
    found, start = [], (time.process_time(), time.perf_counter())
    megabytes = resident_growth(lambda: found.append(to_summary(text, data)))
    cpu, wall = time.process_time() - start[0], time.perf_counter() - start[1]
    print(f"  {found[0]}: {wall:.1f} s, of CPU {cpu:.1f} s; Section 5b {unit[1]:.3f} s")
    target("times the Section 5b time", wall / unit[1], 200, at_least=False)
    target("times its CPU time", cpu / unit[0], 200, at_least=False)
    target("megabytes", megabytes, 2000, at_least=False)


def factor_fit(seed: int, cluster_size: int = 1, **options: object) -> smc.SEMResults:
    data, is_survey = samples.factors(1000, seed, cluster_size), cluster_size > 1
    weights = "weight" if is_survey else None
    model = smc.sem(samples.FACTORS, data, parameterization="theta", sample_weights=weights)
    return model.fit(cov_kwds=SURVEY if is_survey else None, **options)


def report(label: str, fits: list[smc.SEMResults], truth: dict[str, float]) -> None:
    true = pd.Series(truth)
    ends = [fit.conf_int().loc[true.index] for fit in fits]
    shares = 100 * np.mean([true.between(each[0], each[1]) for each in ends], axis=0)
    rejected = 100 * np.mean([fit.fit_measures["pvalue"] < 0.05 for fit in fits])
    tested = f"; rejected {rejected:.1f}%" * bool(fits[0].fit_measures["df"])
    print(f"  {label}: coverage {shares.min():.1f} to {shares.max():.1f}%{tested}", flush=True)


def coverage() -> None:
    """95% intervals and the 5% test of fit, in 1,000 samples of 1,000 people."""
    seeds = range(1000)
    models = (
        smc.sem(samples.FEEDBACK, samples.feedback(1000, s), parameterization="theta")
        for s in seeds
    )
    report("feedback", [model.fit() for model in models], samples.FEEDBACK_TRUTH)
    for label, size in [("factors and covariates", 1), ("200 clusters in ten strata", 5)]:
        report(label, [factor_fit(seed, size) for seed in seeds], samples.FACTORS_TRUTH)


def size() -> None:
    """The 5% tests of fit with few clusters, and of invariance, in 400 samples of 1,000 people."""
    report(
        "40 clusters in ten strata", [factor_fit(s, 25) for s in range(400)], samples.FACTORS_TRUTH
    )
    text, rejected = "\n".join(samples.FACTORS.splitlines()[:2]), []
    for seed in range(400):
        results = smc.sem(text, samples.factors(1000, seed), by="d").fit()
        steps = results.test_invariance().table["pvalue"].iloc[2:]
        rejected.append({"fit": results.fit_measures["pvalue"], **steps})
    print(f"  two groups, rejected: {(100 * (pd.DataFrame(rejected) < 0.05).mean()).to_dict()}")


if __name__ == "__main__":
    run_cases([speed, large, coverage, size], __doc__)
