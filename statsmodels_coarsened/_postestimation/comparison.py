"""Several fits of the same outcomes side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._dependence.unstructured import Unstructured
from .._description.ratios import meanings
from .._estimators.base import Fit
from .._messages import refuse_unknown
from .._report.eform import exponentiated, in_columns, remarks_on, require_ratios
from .._report.layouts import ERROR_CORRELATIONS, RANDOM_EFFECTS
from .._report.report import Report
from .._report.side_by_side import Section, Style, side_by_side
from .._storage.public import Saved
from .._variance.intervals import standard_errors, z_table
from ..exceptions import NotApplicableError
from .derived import explained_shares
from .single_equation import OrderedFit, fit_alone
from .summaries import (
    by_equation,
    dependence_estimates,
    equation_estimates,
    estimates_by_equation,
    fit_facts,
)

_NO_EQUATIONS = ERROR_CORRELATIONS, RANDOM_EFFECTS


@dataclass(frozen=True)
class FitColumn:
    """One fit, as a comparison shows it."""

    estimates: pd.DataFrame  # the columns of `tidy_estimates`, by (equation, term)
    rsquared: pd.Series  # by equation
    nobs: pd.Series  # by equation; empty in a comparison that 0.1.0 stored
    facts: Mapping[str, object]  # of the whole fit
    warnings: tuple[str, ...] = ()


class Comparison(Saved):
    """Estimates of several fits, as returned by ``compare`` and ``compare_ordered_model``.

    Attributes
    ----------
    rsquared_mz : DataFrame
        McKelvey-Zavoina R-squared by equation and fit.
    ordered_results : dict
        From ``compare_ordered_model``, the ``OrderedModel`` results by equation. They refer to
        centred and whitened regressors, and are fitted on first use, which is slow.
    """

    _eform = False  # as in a comparison that 0.1.0 or 0.2.0 stored

    def __init__(
        self,
        columns: Mapping[str, FitColumn],
        ordered: Mapping[str, OrderedFit] | None = None,
        style: Style | None = None,
        eform: bool = False,
    ) -> None:
        self._columns, self._style = dict(columns), style or Style()
        self.rsquared_mz = pd.DataFrame({name: fit.rsquared for name, fit in columns.items()})
        self._ordered, self._eform = ordered or {}, eform
        self._wants_ratios(eform)

    def _wants_ratios(self, eform: bool | None) -> bool:
        """Return the choice of a call, or else that of ``compare``. Refuse what cannot be shown."""
        if not (self._eform if eform is None else eform):
            return False
        frames = [fit.estimates for fit in self._columns.values()]
        if any("sign" not in frame for frame in frames):
            raise NotApplicableError(
                "This comparison was saved by a release without eform=. Compare the fits again."
            )
        require_ratios(frames)
        return True

    @cached_property
    def ordered_results(self) -> dict[str, object]:
        return {name: pending.results() for name, pending in self._ordered.items()}

    def summary_frame(self, *, eform: bool | None = None) -> pd.DataFrame:
        """Return coef and std_err of each fit, and se_ratio: its error over the first fit's.

        With ``eform``, by default as in ``compare``, slopes turn into ratios. The columns ci_lower,
        ci_upper (at 95%) and measure are added, and se_ratio stays that of the slopes.
        """
        keys = list(
            dict.fromkeys(key for fit in self._columns.values() for key in fit.estimates.index)
        )
        index = pd.MultiIndex.from_tuples(keys, names=["equation", "term"])
        frames = {
            name: fit.estimates[["coef", "std_err"]].reindex(index)
            for name, fit in self._columns.items()
        }
        first, *others = frames.values()
        for frame in others:
            frame["se_ratio"] = frame["std_err"] / first["std_err"]
        for name, fit in self._columns.items() if self._wants_ratios(eform) else ():
            shown = ["coef", "std_err", "ci_lower", "ci_upper", "measure"]
            frames[name][shown] = exponentiated(fit.estimates)[shown].reindex(index)
        return pd.concat(frames, axis=1)

    def summary(self, **options: Any) -> Report:
        """Return the equations, the error correlations and the facts of each fit as one table.

        The options are those of ``compare``, whose values they replace.
        """
        refuse_unknown(options, [*(field.name for field in fields(Style)), "eform"])
        eform = self._wants_ratios(options.pop("eform", None))
        frame, fits, sections = self.summary_frame(eform=False), self._columns, []
        for equation in sorted(frame.index.unique(0), key=lambda name: name in _NO_EQUATIONS):
            having = {name: fit for name, fit in fits.items() if equation in fit.estimates.index}
            estimates = {name: fit.estimates.xs(equation) for name, fit in having.items()}
            facts: dict[str, Mapping[str, object]] = {}
            if equation not in _NO_EQUATIONS:
                ratios = {
                    name: frame[name, "se_ratio"].xs(equation).mean() for name in list(fits)[1:]
                }
                if eform:
                    estimates, facts = in_columns(estimates)
                facts["N"] = {
                    name: int(fit.nobs[equation])
                    for name, fit in having.items()
                    if equation in fit.nobs
                }
                facts["R-squared (McK-Z)"] = {
                    name: fit.rsquared.get(equation, "") for name, fit in having.items()
                }
                facts["Mean SE ratio"] = {
                    name: ratio for name, ratio in ratios.items() if ratio > 0
                }
            sections.append(Section(equation, estimates, facts))

        words = dict.fromkeys(word for fit in fits.values() for word in fit.facts)
        facts = {
            word: {name: fit.facts.get(word, "") for name, fit in fits.items()} for word in words
        }
        notes = [f"Warning ({name}): {text}" for name, fit in fits.items() for text in fit.warnings]
        notes = (remarks_on(fit.estimates for fit in fits.values()) if eform else []) + notes
        style = replace(self._style, **options)
        return side_by_side(
            "Comparison of Estimates",
            {tuple(fits): [*sections, Section("", {}, facts)]},
            notes,
            style,
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def fit_column(fit: Fit, correlations: bool = True) -> FitColumn:
    """Return what a comparison shows of one fit."""
    frames, spec = estimates_by_equation(fit), fit.spec
    if correlations and len(dependence := dependence_estimates(fit)):
        frames[ERROR_CORRELATIONS if spec.random is None else RANDOM_EFFECTS] = dependence
    shares = by_equation(spec, explained_shares(fit))
    counts = by_equation(spec, spec.nobs_by_equation)
    warned = tuple(note.text for note in fit.notes if note.category)
    return FitColumn(pd.concat(frames), shares, counts, fit_facts(fit), warned)


def compare_with_single_equations(fit: Fit, name: str) -> Comparison:
    """Put each equation's own likelihood fit beside a fit of the system, which gets `name`."""
    frames, shares, ordered, llf = {}, [], {}, 0.0
    # These fits have no random effects, so their ratios are those of the population.
    layout = replace(fit.spec.layout, dependence=Unstructured(len(fit.spec.layout.columns)))
    means = meanings(replace(fit.spec, layout=layout), len(layout.names))
    for equation in fit.spec.layout.equations:
        alone = fit_alone(fit, equation)
        numbers = z_table(alone.params, standard_errors(np.diag(alone.cov)), 0.05, alone.df)
        frames[equation.name] = equation_estimates(fit, equation, numbers, means)
        shares.append(alone.rsquared)
        llf += alone.llf
        if alone.ordered is not None:
            ordered[equation.name] = alone.ordered
    label = "OrderedModel" if len(ordered) == len(frames) else "Single equation"
    ours = fit_column(fit, correlations=False)
    kind = "pseudo-" if "sampling" in fit.spec.weights else ""
    facts = {
        "Units": fit.spec.nobs,
        f"Log {kind}likelihood": llf,
        "Standard errors": alone.cov_type,
    }
    column = FitColumn(pd.concat(frames), by_equation(fit.spec, shares), ours.nobs, facts)
    return Comparison({label: column, name: ours}, ordered)
