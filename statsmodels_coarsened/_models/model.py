"""What SUOP, FMOP and MVOrderedProbit share: construction, options and names."""

import copy
import inspect
import numbers
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from .._data.reader import FrameReader
from .._data.units import number_clusters
from .._data.variables import to_variable
from .._description.build import build
from .._description.model_data import ModelData
from .._description.options import Options
from .._description.rows import PredictionRows
from .._description.specification import Specification
from .._engine.identification import check_rank
from .._engine.system import System
from .._engine.threads import Runner
from .._formula.arrays import from_arrays
from .._formula.requests import Request, from_formulas
from .._messages import Notes, check_choice, refuse_unknown
from .._postestimation.prediction import predict
from .._storage.state import decode, encode
from .._types import Array
from ..exceptions import InferenceWarning, NotApplicableError, SpecificationError

Self = TypeVar("Self", bound="CoarsenedModel")

FEW_CLUSTERS = 30
_PANEL_OPTIONS = ("groups", "time", "wave_cuts", "wave_slopes")


def not_applicable(reason: str) -> Callable[..., NoReturn]:
    """Stand in for an inherited method that has no meaning here."""

    def refuse(self: Any, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotApplicableError(f"This method does not apply: {reason}")

    refuse.__doc__ = f"Not applicable: {reason}"
    return refuse


def _caller_scope(eval_env: Any) -> Mapping[str, Any]:
    """The names visible to whoever called `from_formula`."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return eval_env.namespace
    if eval_env == -1:
        return {}
    frame = inspect.currentframe()
    for _ in range(2 + (eval_env or 0)):
        frame = frame and frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


class CoarsenedModel:
    """Replaces the data handling of statsmodels' `Model`, which assumes one outcome."""

    _panel: bool | None = False  # None if the model takes both kinds of data
    _recursive = False
    k_constant = 0

    def __init__(self, endog: Any, exog: Any = None, **options: Any) -> None:
        chosen = self._options(options)
        requests, reader = from_arrays(endog, exog, chosen.subset)
        self._build(requests, reader, chosen, None)

    @classmethod
    def from_formula(
        cls: type[Self],
        formula: Any,
        data: Any,
        subset: Any = None,
        *,
        eval_env: Any = 0,
        **options: Any,
    ) -> Self:
        """Create a model from formulas and a frame.

        Parameters
        ----------
        formula : str, list of str or dict of str
            ``"y1 + y2 ~ x"``, or one formula per outcome; the keys of a dict name the outcomes.
            An outcome is ordinal unless it is marked as ``exact(y)``,
            ``censored(y, lower=, upper=)`` or ``interval(low, high)``. The constant is removed.
        data : DataFrame
            A pandas or polars frame, or a dict of columns. It is never changed.
        subset : array_like, optional
            A boolean mask or index labels.
        eval_env : int or mapping, optional
            Where the formula's functions are looked up: 0 is the caller.
        **options
            As for the class. Options with a value per row also take a column name.

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels_coarsened as smc
        >>> data = sm.datasets.anes96.load_pandas().data
        >>> smc.suop(["selfLR ~ age", "vote ~ educ"], data).exog_names[-2:]
        ['vote.educ', 'vote.cut1']
        """
        chosen, reader = cls._options(options), FrameReader(data, subset)
        model = cls.__new__(cls)
        requests = from_formulas(formula, reader, _caller_scope(eval_env))
        model._build(requests, reader, chosen, copy.copy(formula))
        return model

    @classmethod
    def _options(cls, given: Mapping[str, Any]) -> Options:
        refuse_unknown(given, (field.name for field in fields(Options)))
        named = [
            name
            for name in _PANEL_OPTIONS
            if given.get(name) is not None and given[name] is not False
        ]
        if named and cls._panel is False:
            raise SpecificationError(
                f"{named[0]}= is for panels: use FMOP. For clustered errors pass "
                "cov_type='cluster' to fit."
            )
        if (named or cls._panel) and named[:2] != ["groups", "time"]:
            raise SpecificationError(
                "A panel needs groups= (the unit of each row) and time= (its wave). Pass both."
            )
        return Options(**given)

    def _build(
        self,
        requests: list[Request],
        reader: FrameReader,
        options: Options,
        formula: Any,
        allow_duplicates: bool = False,
    ) -> None:
        self._adopt(*build(requests, reader, options, formula, self._recursive, allow_duplicates))
        self._reader: FrameReader | None = reader
        Notes(self._spec.notes).emit()
        self._check()

    def _check(self) -> None:
        check_rank(self._system)

    def _adopt(self, spec: Specification, model_data: ModelData | None) -> None:
        self._spec, self._stored, self._reader = spec, model_data, None
        self.formula, self.nobs = spec.formula, spec.nobs
        names = self._param_names()
        self.k_params = len(names)
        self.df_model = len({param for e in spec.layout.equations for param in e.slopes})
        self.df_resid = max(int(spec.nobs_by_equation.sum()) - len(names), 1)
        outcomes = " + ".join(outcome.name for outcome in spec.outcomes)
        self.data = SimpleNamespace(
            param_names=names, xnames=names, cov_names=names, ynames=outcomes
        )

    def _param_names(self) -> list[str]:
        return list(self._spec.layout.names)

    @property
    def _model_data(self) -> ModelData:
        if self._stored is None:
            raise NotApplicableError(
                "This needs the data, which remove_data() took away. Fit again, or save with the "
                "data."
            )
        return self._stored

    @cached_property
    def _system(self) -> System:
        return System.of(self._spec.layout, self._model_data.arrays)

    def _remove_data(self) -> None:
        self._stored = self._reader = None
        for name, member in inspect.getmembers(type(self)):
            if isinstance(member, cached_property):
                vars(self).pop(name, None)

    def _twin(self: Self) -> Self:
        """A model for one result to keep, which later fits and `remove_data` do not share."""
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return encode(spec=self._spec, dataset=self._stored, settings=self._settings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        contents = decode(state)
        self._adopt(contents["spec"], contents["dataset"])
        self._settings = contents["settings"]

    _settings: Any = None  # of the last fit; they fix W, or the draws

    @property
    def endog(self) -> Array | None:
        """(rows, outcomes) level codes from zero, or values; NaN for a gap or a bracket."""
        if self._stored is None:
            return None
        responses = zip(self._spec.layout.families, self._stored.arrays.responses)
        return np.column_stack([family.values(response) for family, response in responses])

    @property
    def exog(self) -> Array | None:
        """(rows, regressors) every distinct column of the designs, in order of first use."""
        if self._stored is None or not self._stored.arrays.regressors:
            return None
        return np.column_stack(self._stored.arrays.regressors).astype(float)

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "prob",
        *,
        offset: Any = None,
        time: Any = None,
    ) -> Any:
        """Predict at any parameters; see the ``predict`` of the results."""
        return predict(
            self._rows(exog, offset=offset, time=time),
            self._vector(params),
            "cumprob" if which == "cum" else which,
        )

    def _rows(self, exog: Any, by_unit: bool = False, **given: Any) -> PredictionRows:
        if exog is not None:
            return PredictionRows.of_new(self._spec, exog, by_unit=by_unit, **given)
        if extra := [name for name, value in given.items() if value is not None]:
            raise SpecificationError(f"{extra[0]}= applies to new data. Pass the data too.")
        return PredictionRows.of_fit(self._spec, self._model_data)

    def _vector(self, params: Any, role: str = "params") -> Array:
        names = self.data.param_names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        vector = np.array(params, dtype=float)
        if vector.shape != (len(names),) or not np.isfinite(vector).all():
            raise SpecificationError(
                f"{role} must be {len(names)} finite numbers, in the order of exog_names."
            )
        for equation in self._spec.layout.equations:
            if not equation.family.is_valid(vector[equation.own]):
                raise SpecificationError(
                    f"{role} for '{equation.name}' must have increasing cut points, or a positive "
                    "sigma."
                )
        return vector

    def _runner(self, maxiter: Any, tol: Any, disp: Any, n_jobs: Any) -> Runner:
        """Checks the options that every fit takes."""
        if not isinstance(maxiter, numbers.Integral) or int(maxiter) < 0:
            raise SpecificationError(f"maxiter={maxiter!r} must be a whole number, at least 0.")
        if not isinstance(tol, numbers.Real) or not float(tol) > 0:
            raise SpecificationError(f"tol={tol!r} must be a positive number.")
        if n_jobs is not None and (
            not isinstance(n_jobs, numbers.Integral) or int(n_jobs) < -1 or n_jobs == 0
        ):
            raise SpecificationError(
                f"n_jobs={n_jobs!r} must be a positive whole number, or -1 for all cores."
            )
        return Runner(None if n_jobs is None else int(n_jobs), None if disp is None else bool(disp))

    def _clusters(
        self, cov_type: str, cov_kwds: Any, choices: tuple[str, ...], notes: Notes
    ) -> Array | None:
        check_choice("cov_type", cov_type, choices)
        refuse_unknown(cov_kwds or {}, ["groups"])
        groups = (cov_kwds or {}).get("groups")
        if (groups is None) == (cov_type == "cluster"):
            raise SpecificationError(
                "Clustered errors need both cov_type='cluster' and cov_kwds={'groups': ...}."
            )
        if groups is None:
            return None
        model_data, role = self._model_data, "cov_kwds['groups']"
        reader = self._reader or FrameReader(pd.DataFrame(index=model_data.index))
        rows = model_data.arrays.rows
        by_unit = np.ndim(groups) == 1 and len(groups) not in (
            reader.n_rows,
            len(reader.full_index),
        )
        if (
            by_unit
            and self._spec.waves is None
            and not isinstance(groups, pd.Series)
            and len(groups) == model_data.arrays.n_units
        ):
            variable, rows = to_variable(groups, role), None  # one for each row that was kept
        else:
            variable = reader.per_row(groups, role)
        clusters = number_clusters(
            variable, rows, f"Cluster '{groups}'" if isinstance(groups, str) else role
        )
        if (count := clusters.max() + 1) < FEW_CLUSTERS:
            notes.warn(
                InferenceWarning,
                f"There are only {count} clusters. With fewer than {FEW_CLUSTERS}, clustered "
                "standard errors tend to be too small. Consider a finer level or a cluster "
                "bootstrap.",
            )
        return clusters
