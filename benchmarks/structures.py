"""Coverage under each structure: python -m benchmarks.structures [SAMPLES [WORD]]

WORD picks the designs whose title has it.
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import statsmodels_coarsened as smc
from tests.fixtures import panels

PANEL = {"groups": "id", "time": "t"}
Case = tuple[smc.MomentResults | smc.LikelihoodResults, list[float], list[float]]


def structure(corr: str, method: str, seed: int) -> Case:
    """400 units at times 0, 1, 2 and 4, with a tenth of the rows missing."""
    data = panels.structured_panel(corr, 400, seed, gaps=0.1)
    if method == "moments":
        fit = smc.fmop("y ~ x", data, corr=corr, **PANEL).fit(n_jobs=1)
    else:
        fit = smc.mvoprobit("y ~ x", data, corr=corr, **PANEL).fit(
            method=method, draws=32, n_jobs=1
        )
    return fit, [panels.SLOPE, *panels.CUT_POINTS], panels.TRUE_STRUCTURES[corr][0]


def diary(seed: int) -> Case:
    data = panels.structured_panel("ar1", 250, seed, range(8), irregular=True)
    fit = smc.fmop("y ~ x", data, corr="ar1", **PANEL).fit(n_jobs=1)
    return fit, [panels.SLOPE, *panels.CUT_POINTS], [0.6]


def groups(seed: int) -> Case:
    data = panels.schools(seed, 100, 1, 30, (0.6, 0))
    data = data[data.index % 30 < 2 + data["school"] % 29]
    fit = smc.fmop("y ~ x", data, groups="school", corr="exchangeable").fit(n_jobs=1)
    return fit, list(np.array([panels.SLOPE, *panels.CUT_POINTS]) / 1.36**0.5), [0.36 / 1.36]


def effects(term: str, truth: list[float], seed: int) -> Case:
    inner, slope = (truth[1] * (word in term) if truth[1:] else 0 for word in ("class", "x"))
    data = panels.schools(seed, 150, sds=(0.6, inner), slope_sd=slope)
    fit = smc.mvoprobit(f"y ~ x + {term}", data).fit(n_jobs=1)
    return fit, [panels.SLOPE, *panels.CUT_POINTS], truth


def dynamic(seed: int) -> Case:
    formula = "y ~ lag(y) + initial(y) + x + unit_mean(x) + (1 | id)"
    fit = smc.mvoprobit(formula, panels.dynamic_panel(500, seed), **PANEL).fit(n_jobs=1)
    return fit, [0.3, 0.2, panels.SLOPE, 0.3, *panels.CUT_POINTS + 0.7], [0.6]


DESIGNS: dict[str, Callable[[int], Case]] = {
    **{
        f"{corr}, {method}": partial(structure, corr, method)
        for corr in panels.TRUE_STRUCTURES
        for method in ("moments", "pairwise", "full")
    },
    "ar1 at uneven times, moments": diary,
    "100 groups of 2 to 30, moments": groups,
    "(1 | school)": partial(effects, "(1 | school)", [0.6]),
    "(1 | school/class)": partial(effects, "(1 | school/class)", [0.6, 0.5]),
    "(1 + x | school)": partial(effects, "(1 + x | school)", [0.6, 0.4, 0.4]),
    "dynamic": dynamic,
}


def one_sample(title: str, seed: int) -> dict[str, float]:
    """Return the shares of the summary's intervals that cover. One without an error misses."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.CoarsenedWarning)
        fit, head, tail = DESIGNS[title](seed)
        found, errors = fit.corr_params, fit.corr_params_se
    covers = (fit.conf_int()[0][: len(head)] < head) & (fit.conf_int()[1][: len(head)] > head)
    miss, is_cut = np.abs(found - tail), covers.index.str.contains("cut")
    if not found.index.astype(str).str.contains("sd").any():  # Fisher's z, as in the summary
        miss = np.abs(np.arctanh(found) - np.arctanh(tail)) * (1 - found**2)
    critical = stats.t.ppf(0.975, min(fit.df_resid_inference, 1e9))
    return {
        "slopes": covers[~is_cut].mean(),
        "cuts": covers[is_cut].mean(),
        "dependence": (miss < critical * errors).mean(),
        "converged": fit.converged,
        "false alarm": any("exogeneity" in note or "wave back" in note for note in fit.notes),
    }


if __name__ == "__main__":
    samples, word = int((sys.argv[1:] or [500])[0]), (sys.argv[2:] or [""])[0]
    with ProcessPoolExecutor() as pool:
        for title in (title for title in DESIGNS if word in title):
            shares = pd.DataFrame(
                pool.map(partial(one_sample, title), range(samples), chunksize=10)
            )
            print(
                f"{title:<34}",
                *(f"{k} {100 * v:5.1f}" for k, v in shares.mean().items()),
                flush=True,
            )
