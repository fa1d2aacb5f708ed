"""Ordinal outcomes: y* is known to lie between two unknown cut points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data import labels
from .._data.causes import header_cause, spelling_cause, true_cause, warn_of_negatives
from .._data.numerals import with_odd_negatives
from .._data.variables import Variable, as_whole_numbers, refuse_infinite
from .._data.wording import own_order
from .._distributions.base import Distribution
from .._limits import MAX_LEVELS
from .._messages import Notes, listing, remedy_for
from .._types import Array, Label
from ..exceptions import DataError, DataWarning, SpecificationError
from .base import Answers, Expectation, Family, LatentRange, is_collection, refuse_constant
from .ordinal_margin import OrdinalMargin, with_open_ends


def _in_natural_order(variable: Variable, name: str, rows: Array, notes: Notes) -> Variable:
    """Code a variable by its numbers, its ordered categories or what its labels say, or refuse."""
    if variable.kind == "ordered":
        return variable
    warn_of_negatives(variable, name, notes)
    # Such labels stay the levels, in the order of their numbers.
    numbers = None if with_odd_negatives(variable.labels) else variable.as_numbers()
    if numbers is not None and variable.kind == "unordered":
        listed = Variable("text", np.arange(len(variable.labels)), variable.labels).as_numbers()
        is_text = any(isinstance(label, str) for label in variable.labels)
        if not is_text and listed is not None and (np.diff(listed.values) < 0).any():
            numbers = None  # the numbers and the categories disagree about the order
    if numbers is not None:
        return numbers.coded()
    is_text = variable.kind != "date" and all(
        isinstance(v, str | int | float) for v in variable.labels
    )
    used = [variable.labels[i] for i in np.flatnonzero(labels.counts(variable.values, 0, rows))]
    if not (is_text and any(isinstance(v, str) for v in used)) or not (places := own_order(used)):
        remedy = (
            f"Pass levels={{'{name}': [lowest, ..., highest]}}, or make it an ordered Categorical."
        )
        if cause := spelling_cause(variable, name):
            raise DataError(f"Outcome '{name}' cannot be read as a scale. {cause}")
        raise DataError(
            f"Outcome '{name}' has labels with no stated order: {listing(variable.labels)}. "
            f"{true_cause(variable, name) or remedy}"
        )
    levels = tuple(used[i] for i in np.argsort(places))
    positions = [levels.index(label) if label in levels else -1 for label in variable.labels]
    return Variable("ordered", labels.recode(variable.values, positions), levels)


class Ordinal(Family):
    """The response is the level's position from zero, (rows,), and -1 for a gap."""

    name, roles = "ordinal", ("value",)
    margin, gap, has_levels = OrdinalMargin, -1, True

    def gaps(self, arguments: Mapping[str, Variable], name: str) -> Array | None:
        return arguments["value"].missing()

    def read(self, answers: Answers, notes: Notes) -> tuple[Array, tuple[Label, ...]]:
        name, arguments, rows, _, stated, interface, _ = answers
        variable = arguments["value"]
        if variable.values.ndim > 1:
            raise DataError(f"Outcome '{name}' has several columns. List each on the left side.")
        refuse_infinite(variable.values, rows, f"Outcome '{name}'")
        if stated is None:
            variable = _in_natural_order(variable, name, rows, notes)
        else:
            variable = labels.in_stated_order(variable.coded(), stated, name, rows, notes)
        if len(variable.labels) > MAX_LEVELS:
            found = np.count_nonzero(labels.counts(variable.values, 0, rows))
            if found > MAX_LEVELS:
                raise DataError(
                    f"Outcome '{name}' has {found} levels; the limit is {MAX_LEVELS}. "
                    f"{remedy_for(interface, 'continuous', name)}"
                )
        variable, tally = labels.drop_unused(variable, name, rows, notes)
        if len(tally) < 2:
            refuse_constant(name, variable.labels[0])
        labels.warn_of_lookalikes(variable.labels, name, notes)
        labels.warn_of_text_order(variable.labels, name, "State the right one in levels=.", notes)
        if stated is None and (cause := header_cause(variable)):
            notes.warn(DataWarning, f"'{name}' has levels that were fitted as answers. {cause}")
        if stated is None and interface != "table" and len(tally) > max(15, tally.sum() / 3):
            notes.warn(
                DataWarning,
                f"'{name}' has {len(tally)} levels for {tally.sum()} answers and looks continuous. "
                f"{remedy_for(interface, 'continuous', name)}",
            )
        elif stated is None:
            otherwise = remedy_for(interface, "fractions")
            labels.warn_of_imputed(variable.labels, tally, name, otherwise, notes)
        codes = variable.values.astype(np.int8)
        codes[~rows] = -1
        return codes, as_whole_numbers(variable.labels)

    def read_wave(
        self, response: Array, levels: tuple[Label, ...], name: str, rows: Array, notes: Notes
    ) -> Array:
        coded, _ = labels.drop_unused(Variable("ordered", response, levels), name, rows, notes)
        present, response[rows] = np.unique(response[rows]), coded.values[rows]
        if len(present) < 2:
            refuse_constant(name, coded.labels[0])
        return present

    def read_new(self, answers: Answers) -> Array:
        levels, remedy = list(answers.stated_levels or ()), "Recode them, or set them to missing."
        codes = labels.known_codes(
            answers.arguments["value"], levels, answers.name, remedy, answers.rows
        )
        return np.where(answers.rows, codes, -1).astype(np.int8)

    def is_observed(self, response: Array) -> Array:
        return response >= 0

    def values(self, response: Array) -> Array:
        return np.where(response >= 0, response, np.nan)

    def equivalent_responses(self, response: Array) -> list[Array]:
        return [response, np.where(response < 0, response, response.max() - response)]

    def own_parameters(self, n_levels: int) -> list[tuple[str, str]]:
        return [(f"cut{j}", "cut") for j in range(1, n_levels)]

    def is_valid(self, own: Array) -> bool:
        return bool((np.diff(own) > 0).all())

    def start(
        self, distribution: Distribution, n_own: int, response: Array, weight: Array | None
    ) -> Array:
        totals = np.cumsum(np.bincount(response, weight, n_own + 1))
        return distribution.ppf(totals[:-1] / totals[-1])

    def compensation(self, n_own: int) -> Array:
        return -np.ones(n_own)

    def scale_powers(self, n_own: int) -> Array:
        return -np.ones(1 + n_own)

    def intercept_and_scale(self, own: Array) -> tuple[float, float]:
        return 0.0, 1.0

    def has_linear_bounds(self, distribution: Distribution) -> bool:
        return distribution.is_own_score

    def expect(
        self,
        distribution: Distribution,
        own: Array,
        eta: Array,
        limits: Array | None,
        cumulative: bool = False,
    ) -> Expectation:
        t = with_open_ends(own).reshape(len(own) + 2, -1) - eta
        low, high = t[:1] if cumulative else t[:-1], t[1:]
        value = distribution.probability(*np.broadcast_arrays(low, high))
        mix = np.eye(len(own) + 1, len(own)) - (not cumulative) * np.eye(len(own) + 1, len(own), -1)
        density = np.exp(distribution.logpdf(t[1:-1]))
        return Expectation(value, -mix @ density, density, mix)

    def latent_mean(self, own: Array, eta: Array) -> Expectation:
        unmoved = np.zeros((len(own), 1))
        return Expectation(eta[None], np.ones((1, len(eta))), unmoved, unmoved.T)

    def latent_ranges(
        self, answer: Any, name: str, levels: Sequence[Label], own: Array, limits: Array | None
    ) -> list[LatentRange]:
        positions = labels.match_labels(list(answer) if is_collection(answer) else [answer], levels)
        if min(positions, default=-1) < 0:
            raise SpecificationError(
                f"{answer!r} is not among the levels of '{name}'. Choose from {listing(levels)}."
            )
        chosen = np.isin(np.arange(-1, len(levels) + 1), positions)
        edges = with_open_ends(own)[np.diff(chosen)]
        return list(zip(edges[::2], edges[1::2]))

    def coarsen(self, latent: Array, own: Array, levels: Array, limits: Array | None) -> Array:
        return levels[np.searchsorted(own, latent) if own.ndim == 1 else (own < latent).sum(axis=0)]

    def label(self, values: Array, levels: tuple[Label, ...]) -> pd.Categorical:
        codes = np.nan_to_num(values, nan=-1).astype(int)
        return pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False), ordered=True)

    def describe(self, levels: Sequence[Label], arguments: Mapping[str, str]) -> str:
        return " < ".join(map(str, levels))


ORDINAL = Ordinal()
