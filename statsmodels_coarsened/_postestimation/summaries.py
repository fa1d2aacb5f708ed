"""The summaries and tidy frames of a fit."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._description.layout import Equation
from .._description.ratios import Meaning, meanings
from .._description.specification import Specification
from .._estimators.base import Fit
from .._messages import suggestion
from .._report.eform import (
    COEF,
    exponentiated,
    in_columns,
    remarks_on,
    require_ratios,
)
from .._report.layouts import (
    ERROR_CORRELATIONS,
    RANDOM_EFFECTS,
    correlation_tables,
    estimates_table,
    facts_table,
)
from .._report.report import Report
from .._report.side_by_side import Section, Style, side_by_side
from .._report.table import Table
from .._special.pairs import all_pairs, to_matrix
from .._types import Array
from .._variance.intervals import (
    STATISTICS,
    correlation_table,
    positive_table,
    standard_errors,
    z_table,
)
from ..exceptions import SpecificationError
from .dependence.parameters import group_counts, intraclass_correlations, structure_numbers
from .derived import (
    dependence_table,
    error_correlation_errors,
    error_correlations,
    explained_shares,
)

COMMON = "(common)"  # the outcome of a slope that outcomes share
NUMBERS = [COEF, *STATISTICS]


def estimate_table(fit: Fit, alpha: float = 0.05) -> Array:
    """Return each parameter's estimate and STATISTICS."""
    layout, df = fit.spec.layout, fit.variance.df
    table = z_table(fit.estimates.params, standard_errors(np.diag(fit.estimates.cov)), alpha, df)
    sigmas = [e.own[-1] for e in layout.equations if not e.family.has_levels]
    if vague := [sigma for sigma in sigmas if table[sigma, 4] <= 0]:
        table[vague, 4:] = positive_table(table[vague, 0], table[vague, 1], alpha, df)[:, 4:]
    if len(tail := table[len(layout.names) :]):
        tail[:] = structure_numbers(fit, tail[:, :2], alpha, by_fisher=False)
    return table


def pair_table(fit: Fit, alpha: float = 0.05) -> Array:
    """Return each error correlation and its STATISTICS."""
    return correlation_table(
        error_correlations(fit), error_correlation_errors(fit), alpha, fit.variance.df
    )


def note_lines(fit: Fit) -> list[str]:
    """Return the warnings and remarks so far, as they stand under the summary."""
    return [note.line for note in fit.notes]


def by_equation(spec: Specification, values: ArrayLike) -> pd.Series:
    """Label one value for each equation."""
    return pd.Series(values, [equation.name for equation in spec.layout.equations], copy=True)


def by_column(spec: Specification, matrix: Array) -> pd.DataFrame:
    """Label a (K, K) matrix by outcome, by wave, or by both."""
    labels = pd.Index(spec.column_labels)
    return pd.DataFrame(matrix, labels, labels.copy(), copy=True)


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


def tidy_estimates(
    numbers: Array, terms: Sequence[str], kinds: Sequence[str], means: Sequence[Meaning] = ()
) -> pd.DataFrame:
    """Return the frame that `side_by_side` and `exponentiated` take, from rows of `z_table`."""
    columns = dict(zip(NUMBERS, numbers.T)) | {"kind": list(kinds)}
    columns |= zip(Meaning._fields, map(list, zip(*(means or [Meaning()] * len(numbers)))))
    return pd.DataFrame(columns, list(terms), [*NUMBERS, "kind", *Meaning._fields])


def ratio_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return NUMBERS and the `Meaning` of each parameter, with ratios in place of their slopes."""
    frame = pd.DataFrame(meanings(fit.spec, len(fit.estimates.params)), fit.param_names)
    require_ratios([frame])
    return exponentiated(frame.assign(**dict(zip(NUMBERS, estimate_table(fit, alpha).T))))


def with_numbers(labels: pd.DataFrame, fit: Fit, alpha: float, eform: bool) -> pd.DataFrame:
    """Add NUMBERS to a line for each parameter, and with `eform` the measure that they are in."""
    if eform:
        return pd.concat([labels, ratio_frame(fit, alpha)[[*NUMBERS, "measure"]]], axis=1)
    return labels.assign(**dict(zip(NUMBERS, estimate_table(fit, alpha).T)))


def equation_estimates(
    fit: Fit, equation: Equation, numbers: Array, means: Sequence[Meaning]
) -> pd.DataFrame:
    """Return `tidy_estimates` from the `numbers` of one equation; `means` are those of the fit."""
    own = [means[param] for param in equation.params]
    return tidy_estimates(numbers, *equation_terms(fit.spec, equation), own)


def estimates_by_equation(fit: Fit) -> dict[str, pd.DataFrame]:
    """Return `tidy_estimates` for each equation."""
    numbers, means = estimate_table(fit), meanings(fit.spec, len(fit.estimates.params))
    return {
        equation.name: equation_estimates(fit, equation, numbers[equation.params], means)
        for equation in fit.spec.layout.equations
    }


def tidy_frame(fit: Fit, alpha: float, eform: bool = False) -> pd.DataFrame:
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
        terms, kinds = (
            spec.layout.dependence.terms(spec.column_names),
            spec.layout.dependence.kinds(),
        )
        lines += [(*words, kind) for words, kind in zip(terms, kinds)]
    frame = pd.DataFrame(lines, fit.param_names, ["outcome", "term", "kind"])
    return with_numbers(frame, fit, alpha, eform)


def equation_caption(spec: Specification, equation: Equation) -> str:
    """Say in one line what is seen of an equation's outcome."""
    arguments = spec.outcomes[equation.outcome].arguments
    codes = {role: expression.code for role, expression in arguments.items()}
    described = equation.family.describe(spec.levels_of(equation), codes)
    return f"{equation.name}{equation.distribution.remark}: {described}"


def _equation_tables(
    fit: Fit,
    names: Sequence[str],
    alpha: float,
    outcomes: Collection[int],
    cuts: bool,
    ratios: pd.DataFrame | None,
) -> list[Table]:
    """Return the tables of the shared slopes, if there are any, and of each equation.

    With a `ratio_frame`, each measure in it has a table of its own.
    """
    spec, equations = fit.spec, fit.spec.layout.equations
    numbers = estimate_table(fit, alpha) if ratios is None else ratios[NUMBERS].to_numpy()
    measures = np.full(len(numbers), COEF) if ratios is None else ratios["measure"].to_numpy()

    def by_measure(parts: Sequence[Sequence[int]], caption: Sequence[str]) -> Iterator[Table]:
        """Lay out some lists of parameters, with a rule between them."""
        used = dict.fromkeys(measures[param] for part in parts for param in part)
        for measure in sorted(used, key=lambda each: each == COEF):
            kept = [[param for param in part if measures[param] == measure] for part in parts]
            params = list(itertools.chain(*kept))
            rules = sorted(set(itertools.accumulate(map(len, kept[:-1]))) - {0})
            stubs, df = [names[param] for param in params], fit.variance.df
            yield estimates_table(stubs, numbers[params], alpha, df, caption, rules, str(measure))
            caption = ()

    uses = np.bincount(np.concatenate([equation.slopes for equation in equations]))
    shared = np.flatnonzero(uses > 1).tolist()
    tables = list(by_measure([shared], ["Common slopes"]))
    for equation, count, share in zip(equations, spec.nobs_by_equation, explained_shares(fit)):
        if equation.outcome not in outcomes:
            continue
        slopes = [param for param in equation.slopes if uses[param] == 1]
        own = [] if equation.family.has_levels and not cuts else list(equation.own)
        remark = spec.outcomes[equation.outcome].remark
        caption = [equation_caption(spec, equation), *([remark] if remark else [])]
        caption.append(f"N = {count}, McKelvey-Zavoina R-squared = {share:.4f}")
        n_locations = len(np.setdiff1d(slopes, spec.layout.scale_slopes))
        tables += by_measure([slopes[:n_locations], slopes[n_locations:], own], caption)
    return tables


def _structure_tables(fit: Fit, alpha: float) -> list[Table]:
    """Return the tables of a stated structure, or of the random effects."""
    found, random, df = dependence_table(fit), fit.spec.random, fit.variance.df

    def table(caption: str) -> Table:
        numbers = structure_numbers(fit, found.to_numpy(), alpha, by_fisher=True)
        return estimates_table(list(found.index), numbers, alpha, df, [caption])

    if random is None:
        caption = f"{ERROR_CORRELATIONS}: {fit.spec.layout.dependence.name}"
        return [table(caption) if len(found) else Table([[caption]])]
    where = f" at {' = '.join(random.slopes)} = 0" * bool(random.slopes)
    where += ", where the scale equation is zero" * bool(len(fit.spec.layout.scale_slopes))
    shares, caption = intraclass_correlations(fit), f"Intraclass correlation{where}"
    numbers = positive_table(
        shares["coef"].to_numpy(), shares["std_err"].to_numpy(), alpha, df, True
    )
    of_shares = (
        [estimates_table(list(shares.index), numbers, alpha, df, [caption])] if len(shares) else []
    )
    return [table(RANDOM_EFFECTS), *of_shares]


def head_table(fit: Fit, model_name: str) -> Table:
    """Return the table of facts at the top of the summary."""
    spec, estimates = fit.spec, fit.estimates
    steps = f"yes, in {estimates.iterations} steps" if estimates.converged else "NO"
    facts = [("Model:", model_name), *fit.estimator.facts(fit), ("Converged:", steps)]
    facts.append(("Covariance Type:", fit.variance.cov_type))
    facts += [("Weights:", ", ".join(spec.weights))] if spec.weights else []
    sizes = {"No. Observations:": spec.nobs}
    if spec.has_groups:
        sizes = {"No. Units:": spec.nobs, "No. Rows:": spec.n_rows}
        sizes |= {} if spec.waves is None else {"No. Waves:": len(spec.waves)}
    if spec.random and spec.random.is_crossed:
        sizes = {"No. Rows:": spec.n_rows} | group_counts(fit)
    facts += [(label, str(size)) for label, size in sizes.items()] + fit.variance.facts()
    facts.append(("No. Outcomes:", str(len(spec.outcomes))))
    facts.append(("No. Parameters:", str(len(estimates.params) - spec.layout.restriction.count)))
    return facts_table(facts)


def outcome_positions(spec: Specification, given: str | Sequence[str] | None) -> list[int]:
    """Return the positions of the outcomes that the user chose; by default all."""
    names = [outcome.name for outcome in spec.outcomes]
    chosen = names if given is None else [given] if isinstance(given, str) else list(given)
    if unknown := [name for name in chosen if name not in names]:
        raise SpecificationError(
            f"'{unknown[0]}' is not an outcome. {suggestion(unknown[0], names)}"
        )
    return [names.index(name) for name in chosen]


def full_summary(
    fit: Fit,
    model_name: str,
    title: str,
    names: Sequence[str],
    alpha: float,
    outcomes: str | Sequence[str] | None = None,
    cuts: bool = True,
    corr: bool = True,
    eform: bool = False,
) -> Report:
    """Return the facts, a table for each equation, the correlations and the notes."""
    if len(names) != len(fit.estimates.params):
        raise SpecificationError(
            f"xname must have {len(fit.estimates.params)} names, one per parameter."
        )
    chosen = outcome_positions(fit.spec, outcomes)
    ratios = ratio_frame(fit, alpha) if eform else None
    tables = _equation_tables(fit, names, alpha, chosen, cuts, ratios)
    is_shown = np.array([equation.outcome in chosen for equation, _ in fit.spec.layout.columns])
    columns = list(itertools.compress(fit.spec.column_names, is_shown))
    if corr and fit.spec.layout.dependence.is_structured:
        tables += _structure_tables(fit, alpha)
    elif corr and len(columns) > 1:
        by_pair = pair_table(fit, alpha)[is_shown[all_pairs(len(is_shown))].all(axis=0)]
        tables += correlation_tables(columns, by_pair, alpha, fit.variance.df, ERROR_CORRELATIONS)
    remarks = [] if ratios is None else remarks_on([ratios])
    return Report(title, [head_table(fit, model_name), *tables], remarks + note_lines(fit))


def dependence_estimates(fit: Fit) -> pd.DataFrame:
    """Return `tidy_estimates` for the parameters of a structure, or else for each pair."""
    if not fit.spec.layout.dependence.is_structured:
        pairs = [", ".join(pair) for pair in itertools.combinations(fit.spec.column_names, 2)]
        numbers = pair_table(fit) if pairs else np.zeros((0, 6))
        return tidy_estimates(numbers, pairs, ["corr"] * len(pairs))
    found = dependence_table(fit)
    numbers = structure_numbers(fit, found.to_numpy(), 0.05, by_fisher=True)
    kinds = fit.spec.layout.dependence.kinds()
    return tidy_estimates(numbers, list(found.index), kinds)


def fit_facts(fit: Fit) -> dict[str, object]:
    """Return what the foot of a table says of a whole fit."""
    spec, details = fit.spec, fit.estimates.details
    facts: dict[str, object] = {"Units": spec.nobs}
    if hasattr(details, "llf"):
        kind = "pseudo-" * ("sampling" in spec.weights)
        kind = kind if fit.estimator.has_likelihood else "pairwise "
        facts[f"Log {kind}likelihood"] = float(details.llf)
    facts["Standard errors"] = fit.variance.cov_type
    return facts | ({"Clusters": fit.variance.printed_clusters} if fit.variance.n_clusters else {})


def wide_summary(fit: Fit, style: Style, eform: bool = False) -> Report:
    """Return the equations side by side, with the correlations and the facts of the fit."""
    spec, estimates = fit.spec, estimates_by_equation(fit)
    names, dependence = list(estimates), dependence_estimates(fit)
    below = Section("", {names[0]: dependence}, {})
    if names == spec.column_names and not spec.layout.dependence.is_structured:
        first, second = all_pairs(len(names))
        triangle = dependence.set_axis([f"Corr. with {style.shown(names[k])}" for k in first])
        below = Section("", {name: triangle[second == k] for k, name in enumerate(names)}, {})
    elif spec.random is None:
        below = below._replace(heading=ERROR_CORRELATIONS)

    facts: dict[str, Mapping[str, object]] = {
        "N": dict(zip(names, spec.nobs_by_equation.tolist())),
        "R-squared (McK-Z)": dict(zip(names, explained_shares(fit).tolist())),
    }
    for name, value in fit_facts(fit).items():
        if name != "Units" or spec.n_rows != spec.nobs:
            facts[name] = dict.fromkeys(names[:1] if name.startswith("Log") else names, value)
    notes = note_lines(fit)
    if eform:
        require_ratios(estimates.values())
        notes = remarks_on(estimates.values()) + notes
        estimates, measures = in_columns(estimates)
        facts = measures | facts
    sections = [Section("", estimates, {}), below, Section("", {}, facts)]
    return side_by_side(fit.estimator.title(spec), {tuple(names): sections}, notes, style)
