"""Tests of linear hypotheses, by the printed names and across equations."""

import itertools
from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.stats.contrast import ContrastResults, WaldTestResults, t_test_multi

from ..._estimators.base import Fit
from ..._messages import listing, suggestion, warn
from ..._types import Array, Label
from ..._variance.contrasts import Combinations, Hypothesis, read_constraint
from ..._variance.intervals import hotelling_pvalue
from ...exceptions import InferenceWarning, NotApplicableError, SpecificationError
from .hypotheses import way_to_test_independence


def select_cov(
    fit: Fit,
    r_matrix: ArrayLike | None = None,
    column: str | ArrayLike | None = None,
    scale: float | None = None,
    cov_p: ArrayLike | None = None,
    other: ArrayLike | None = None,
) -> pd.DataFrame | Array:
    """Return the covariance of the parameters, of some (names or positions), or of R b."""
    names = fit.param_names
    cov = np.array(fit.estimates.cov if cov_p is None else cov_p) * (1 if scale is None else scale)
    frame = pd.DataFrame(cov, names, names)
    if (column is not None and r_matrix is not None) or (other is not None and r_matrix is None):
        raise SpecificationError("Give column alone, or r_matrix with or without other.")
    if r_matrix is not None:
        left, right = np.asarray(r_matrix), np.asarray(r_matrix if other is None else other)
        used = np.flatnonzero(np.vstack([left, right]).any(0))
        return left[..., used] @ cov[np.ix_(used, used)] @ right[..., used].T
    if column is None:
        return frame
    by_name = np.asarray(column).dtype.kind in "UO"
    return (frame.loc if by_name else frame.iloc)[column, column]


def read_hypothesis(
    fit: Fit, hypothesis: Hypothesis, cov_p: ArrayLike | None = None
) -> Combinations:
    """Read a hypothesis. One on a single correlation or sd is tested as in the summary."""
    matrix, constants = read_constraint(fit.param_names, hypothesis)
    movable = np.abs(fit.spec.layout.restriction.project(matrix.T)).max(axis=0)
    if (movable < 1e-10 * np.abs(matrix).max(axis=1)).any():
        raise NotApplicableError(
            "The hypothesis has a part that cuts= imposes, so this fit cannot test it. Leave that "
            "out; test_cuts() tests the pattern."
        )
    params, clusters = fit.estimates.params, fit.variance.n_clusters
    df_resid = fit.spec.df_resid(len(params)) if clusters is None else clusters - 1
    cov, constants = np.asarray(select_cov(fit, matrix, cov_p=cov_p)), constants.astype(float)
    n_head, dependence = len(fit.spec.layout.names), fit.spec.layout.dependence
    for row in np.flatnonzero(matrix[:, n_head:].any(1) & (np.count_nonzero(matrix, 1) == 1)):
        own = int(np.flatnonzero(matrix[row])[0]) - n_head
        factor = matrix[row, n_head + own]
        if dependence.kinds()[own] == "sd" and constants[row, 0] == 0:
            constants[row] = np.nan
            warn(
                InferenceWarning,
                f"A Wald test of '{fit.param_names[n_head + own]}' = 0 is not valid, because zero "
                f"is the end of its range, so it is NaN. {way_to_test_independence(fit)}",
            )
        elif dependence.powers()[own] != 1:
            tested = dependence.on_tangent(params[n_head:], constants[row] / factor)
            constants[row] = factor * tested[own]
    return Combinations(matrix @ params, cov, constants, fit.variance.df, df_resid)


def t_test(
    fit: Fit, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
) -> ContrastResults:
    """Test each of some linear hypotheses, such as ``"health.age = sleep.age"``."""
    return read_hypothesis(fit, r_matrix, cov_p).t_test(use_t)


def wald_test(
    fit: Fit,
    r_matrix: Hypothesis,
    cov_p: ArrayLike | None = None,
    invcov: ArrayLike | None = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool = True,
) -> ContrastResults:
    """Test linear hypotheses jointly; the arguments are statsmodels'."""
    options = {"use_f": use_f, "df_constraints": df_constraints, "scalar": scalar}
    combinations, df = read_hypothesis(fit, r_matrix, cov_p), fit.variance.df
    found = combinations.wald_test(invcov=invcov, **options)
    if df < np.inf and found.distribution == "F" and (count := int(found.df_num)) > 1:
        size = hotelling_pvalue(count * stats.f.isf(0.05, count, df), count, df)
        if not size <= fit.variance.largest_size:
            adjusted = hotelling_pvalue(count * np.squeeze(found.statistic), count, df)
            warn(
                InferenceWarning,
                f"The Wald test has {count} constraints for {df:g} degrees of freedom, so its "
                f"p-value is too small. Report Hotelling's, as Stata's svy does: {adjusted:.3g}. "
                "Or test fewer constraints.",
            )
    return found


def _term_params(fit: Fit) -> dict[str, list[int]]:
    """Return the positions of each term's parameters, over all equations."""
    terms: dict[str, set[int]] = {}
    for equation in fit.spec.layout.equations:
        columns = fit.spec.outcomes[equation.outcome].design.columns
        for column, param in zip(equation.design_columns, equation.slopes):
            terms.setdefault(columns[column].term, set()).add(param)
    return {term: sorted(params) for term, params in terms.items()}


def term_hypotheses(
    fit: Fit,
    skip_single: bool,
    extra_constraints: Sequence[tuple[str, Hypothesis]] | None,
    combine_terms: Sequence[str] | None,
) -> list[tuple[str, Hypothesis]]:
    """Return the hypotheses of `wald_test_terms`, each with its name."""
    terms, identity = _term_params(fit), np.eye(len(fit.estimates.params))
    restriction = fit.spec.layout.restriction
    tests: list[tuple[str, Hypothesis]] = [
        (term, identity[params]) for term, params in terms.items() if len(params) > skip_single
    ]
    for word in combine_terms or []:
        params = [param for term in terms if word in term for param in terms[term]]
        if not params:
            raise SpecificationError(
                f"combine_terms names '{word}', which is in no term. {suggestion(word, terms)}"
            )
        tests.append((word, identity[params]))
    tests = [(name, restriction.independent(np.asarray(rows))) for name, rows in tests]
    tests += extra_constraints or []
    if not tests:
        raise NotApplicableError("The model has no terms to test.")
    return tests


def wald_test_terms(
    fit: Fit,
    skip_single: bool = False,
    extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
    combine_terms: Sequence[str] | None = None,
    scalar: bool = True,
) -> WaldTestResults:
    """Test, term by term, that it has no effect in any equation."""
    tests = term_hypotheses(fit, skip_single, extra_constraints, combine_terms)
    found = [wald_test(fit, hypothesis, scalar=scalar) for _, hypothesis in tests]
    use_f = fit.variance.df < np.inf
    table = pd.DataFrame(
        [(t.statistic, float(t.pvalue), int(t.df_num if use_f else t.df_denom)) for t in found],
        [name for name, _ in tests],
        ["statistic", "pvalue", "df_constraint"],
    )
    if use_f:
        table["df_denom"] = fit.variance.df
    return WaldTestResults(None, "F" if use_f else "chi2", None, table=table)


def t_test_pairwise(
    fit: Fit,
    term_name: str,
    method: str | Sequence[str] = "hs",
    alpha: float = 0.05,
    factor_labels: Sequence[str] | None = None,
) -> SimpleNamespace:
    """Compare all pairs of a factor's levels, in every equation that `term_name` covers."""
    contrasts: dict[str, Array] = {}
    for equation in fit.spec.layout.equations:
        design = fit.spec.outcomes[equation.outcome].design
        slopes = np.c_[equation.design_columns, equation.slopes][equation.is_location]
        term = term_name.removeprefix(f"{equation.name}.")
        mine = [
            (design.columns[i], param)
            for i, param in slopes
            if design.columns[i].term in (term, term_name)
        ]
        if not mine or len(mine[0][0].factors) > 1 or len({c.name for c, _ in mine}) < len(mine):
            continue
        levels: Sequence[Label] = design.factors[mine[0][0].factors[0]].levels or ()
        if levels and factor_labels is not None:
            if len(factor_labels) != len(levels):
                raise SpecificationError(
                    f"factor_labels has {len(factor_labels)} names, but '{term_name}' has "
                    f"{len(levels)} levels: {listing(levels)}. Give one name for each."
                )
            levels = list(factor_labels)
        effects = np.zeros((len(levels), len(fit.estimates.params)))
        for column, param in mine if levels else ():
            effects[:, param] = column.parts[0]
        for low, high in itertools.combinations(range(len(levels)), 2):
            contrast = effects[high] - effects[low]
            if not any(np.array_equal(contrast, known) for known in contrasts.values()):
                contrasts[f"{equation.name}: {levels[high]}-{levels[low]}"] = contrast
    if not contrasts:
        raise SpecificationError(
            f"'{term_name}' is not a main effect of a factor with one slope per level. "
            f"{suggestion(term_name, _term_params(fit))}"
        )
    matrix = np.array(list(contrasts.values()))
    frame = t_test_multi(
        SimpleNamespace(t_test=partial(t_test, fit)),
        matrix,
        method=method,
        alpha=alpha,
        contrast_names=list(contrasts),
    )
    return SimpleNamespace(
        result_frame=frame, contrasts=matrix, term=term_name, contrast_labels=list(contrasts)
    )
