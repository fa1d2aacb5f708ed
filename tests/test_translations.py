"""Both sides of the R rows in docs/translations.md, run as they are written there."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_coarsened as smc

from .fixtures.helpers import close, quietly

PAGE = (Path(__file__).parents[1] / "docs/translations.md").read_text()
TABLES = PAGE[PAGE.index("## R: ordinal") : PAGE.index("## R: mvord")]
ROWS = {
    there.replace(r"\|", "|"): here.replace(r"\|", "|")
    for there, here in re.findall(r"^\| `([^`]+)`.*? \| `([^`]+)`", TABLES, re.MULTILINE)
}
PACKAGES = "MASS ordinal lme4 survival survey mitools lavaan semTools psych GPArotation jsonlite"
TEXT = "f =~ a1 + a2 + a3; h =~ a4 + a5 + a6"
TIED = TEXT.replace("a2 + a3", "l*a2 + l*a3")
SETUP = f"""
for (p in strsplit("{PACKAGES}", " ")[[1]])
  if (!suppressMessages(require(p, character.only = TRUE))) quit(status = 77)
d <- read.csv(commandArgs(TRUE)[1]); d$y <- ordered(d$y)
items <- d[paste0("a", 1:6)]; counts <- table(d$b, d$a1 > 1)
large <- clm(y ~ x + z, data = d); small <- clm(y ~ x, data = d)
fits <- lapply(1:3, function(k) clm(y ~ x, data = transform(d, x = x + k * z / 5)))
text <- "{TEXT}"; fit <- cfa(text, d, ordered = TRUE); tied <- cfa("{TIED}", d, ordered = TRUE)
slope <- function(r, b = coef(r)) c(b["x"], sqrt(vcov(r)["x", "x"]))
test <- function(r) fitMeasures(r, c("chisq.scaled", "df"))
"""


def slope(results):
    name = results.params.filter(regex=r"(^|\.)x$").index[0]
    return results.params[name], results.bse[name]


def with_height(results):
    return *slope(results), results.llf


def chi_square(results):
    return results.fit_measures[["chi2", "df"]]


# By how a row's R call begins: the numbers of its result `r`, ours, and their tolerance. That is
# 1e-4 where both stop at a tight gradient, and 2e-3 where R's optimizer or Hessian is rougher.
FITTED = "c(slope(r), logLik(r))", with_height, 1e-4
MIXED = "c(slope(r, coef(summary(r))[, 1]), logLik(r))", with_height, 2e-3
COMPARED = {
    "clm(": FITTED,
    "polr(": FITTED,
    "survreg(": FITTED,
    "anova(": ("c(r$LR.stat[2], r[2, 'Pr(>Chisq)'], r$df[2])", tuple, 1e-4),
    "confint(": ("r", lambda ends: ends[:2].T, 1e-4),
    "exp(": ("r", lambda frame: frame["coef"][:2], 1e-4),
    "clmm(": MIXED,
    "glmer(": MIXED,
    "lmer(": MIXED,
    "clogit(": ("c(coef(r), logLik(r))", lambda r: (*r.params, r.llf), 1e-4),
    "svyolr(": ("slope(r)", slope, 2e-3),
    "MIcombine(": ("slope(r)", slope, 1e-4),
    "cfa(": ("test(r)", chi_square, 2e-3),
    # With covariates the first stages differ, by a fraction of the errors of 0.05.
    "sem(": ("coef(r)[c('y~x', 'z~w')]", lambda r: r.params[["y~x", "z~w"]], 0.01),
    "fitMeasures(": ("r", lambda found: found[["chi2", "cfi", "rmsea", "srmr"]], 2e-3),
    "standardizedSolution(": ("r$est.std[1:6]", lambda frame: frame["coef"][:6], 1e-4),
    "lavTestLRT(": ("r[2, 'Chisq diff']", lambda test: test.statistic, 2e-3),
    "modindices(": ("r$mi[1:3]", lambda frame: frame["mi"][:3], 2e-3),
    "resid(": ("r$cov", np.asarray, 1e-4),
    "lavPredict(": ("r", lambda scores: scores[["f", "h"]].T, 2e-3),
    "lavInspect(": ("r", np.asarray, 1e-4),
    "compRelSEM(": ("r", lambda frame: frame.xs("total", level="omega")["coef"][:2], 1e-4),
    "measEq.syntax(": ("test(r)", lambda r: r.table.loc["thresholds", ["chi2", "df"]], 2e-3),
    "lavCor(": ("r", lambda r: r.corr, 1e-4),
    "polychoric(": ("r$rho", lambda r: r.corr, 1e-4),
    "tetrachoric(1": ("r$rho", lambda r: r.corr, 1e-4),
    "tetrachoric(counts": ("r$rho", lambda r: r.corr.iloc[0, 1], 1e-4),
    "psych::alpha(": ("r$total$std.alpha", lambda found: found["alpha"], 1e-4),
    "fa(": ("sort(r$loadings)", lambda r: np.sort(r.loadings, axis=None), 2e-3),
}


def compared(call):
    (found,) = (each for start, each in COMPARED.items() if call.startswith(start))
    return found


def sample(n=600):
    rng, row = np.random.default_rng(0), np.arange(n)
    d = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    d = d.assign(id=row // 20, item=row % 20, s=row // 200, g=row // 300, w=1 + row % 3)
    by_id, by_item = rng.normal(size=(2, 30))[:, d["id"]], rng.normal(size=20)[d["item"]]
    d["v"] = (0.5 + 0.4 * by_id[1]) * d["x"] + 0.2 * d["z"] + 0.7 * by_id[0] + 0.5 * by_item
    d["v"] += rng.normal(size=n)
    d = d.assign(y=np.digitize(d["v"], [-1.2, -0.3, 0.4, 1.3]), b=1 * (d["v"] > 0))
    d = d.assign(low=np.exp(np.floor(d["v"])), high=np.exp(np.floor(d["v"]) + 1))
    traits = rng.normal(size=(2, n)) + 0.7 * rng.normal(size=n)
    for j in range(6):
        d[f"a{j + 1}"] = np.digitize((1 - j / 12) * traits[j // 3] + rng.normal(size=n), [-1, 0, 1])
    return d


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    folder = tmp_path_factory.mktemp("r")
    sample().to_csv(folder / "d.csv", index=False)
    lines = (f"{{r <- {call}; as.numeric({compared(call)[0]})}}" for call in ROWS)
    script = f"{SETUP}write_json(list({', '.join(lines)}), 'out.json', digits = 12)"
    (folder / "rows.R").write_text(script)
    run = subprocess.run(["Rscript", "rows.R", "d.csv"], cwd=folder, capture_output=True, text=True)
    if run.returncode == 77:
        pytest.skip(f"needs the R packages {PACKAGES}")
    assert run.returncode == 0, run.stderr
    return dict(zip(ROWS, json.loads((folder / "out.json").read_text())))


def names():
    d = sample()

    def logit(formula, data=d):
        return smf.mvoprobit(formula, data, distr="logit").fit()

    return {
        "smf": smf,
        "smc": smc,
        "d": d,
        "items": d.filter(regex="^a"),
        "counts": pd.crosstab(d["b"], d["a1"] > 1),
        "large": logit("y ~ x + z"),
        "small": logit("y ~ x"),
        "fits": [logit("y ~ x", d.eval(f"x = x + {k} * z / 5")) for k in (1, 2, 3)],
        "text": TEXT,
        "fit": smc.sem(TEXT, d).fit(),
        "tied": smc.sem(TIED, d).fit(),
    }


def test_every_row_is_compared():
    assert len(ROWS) == len(re.findall(r"^\| `", TABLES, re.MULTILINE))
    assert all(map(compared, ROWS))


@pytest.mark.slow
def test_both_sides_agree(theirs):
    failures, known = [], names()
    for call, ours in ROWS.items():
        with quietly():
            found = eval(ours, known)
            found = found.fit() if hasattr(type(found), "fit") else found
            numbers = np.asarray(compared(call)[1](found), float).ravel()
        try:
            close(numbers, theirs[call], compared(call)[2], compared(call)[2])
        except AssertionError as error:
            failures.append(f"{call}: {error}")
    assert not failures, "\n".join(failures)
