"""feologit: its time against survival::clogit, its coverage, and the size of its test.

python -m benchmarks.conditional [speed] [coverage] [size]
"""

import subprocess
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc
from tests.fixtures.panels import FIXED_SLOPES, fixed_effects_panel

from .measure import run_cases, target
from .speed import DATA

REGRESSORS = ["age", "income", "hhkids", "married", "working", "docvis"]


def speed() -> None:
    """CPU time from the formula to the summary. R's leaves out the copying, and has no sandwich."""
    data = pd.read_csv(DATA / "soep_health.csv")
    data = data.assign(id=data["ID"], y=data["hsat"].round(), income=data["hhninc"] / 1e4)
    data, formula = data[["id", "y", *REGRESSORS]], "y ~ " + " + ".join(REGRESSORS)

    def work() -> pd.Series:
        fit = smc.feologit(formula, data, groups="id").fit()
        fit.summary().as_text()
        return fit.params

    ours = min(timeit.repeat(work, timer=time.process_time, number=1, repeat=10))
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name) / file for file in ("data.csv", "out.txt")]
        data.to_csv(files[0], index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), *files], check=True)
        whole, changing, *slopes = np.loadtxt(files[1])
    print(f"  ours {ours:.3f} s; slopes differ by {np.abs(work() - slopes).max():.1e}")
    target(f"clogit on all copies ({whole:.2f} s), times slower", whole / ours, 10)
    target(f"clogit on copies that change ({changing:.2f} s), times slower", changing / ours, 10)


def coverage() -> None:
    """The percentage of 95% intervals that hold the truth, in 1,000 samples."""
    truth = pd.Series({**FIXED_SLOPES, "d / x": FIXED_SLOPES["d"] / FIXED_SLOPES["x"]})
    for units, waves in [(1000, 2), (150, 2), (500, 5), (50, 5), (250, 30), (30, 30)]:
        covered = []
        for seed in range(1000):
            data = fixed_effects_panel(units, waves, seed, gaps=0.1)
            fit = smc.feologit("y ~ x + d", data, groups="id").fit()
            ends = np.vstack([fit.conf_int(), fit.slope_ratios("x")[["ci_lower", "ci_upper"]]])
            covered.append(truth.between(*ends.T))
        shares = (100 * pd.DataFrame(covered).mean()).round(1).to_dict()
        print(f"  {units} units, {waves} waves, {fit.cov_type}: {shares}", flush=True)


def size() -> None:
    """The percentage of 500 samples in which the test rejects true random effects at 5%."""
    for weights, clusters in [(None, None), ("w", {"groups": "town"})]:
        rejected = []
        for seed in range(500):
            data = fixed_effects_panel(300, 5, seed, gaps=0.1, related=0)
            fixed = smc.feologit("y ~ x + d", data, groups="id", sample_weights=weights)
            random = smc.mvoprobit(
                "y ~ x + d + (1 | id)", data, distr="logit", sample_weights=weights
            ).fit(nodes=7, cov_kwds=clusters)
            rejected.append(fixed.fit(cov_kwds=clusters).test_random_effects(random).pvalue < 0.05)
        print(
            f"  weights {weights}, clusters {clusters}: {100 * np.mean(rejected):.1f}", flush=True
        )


if __name__ == "__main__":
    run_cases([speed, coverage, size], __doc__)
