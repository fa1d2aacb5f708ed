"""The usual sequence of tests of measurement invariance, identified as by Wu and Estabrook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._messages import Notes, listing
from ..._report.report import Report
from ..._report.table import Table
from ..._storage.public import Saved
from ..._types import Array
from ...exceptions import InferenceWarning, NotApplicableError
from ..fit import StructuralFit, estimate
from ..statistics.moments import Moments
from ..text.equalities import Equalities, item_of, kind_of
from ..text.syntax import parse
from ..text.table import make_table
from ..variables import Variables
from .diagnosis import diagnosed
from .measures import difference, fit_measures
from .modification import NEW_SHARE, Scores

STEPS = ("configural", "thresholds", "loadings", "intercepts", "residuals")


@dataclass(frozen=True, eq=False)
class Invariance(Saved):
    """The result of ``test_invariance``.

    Attributes
    ----------
    table : DataFrame
        A row for each step, with the fit of its model and the scaled test against the step before:
        chi2_diff, df_diff, pvalue and cfi_diff. A step that restricts nothing has no test.
    items : DataFrame
        For each rejected step, the items that break it, worst first. Each has its score test with
        the items above it set free, a p-value that allows for the number of items, and ``change``:
        the largest difference from the first group to expect in its parameters.
    notes : list of str
    """

    table: pd.DataFrame
    items: pd.DataFrame
    notes: list[str]

    def summary(self) -> Report:
        """Return the steps as a table; print it, or call as_html, as_latex or as_csv."""
        forms = dict.fromkeys(self.table, ".3f") | {"chi2": ".1f", "chi2_diff": ".1f"}
        forms |= {"df": ".0f", "df_diff": ".0f"}
        rows = [
            [
                step,
                *("" if np.isnan(value) else format(value, forms[k]) for k, value in line.items()),
            ]
            for step, line in self.table.iterrows()
        ]
        table = Table(rows, ["", *(name.replace("_", " ") for name in self.table)])
        return Report("Measurement Invariance", [table], self._remarks())

    def _remarks(self) -> list[str]:
        return [
            f"Unequal {step}: {listing(found.index.get_level_values('item'), 12)}"
            for step, found in self.items.groupby(level="step", sort=False)
        ] + self.notes

    def __repr__(self) -> str:
        return "\n".join([self.table.round(3).to_string(na_rep=""), *self._remarks()])


def refuse_unsuited(text: str, is_delta: bool, variables: Variables) -> None:
    """Refuse a text that settles what the steps are to test, or that theta would read otherwise."""
    statements = parse(text)[0]
    if not any(s.op == "=~" for s in statements):
        raise NotApplicableError(
            "Invariance is about the indicators of factors, and the model has none. To test equal "
            "slopes, fit with and without equal='regressions', and use compare_fit()."
        )
    for s in statements:
        if s.op in ("|", "~1", "~*~") or max(len(s.values), len(s.labels)) > 1:
            raise NotApplicableError(
                f"{s.line}: test_invariance() sets thresholds, intercepts and what groups share "
                "by itself. Fit the model without that."
            )
    labels = [label for s in statements for label in s.labels]
    scales = [s.lhs for s in statements if any(abs(value) > 0 for value in s.values)]
    ordinal = {variables.outcomes[k] for k in variables.ordinal}
    for s in (s for s in statements if {s.lhs, s.rhs} & ordinal):
        is_fixed = s.op == "=~" and scales.count(s.lhs) > 1 and any(abs(v) > 0 for v in s.values)
        if is_fixed or any(labels.count(label) > 1 for label in s.labels):
            raise NotApplicableError(
                f"{s.line}: the steps free each item's scale, so with this tie or fixed value they "
                "would not be nested. Fit the model without it; or fit each step with by= and "
                "equal=, and use compare_fit()."
            )
    if is_delta and (len(set(labels)) < len(labels) or len(set(scales)) < len(scales)):
        raise NotApplicableError(
            "The steps need the theta parameterization, in which this model's tied or fixed "
            "parameters would mean something else. Fit it with parameterization='theta'."
        )


def _breaking(fit: StructuralFit, step: str, alpha: float) -> Iterator[tuple[Any, ...]]:
    """Yield the items whose release the score test asks for, one after another."""
    scores, table, variables = Scores(fit), fit.table, fit.moments.variables
    indicators, later = (
        {row.rhs for row in table.rows if row.op == "=~"},
        range(1, variables.n_groups),
    )
    is_binary = {name: count == 1 for name, count in zip(variables.outcomes, variables.n_cuts)}
    own: dict[str, list[int]] = {}
    for r, row in enumerate(table.rows):
        item, kind = item_of(row), kind_of(row, variables.outcomes)
        is_joint = step == "intercepts" and kind == "loadings" and is_binary.get(item)
        if (
            item in indicators
            and (kind == step or is_joint)
            and (row.op != "=~" or fit.structure.present[r])
        ):
            own.setdefault(item, []).append(r)
    remaining, lengths = {}, {}
    for item, rows in own.items():
        parts = zip(
            *(scores.directions(g, fit.structure.cells.take(np.array(rows))) for g in later)
        )
        remaining[item], lengths[item] = map(np.hstack, parts)

    def test(item: str) -> tuple[float, float, int, float, Array]:
        left, singular, right = np.linalg.svd(remaining[item], full_matrices=False)
        basis = left[:, (is_new := singular**2 > NEW_SHARE)]
        if not (df := basis.shape[1]):
            return 1.0, 0.0, 0, 0.0, basis
        score = scores.residuals @ basis
        chi2 = float(score @ np.linalg.pinv(basis.T @ fit.moments.times(basis)) @ score)
        change = (score / singular[is_new]) @ right[is_new] / lengths[item]
        pvalue = np.nan_to_num(fit.moments.variance.pvalue(chi2, df, False), nan=1.0)
        return pvalue, chi2, df, change[np.abs(change).argmax()], basis

    while remaining:
        found = {item: test(item) for item in remaining}
        item = min(found, key=lambda name: (found[name][0], -found[name][1]))
        pvalue, chi2, df, change, basis = found[item]
        if not (pvalue := pvalue * sum(each[2] > 0 for each in found.values())) < alpha or not df:
            return
        yield step, item, chi2, df, pvalue, change
        remaining = {k: v - basis @ (basis.T @ v) for k, v in remaining.items() if k != item}


def invariance(
    text: str, std_lv: bool, moments: Moments, exempt: Sequence[str], alpha: float
) -> Invariance:
    """Fit the steps in turn to the statistics of several groups, and warn of their troubles."""
    notes, lines, items = Notes(), dict[str, dict[str, float]](), list[tuple[Any, ...]]()
    before = None
    for count, step in enumerate(STEPS):
        equalities = Equalities(STEPS[1 : count + 1], tuple(exempt), in_steps=True)
        table = make_table(text, moments.variables, False, std_lv, equalities)
        fit = diagnosed(estimate(table, moments, 200, 1e-5))
        for note in (note for note in fit.notes if note.category):
            if before is None or note not in before.notes:
                notes.warn(InferenceWarning, f"At the step '{step}': {note.text}")
        line = fit_measures(fit)[["chi2", "df", "cfi", "rmsea", "srmr"]].to_dict()
        line |= dict.fromkeys(["chi2_diff", "df_diff", "pvalue", "cfi_diff"], np.nan)
        if before is not None:
            line["df_diff"] = fit.test.df - before.test.df
        if before is not None and line["df_diff"] > 0 and fit.converged and before.converged:
            line["chi2_diff"] = difference(before, fit).chi2
            line["pvalue"] = stats.chi2.sf(line["chi2_diff"], line["df_diff"])
            line["cfi_diff"] = line["cfi"] - lines[STEPS[count - 1]]["cfi"]
            items += _breaking(fit, step, alpha) if line["pvalue"] < alpha else ()
        lines[step], before = line, fit
    notes.emit()
    frame = pd.DataFrame(items, columns=["step", "item", "chi2", "df", "pvalue", "change"])
    return Invariance(
        pd.DataFrame(lines).T.astype({"df": int}),
        frame.set_index(["step", "item"]),
        [note.line for note in (*moments.notes, *notes) if note.category],
    )
