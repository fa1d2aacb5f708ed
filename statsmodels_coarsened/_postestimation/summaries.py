"""The summaries and tidy frames of a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._description.layout import Equation
from .._description.specification import Specification
from .._estimators.base import Fit
from .._report.layouts import (
    ERROR_CORRELATIONS,
    STARS_NOTE,
    correlation_tables,
    estimates_table,
    facts_table,
    side_by_side,
)
from .._report.tables import Report, Table
from .._special.pairs import to_matrix
from .._types import Array
from .._variance.intervals import STATISTICS, correlation_table, standard_errors, z_table
from ..exceptions import SpecificationError
from .dependence.parameters import intraclass_correlations
from .derived import (
    dependence_table,
    error_correlation_errors,
    error_correlations,
    explained_shares,
)

COMMON = "(common)"  # the outcome of a slope that outcomes share


def estimate_table(fit: Fit, alpha: float = 0.05) -> Array:
    """Return each parameter's estimate and STATISTICS."""
    return z_table(
        fit.estimates.params, standard_errors(np.diag(fit.estimates.cov)), alpha, fit.variance.df
    )


def pair_table(fit: Fit, alpha: float = 0.05) -> Array:
    """Return each error correlation and its STATISTICS."""
    return correlation_table(
        error_correlations(fit), error_correlation_errors(fit), alpha, fit.variance.df
    )


def note_lines(fit: Fit) -> list[str]:
    """Return the warnings and remarks so far, as they stand under the summary."""
    return [f"Warning: {note.text}" if note.category else note.text for note in fit.notes]


def by_equation(spec: Specification, values: ArrayLike) -> pd.Series:
    """Label one value for each equation."""
    return pd.Series(values, [equation.name for equation in spec.layout.equations], copy=True)


def by_column(spec: Specification, matrix: Array) -> pd.DataFrame:
    """Label a (K, K) matrix by outcome, by wave, or by both."""
    return pd.DataFrame(
        matrix, pd.Index(spec.column_labels), pd.Index(spec.column_labels), copy=True
    )


def by_column_pair(spec: Specification, values: Array, diagonal: float) -> pd.DataFrame:
    """Label one value for each pair of columns, as a symmetric matrix."""
    return by_column(spec, to_matrix(values, len(spec.layout.columns), diagonal))


def equation_terms(spec: Specification, equation: Equation) -> tuple[list[str], list[str]]:
    """Return the names of an equation's parameters without the outcome, and their kinds."""
    prefix = "" if spec.is_plain_panel else f"{spec.outcomes[equation.outcome].name}."
    names = [spec.layout.names[param].removeprefix(prefix) for param in equation.params]
    own = equation.family.own_parameters(len(spec.level_positions(equation)))
    return names, [equation.predictors[i].kind for i in equation.slope_predictor] + [
        kind for _, kind in own
    ]


def tidy_estimates(numbers: Array, terms: Sequence[str], kinds: Sequence[str]) -> pd.DataFrame:
    """Return the frame that `side_by_side` takes, from rows of `z_table`."""
    columns = {"coef": numbers[:, 0], "std_err": numbers[:, 1], "pvalue": numbers[:, 3]}
    return pd.DataFrame(columns, list(terms)).assign(kind=list(kinds))


def estimates_by_equation(fit: Fit) -> dict[str, pd.DataFrame]:
    """Return `tidy_estimates` for each equation."""
    numbers = estimate_table(fit)
    return {
        equation.name: tidy_estimates(numbers[equation.params], *equation_terms(fit.spec, equation))
        for equation in fit.spec.layout.equations
    }


def tidy_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return a line for each parameter, with its outcome, term, kind and statistics."""
    spec = fit.spec
    described: dict[int, tuple[str, ...]] = {}
    for equation in spec.layout.equations:
        outcome = spec.outcomes[equation.outcome].name
        for param, term, kind in zip(equation.params, *equation_terms(spec, equation)):
            is_shared = described.get(param, (outcome,))[0] != outcome
            described[param] = COMMON if is_shared else outcome, term, kind
    lines = [described[param] for param in sorted(described)]
    if len(lines) < len(fit.estimates.params):
        terms = spec.layout.dependence.terms(spec.column_names)
        is_sd = [spec.random is not None and term.startswith("sd[") for _, term in terms]
        lines += [(*words, "sd" if sd else "corr") for words, sd in zip(terms, is_sd)]
    frame = pd.DataFrame(lines, fit.param_names, ["outcome", "term", "kind"])
    return frame.assign(**dict(zip(["coef", *STATISTICS], estimate_table(fit, alpha).T)))


def _caption(spec: Specification, equation: Equation) -> str:
    """Say in one line what is seen of an equation's outcome."""
    arguments = spec.outcomes[equation.outcome].arguments
    codes = {role: expression.code for role, expression in arguments.items()}
    described = equation.family.describe(spec.levels_of(equation), codes)
    return f"{equation.name}{equation.distribution.remark}: {described}"


def _equation_tables(fit: Fit, names: Sequence[str], alpha: float) -> list[Table]:
    """Return a table of the shared slopes, if there are any, and one for each equation."""
    spec, numbers, equations = fit.spec, estimate_table(fit, alpha), fit.spec.layout.equations

    def table(params: Sequence[int], caption: Sequence[str], rules: Sequence[int] = ()) -> Table:
        return estimates_table(
            [names[i] for i in params], numbers[params], alpha, fit.variance.df, caption, rules
        )

    uses = np.bincount(np.concatenate([equation.slopes for equation in equations]))
    shared = np.flatnonzero(uses > 1).tolist()
    tables = [table(shared, ["Common slopes"])] if shared else []
    for equation, count, share in zip(equations, spec.nobs_by_equation, explained_shares(fit)):
        slopes = [param for param in equation.slopes if uses[param] == 1]
        remark = spec.outcomes[equation.outcome].remark
        caption = [_caption(spec, equation), *([remark] if remark else [])]
        caption.append(f"N = {count}, McKelvey-Zavoina R-squared = {share:.4f}")
        n_locations = len(np.setdiff1d(slopes, spec.layout.scale_slopes))
        rules = sorted({n_locations, len(slopes)} - {0})
        tables.append(table([*slopes, *equation.own], caption, rules))
    return tables


def _structure_tables(fit: Fit, alpha: float) -> list[Table]:
    """Return the tables of a stated structure, or of the random effects."""
    found, random, df = dependence_table(fit), fit.spec.random, fit.variance.df

    def table(frame: pd.DataFrame, is_correlation: bool, caption: str) -> Table:
        lay_out = correlation_table if is_correlation else z_table
        numbers = lay_out(frame["coef"].to_numpy(), frame["std_err"].to_numpy(), alpha, df)
        return estimates_table(list(frame.index), numbers, alpha, df, [caption])

    if random is None:
        caption = f"{ERROR_CORRELATIONS}: {fit.spec.layout.dependence.name}"
        return [table(found, True, caption) if len(found) else Table([[caption]])]
    where = "" if random.slope is None else f" at {random.slope} = 0"
    where += ", where the scale equation is zero" * bool(len(fit.spec.layout.scale_slopes))
    shares = table(intraclass_correlations(fit), False, f"Intraclass correlation{where}")
    return [table(found, False, "Random effects"), shares]


def _head(fit: Fit, model_name: str) -> Table:
    """Return the table of facts at the top of the summary."""
    spec, estimates = fit.spec, fit.estimates
    steps = f"yes, in {estimates.iterations} steps" if estimates.converged else "NO"
    facts = [("Model:", model_name), *fit.estimator.facts(fit), ("Converged:", steps)]
    facts.append(("Covariance Type:", fit.variance.cov_type))
    facts += [("Weights:", ", ".join(spec.weights))] if spec.weights else []
    sizes = {"No. Observations:": spec.nobs}
    if spec.waves is not None or spec.is_long:
        sizes = {"No. Units:": spec.nobs, "No. Rows:": spec.n_rows}
        sizes |= {} if spec.waves is None else {"No. Waves:": len(spec.waves)}
    facts += [(label, str(size)) for label, size in sizes.items()] + fit.variance.facts()
    facts.append(("No. Outcomes:", str(len(spec.outcomes))))
    facts.append(("No. Parameters:", str(len(estimates.params))))
    return facts_table(facts)


def full_summary(
    fit: Fit, model_name: str, title: str, names: Sequence[str], alpha: float
) -> Report:
    """Return the facts, a table for each equation, the correlations and the notes."""
    if len(names) != len(fit.estimates.params):
        raise SpecificationError(
            f"xname must have {len(fit.estimates.params)} names, one per parameter."
        )
    tables, columns = _equation_tables(fit, names, alpha), fit.spec.column_names
    if fit.spec.layout.dependence.is_structured:
        tables += _structure_tables(fit, alpha)
    elif len(columns) > 1:
        tables += correlation_tables(
            columns, pair_table(fit, alpha), alpha, fit.variance.df, ERROR_CORRELATIONS
        )
    return Report(title, [_head(fit, model_name), *tables], note_lines(fit))


def wide_summary(fit: Fit, stars: bool) -> Report:
    """Return the equations side by side."""
    spec = fit.spec
    footer = {
        "N": by_equation(spec, spec.nobs_by_equation).map(str).to_dict(),
        "R-squared (McK-Z)": by_equation(spec, explained_shares(fit))
        .map("{:.4f}".format)
        .to_dict(),
    }
    tables = side_by_side(estimates_by_equation(fit), footer, stars=stars)
    legend = STARS_NOTE if stars else STARS_NOTE.split(" *")[0]
    return Report(fit.estimator.title(spec), tables, [legend, *note_lines(fit)])
