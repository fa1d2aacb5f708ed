"""What pooling reads of one fit, for each kind of results."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._checks.on_request.linear import read_hypothesis
from ..._description.ratios import Meaning, meanings
from ..._estimators.base import Fit
from ..._postestimation.comparison import FitColumn
from ..._postestimation.derived import dependence_table
from ..._postestimation.pooling.agreement import (
    SAME_CALL,
    SAME_LEVELS,
    SAME_NAMES,
    Description,
    describe,
    learned,
)
from ..._postestimation.summaries import COMMON, equation_caption, tidy_estimates
from ..._report.layouts import ERROR_CORRELATIONS, RANDOM_EFFECTS
from ..._structural.derived.summaries import TITLE
from ..._types import Array
from ..._variance.contrasts import Combinations, Hypothesis, read_constraint
from ..._variance.intervals import standard_errors
from ...exceptions import SpecificationError
from ..exploratory import EFAResults
from ..results.base import BaseResults
from ..results.polychoric_results import PolychoricResults
from ..structural.results import SEMResults


def _lines(
    params: pd.Series, errors: Any, kinds: Sequence[str], means: Sequence[Meaning] = ()
) -> pd.DataFrame:
    """Return `tidy_estimates` with only the values and errors filled in."""
    numbers = np.column_stack([params, errors, np.zeros((len(params), 4))])
    return tidy_estimates(numbers, list(params.index), kinds, means)


class Source(ABC):
    """One fit, as pooling reads it."""

    powers: Array | None = None  # of the parameters of a stated structure

    def __init__(self, results: Any) -> None:
        self.results = results

    @cached_property
    def params(self) -> pd.Series:
        return self.results.params

    def cov(self) -> Array:
        """Return the covariance of `params`."""
        return np.asarray(self.results.cov_params())

    def errors(self) -> Array:
        """Return their standard errors."""
        return standard_errors(np.diag(self.cov()))

    @property
    @abstractmethod
    def df(self) -> float:
        """The degrees of freedom, had the data been complete."""

    @property
    def nobs(self) -> int:
        return self.results.nobs

    @property
    def n_sampled(self) -> int:
        """The units, with those that tell the estimator nothing."""
        return self.nobs

    @property
    def converged(self) -> bool:
        return self.results.converged

    @property
    @abstractmethod
    def title(self) -> str:
        """The title of its summary."""

    @abstractmethod
    def facts(self) -> list[tuple[str, str]]:
        """Return its lines in the head of the summary."""

    @abstractmethod
    def description(self) -> Description:
        """Return what all fits must have in common, beside the names of the parameters."""

    def learned(self) -> dict[str, str]:
        """Return what each expression of the formula took from the data."""
        return {}

    def design(self) -> dict[str, object]:
        """Return marks of its sampling design, which imputing does not change."""
        return {"degrees of freedom": self.df}

    def lines(self, corr: bool) -> pd.DataFrame:
        """Return `tidy_estimates` with the columns outcome, term and block (a table's caption).

        With `corr`, the correlations follow if they are not among the parameters.
        """
        frame = _lines(self.params, self.errors(), ["slope"] * len(self.params))
        return frame.assign(outcome="", term=frame.index, block="")

    def hypothesis(self, hypothesis: Hypothesis) -> Combinations:
        """Return both sides of some hypotheses."""
        matrix, constants = read_constraint(list(self.params.index), hypothesis)
        used = np.flatnonzero(matrix.any(axis=0))  # the others may have no variance
        matrix, cov = matrix[:, used], self.cov()[np.ix_(used, used)]
        values = matrix @ self.params.to_numpy()[used]
        return Combinations(values, matrix @ cov @ matrix.T, constants, self.df, np.inf)

    def column(self) -> FitColumn:
        """Return what a comparison shows of it."""
        return self.results._column()


class _OfFit(Source):
    """Results that hold a `Fit`."""

    @property
    def fit(self) -> Fit:
        return self.results._fit

    @property
    def df(self) -> float:
        return self.fit.variance.df

    @property
    def n_sampled(self) -> int:
        return self.fit.spec.nobs + self.fit.spec.n_left_out

    @property
    def converged(self) -> bool:
        return self.fit.estimates.converged

    def facts(self) -> list[tuple[str, str]]:
        weights, variance = self.fit.spec.weights, self.fit.variance
        facts = [("Weights:", ", ".join(weights))] * bool(weights)
        of_design = [(label.replace("of t", "of Each Fit"), n) for label, n in variance.facts()]
        return [("Covariance Type:", variance.cov_type), *facts, *of_design]

    def description(self) -> Description:
        return describe(self.fit)

    def learned(self) -> dict[str, str]:
        return learned(self.fit)

    def design(self) -> dict[str, object]:
        if self.fit.spec.n_left_out:  # which units those are depends on the answers
            return {}
        found: dict[str, object] = {"numbers of clusters": self.fit.variance.n_clusters}
        if (data := self.fit.problem.kept_data) is not None:
            weights = data.arrays.weights_of(slice(None))
            found["weights"] = tuple(f"{np.mean(each**2):.9g}" for each in weights)
        return found


class _OfCorrelations(_OfFit):
    """The results of `polychoric`, whose parameters are the correlations."""

    @cached_property
    def params(self) -> pd.Series:
        corr = self.results.corr
        names = [f"rho.{one}.{other}" for one, other in itertools.combinations(corr, 2)]
        return pd.Series(corr.to_numpy()[np.triu_indices(len(corr), 1)], names)

    def errors(self) -> Array:
        return self.results.se.to_numpy()[np.triu_indices(len(self.results.corr), 1)]

    @property
    def nobs(self) -> int:
        return self.fit.spec.nobs

    @property
    def title(self) -> str:
        return "Polychoric Correlations"

    def description(self) -> Description:
        method = [getattr(self.fit.estimator, name) for name in ("corr_method", "correct")]
        return {**super().description(), "methods": (method, SAME_CALL)}

    def lines(self, corr: bool) -> pd.DataFrame:
        first, second = zip(*itertools.combinations(self.results.corr, 2))
        return super().lines(corr).assign(kind="corr", outcome=first, term=second)

    def column(self) -> FitColumn:
        nothing, estimates = pd.Series(dtype=float), pd.concat({"Correlations": self.lines(True)})
        warned = tuple(note.text for note in self.fit.notes if note.category)
        facts = {"Units": self.nobs, "Standard errors": self.fit.variance.cov_type}
        return FitColumn(estimates, nothing, nothing, facts, warned)


class _OfModel(_OfFit):
    """The results of a model from formulas or arrays."""

    def __init__(self, results: BaseResults) -> None:
        super().__init__(results)
        dependence = self.fit.spec.layout.dependence
        self.powers = dependence.powers() if dependence.is_structured else None

    def cov(self) -> Array:
        return self.fit.estimates.cov

    @property
    def title(self) -> str:
        return self.fit.estimator.title(self.fit.spec)

    def lines(self, corr: bool) -> pd.DataFrame:
        fit, spec, dependence = self.fit, self.fit.spec, self.fit.spec.layout.dependence
        labels = self.results.summary_frame()[["outcome", "term", "kind"]]
        frame = _lines(self.params, self.errors(), labels["kind"], meanings(spec, len(labels)))
        frame = frame.assign(outcome=labels["outcome"], term=labels["term"])
        is_apart = not labels["kind"].isin(["corr", "sd"]).any()
        if corr and is_apart and hasattr(type(self.results), "corr_params"):
            found = dependence_table(fit)
            kinds = dependence.kinds() if dependence.is_structured else ["corr"] * len(found)
            if len(found):
                more = _lines(found["coef"], found["std_err"], kinds)
                frame = pd.concat([frame, more.assign(outcome="", term=more.index)])
        captions = {COMMON: "Common slopes"}
        for position, outcome in enumerate(spec.outcomes):
            (equation, _), *others = spec.equations_of(position)
            captions[outcome.name] = outcome.name if others else equation_caption(spec, equation)
        below = ERROR_CORRELATIONS if spec.random is None else RANDOM_EFFECTS
        blocks = [
            below if kind in ("corr", "sd") else captions[outcome]
            for outcome, kind in zip(frame["outcome"], frame["kind"])
        ]
        return frame.assign(block=blocks)

    def hypothesis(self, hypothesis: Hypothesis) -> Combinations:
        return read_hypothesis(self.fit, hypothesis)


class _OfStructure(Source):
    """The results of `sem`."""

    @property
    def df(self) -> float:
        return self.results._fit.df

    @property
    def title(self) -> str:
        return TITLE

    def facts(self) -> list[tuple[str, str]]:
        of_design = [("Df of Each Fit:", f"{self.df:g}")] * (self.df < np.inf)
        return [("Covariance Type:", self.results.cov_type), *of_design]

    @cached_property
    def _frame(self) -> pd.DataFrame:
        return self.results.summary_frame()

    def description(self) -> Description:
        fit, levels = self.results._fit, self.results.levels
        fixed = self._frame["coef"][self._frame["status"] == "fixed"]
        return {
            "outcomes": (fit.moments.variables.outcomes, SAME_NAMES),
            **{f"levels of '{name}'": (own, SAME_LEVELS) for name, own in levels.items()},
            "parameters": (list(self.params.index), SAME_NAMES),
            "fixed values": ([f"{name} = {value:g}" for name, value in fixed.items()], SAME_CALL),
            "numbers of free parameters": ([fit.table.n_free], SAME_CALL),
            "weights": (self.results._description.problem.spec.weights, SAME_CALL),
            "standard errors": ([self.results.cov_type, fit.moments.information], SAME_CALL),
        }

    def lines(self, corr: bool) -> pd.DataFrame:
        own = self._frame.loc[self.params.index]
        blocks = own["kind"].str.capitalize() + "s"
        blocks = blocks.replace(
            {"Slopes": "Regressions", "Cuts": "Cut points", "Defineds": "Defined"}
        )
        labels = {"outcome": own["lhs"], "term": own["rhs"], "kind": own["kind"], "block": blocks}
        return super().lines(corr).assign(**labels)


def source_of(results: Any, number: int) -> Source:
    """Return the reader of one fit, or say what to pool in its place."""
    if isinstance(results, PolychoricResults):
        return _OfCorrelations(results)
    if isinstance(results, BaseResults) and hasattr(results, "_fit"):
        return _OfModel(results)
    if isinstance(results, SEMResults):
        return _OfStructure(results)
    remedy = "Pass what fit() returns; then call margins() and the like on the pooled results."
    if isinstance(results, EFAResults):
        remedy = (
            "Exploratory loadings have no standard errors, and their factors no fixed order. Give "
            "efa the answers with their missing values, or pool polychoric or sem."
        )
    elif type(results).__module__.startswith("statsmodels."):
        remedy = "For statsmodels' own models use statsmodels.imputation.mice.MICE."
    raise SpecificationError(
        f"pool takes this package's fits, but item {number} is of type {type(results).__name__}. "
        f"{remedy}"
    )
