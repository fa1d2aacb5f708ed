"""Bias, spread and coverage of the estimators: python -m benchmarks.estimators [SAMPLES [WORD]]

WORD picks the designs whose title has it.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import statsmodels_coarsened as smc
from tests.fixtures import designs

DESIGNS = {
    "The paper's design, 2,000 units": lambda seed: designs.section_5c(2000, seed),
    "Different regressors, 2,000 units": lambda seed: designs.different_regressors(2000, seed),
    "Panel with correlation 0.85, 1,000 units": lambda seed: designs.panel(1000, seed),
}


def one_sample(name: str, seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", smc.CoarsenedWarning)
    design = DESIGNS[name](seed)
    pairs = np.triu_indices(len(design.corr), 1)
    model = (smc.fmop if design.options else smc.suop)(
        design.formula, design.data, **design.options
    )
    fits = {
        "moments, identity": model.fit(weighting="identity", n_jobs=1),
        "moments, between": model.fit(n_jobs=1),
        "moments, between, pairwise": model.fit(corr_method="pairwise", n_jobs=1),
        "ML": smc.mvoprobit(design.formula, design.data, **design.options).fit(draws=256, n_jobs=1),
    }
    kinds = fits["moments, between"].summary_frame()["kind"].to_numpy()
    # One outcome by likelihood is OrderedModel, with its usual errors, only faster.
    formulas = [design.formula] if design.options else design.formula
    alone = pd.concat(smc.mvoprobit(f, design.data).fit(n_jobs=1).summary_frame() for f in formulas)
    lines = [("ordered probit", kinds, alone["coef"] - design.params, alone["std_err"], True)]
    for label, fit in fits.items():
        own = slice(len(design.params))
        lines.append((label, kinds, fit.params[own] - design.params, fit.bse[own], fit.converged))
        errors = fit.error_corr.to_numpy()[pairs] - design.corr[pairs]
        lines.append((label, "corr", errors, fit.error_corr_se.to_numpy()[pairs], fit.converged))
    return pd.concat(
        pd.DataFrame({"error": np.asarray(error), "se": np.asarray(se)})
        .assign(estimator=label, kind=kind, converged=converged)
        .reset_index(names="position")
        for label, kind, error, se, converged in lines
    )


def tabulate(samples: pd.DataFrame) -> str:
    """Means over the parameters of a kind. An interval without a standard error is a miss."""
    samples = samples.assign(covered=samples["error"].abs() < 1.96 * samples["se"])
    by_param = samples.groupby(["kind", "estimator", "position"], sort=False).agg(
        bias=("error", "mean"), spread=("error", "std"), coverage=("covered", "mean")
    )
    table = by_param.abs().groupby(["kind", "estimator"], sort=False).mean()
    lines = ["| parameters | estimator | bias | spread | over ML's | coverage |", "|---" * 6 + "|"]
    for kind in ("slope", "cut", "corr"):
        for estimator, row in table.loc[kind].iterrows():
            if kind == "corr" or "pairwise" not in estimator:
                ratio = row["spread"] / table.loc[(kind, "ML"), "spread"]
                lines.append(
                    f"| {kind} | {estimator} | {row['bias']:.3f} | {row['spread']:.3f} "
                    f"| {ratio:.2f} | {row['coverage']:.1%} |"
                )
    for label, rows in samples.query("kind == 'corr'").groupby("estimator", sort=False):
        if rows["se"].isna().any() or not rows["converged"].all():
            lines.append(
                f"\n{label}: {rows['se'].isna().mean():.1%} of correlations have no standard "
                f"error, and {1 - rows['converged'].mean():.1%} of fits did not converge."
            )
    return "\n".join(lines)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with ProcessPoolExecutor() as pool:
        for name in (name for name in DESIGNS if "".join(sys.argv[2:]) in name):
            results = pd.concat(pool.map(one_sample, [name] * count, range(count)))
            print(f"### {name}\n\n{tabulate(results)}\n", flush=True)
