"""Wald's test of equidistant or symmetric cut points, in the fit that leaves them free."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._engine.problem import Problem
from ..._estimators.base import Estimates, Fit
from ..._families.cut_patterns import CUT_PATTERNS, FLEXIBLE
from ..._messages import Notes, check_choice
from ..._types import Array
from ...exceptions import NotApplicableError
from .hypotheses import ChiSquareTest
from .statistics import quadratic_form
from .validity import check_enough_units, design_pvalue


def _with_free_cuts(fit: Fit) -> Estimates:
    """Return the estimates of the same model, estimator and variance design without ``cuts=``."""
    layout = fit.spec.layout
    if not layout.restriction.count:
        return fit.estimates
    equations = tuple(replace(equation, cut_pattern=FLEXIBLE) for equation in layout.equations)
    spec = replace(fit.spec, layout=replace(layout, equations=equations))
    problem, runner = Problem(spec, fit.problem.data), fit.solution.system.runner
    with runner.working():
        return fit.estimator.estimate(problem, runner, fit.variance, None, Notes())[0]


def cut_pattern_test(fit: Fit, pattern: str | None) -> ChiSquareTest:
    """Test a pattern in all ordinal equations; by default the fit's own, or else equal steps."""
    layout, size = fit.spec.layout, len(fit.spec.layout.names)
    if pattern is not None or not layout.restriction.count:
        check_choice("pattern", pattern := pattern or CUT_PATTERNS[1], CUT_PATTERNS[1:])
    asked = [(e, pattern or e.cut_pattern) for e in layout.equations if e.family.has_levels]
    rows = {(e.name, own): found for e, own in asked if len(found := e.constraints(own, size))}
    if not rows:
        raise NotApplicableError("A pattern of cut points needs an outcome with four levels.")
    free = _with_free_cuts(fit)
    params, cov = free.params[:size], free.cov[:size, :size]
    if not (free.converged and np.isfinite(cov).all()):
        raise NotApplicableError(
            "The test needs a fit with free cut points that converges. Fit with cuts='flexible', "
            "and see its warnings."
        )

    def test(matrix: Array) -> tuple[float, int, float]:
        spread = matrix @ cov @ matrix.T
        statistic = quadratic_form(matrix @ params, spread, np.diag(spread))[0]
        df = int(np.linalg.matrix_rank(matrix))
        return statistic, df, design_pvalue(fit, statistic, df, is_score=False)

    statistic, df, pvalue = test(np.vstack(list(rows.values())))
    check_enough_units(df, fit, "the cut points")
    table = pd.DataFrame(
        [(own, *test(matrix)) for (_, own), matrix in rows.items()],
        [name for name, _ in rows],
        ["pattern", "statistic", "df", "pvalue"],
    )
    hypothesis = f"the cut points are {' or '.join(table['pattern'].unique())}"
    return ChiSquareTest(hypothesis, statistic, df, table, _pvalue=pvalue)
