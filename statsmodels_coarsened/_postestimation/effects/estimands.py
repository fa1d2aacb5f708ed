"""What can be averaged, and the parameters that it depends on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._estimators.base import Fit
from ..._special.pairs import pair_numbers
from ..._types import Array, Label
from ..derived import selections
from ..expectation import Linearized, linearize
from ..prediction import MEAN, levels_of, predicted_equations, spread_levels
from .samples import Population, Sample
from .scenarios import Scenario


class Line(NamedTuple):
    """What one predicted value is, as a frame labels it and as a table does."""

    outcome: str
    level: Label
    caption: str
    is_probability: bool


class Parameters:
    """A fit's parameters, and after them the error correlations that some estimand asked for."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.values = fit, fit.estimates.params
        self._pairs: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self.values) + len(self._pairs)

    def position(self, first: int, second: int) -> int:
        """Return the position of two columns' correlation, which is added if need be."""
        pair = int(pair_numbers(len(self.fit.spec.layout.columns))[first, second])
        return self._pairs.setdefault(pair, len(self))

    @property
    def pairs(self) -> Array:
        """The numbers of the pairs whose correlations were added."""
        return np.array(list(self._pairs), dtype=int)

    def cov(self) -> Array:
        """Return the covariance of all, under the fit's variance design."""
        if not self._pairs:
            return self.fit.estimates.cov
        return self.fit.estimator.cov_with_correlations(self.fit, self.pairs)


class Estimand(ABC):
    """J values for each unit, which are functions of the parameters."""

    lines: list[Line]
    outcomes: list[int]  # whose equations it uses
    followed: list[int]  # those that it sets itself, where they are regressors of the others
    adds_to_one: bool

    @abstractmethod
    def sample(self, population: Population) -> Sample:
        """Return the units that it is averaged over."""

    @abstractmethod
    def evaluate(self, scenario: Scenario) -> Linearized:
        """Return its values, with their derivatives."""


class OnItsOwn(Estimand):
    """One outcome, as ``predict`` gives it; with `levels`, the chance of any of those."""

    def __init__(
        self,
        parameters: Parameters,
        outcome: int,
        which: str = "prob",
        levels: Sequence[int] | None = None,
        everyone: bool = False,
    ) -> None:
        spec, self._params, self._which = parameters.fit.spec, parameters.values, which
        self.outcomes, self.followed = [outcome], []
        self._fit, self._everyone = parameters.fit, everyone
        described = spec.outcomes[outcome]
        name, labels = described.name, levels_of(described)
        self.lines = [Line(name, MEAN, f"E({name})", False)]
        if which == "linpred":
            self.lines = [Line(name, which, f"Linear predictor of {name}", False)]
        elif described.levels:
            sign = "<=" if which == "cumprob" else "="
            self.lines = [Line(name, level, f"P({name} {sign} {level})", True) for level in labels]

        choice = np.eye(len(self.lines))
        if levels is not None:
            chosen = [labels[i] for i in levels]
            level = chosen[0] if len(chosen) == 1 else " or ".join(map(str, chosen))
            choice = choice[list(levels)].sum(axis=0)[None]
            self.lines = [Line(name, level, f"P({name} = {level})", True)]
        self.adds_to_one = which == "prob" and len(self.lines) > 1
        # By equation, the matrix from its own levels to the lines.
        self._spread = {
            equation.name: choice @ spread_levels(own, choice.shape[1], which)
            for equation, own in predicted_equations(spec, outcome)
        }

    def sample(self, population: Population) -> Sample:
        # The selected differ in their errors too, so their mean prediction describes nobody.
        (outcome,), columns = self.outcomes, self._fit.spec.layout.columns
        found = [] if population.origin.model_data is None else selections(self._fit)
        is_selected = any(columns[each.decided][0].outcome == outcome for each in found)
        return population.of_outcome(outcome, self._everyone or is_selected)

    def evaluate(self, scenario: Scenario) -> Linearized:
        (rows,) = scenario.columns.values()
        at = rows.regressors(), rows.offset, rows.effects(), rows.limits
        found = linearize(rows.spec, rows.equation, self._params, *at, self._which)
        spread = self._spread[rows.equation.name]
        return found if np.array_equal(spread, np.eye(len(spread))) else found.combined(spread)
