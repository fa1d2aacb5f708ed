"""Tables for a paper: estimates over their standard errors, in a column for each outcome or fit."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from .._messages import suggestion
from .._special.chunks import even_chunks
from ..exceptions import SpecificationError
from .report import Report
from .table import Table, number_format

KINDS = ("slope", "scale", "cut", "intercept", "sigma", "corr", "sd")
_DEPENDENCE = ("corr", "sd")
_COLUMNS_AT_ONCE = 7
_POSITIVE = ("sigma", "sd")  # zero is no hypothesis for them, so they get no stars
_ORDER = ("slope", "scale")  # of the kinds of parameter; the others follow


class Section(NamedTuple):
    """Some rows of the table, under a heading if they have one."""

    heading: str
    estimates: Mapping[str, pd.DataFrame]  # by column: coef, std_err, pvalue and kind, by term
    facts: Mapping[str, Mapping[str, object]]  # by row and then by column


@dataclass(frozen=True)
class Style:
    """The user's choices for a table; ``summary_wide`` explains them."""

    stars: bool = True
    digits: int | None = None
    labels: Mapping[Any, str] | None = None
    keep: str | Sequence[str] | None = None
    drop: str | Sequence[str] | None = None
    caption: str | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        if self.digits is not None and self.digits not in range(16):
            raise SpecificationError(f"digits={self.digits!r} must be a whole number from 0 to 15.")
        if not isinstance(self.labels or {}, Mapping):
            raise SpecificationError("labels must be a dict such as {'educ': 'Years of school'}.")
        if self.label is not None and re.search(r"[{}%#\\]", self.label):
            raise SpecificationError(
                f"label={self.label!r} must be a plain key, such as 'tab:main'."
            )

    def shown(self, name: str) -> str:
        """Return the user's label for a term, an outcome or a column."""
        return {str(key): text for key, text in (self.labels or {}).items()}.get(name, name)


def _names_of(term: str, kind: str) -> list[str]:
    """Return what a row answers to: its name, that without levels or cut points, and its kind."""
    names = [term, re.sub(r"\[[^]]*\]", "", term), re.sub(r"\[cut\d+\]", "", term), kind]
    return names + ["corr"] * (kind in _DEPENDENCE)


def chosen_terms(
    kinds: Mapping[str, str], keep: str | Sequence[str] | None, drop: str | Sequence[str] | None
) -> list[str]:
    """Return the terms to show, in the order of `keep` or else slopes first. `kinds` is by term."""
    names = {term: _names_of(term, kind) for term, kind in kinds.items()}

    def named(option: str, given: str | Sequence[str]) -> list[str]:
        found = []
        for word in [given] if isinstance(given, str) else given:
            if (
                not (matches := [term for term in names if word in names[term]])
                and word not in KINDS
            ):
                known = dict.fromkeys(itertools.chain(*names.values()))
                raise SpecificationError(
                    f"{option} names '{word}', which is not in the table. {suggestion(word, known)}"
                )
            found += matches
        return found

    terms = sorted(kinds, key=lambda term: (*_ORDER, kinds[term]).index(kinds[term]))
    if keep is not None:  # the correlations describe the fit, as N does
        terms = list(
            dict.fromkeys([*named("keep", keep), *(t for t in terms if kinds[t] in _DEPENDENCE)])
        )
    dropped = named("drop", drop or [])
    return [term for term in terms if term not in dropped]


def _spread(cell: Mapping[str, Any], form: str) -> str:
    """Return what stands under an estimate. A ratio is skewed, so its error would mislead."""
    if cell.get("shows_interval"):
        return f"[{cell['ci_lower']:{form}}, {cell['ci_upper']:{form}}]"
    return f"({cell['std_err']:{form}})"


def _panel(
    sections: Sequence[Section],
    columns: Sequence[str],
    terms: Sequence[str],
    form: str,
    style: Style,
) -> Table:
    """Lay out some of the columns. A row that none of them has is left out."""
    rows: list[list[str]] = []
    rules, headings = list[int](), list[int]()
    for heading, estimates, facts in sections:
        found: list[dict[str, Any]] = [
            estimates[name].to_dict("index") if name in estimates else {} for name in columns
        ]
        body, last_group = list[list[str]](), None
        for term in terms:
            if not (cells := [each[term] for each in found if term in each]):
                continue
            kind = cells[0]["kind"]
            group = "corr" if kind in _DEPENDENCE else kind if kind in _ORDER else ""
            rules += [len(rows) + len(body)] * (last_group not in (None, group) and not heading)
            last_group, values, errors = group, [style.shown(term)], [""]
            for cell in (each.get(term) for each in found):
                stars = (
                    sum(cell["pvalue"] < level for level in (0.1, 0.05, 0.01))
                    if cell and style.stars and cell["kind"] not in _POSITIVE
                    else 0
                )
                values.append(format(cell["coef"], form) + "*" * stars if cell else "")
                errors.append(_spread(cell, form) if cell else "")
            body += [values, errors]
        rules += [len(rows) + len(body)] * bool(body and facts and not heading)
        for name, by_column in facts.items():
            shown = [by_column.get(column, "") for column in columns]
            if any(value != "" for value in shown):
                body.append(
                    [
                        style.shown(name),
                        *(format(v, form) if isinstance(v, float) else str(v) for v in shown),
                    ]
                )
        if body:
            rules = rules + [len(rows)] * bool(rows)
            headings = headings + [len(rows)] * bool(heading)
            rows += [[style.shown(heading), *[""] * len(columns)]] * bool(heading) + body
    return Table(rows, ["", *map(style.shown, columns)], (), rules, hangs=True, headings=headings)


def side_by_side(
    title: str,
    parts: Mapping[tuple[str, ...], Sequence[Section]],
    notes: Sequence[str],
    style: Style,
) -> Report:
    """Return a table for each set of columns, in panels if it is wide, with one number format."""
    everything = pd.concat(
        [
            frame
            for sections in parts.values()
            for section in sections
            for frame in section.estimates.values()
        ]
    )
    terms = chosen_terms(dict(everything["kind"].items()), style.keep, style.drop)
    shown = everything[everything.index.isin(terms)]
    form = number_format(shown["coef"].to_numpy(), shown["std_err"].to_numpy(), style.digits)
    tables = [
        _panel(sections, columns[part], terms, form, style)
        for columns, sections in parts.items()
        for part in even_chunks(len(columns), _COLUMNS_AT_ONCE)
    ]
    legend = "Standard errors in parentheses."
    if "shows_interval" in everything:
        legend = f"Ratios have 95% intervals in brackets, and stars against one. {legend}"
    legend += " * p<0.1, ** p<0.05, *** p<0.01." * style.stars
    return Report(
        title,
        [table for table in tables if table.rows],
        [legend, *notes],
        style.caption,
        style.label,
    )
