"""Score tests against a larger model: slopes by cut point, and a scale equation.

The larger model's conditions are taken at the estimates: those of one equation on its own, or where
they do not hold, the scores of the full likelihood. The statistic is that of overidentification:
how far they are from what the smaller model's parameters can make of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from ..._dependence.unstructured import Unstructured
from ..._description.layout import Equation, Layout
from ..._engine.system import System
from ..._estimators.base import Derivatives, Fit
from ..._estimators.findings import LEVEL, NOT_NEEDED, NOT_TESTED, OK, VIOLATED, Finding
from ..._estimators.likelihood.solution import LikelihoodSolution
from ..._estimators.moments.slopes.conditions import UnitConditions
from ..._estimators.moments.slopes.sandwich import sandwich
from ..._messages import listing, warn
from ..._predictors.base import Predictor
from ..._predictors.cut_slopes import CutSlopes
from ..._predictors.location import LOCATION
from ..._predictors.scale import SCALE
from ..._storage.public import Public
from ..._storage.state import State, decode, encode
from ..._types import Array
from ...exceptions import InferenceWarning, NotApplicableError
from .statistics import quadratic_form
from .validity import (
    check_enough_units,
    design_pvalue,
    has_enough_units,
    obstacles,
    warn_of_no_test,
)

_PER_SLOPE = 5  # answers on each side of a cut point, below which its part in a test is doubted


def _on_its_own(fit: Fit, larger: Equation, params: Array) -> Derivatives:
    """Return the moment conditions of one equation, whose parameters are numbered from zero."""
    arrays, k = fit.solution.system.source.arrays, larger.outcome
    used, regressors = np.unique(larger.regressors, return_inverse=True)
    arrays = replace(
        arrays,
        regressors=tuple(arrays.regressors[i] for i in used),
        responses=(arrays.responses[k],),
        offsets=(arrays.offsets[k],),
    )
    alone = replace(larger, outcome=0, regressors=regressors)
    layout = Layout((alone,), ("",) * len(params), Unstructured(len(larger.waves)))
    system = System.of(layout, arrays).using(fit.solution.system.runner)
    sums = sandwich(UnitConditions(system, system.conversion.from_user(params), None), fit.variance)
    return Derivatives(sums.moments, sums.jacobian, sums.meat)


def _in_the_likelihood(fit: Fit, larger: Equation, params: Array) -> Derivatives:
    """Return the scores of the whole model. The other equations' parameters follow `params`."""
    layout, solution, estimates = fit.spec.layout, fit.solution, fit.estimates
    others = np.unique([p for e in layout.equations if e.name != larger.name for p in e.params])
    place = len(params) + np.searchsorted(others, range(len(layout.names)))
    equations = tuple(
        larger if e.name == larger.name else replace(e, slopes=place[e.slopes], own=place[e.own])
        for e in layout.equations
    )
    params = np.append(params, estimates.params[others.astype(int)])
    wider = Layout(equations, ("",) * len(params), layout.dependence)
    system = System.of(wider, solution.system.source.arrays).using(solution.system.runner)
    score, hessian, meat = cast(LikelihoodSolution, solution).derivatives_in(
        system, system.conversion.from_user(params)
    )
    # A parameter of the dependence at the end of its range stays there.
    is_free = np.isfinite(np.diag(estimates.cov)[len(layout.names) :])
    free = np.flatnonzero(np.append(np.ones(len(params), bool), is_free))
    return Derivatives(score[free], hessian[free][:, free], meat[free][:, free])


_Route: TypeAlias = Callable[[Fit, Equation, Array], Derivatives]


def _routes(fit: Fit) -> tuple[dict[str, _Route], dict[str, str]]:
    """Return how each equation can be tested; and for those that cannot be, the reason."""
    reasons = obstacles(fit)
    routes: dict[str, _Route] = {
        e.name: _on_its_own for e in fit.spec.layout.equations if e.name not in reasons
    }
    if fit.estimator.has_likelihood:
        return routes | dict.fromkeys(reasons, _in_the_likelihood), {}
    return routes, reasons


class _LargerModel:
    """An equation with more predictors, whose new slopes are the old ones or zero."""

    def __init__(
        self, fit: Fit, equation: Equation, sources: Mapping[Predictor, Array], route: _Route | None
    ) -> None:
        """`sources` gives, for each predictor, the equation's slopes whose regressors it gets."""
        self.source = source = np.concatenate(list(sources.values()))
        larger = replace(
            equation,
            predictors=tuple(sources),
            slope_predictor=np.repeat(range(len(sources)), list(map(len, sources.values()))),
            design_columns=equation.design_columns[source],
            regressors=equation.regressors[source],
            slope_waves=equation.slope_waves[source],
            slopes=np.arange(len(source)),
            own=len(source) + np.arange(len(equation.own)),
        )
        self.predictor = larger.slope_predictor
        # A regressor that is new to the scale equation has a slope of zero there.
        self.is_new = larger.is_scale & ~equation.is_scale[source]
        params = fit.solution.system.conversion.to_user(fit.solution.theta)
        if route is _in_the_likelihood:  # with random effects `theta` is that of the pooled model
            params = fit.estimates.params
        params = np.append(params[equation.slopes[source]] * ~self.is_new, params[equation.own])
        self._sums = route and route(fit, larger, params)

    def test(self, tested: Array, unused: Array | None = None) -> tuple[float, int]:
        """Test that the slopes in a mask are zero if new, and else equal to their twins.

        The conditions of the slopes in the mask `unused` are left out.
        """
        sums, slopes = self._sums, np.arange(len(self.source))
        if sums is None:
            return np.nan, int(tested.sum()) - len(np.unique(self.source[tested & ~self.is_new]))
        first_twin = np.array([np.argmax(tested & (self.source == s)) for s in self.source])
        kept = np.append(
            np.where(tested, first_twin, slopes), range(len(slopes), len(sums.moments))
        )
        restriction = 1.0 * (kept[:, None] == np.unique(kept))
        restriction[slopes[tested & self.is_new]] = 0.0

        if unused is not None:
            rows = np.delete(np.arange(len(sums.moments)), np.flatnonzero(unused))
            sums = Derivatives(sums.moments[rows], sums.jacobian[:][rows], sums.meat[rows][:, rows])
        # Conditions in standard deviations, since those of a continuous outcome have its units.
        sd = np.sqrt(np.diag(sums.meat)).clip(1e-300)
        jacobian = sums.jacobian[:] / sd[:, None] @ restriction
        left, singular, _ = np.linalg.svd(jacobian / np.abs(jacobian).max(0).clip(1e-300))
        beyond = left[:, np.count_nonzero(singular > 1e-10 * singular[0]) :].T / sd
        return quadratic_form(
            beyond @ sums.moments, beyond @ sums.meat @ beyond.T, np.ones(len(beyond))
        )


class _Line(NamedTuple):
    """One test."""

    statistic: float
    df: int
    pvalue: float


class _Tests(NamedTuple):
    """The tests of an equation, and of each of its terms."""

    whole: _Line
    by_term: dict[str, _Line]
    trimmed: "_Tests | None" = None  # without the cut points beyond which answers are few

    @property
    def cautious(self) -> "_Tests":
        """These tests or the trimmed ones, whichever say less against the model."""
        is_bolder = self.trimmed and not self.trimmed.whole.pvalue < self.whole.pvalue
        return self.trimmed if self.trimmed and is_bolder else self

    def rejected(self, level: float) -> list[str]:
        """Return the terms that reject after Bonferroni's correction, the clearest first."""
        pvalues = {term: line.pvalue for term, line in self.by_term.items()}
        return sorted(
            (t for t in pvalues if pvalues[t] * len(pvalues) < level), key=pvalues.__getitem__
        )


def _run(
    fit: Fit, equation: Equation, model: _LargerModel, tested: Array, unused: Array | None = None
) -> _Tests:
    def line(slopes: Array) -> _Line:
        statistic, df = model.test(slopes, unused)
        return _Line(statistic, df, design_pvalue(fit, statistic, df, is_score=True))

    columns = fit.spec.outcomes[equation.outcome].design.columns
    terms = np.array([columns[i].term for i in equation.design_columns[model.source]])
    by_term = {str(term): line(tested & (terms == term)) for term in dict.fromkeys(terms[tested])}
    return _Tests(line(tested), by_term)


def _own_sources(equation: Equation) -> dict[Predictor, Array]:
    return {p: np.arange(span.start, span.stop) for p, span in equation.indices}


def _parallel_df(equation: Equation) -> int:
    return int(equation.is_location.sum()) * (len(equation.own) - 1) * equation.family.has_levels


def _rare_cuts(fit: Fit, equation: Equation) -> Array:
    """Mark the cut points with so few answers on one side that their scores are far from normal."""
    arrays = fit.problem.data.arrays
    rows, units = arrays.answered(equation)
    counts = np.bincount(arrays.responses[equation.outcome][rows], arrays.weights_of(units)[1])
    below = np.cumsum(counts)[:-1]
    return np.minimum(below, counts.sum() - below) < _PER_SLOPE * equation.is_location.sum()


def _warn_of_rare_levels(name: str, found: _Tests) -> None:
    """Warn of a rejection that only the rarest levels make."""
    if found.trimmed and found.whole.pvalue < 0.05 and not found.trimmed.whole.pvalue < 0.05:
        warn(
            InferenceWarning,
            f"The test of parallel lines in '{name}' rejects only through levels with few answers, "
            "where it also rejects true models. Merge the rare levels at the ends, and test again.",
        )


def _parallel_tests(fit: Fit, equation: Equation, route: _Route | None) -> _Tests:
    """Test that the slopes of the location are the same at every cut point."""
    own, shared = _own_sources(equation), np.flatnonzero(equation.is_location)
    freed = {p.input(len(equation.own)): slopes for p, slopes in own.items() if not p.is_scale}
    sources: dict[Predictor, Array] = {LOCATION: shared[:0]}
    for cut in range(len(equation.own)):
        sources[CutSlopes(cut, cut + 1)] = np.append(shared, freed.get(1 + cut, shared[:0]))
    model = _LargerModel(fit, equation, sources | {p: own[p] for p in own if p.is_scale}, route)
    tested, is_rare = equation.is_location[model.source], _rare_cuts(fit, equation)
    found = _run(fit, equation, model, tested)
    if route is None or not is_rare.any():
        return found
    unused = np.isin(model.predictor, 1 + np.flatnonzero(is_rare))
    return found._replace(trimmed=_run(fit, equation, model, tested, unused))


def _scale_candidates(equation: Equation) -> Array:
    """Return a slope for each regressor of the formula that the scale equation lacks."""
    first = np.sort(np.unique(equation.design_columns, return_index=True)[1])
    return first[
        ~np.isin(equation.design_columns[first], equation.design_columns[equation.is_scale])
    ]


def _variance_tests(fit: Fit, equation: Equation, route: _Route | None) -> _Tests:
    """Test that the formula's regressors would add nothing to the scale equation."""
    sources = _own_sources(equation)
    sources[SCALE] = np.append(sources.get(SCALE, np.zeros(0, int)), _scale_candidates(equation))
    model = _LargerModel(fit, equation, sources, route)
    return _run(fit, equation, model, model.is_new)


class ParallelLines(pd.DataFrame, metaclass=Public):
    """The tests by equation, which print with those by term below them."""

    _metadata = ["by_term"]  # noqa: RUF012

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\nBy term:\n{self.by_term.to_string()}"

    def _repr_html_(self) -> str:
        return f"{self.to_html()}<p>By term:</p>{self.by_term.to_html()}"

    def __getstate__(self) -> State:
        return encode(whole=pd.DataFrame(self), by_term=self.by_term)

    def __setstate__(self, state: State) -> None:
        contents = decode(state)
        super().__init__(contents["whole"])
        self.by_term = contents["by_term"]


def parallel_lines_table(fit: Fit, by_term: bool) -> pd.DataFrame:
    """Test each equation that has slopes and at least two cut points for parallel lines."""
    tests, (routes, reasons) = {}, _routes(fit)
    for equation in fit.spec.layout.equations:
        if wanted := _parallel_df(equation):
            wanted = len(equation.own) - 1 if by_term and wanted >= fit.n_independent else wanted
            check_enough_units(wanted, fit, f"parallel lines in '{equation.name}'")
            if reason := reasons.get(equation.name):
                remedy = "Fit it with smf.mvoprobit and method='full', and test that fit."
                warn_of_no_test("parallel lines", equation.name, reason, remedy)
            with fit.solution.system.runner.working("Parallel lines"):
                tests[equation.name] = _parallel_tests(fit, equation, routes.get(equation.name))
            _warn_of_rare_levels(equation.name, tests[equation.name])
    if not tests:
        raise NotApplicableError(
            "Parallel lines need an ordinal outcome with three levels and a regressor that is not "
            "in nonparallel=."
        )

    def frame(lines: Mapping[Any, _Line]) -> pd.DataFrame:
        return pd.DataFrame(list(lines.values()), pd.Index(list(lines)), _Line._fields)

    terms = frame({(n, t): line for n, found in tests.items() for t, line in found.by_term.items()})
    table = ParallelLines(frame({name: found.whole for name, found in tests.items()}))
    table.by_term = terms.rename_axis(["equation", "term"])
    return table.by_term if by_term else table


def _check(
    fit: Fit,
    assumption: str,
    size: Callable[[Equation], int],
    run: Callable[[Fit, Equation, _Route], _Tests],
) -> tuple[Finding, dict[str, list[str]]]:
    """Test the equations that have enough units. Also return the terms to blame, by outcome."""
    finding, tests = Finding(assumption, "score test by equation", NOT_NEEDED), []
    routes = _routes(fit)[0]
    for equation in filter(size, fit.spec.layout.equations):
        finding, outcome = replace(finding, verdict=NOT_TESTED), fit.spec.outcomes[equation.outcome]
        if equation.name in routes and has_enough_units(size(equation), fit):
            with fit.solution.system.runner.working(assumption.capitalize()):
                found = run(fit, equation, routes[equation.name]).cautious
            if found.whole.df:
                tests.append((found.whole.pvalue, outcome.name, found))
    if not tests:
        reason = "The units, clusters or rare answers are too few, or the estimator allows no test."
        return replace(finding, damage=reason * (finding.verdict == NOT_TESTED)), {}

    pvalue, _, worst = min(tests, key=lambda test: test[0])
    blamed = {
        name: found.rejected(0.05) or list(found.by_term)
        for pvalue, name, found in tests
        if len(tests) * pvalue < LEVEL
    }
    verdict, pvalue = VIOLATED if blamed else OK, min(len(tests) * pvalue, 1.0)
    return replace(finding, verdict=verdict, statistic=worst.whole.statistic, pvalue=pvalue), blamed


def check_parallel_lines(fit: Fit) -> Finding:
    """Test that the slopes are the same at every cut point, and name the terms to free."""
    finding, blamed = _check(fit, "parallel lines", _parallel_df, _parallel_tests)
    if not blamed:
        return finding
    damage = f"The slopes of {listing(blamed)} differ between cut points; the fit gives an average."
    remedy = (
        f"Add to nonparallel={blamed}. Unequal variances look alike, and need fewer parameters."
    )
    equations = (
        e for e in fit.spec.layout.equations if fit.spec.outcomes[e.outcome].name in blamed
    )
    if any(_rare_cuts(fit, equation).any() for equation in equations):
        remedy = f"Merge the rare levels at the ends first. {remedy}"
    return replace(finding, damage=damage, remedy=remedy)


def check_equal_variance(fit: Fit) -> Finding:
    """Test that the error's variance does not depend on the regressors, beyond ``scale=``."""
    finding, blamed = _check(
        fit, "equal variance", lambda e: len(_scale_candidates(e)), _variance_tests
    )
    if not blamed:
        return finding
    damage = (
        f"The error variance of {listing(blamed)} depends on the regressors. Unless the outcome is "
        "exact, that biases its slopes and the comparison of groups."
    )
    terms = {name: " + ".join(found) for name, found in blamed.items()}
    remedy = f"Add to scale={terms}. An omitted term or another error distribution can look alike."
    return replace(finding, damage=damage, remedy=remedy)
