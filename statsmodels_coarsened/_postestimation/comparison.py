"""Several fits of the same outcomes side by side."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._estimators.base import Fit
from .._report.layouts import ERROR_CORRELATIONS, STARS_NOTE, side_by_side
from .._report.tables import Report
from .._variance.intervals import standard_errors, z_table
from .derived import dependence_table, explained_shares
from .single_equation import fit_alone
from .summaries import (
    by_equation,
    equation_terms,
    estimates_by_equation,
    pair_table,
    tidy_estimates,
)


@dataclass(frozen=True)
class FitColumn:
    """One fit, as a comparison shows it."""

    estimates: pd.DataFrame  # coef, std_err, pvalue and kind by (equation, term)
    rsquared: pd.Series  # by equation
    warnings: tuple[str, ...] = ()


class Comparison:
    """Estimates of several fits, as returned by ``compare`` and ``compare_ordered_model``.

    Attributes
    ----------
    rsquared_mz : DataFrame
        McKelvey-Zavoina R-squared by equation and fit.
    ordered_results : dict
        From ``compare_ordered_model``, the ``OrderedModel`` results by equation. They refer to
        centred and whitened regressors.
    """

    def __init__(
        self, columns: Mapping[str, FitColumn], ordered_results: Mapping[str, object] | None = None
    ) -> None:
        self._columns = dict(columns)
        self.rsquared_mz = pd.DataFrame({name: fit.rsquared for name, fit in columns.items()})
        self.ordered_results = ordered_results or {}

    def summary_frame(self) -> pd.DataFrame:
        """Return coef and std_err of each fit, and se_ratio: its error over the first fit's."""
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
        return pd.concat(frames, axis=1)

    def summary(self) -> Report:
        """Return a table per equation, then the error correlations."""
        frame, tables = self.summary_frame(), []
        for equation in sorted(frame.index.unique(0), key=lambda name: name == ERROR_CORRELATIONS):
            columns = {
                name: fit.estimates[fit.estimates.index.get_level_values(0) == equation].droplevel(
                    0
                )
                for name, fit in self._columns.items()
            }
            footer = {}
            if equation != ERROR_CORRELATIONS:
                known = self.rsquared_mz.loc[equation].dropna()
                footer["R-squared (McK-Z)"] = {
                    name: f"{value:.4f}" for name, value in known.items()
                }
                rows = frame[frame.index.get_level_values(0) == equation]
                ratios = {name: rows[name, "se_ratio"].mean() for name in list(columns)[1:]}
                footer["Mean SE ratio"] = {name: f"{r:.2f}" for name, r in ratios.items() if r > 0}
            tables += side_by_side(columns, footer, [equation])
        notes = [
            f"Warning ({name}): {text}"
            for name, fit in self._columns.items()
            for text in fit.warnings
        ]
        return Report("Comparison of Estimates", tables, [STARS_NOTE, *notes])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def fit_column(fit: Fit, correlations: bool = True) -> FitColumn:
    """Return what a comparison shows of one fit."""
    frames, names = estimates_by_equation(fit), fit.spec.column_names
    if correlations and fit.spec.layout.dependence.is_structured:
        found = dependence_table(fit)
        numbers = z_table(
            found["coef"].to_numpy(), found["std_err"].to_numpy(), 0.05, fit.variance.df
        )
        frames[ERROR_CORRELATIONS] = tidy_estimates(
            numbers, list(found.index), ["corr"] * len(found)
        )
    elif correlations and len(names) > 1:
        pairs = [", ".join(pair) for pair in itertools.combinations(names, 2)]
        frames[ERROR_CORRELATIONS] = tidy_estimates(pair_table(fit), pairs, ["corr"] * len(pairs))
    warned = tuple(note.text for note in fit.notes if note.category)
    return FitColumn(pd.concat(frames), by_equation(fit.spec, explained_shares(fit)), warned)


def compare_with_single_equations(fit: Fit, name: str) -> Comparison:
    """Put each equation's own likelihood fit beside a fit of the system, which gets `name`."""
    frames, shares, ordered = {}, [], {}
    for equation in fit.spec.layout.equations:
        alone = fit_alone(fit, equation)
        numbers = z_table(alone.params, standard_errors(np.diag(alone.cov)), 0.05, alone.df)
        frames[equation.name] = tidy_estimates(numbers, *equation_terms(fit.spec, equation))
        shares.append(alone.rsquared)
        if alone.results is not None:
            ordered[equation.name] = alone.results
    label = "OrderedModel" if len(ordered) == len(frames) else "Single equation"
    column = FitColumn(pd.concat(frames), by_equation(fit.spec, shares))
    return Comparison({label: column, name: fit_column(fit, correlations=False)}, ordered)
