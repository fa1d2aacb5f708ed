"""The tables and the diagram of a structural model."""

import numpy as np
import pandas as pd

from ..._messages import suggestion
from ..._postestimation.comparison import FitColumn
from ..._postestimation.summaries import tidy_estimates
from ..._report.layouts import estimates_table, facts_table
from ..._report.report import Report
from ..._report.side_by_side import Section, Style, side_by_side
from ..._report.table import Table
from ..._variance.intervals import STATISTICS
from ...exceptions import SpecificationError
from ..fit import StructuralFit
from .measures import fit_measures
from .solutions import standardize

TITLE = "Structural Model Results"
_HEADINGS = {
    "loading": "Loadings",
    "slope": "Regressions",
    "covariance": "Covariances",
    "variance": "Variances",
    "intercept": "Intercepts",
    "cut": "Cut points",
    "scale": "Scale factors",
    "defined": "Defined",
}


def note_lines(fit: StructuralFit) -> list[str]:
    """Return the warnings and remarks, as they stand under the summary."""
    notes = (*fit.moments.notes, *fit.notes)
    return [note.line for note in notes]


def _head(fit: StructuralFit, weights: tuple[str, ...]) -> list[Table]:
    moments, found = fit.moments, fit_measures(fit)
    facts = [
        ("Estimator:", "WLSMV"),
        ("Parameterization:", "delta" if fit.table.is_delta else "theta"),
        ("Information:", moments.information),
        ("Converged:", f"yes, in {fit.iterations} steps" if fit.converged else "NO"),
        ("Covariance Type:", moments.variance.cov_type),
        *[("Weights:", ", ".join(weights))] * bool(weights),
        ("No. Observations:", str(moments.nobs.sum())),
        *[("No. Groups:", str(len(moments.nobs)))] * bool(moments.variables.groups),
        *moments.variance.facts(),
        ("No. Outcomes:", str(len(moments.variables.outcomes))),
        ("No. Parameters:", str(len(fit.params))),
    ]
    measures = [
        (f"Scaled chi2({fit.test.df}):", "{chi2:.3f}"),
        ("P-value:", "{pvalue:.4f}"),
        ("SRMR:", "{srmr:.3f}"),
        ("CFI:", "{cfi:.3f}"),
        ("TLI:", "{tli:.3f}"),
        ("RMSEA [90%]:", "{rmsea:.3f} [{rmsea_lower:.3f}, {rmsea_upper:.3f}]"),
    ]
    measures = [(label, form.format(**found)) for label, form in measures]
    return [facts_table(facts), *[facts_table(measures)] * (fit.test.df > 0)]


def _bare_names(fit: StructuralFit, frame: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Split a `solution_frame` by group, with each part's heading. The defined ones come last."""
    variables, is_defined = fit.moments.variables, (frame["kind"] == "defined").to_numpy()
    size, parts = (~is_defined).sum() // variables.n_groups, []
    for g, end in enumerate(variables.suffixes):
        part = frame.iloc[g * size : (g + 1) * size]
        parts.append((end[1:-1], part.set_axis([name.removesuffix(end) for name in part.index])))
    return [*parts, ("", frame[is_defined])]


def full_summary(
    fit: StructuralFit,
    frame: pd.DataFrame,
    weights: tuple[str, ...],
    title: str,
    alpha: float,
    cuts: bool,
) -> Report:
    """Return the facts, the measures of fit, a table for each kind of parameter, and the notes."""
    tables = _head(fit, weights)
    for g, (group, part) in enumerate(_bare_names(fit, frame)):
        kinds, numbers = part["kind"].to_numpy(), part[["coef", *STATISTICS]].to_numpy()
        where = f"Group {group} (N = {fit.moments.nobs[g]}): " if group else ""
        for kind, heading in _HEADINGS.items():
            if (chosen := kinds == kind).any() and (cuts or kind != "cut"):
                own, names = numbers[chosen], part.index[chosen].tolist()
                table = estimates_table(names, own, alpha, fit.df, [where + heading])
                for row, is_fixed in zip(table.rows, part["status"].to_numpy()[chosen] == "fixed"):
                    if is_fixed and row[2] == "nan":
                        row[2:] = "fixed", "", "", "", ""  # type: ignore[index]
                tables.append(table)
    return Report(title, tables, note_lines(fit))


def _for_paper(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep what was estimated. Zero is no hypothesis for a variance or a scale, so no stars."""
    frame = frame[(frame["status"] != "fixed") | frame["std_err"].notna()]
    frame = frame.assign(pvalue=frame["pvalue"].mask(frame["kind"].isin(["variance", "scale"])))
    numbers = frame[["coef", *STATISTICS]].to_numpy()
    return tidy_estimates(numbers, list(frame.index), list(frame["kind"]))


def _facts(fit: StructuralFit) -> dict[str, object]:
    found, variance = fit_measures(fit), fit.moments.variance
    facts: dict[str, object] = {"Scaled chi2": float(found["chi2"]), "Df": fit.test.df}
    facts |= {name.upper(): float(found[name]) for name in ("cfi", "tli", "rmsea", "srmr")}
    facts["Standard errors"] = variance.cov_type
    return facts | ({"Clusters": variance.printed_clusters} if variance.n_clusters else {})


def fit_column(fit: StructuralFit, frame: pd.DataFrame) -> FitColumn:
    """Return what a comparison shows of a fit."""
    frame, nothing = _for_paper(frame), pd.Series(dtype=float)
    parts = {heading: frame[frame["kind"] == kind] for kind, heading in _HEADINGS.items()}
    warned = tuple(note.text for note in (*fit.moments.notes, *fit.notes) if note.category)
    facts = {"Units": int(fit.moments.nobs.sum())} | _facts(fit)
    estimates = pd.concat({heading: part for heading, part in parts.items() if len(part)})
    return FitColumn(estimates, nothing, nothing, facts, warned)


def wide_summary(
    fit: StructuralFit, frame: pd.DataFrame, style: Style, is_standardized: bool
) -> Report:
    """Return the groups side by side, with the measures of fit below."""
    *parts, (_, defined) = _bare_names(fit, frame)
    columns = {group or "Estimate": _for_paper(part) for group, part in parts}
    first, sections = next(iter(columns)), []
    for kind, heading in _HEADINGS.items():
        shown = {first: _for_paper(defined)} if kind == "defined" else columns
        shown = {name: part[part["kind"] == kind] for name, part in shown.items()}
        sections.append(Section(heading, {n: part for n, part in shown.items() if len(part)}, {}))
    facts = {"N": dict(zip(columns, fit.moments.nobs.tolist()))}
    facts |= {name: {first: value} for name, value in _facts(fit).items()}
    sections.append(Section("", {}, facts))
    return side_by_side(
        TITLE + ", Standardized" * is_standardized,
        {tuple(columns): sections},
        note_lines(fit),
        style,
    )


def path_edges(fit: StructuralFit, group: object, standardized: bool) -> pd.DataFrame:
    """Return one group's loadings, regressions and covariances, as `plot_paths` takes them."""
    groups = list(fit.moments.variables.groups)
    if group is not None and group not in groups:
        raise SpecificationError(f"group={group!r} is not a group. {suggestion(group, groups)}")
    at = 0 if group is None else groups.index(group)
    values = fit.groups[at].values
    if standardized:
        with np.errstate(all="ignore"):
            values = standardize(fit.groups[at], fit.moments.covariate_cov[at])
    kinds = {"=~": "loading", "~": "regression", "~~": "covariance"}
    edges = [
        (*((row.rhs, row.lhs) if row.op == "~" else (row.lhs, row.rhs)), kinds[row.op], value)
        for row, value, is_present in zip(fit.table.rows, values, fit.structure.present)
        if row.op in kinds and is_present
    ]
    return pd.DataFrame(edges, columns=["source", "target", "kind", "value"])
