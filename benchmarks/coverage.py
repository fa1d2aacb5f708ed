"""Coverage of the default intervals: python -m benchmarks.coverage [SAMPLES [WORD]]

WORD picks the designs whose title has it.
"""

import itertools
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import statsmodels_coarsened as smc

SLOPES, CUTS = {"x": 0.5, "z": -0.4}, np.array([-0.8, 0.0, 0.8])
MOST_PAIRS = 300  # correlations are left out beyond this, to save time


class Sample(NamedTuple):
    data: pd.DataFrame
    fit: Callable[[], smc.MomentResults]
    corr: np.ndarray


def _answers(data: pd.DataFrame, errors: np.ndarray) -> np.ndarray:
    return np.digitize(SLOPES["x"] * data["x"] + SLOPES["z"] * data["z"] + errors, CUTS)


def panel(
    units: int, waves: int, errors: str, gaps: float, rng: np.random.Generator, **options: str
) -> Sample:
    """x varies within units and between them, and z only between them."""
    lag = np.abs(np.subtract.outer(range(waves), range(waves)))
    corr = np.where(lag == 0, 1, 0.5) if errors == "exchangeable" else 0.7**lag
    data = pd.DataFrame({"id": np.repeat(range(units), waves), "t": np.tile(range(waves), units)})
    data["x"] = 0.8 * rng.normal(size=len(data)) + 0.6 * rng.normal(size=units)[data["id"]]
    data["z"] = rng.normal(size=units)[data["id"]]
    data["y"] = _answers(
        data, (rng.normal(size=(units, waves)) @ np.linalg.cholesky(corr).T).ravel()
    )
    data = data[rng.random(len(data)) >= gaps]
    seen = np.unique(data["t"])
    model = partial(smc.fmop, "y ~ x + z", data, groups="id", time="t")
    return Sample(data, lambda: model().fit(n_jobs=1, **options), corr[np.ix_(seen, seen)])


def clustered(clusters: int, is_even: bool, rng: np.random.Generator) -> Sample:
    """Three outcomes for 30 units a cluster, or 10 to 60. z belongs to the cluster."""
    sizes = np.full(clusters, 30) if is_even else rng.integers(10, 61, clusters)
    group = np.repeat(range(clusters), sizes)
    data = pd.DataFrame({"x": rng.normal(size=len(group)), "z": rng.normal(size=clusters)[group]})
    shared = 0.2**0.5 * rng.normal(size=clusters)[group] + 0.3**0.5 * rng.normal(size=len(group))
    for k in range(3):
        data[f"y{k}"] = _answers(data, shared + 0.5**0.5 * rng.normal(size=len(group)))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": group}, "n_jobs": 1}
    model = partial(smc.suop, "y0 + y1 + y2 ~ x + z", data)
    return Sample(data, lambda: model().fit(**options), 0.5 + 0.5 * np.eye(3))


def battery(units: int, items: int, kind: str, rng: np.random.Generator) -> Sample:
    """Items with correlation 0.5: all answered, with a tenth missing, or with common slopes."""
    data = pd.DataFrame(rng.normal(size=(units, 2)), columns=["x", "z"])
    errors = (rng.normal(size=units) + rng.normal(size=(items, units))) / 2**0.5
    answers = pd.DataFrame({f"y{k}": _answers(data, error) for k, error in enumerate(errors)})
    data = data.join(answers.mask(rng.random(answers.shape) < 0.1 * (kind == "gaps")))
    model = partial(smc.suop, " + ".join(answers) + " ~ x + z", data, common=kind == "common")
    return Sample(data, lambda: model().fit(n_jobs=1), 0.5 + 0.5 * np.eye(items))


DESIGNS: dict[tuple[str, str], Callable[[np.random.Generator], Sample]] = {
    **{
        (f"panel, {units} units", f"{waves} waves, {errors}, {gaps:.0%} gaps"): partial(
            panel, units, waves, errors, gaps
        )
        for units, waves, errors, gaps in itertools.product(
            (9, 20, 40, 100, 240), (3, 8, 20, 60), ("exchangeable", "AR(1)"), (0, 0.25)
        )
    },
    **{
        (f"{count} clusters", "even" if is_even else "uneven"): partial(clustered, count, is_even)
        for count, is_even in itertools.product((10, 20, 30), (True, False))
    },
    **{
        ("25 items, 100 people", kind): partial(battery, 100, 25, kind)
        for kind in ("complete", "gaps", "common")
    },
    ("25 items, 750 people", "common"): partial(battery, 750, 25, "common"),
    # What the default's limits avoid: the paper's weighting with the plain sandwich.
    **{
        (f"between and robust, {units} units", "8 waves"): partial(
            panel, units, 8, "exchangeable", 0, weighting="between", cov_type="robust"
        )
        for units in (40, 80, 160)
    },
}


def _true_effects(data: pd.DataFrame, effects: pd.DataFrame) -> np.ndarray:
    """The effects at the true parameters, averaged over each outcome's own rows."""
    index = (SLOPES["x"] * data["x"] + SLOPES["z"] * data["z"]).to_numpy()
    density = stats.norm.pdf(np.array([-np.inf, *CUTS, np.inf])[:, None] - index)
    by_level = {
        name: -np.diff(density[:, data[name].notna()].mean(axis=1))
        for name in effects["outcome"].unique()
    }
    rows = effects[["outcome", "level", "term"]].itertuples(index=False)
    return np.array([by_level[name][int(level)] * SLOPES[term] for name, level, term in rows])


def one_sample(title: tuple[str, str], seed: int) -> dict[str, float]:
    """Return the share of the intervals of each kind that cover; nothing if the fit is refused."""
    sample = DESIGNS[title](np.random.default_rng([seed, list(DESIGNS).index(title)]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            results = sample.fit()
        except smc.DataError:
            return {}
        if any(len(levels) <= len(CUTS) for levels in results.levels.values()):
            return {}  # a level was not drawn, so the cut points are other parameters
        doubts = (smc.InferenceWarning, smc.ConvergenceWarning)
        found = {"warned": float(any(issubclass(w.category, doubts) for w in caught))}
        frame, effects = results.summary_frame(), results.get_margeff().summary_frame()
        truth = frame["term"].map(SLOPES | {f"cut{j}": cut for j, cut in enumerate(CUTS, 1)})
        covers = truth.between(frame["ci_lower"], frame["ci_upper"])
        found |= covers.groupby(frame["term"].str[:3]).mean().to_dict()
        truth = _true_effects(sample.data, effects)
        found["effects"] = ((effects["ci_lower"] <= truth) & (truth <= effects["ci_upper"])).mean()
        upper = np.triu_indices(len(sample.corr), 1)
        if len(upper[0]) <= MOST_PAIRS:
            rho, error = (m.to_numpy()[upper] for m in (results.error_corr, results.error_corr_se))
            with np.errstate(all="ignore"):
                miss = np.abs(np.arctanh(rho) - np.arctanh(sample.corr[upper])) * (1 - rho**2)
            df = min(results.df_resid_inference, 1e9)
            found["corr"] = np.mean(miss < stats.t.ppf(0.975, df) * error)  # no error is a miss
    return found


def run(title: tuple[str, str], samples: int) -> pd.Series:
    """Return the coverage of each kind, and the share of the samples that could be fitted."""
    table = pd.DataFrame([one_sample(title, seed) for seed in range(samples)])
    return pd.concat([table.mean(), pd.Series({"fitted": table["x"].notna().mean()})])


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    titles = [title for title in DESIGNS if "".join(sys.argv[2:]) in ", ".join(title)]
    with ProcessPoolExecutor() as pool:
        cells = 100 * pd.DataFrame(pool.map(partial(run, samples=count), titles))
    cells = cells.set_axis(pd.MultiIndex.from_tuples(titles))
    print(cells.round(1).to_string(), end="\n\n")
    print(cells.groupby(level=0, sort=False).agg(["mean", "min", "max"]).round(1).to_string())
