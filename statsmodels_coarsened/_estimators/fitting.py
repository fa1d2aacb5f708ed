"""Run an estimator on a problem, with the options that all estimators share."""

import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._description.layout import Layout
from .._engine.problem import Problem
from .._engine.running.threads import Runner
from .._messages import Notes, naming_causes
from .._types import Array
from .._variance.choice import CovKeywords, choose_variance
from ..exceptions import SpecificationError
from .base import Estimator, Fit


def check_stopping(maxiter: object, tol: object) -> None:
    """Refuse a step limit or a tolerance that makes no sense."""
    if not isinstance(maxiter, numbers.Integral) or int(maxiter) < 0:
        raise SpecificationError(f"maxiter={maxiter!r} must be a whole number, at least 0.")
    if not isinstance(tol, numbers.Real) or not float(tol) > 0:
        raise SpecificationError(f"tol={tol!r} must be a positive number.")


def make_runner(n_jobs: object, disp: bool | None) -> Runner:
    """Return the threads and the progress bar that the user's options ask for."""
    shown = None if disp is None else bool(disp)
    if n_jobs is None:
        return Runner(None, shown)
    if not isinstance(n_jobs, numbers.Integral) or int(n_jobs) < -1 or n_jobs == 0:
        raise SpecificationError(
            f"n_jobs={n_jobs!r} must be a positive whole number, or -1 for all cores."
        )
    return Runner(int(n_jobs), shown)


def read_params(layout: Layout, names: Sequence[str], params: ArrayLike, role: str) -> Array:
    """Check parameters that the user gave, and return them as a vector."""
    if isinstance(params, pd.Series) and set(params.index) == set(names):
        params = params[names]
    try:
        vector = np.array(params, dtype=float)
    except (TypeError, ValueError):
        vector = np.array(np.nan)
    if vector.shape != (len(names),) or not np.isfinite(vector).all():
        raise SpecificationError(
            f"{role} must be {len(names)} finite numbers, in the order of exog_names."
        )
    for equation in layout.equations if len(vector) >= len(layout.names) else ():  # or slopes only
        # Cut points that move with regressors need not be in order where those are zero.
        if not (equation.has_cut_slopes or equation.family.is_valid(vector[equation.own])):
            raise SpecificationError(
                f"{role} for '{equation.name}' must have increasing cut points, or a positive "
                "sigma."
            )
    return vector


def fit_problem(
    problem: Problem,
    estimator: Estimator,
    start_params: ArrayLike | None,
    cov_type: str | None,
    cov_kwds: CovKeywords | None,
    runner: Runner,
) -> Fit:
    """Fit a problem, and give the warnings of the fit."""
    notes, spec, start = Notes(), problem.spec, None
    variance = choose_variance(problem, cov_type, cov_kwds, estimator.has_likelihood, notes)
    if problem.system.source.has_gaps:
        notes.inform(
            f"The fit assumes that missing values depend on {estimator.gaps_may_depend_on}."
        )
    if start_params is not None:
        start = read_params(spec.layout, estimator.param_names(spec), start_params, "start_params")
    with runner.working(), naming_causes(spec.notes):
        estimates, solution = estimator.estimate(problem, runner, variance, start, notes)
    notes.emit()
    return Fit(problem, estimator, variance, estimates, fresh_solution=solution)
