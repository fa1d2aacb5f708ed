"""Summaries, tidy frames and plots of a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._description.layout import Equation
from .._messages import check_choice, suggestion
from .._postestimation.comparison import ERRORS, FitColumn
from .._postestimation.margeff import prediction_curves
from .._postestimation.scenarios import OutcomeSample
from .._report import plots
from .._report.layouts import (
    STARS_NOTE,
    correlation_tables,
    estimates_table,
    facts_table,
    side_by_side,
)
from .._report.tables import Report, Table
from .._special.pairs import all_pairs
from .._types import Array
from .._variance.intervals import COLUMNS, correlation_table
from ..exceptions import NotApplicableError, SpecificationError
from .linear_tests import LinearTests

COMMON = "(common)"


class Presentation(LinearTests):
    # Supplied by each estimator.
    def _title(self) -> str:
        raise NotImplementedError

    def _facts(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _terms(self, equation: Equation) -> tuple[Array, list[str], list[str]]:
        """An equation's parameters, their names without the outcome, and their kinds."""
        params = np.concatenate([equation.slopes, equation.own])
        prefix = (
            "" if self._spec.is_plain_panel else f"{self._spec.outcomes[equation.outcome].name}."
        )
        own = [
            kind for _, kind in equation.family.own_parameters(len(self._spec.levels_of(equation)))
        ]
        names = [self._spec.layout.names[param].removeprefix(prefix) for param in params]
        return params, names, ["slope"] * len(equation.slopes) + own

    def _pair_names(self) -> list[tuple[str, str]]:
        names = self._spec.column_names
        return [(names[k], names[m]) for k, m in all_pairs(len(names)).T]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a tidy frame with a line per parameter.

        Its columns are outcome, term, kind ("slope", "cut", "intercept", "sigma" or "corr"),
        coef, std_err, z, pvalue, ci_lower and ci_upper. A shared slope has outcome "(common)".
        """
        described: dict[int, tuple[str, str, str]] = {}
        for equation in self._spec.layout.equations:
            outcome = self._spec.outcomes[equation.outcome].name
            for param, term, kind in zip(*self._terms(equation)):
                is_shared = described.get(param, (outcome,))[0] != outcome
                described[param] = COMMON if is_shared else outcome, term, kind
        lines = [described[param] for param in sorted(described)]
        if len(lines) < self.model.k_params:
            lines += [(first, second, "corr") for first, second in self._pair_names()]
        frame = pd.DataFrame(lines, self.model.data.param_names, ["outcome", "term", "kind"])
        return frame.assign(**dict(zip(["coef", *COLUMNS], self._z_table(alpha).T)))

    def _caption(self, equation: Equation, levels: Array) -> str:
        arguments = self._spec.outcomes[equation.outcome].arguments
        codes = {role: expression.code for role, expression in arguments.items()}
        described = equation.family.describe(self._spec.levels_of(equation), codes)
        return f"{equation.name}{equation.distribution.remark}: {described}"

    def _equation_tables(self, names: Sequence[str], alpha: float) -> list[Table]:
        spec, numbers, equations = self._spec, self._z_table(alpha), self._spec.layout.equations
        slopes = np.concatenate([equation.slopes for equation in equations])
        shared = np.flatnonzero(np.bincount(slopes) > 1).tolist()
        tables = []
        if len(shared):
            tables.append(
                estimates_table(
                    [names[i] for i in shared], numbers[shared], alpha, ["Common slopes"]
                )
            )
        facts = zip(spec.equation_levels, spec.nobs_by_equation, self.rsquared_mz.to_numpy())
        for equation, (levels, count, rsquared) in zip(equations, facts):
            own_slopes = [param for param in equation.slopes if param not in shared]
            params = [*own_slopes, *equation.own]
            caption = (
                self._caption(equation, levels),
                f"N = {count}, McKelvey-Zavoina R-squared = {rsquared:.4f}",
            )
            rules = [len(own_slopes)] if own_slopes else []
            tables.append(
                estimates_table([names[i] for i in params], numbers[params], alpha, caption, rules)
            )
        return tables

    def _header(self) -> Table:
        spec = self._spec
        facts = [("Model:", type(self.model).__name__), *self._facts()]
        facts.append(("Converged:", f"yes, in {self.iterations} steps" if self.converged else "NO"))
        facts.append(("Covariance Type:", self.cov_type))
        facts += [("Weights:", ", ".join(spec.weights))] if spec.weights else []
        if spec.waves is None:
            facts.append(("No. Observations:", str(self.nobs)))
        else:
            facts += [
                ("No. Units:", str(self.nobs)),
                ("No. Rows:", str(spec.n_rows)),
                ("No. Waves:", str(len(spec.waves))),
            ]
        facts += [("No. Clusters:", str(self.n_clusters))] if self.n_clusters else []
        facts += [
            ("No. Outcomes:", str(len(spec.outcomes))),
            ("No. Parameters:", str(self.model.k_params)),
        ]
        return facts_table(facts)

    def summary(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Report:
        """Return the table of results; print it, or call as_html, as_latex or as_csv.

        Parameters
        ----------
        yname : str, optional
            Added to the title.
        xname : list of str, optional
            Other names for the parameters.
        title : str, optional
        alpha : float
            One minus the level of the confidence intervals.
        """
        names = self.model.data.param_names if xname is None else list(xname)
        if len(names) != self.model.k_params:
            raise SpecificationError(
                f"xname must have {self.model.k_params} names, one per parameter."
            )
        tables = self._equation_tables(names, alpha)
        if len(rho := self._rho):
            errors = self._rho_se
            matrices = self._matrix(rho, 1.0), self._matrix(errors, 0.0)
            by_pair = correlation_table(rho, errors, alpha)
            tables += correlation_tables(self._spec.column_names, *matrices, by_pair, alpha, ERRORS)
        title = (title or self._title()) + (f": {yname}" if yname else "")
        return Report(title, [self._header(), *tables], self.notes)

    def _estimates_by_equation(self) -> dict[str, pd.DataFrame]:
        numbers, frames = self._z_table(), {}
        for equation in self._spec.layout.equations:
            params, terms, kinds = self._terms(equation)
            frames[equation.name] = tidy_estimates(numbers[params], terms, kinds)
        return frames

    def summary_wide(self, stars: bool = True) -> Report:
        """Return the outcomes side by side, with standard errors in parentheses."""
        footer = {
            "N": {name: str(count) for name, count in self.nobs_by_equation.items()},
            "R-squared (McK-Z)": {name: f"{value:.4f}" for name, value in self.rsquared_mz.items()},
        }
        tables = side_by_side(self._estimates_by_equation(), footer, stars=stars)
        legend = STARS_NOTE if stars else STARS_NOTE.split(" *")[0]
        return Report(self._title(), tables, [legend, *self.notes])

    def _fit_column(self, correlations: bool = True) -> FitColumn:
        frames = self._estimates_by_equation()
        if correlations and len(self._rho):
            pairs = [", ".join(pair) for pair in self._pair_names()]
            frames[ERRORS] = tidy_estimates(
                correlation_table(self._rho, self._rho_se, 0.05), pairs, "corr"
            )
        warnings = tuple(note.text for note in self._notes if note.category)
        return FitColumn(pd.concat(frames), self.rsquared_mz, warnings)

    def plot_coefs(self, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the slopes by outcome with confidence intervals, and return the figure."""
        frame = self.summary_frame(alpha)
        if not (frame["kind"] == "slope").any():
            raise NotApplicableError("The model has no slopes to plot.")
        return plots.coefficients(frame[frame["kind"] == "slope"], alpha, ax)

    def plot_corr(self, which: str = "error_corr", ax: Any = None) -> Any:
        """Plot ``error_corr`` or ``polychoric`` as a heat map, and return the figure."""
        check_choice("which", which, ("error_corr", "polychoric"))
        title = ERRORS if which == "error_corr" else "Polychoric correlations"
        return plots.heat_map(getattr(self, which).to_numpy(), self._spec.column_names, title, ax)

    def plot_predictions(
        self, variable: str, outcome: str | None = None, alpha: float = 0.05, ax: Any = None
    ) -> Any:
        """Plot an outcome's average predictions along a variable, and return the figure.

        Every row of the fit is given each value in turn. ``outcome`` defaults to the first one.
        """
        names = [described.name for described in self._spec.outcomes]
        outcome = names[0] if outcome is None else outcome
        if outcome not in names:
            raise SpecificationError(f"'{outcome}' is not an outcome. {suggestion(outcome, names)}")
        sample = OutcomeSample(self._spec, self.model._model_data, names.index(outcome))
        curves, numeric = prediction_curves(
            sample, variable, self._estimates.params, self._estimates.cov, alpha
        )
        return plots.predictions(curves, variable, outcome, numeric, ax)


def tidy_estimates(numbers: Array, terms: Sequence[str], kinds: Any) -> pd.DataFrame:
    """From rows of `z_table`."""
    columns = {
        "coef": numbers[:, 0],
        "std_err": numbers[:, 1],
        "pvalue": numbers[:, 3],
        "kind": kinds,
    }
    return pd.DataFrame(columns, list(terms))
