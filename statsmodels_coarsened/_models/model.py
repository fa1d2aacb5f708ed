"""What SUOP, FMOP and MVOrderedProbit share: construction, options and names."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from types import SimpleNamespace
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._checks.assumptions import warn_of_violations
from .._data.reader import FrameReader
from .._data.units import cluster_columns
from .._description.build import build
from .._description.options import Levels, Names, NaValues, Offset, Options, ScaleTerms
from .._description.panels.review import blaming_lags
from .._description.reading.predictors import with_scale_terms
from .._description.reading.regressors import notes_on_unit_dummies
from .._engine.problem import Problem
from .._engine.running.threads import Runner
from .._estimators.base import Estimator, Fit
from .._estimators.fitting import fit_problem, read_params
from .._formula.arrays import from_arrays
from .._formula.panel_columns import PanelColumns
from .._formula.requests import Request, from_formulas
from .._formula.scope import Scope, caller_scope
from .._messages import Note, Notes, naming_causes, refuse_unknown
from .._postestimation.prediction import predict
from .._storage.public import Saved
from .._storage.state import State, decode, encode
from .._types import Array, Columns, Designs, DistrChoice, Formula, Frame, Labelled, PerRow
from .._variance.choice import CovKeywords
from ..exceptions import SpecificationError
from .old_terms import with_recipes

_Model = TypeVar("_Model", bound="CoarsenedModel")

_PANEL_OPTIONS = ("groups", "time", "wave_cuts", "wave_slopes")


def prepare(
    requests: Sequence[Request],
    reader: FrameReader,
    options: Options,
    estimator: type[Estimator],
    formula: Formula | None = None,
    interface: str = "arrays",
    notes: Sequence[Note] = (),
    panel: PanelColumns | None = None,
) -> Problem:
    """Describe a model, warn of what its data needed, and refuse it if it cannot be fitted."""
    estimator.check_requests(requests)
    if len(ways := cluster_columns(options.groups, reader)) == 1:
        options = replace(options, groups=ways[0])
    elif not estimator.allows_two_ways:
        raise SpecificationError(
            f"groups= has {len(ways)} columns, which only smf.fmop takes. Give one; or for crossed "
            "groups by likelihood, write random effects such as (1 | subject) + (1 | item) in the "
            "formula of smf.mvoprobit."
        )
    recursive = estimator.allows_recursion
    with blaming_lags(panel):
        spec, data = build(requests, reader, options, formula, recursive, interface, panel)
    spec = replace(spec, notes=(*notes, *spec.notes, *notes_on_unit_dummies(spec, data)))
    problem = Problem(spec, data, reader)
    Notes(spec.notes).emit()
    problem = estimator.adapt(problem)
    with naming_causes(spec.notes):
        estimator.check(problem)
    return problem


class CoarsenedModel(Saved):
    """Replaces the data handling of statsmodels' `Model`, which assumes one outcome."""

    _estimator: ClassVar[type[Estimator]]
    _is_panel: ClassVar[bool | None]  # None if the model takes both kinds of data
    k_constant = 0

    def __init__(
        self,
        endog: Columns | Problem,
        exog: Designs = None,
        *,
        subset: ArrayLike | slice | None = None,
        missing: str = "available",
        levels: Levels | None = None,
        na_values: NaValues = None,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        offset: Offset | None = None,
        distr: DistrChoice | Mapping[str, DistrChoice] = "probit",
        common: Names | None = None,
        corr: str = "unstructured",
        scale: ScaleTerms | Mapping[str, ScaleTerms] = None,
        nonparallel: Names | Mapping[str, Names] | None = None,
        cuts: str | Mapping[str, str] = "flexible",
        groups: PerRow | None = None,
        time: PerRow | None = None,
        wave_cuts: Names | None = False,
        wave_slopes: Names | None = None,
        **unknown: object,
    ) -> None:
        self._start(endog, exog, locals())

    @classmethod
    def from_formula(
        cls: type[_Model],
        formula: Formula,
        data: Frame,
        subset: ArrayLike | slice | None = None,
        *,
        missing: str = "available",
        levels: Levels | None = None,
        na_values: NaValues = None,
        freq_weights: PerRow | None = None,
        sample_weights: PerRow | None = None,
        offset: Offset | None = None,
        distr: DistrChoice | Mapping[str, DistrChoice] = "probit",
        common: Names | None = None,
        corr: str = "unstructured",
        scale: ScaleTerms | Mapping[str, ScaleTerms] = None,
        nonparallel: Names | Mapping[str, Names] | None = None,
        cuts: str | Mapping[str, str] = "flexible",
        groups: PerRow | None = None,
        time: PerRow | None = None,
        wave_cuts: Names | None = False,
        wave_slopes: Names | None = None,
        eval_env: Scope = 0,
        **unknown: object,
    ) -> _Model:
        """Create a model from formulas and a frame, which may be a panel in long form.

        `fmop` fits a panel by moments. `mvoprobit` fits a panel or a system by likelihood; its
        formulas may also hold random effects, and outcomes of other equations.

        Parameters
        ----------
        formula, data, subset, eval_env
            As for `suop`.
        missing, levels, na_values, freq_weights, sample_weights, offset, distr, common, corr
            As for `SUOP`. Options with a value per row also take a column name.
        scale, nonparallel, cuts
            As for `SUOP`. ``scale`` is any right side, such as ``"age + C(sex)"``.
        groups, time, wave_cuts, wave_slopes
            As for `FMOP`. `fmop` needs the first, and for most structures the second.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.grunfeld.load_pandas().data.query("year in (1935, 1954)")
        >>> smc.fmop("I(invest > 40) ~ capital", data, groups="firm", time="year").exog_names
        ['capital', 'cut1']
        >>> smc.mvoprobit("exact(invest) ~ capital + (1 | firm)", data).exog_names[-1]
        'invest.sd[firm]'
        """
        return cls._from_formula(formula, data, cls._options(locals()), caller_scope(eval_env))

    @classmethod
    def _options(cls, arguments: Mapping[str, Any]) -> Options:
        """Check and gather the options among the arguments of a constructor."""
        known = [field.name for field in fields(Options)]
        refuse_unknown(arguments["unknown"], known)
        given = {name: arguments[name] for name in known if name in arguments}
        given |= arguments["unknown"]
        named = [n for n in _PANEL_OPTIONS if given.get(n) is not None and given[n] is not False]
        if named and cls._is_panel is False:
            raise SpecificationError(
                f"{named[0]}= is for panels: use FMOP. For clustered errors pass "
                "cov_type='cluster' to fit."
            )
        if (named or cls._is_panel) and named[:1] != ["groups"]:
            raise SpecificationError(
                "A panel needs groups= (the unit of each row) and time= (its wave). Pass both."
            )
        return Options(**given)

    @classmethod
    def _from_formula(
        cls: type[_Model],
        formula: Formula,
        data: Frame,
        options: Options,
        scope: Mapping[str, object],
    ) -> _Model:
        reader = FrameReader(data, options.subset)
        panel = PanelColumns(reader, scope, options.groups is not None)
        requests = from_formulas(
            formula, reader, scope, panel, reads_bars=cls._is_panel is not False
        )
        requests = with_scale_terms(requests, options.scale, reader, scope, panel)
        return cls(
            prepare(
                requests,
                reader,
                options,
                cls._estimator,
                copy.copy(formula),
                "formula",
                panel=panel,
            )
        )

    def _start(
        self, endog: Columns | Problem, exog: Designs, arguments: Mapping[str, object]
    ) -> None:
        """Take on arrays, or the problem that a formula was made into."""
        if not isinstance(endog, Problem):
            options = self._options(arguments)
            requests, reader = from_arrays(endog, exog, options.subset)
            requests = with_scale_terms(requests, options.scale, reader, {})
            endog = prepare(requests, reader, options, self._estimator)
        self._hold(endog, None)

    def _hold(self, problem: Problem, details: Any) -> None:
        """Set all state: the problem, and the last fit's details, which fix W or the draws."""
        self._problem, self._details = problem, details
        spec, names = problem.spec, self._estimator.param_names(problem.spec)
        self.formula, self.nobs, self.k_params = spec.formula, spec.nobs, len(names)
        self.df_model, self.df_resid = spec.layout.n_free_slopes, spec.df_resid(len(names))
        outcomes = " + ".join(outcome.name for outcome in spec.outcomes)
        self.data = SimpleNamespace(
            param_names=names, xnames=names, cov_names=names, ynames=outcomes
        )

    def _run(
        self,
        estimator: Estimator,
        start_params: ArrayLike | None,
        cov_type: str | None,
        cov_kwds: CovKeywords | None,
        runner: Runner,
    ) -> Fit:
        """Fit and check the model, and keep the fit's details."""
        with runner.working():
            fit = fit_problem(self._problem, estimator, start_params, cov_type, cov_kwds, runner)
            warn_of_violations(fit)
        self._hold(self._problem, fit.estimates.details)
        return fit

    def _of_fit(self: _Model, fit: Fit) -> _Model:
        """Return a copy for results to keep, which later fits do not change."""
        model = copy.copy(self)
        model._hold(fit.problem, fit.estimates.details)
        return model

    def _without_frame(self: _Model) -> _Model:
        """Return a copy that has only the columns in the model, for saved results."""
        model = copy.copy(self)
        model._hold(replace(self._problem, reader=None), self._details)
        return model

    def __getstate__(self) -> State:
        problem = self._problem
        frame = None if problem.reader is None else problem.reader.stored()
        return encode(spec=problem.spec, data=problem.kept_data, details=self._details, frame=frame)

    def __setstate__(self, state: State) -> None:
        contents = decode(state)
        reader = FrameReader.restore(**frame) if (frame := contents.get("frame")) else None
        if reader is not None:
            reader.set_na_values(contents["spec"].na_values)
        spec, data = contents["spec"], contents["data"]
        spec = spec if data is None else with_recipes(spec, data)
        self._hold(Problem(spec, data, reader), contents["details"])

    @property
    def endog(self) -> Array | None:
        """(rows, outcomes) level codes from zero, or values; NaN if missing or a bracket."""
        if (data := self._problem.kept_data) is None:
            return None
        responses = zip(self._problem.spec.layout.families, data.arrays.responses)
        return np.column_stack([family.values(response) for family, response in responses])

    @property
    def exog(self) -> Array | None:
        """(rows, regressors) every distinct column of the designs, in order of first use."""
        if (data := self._problem.kept_data) is None or not data.arrays.regressors:
            return None
        return np.column_stack(data.arrays.regressors).astype(float)

    def predict(
        self,
        params: ArrayLike,
        exog: Columns | None = None,
        which: str = "prob",
        *,
        offset: Offset | None = None,
        time: PerRow | None = None,
    ) -> Labelled:
        """Predict at any parameters; see the ``predict`` of the results."""
        rows = self._problem.rows(exog, offset=offset, time=time)
        return predict(rows, self._vector(params), "cumprob" if which == "cum" else which)

    def _vector(self, params: ArrayLike) -> Array:
        """Check parameters that the user gave, and return them as a vector."""
        return read_params(self._problem.spec.layout, self.data.param_names, params, "params")
