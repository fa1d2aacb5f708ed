"""Read the rows, answers, weights and designs of a model."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.causes import require_numbers
from ..._data.panel.index import Cells, Panel
from ..._data.reader import FrameReader
from ..._data.selection import select_rows
from ..._data.units import Units, check_weights, per_unit
from ..._data.variables import Variable, from_numbers, refuse_infinite
from ..._dependence import PATTERNS
from ..._dependence.effects.terms import are_crossed
from ..._distributions import find_distribution
from ..._distributions.base import Distribution
from ..._expressions.expression import Evaluated, Expression
from ..._families.base import Answers
from ..._formula.factors import refuse_too_many
from ..._formula.panel_columns import PanelColumn, PanelColumns
from ..._formula.requests import Request
from ..._limits import MAX_COLUMNS
from ..._messages import Notes, check_choice, listing
from ..._types import Array, Label
from ...exceptions import DataWarning, SpecificationError
from ..grouping import Grouping, arrange_rows
from ..model_data import ModelArrays
from ..options import Choice, Options, offsets_by_outcome, per_outcome
from ..panels.history import History
from ..panels.review import review, settle_initial_values
from ..parameters import Draft
from ..specification import Outcome
from .codebook import Codebook
from .crossing import cross_rows, read_ways
from .cuts import read_cuts, review_cuts
from .predictors import Nonparallel, assign_columns
from .random_effects import group_by_effects, random_terms_of
from .regressors import Regressors, Roles, rows_of_tied_factors
from .suspects import Suspects

_LARGE = 100_000  # rows


def _role(option: str, given: object) -> str:
    """Name an option in a message, with its column if it was given as one."""
    return f"{option} ('{given}')" if isinstance(given, str) else option


def _variables(arguments: Mapping[str, Evaluated]) -> dict[str, Variable]:
    return {role: value.variable for role, value in arguments.items()}


class Described(NamedTuple):
    """One outcome, with all that was read for it."""

    outcome: Outcome
    response: Array
    regressors: Array  # where its design's columns are among the model's
    drafts: list[Draft]


class ModelReader:
    """Reads a model's parts, and holds what they share: the frame, the options and the notes."""

    def __init__(
        self,
        requests: Sequence[Request],
        reader: FrameReader,
        options: Options,
        interface: str,
        columns: PanelColumns | None,
    ) -> None:
        self.requests, self.reader, self.options = requests, reader, options
        self.interface, self.columns = interface, columns
        self.names = [request.name for request in requests]
        self.notes = Notes()
        if twice := {name for name in self.names if self.names.count(name) > 1}:
            raise SpecificationError(
                f"Outcome {listing(twice)} is duplicated. List it once, or name each formula in a "
                "dict."
            )
        self.refuse_many_columns(len(requests))
        check_choice("corr", options.corr, ["unstructured", *PATTERNS])
        self.random = random_terms_of(requests, options)
        self.nonparallel = Nonparallel(options.nonparallel, self.names)
        has_levels = {request.name: request.family.has_levels for request in requests}
        self.cuts = dict(zip(self.names, read_cuts(options.cuts, has_levels)))
        self.codebook = Codebook(requests, reader, options)
        reader.set_na_values(self.codebook.na_values)
        groups = tuple(dict.fromkeys(name for term in self.random for name in term.groups))
        is_nested = bool(groups) and groups[-1:] not in [term.groups for term in self.random]
        self.ways = read_ways(options, reader)
        unit = None if self.ways else options.groups
        self.panel = Panel(reader, unit, options.time, groups, is_nested)
        if columns is not None:
            columns.panel = self.panel
            settle_initial_values(columns, requests, self.notes)
        self.suspects = Suspects(reader, self.codebook)
        self.weights = {
            option: check_weights(
                reader.per_row(given, option),
                _role(option, given),
                option[0] == "f" and interface != "table",
            )
            for option in ("freq_weights", "sample_weights")
            if (given := getattr(options, option)) is not None
        }
        self.offset_options = offsets_by_outcome(options.offset, self.names)
        self.offsets = [
            None if given is None else require_numbers(reader.per_row(given, "offset"), "offset")
            for given in self.offset_options
        ]
        self.panel_options = self.ways or {
            option: reader.per_row(given, option)
            for option in ("groups", "time")
            if (given := getattr(options, option)) is not None
        }
        self.regressors = Regressors(
            reader, self.weights.get("freq_weights"), self.notes, interface
        )

    def group(self, rows: Array) -> Grouping:
        """Arrange the rows of a mask by units and waves, or by the groups of the random effects."""
        frequency = self.weights.get("freq_weights")
        if self.ways:
            return cross_rows(self.ways, rows, frequency, self.notes)
        if not self.random:
            return arrange_rows(self.panel, self.options, len(self.names), rows, self.notes)
        found = group_by_effects(
            self.random, self.panel, self.regressors, rows, frequency, self.notes
        )
        if not are_crossed(found.random):
            return found
        if self.derived and self.options.groups is None:
            raise SpecificationError(
                f"{self.derived[0].name} needs a unit, and crossed random effects leave it open. "
                f"Name it, as in groups='{self.panel.random_groups[0]}'."
            )
        if "sample_weights" in self.weights:
            raise SpecificationError(
                "sample_weights need independent units, which crossed random effects do not have. "
                "Leave those out, and use smf.fmop with corr='exchangeable' and "
                f"groups={list(self.panel.random_groups[:2])}."
            )
        return found

    def weighted(self, arrays: ModelArrays, counts_rows: bool) -> ModelArrays:
        """Give the arrays each unit's frequency, and its sampling weight scaled to mean one."""
        remedy, found = "A weight belongs to a unit: give the same one in all its rows.", {}
        for option, weights in self.weights.items():
            if counts_rows and option == "freq_weights":
                continue
            role = _role(option, getattr(self.options, option))
            found[option] = per_unit(weights, arrays.rows, role, remedy)
            arrays.refuse_varying(found[option], role, remedy)
        arrays = replace(arrays, frequency=found.get("freq_weights"))
        if (sampling := found.get("sample_weights")) is None:
            return arrays
        return replace(arrays, sampling=arrays.normalized(sampling / sampling.max()))

    @staticmethod
    def refuse_many_columns(count: int) -> None:
        """Refuse more outcomes times waves than the limit."""
        if count > MAX_COLUMNS:
            raise SpecificationError(
                f"The model has {count} outcomes (times waves); the limit is {MAX_COLUMNS}. Fit "
                "them in smaller groups."
            )

    def arguments(self, request: Request) -> dict[str, Evaluated]:
        """Evaluate an outcome's arguments by role.

        A large frame is read afresh each time, so that one raw outcome at most is held.
        """
        loaded = set(self.reader.loaded)
        found = {role: e.learn(self.reader) for role, e in request.arguments.items()}
        for name in set(self.reader.loaded) - loaded if self.reader.n_rows > _LARGE else ():
            del self.reader.loaded[name]
        for doubt in itertools.chain(request.doubts, *(v.doubts for v in found.values())):
            self.notes.warn(DataWarning, doubt)
        return found

    def kept_arguments(
        self, request: Request, arguments: Mapping[str, Evaluated]
    ) -> dict[str, Expression]:
        """Return the learned arguments. A limit that has no recipe becomes a column."""
        kept = {role: value.expression for role, value in arguments.items()}
        for role, value in arguments.items():
            if value.looks_across_rows and role in request.family.limit_roles:
                self.reader.loaded[value.expression.code] = value.variable
                kept[role] = Expression.of_column(value.expression.code)
        return kept

    def select(self) -> list[Array]:
        """Return the mask of the rows that each outcome uses."""
        wanted = np.ones(self.reader.n_rows, dtype=bool)
        for weights in self.weights.values():
            wanted &= weights != 0
        if not wanted.all():
            self.notes.inform(
                f"{np.count_nonzero(~wanted)} rows have zero weight and are not counted."
            )
        shared = {option: np.isnan(weights) for option, weights in self.weights.items()}
        shared |= {option: variable.missing() for option, variable in self.panel_options.items()}  # type: ignore[misc]
        shared |= {name: self.reader[name].missing() for name in self.panel.random_groups}  # type: ignore[misc]
        slopes = (f for each in self.random for term in each.slopes for f in term)
        shared |= {f.code: self.regressors.value(f).variable.missing() for f in slopes}  # type: ignore[misc]
        answers, inputs = [], []
        for request, offset in zip(self.requests, self.offsets):
            if not wanted.any():
                break
            needs = {f.code: self.regressors.value(f).variable.missing() for f in request.factors}
            inputs.append(needs | shared | ({} if offset is None else {"offset": np.isnan(offset)}))
            arguments = self.arguments(request)
            answers.append(request.family.gaps(_variables(arguments), request.name))
            for value in arguments.values():
                stated = self.codebook.named_levels(request, value.variable)
                self.suspects.look_for_lost_level(value, stated, self.notes)
        for factor in {id(f): f for r in self.requests[: len(inputs)] for f in r.factors}.values():
            self.suspects.look_for_lost_level(self.regressors.value(factor), None, self.notes)
        masks = select_rows(self.names, answers, inputs, wanted, self.options.missing, self.notes)
        if doubt := self.panel.doubt_of_spellings:
            self.notes.warn(DataWarning, doubt)
        if self.columns is not None:
            review(self.columns, self.notes)
        return masks

    def count(self, rows: Array) -> int:
        """Return the number of rows in a mask, each as often as its frequency says."""
        frequency = self.weights.get("freq_weights")
        return int(np.count_nonzero(rows) if frequency is None else frequency[rows].sum())

    def describe(
        self, masks: Sequence[Array], parents: Sequence[tuple[int, ...]], units: Units | None
    ) -> list[Described]:
        """Read each outcome's answers and design, on the rows of its mask."""
        options, found = self.options, list[Described]()
        common, wave_cuts = Choice("common", options.common), Choice("wave_cuts", options.wave_cuts)
        wave_cuts.check(self.names)
        tied_rows = rows_of_tied_factors(self.requests, masks, common)
        distrs = per_outcome(options.distr, "distr", self.names, "probit")
        for i, (request, rows) in enumerate(zip(self.requests, masks)):
            name, family, arguments = request.name, request.family, self.arguments(request)
            distribution = find_distribution(distrs[i])
            if distribution.transforms and family.has_levels:  # levels have no scale to change
                distribution = find_distribution(distribution.scipy)
            response, levels = self.response(request, arguments, rows, distribution)
            kept = self.kept_arguments(request, arguments)
            design, places, roles = self.regressors.design(request, rows, tied_rows)
            if (offset := self.offsets[i]) is not None:
                refuse_infinite(offset, rows, "offset")
            given = self.offset_options[i]
            source = given if isinstance(given, str) else given is not None
            remark = self.codebook.legend(request, levels) or family.remark(response)
            outcome = Outcome(name, family, levels, kept, design, source, parents[i], remark)
            by_wave = wave_cuts.has(name)
            drafts = self.drafts(i, outcome, response, distribution, units, by_wave, roles)
            found.append(Described(outcome, response, places, drafts))
            if options.common is None:  # stop before the next design takes its time and memory
                refuse_too_many(sum(len(each.regressors) for each in found), "The model")
        self.nonparallel.check()
        return found

    def response(
        self, request: Request, arguments: Mapping[str, Evaluated], rows: Array, law: Distribution
    ) -> tuple[Array, tuple[Label, ...]]:
        """Return an outcome's response on the rows of a mask, and its levels."""
        first = next(iter(arguments.values()))
        stated = self.codebook.levels(request, first.variable, self.notes)
        if stated is None and first.coding is not None:
            stated = first.coding.levels
        answers = Answers(
            request.name,
            _variables(arguments),
            rows,
            self.reader.index,
            stated,
            self.interface,
            law,
        )
        response, levels = request.family.read(answers, self.notes)
        offered = stated or (first.variable.labels if first.variable.kind == "ordered" else ())
        review_cuts(self.cuts[request.name], request.name, list(offered), levels, self.notes)
        if self.codebook.vouches_for(request) or getattr(first.coding, "levels", None) is not None:
            return response, levels
        for value in arguments.values():
            if levels and value.expression.is_column:
                coded = Variable("ordered", response, levels)
                self.suspects.look_at(value.expression.columns[0], coded, rows, is_ordinal=True)
            else:
                self.suspects.look_into(value.expression, rows, is_ordinal=bool(levels))
        return response, levels

    def report_suspects(
        self, outcomes: Sequence[Outcome], masks: Sequence[Array], used: Array
    ) -> None:
        """Warn of missing-value codes in the outcomes, and in all else that counts as numbers."""
        for outcome, rows, offset in zip(outcomes, masks, self.offset_options):
            for factor in outcome.design.factors:
                if factor.levels is None or not factor.codes_a_column:
                    self.suspects.look_into(factor.expression, rows)
            if offset is not None:
                name = outcome.offset if isinstance(outcome.offset, str) else "offset"
                self.suspects.look_at(name, self.reader.per_row(offset, "offset"), rows)
        for option, weights in self.weights.items() if self.interface != "table" else ():
            given = getattr(self.options, option)
            name = given if isinstance(given, str) else option
            self.suspects.look_at(name, from_numbers(weights), used)
        self.suspects.report(self.notes)

    @property
    def derived(self) -> tuple[PanelColumn, ...]:
        """The panel functions that have been evaluated."""
        return tuple(self.columns.found.values()) if self.columns else ()

    def history(self) -> History | None:
        """Return what the panel functions were made from."""
        if not (derived := self.derived):
            return None
        sources = {name: self.reader[name] for c in derived for name in c.argument.columns}
        return History(Cells(self.panel.unit, self.panel.wave), sources)

    def drafts(
        self,
        position: int,
        outcome: Outcome,
        response: Array,
        distribution: Distribution,
        units: Units | None,
        by_wave: bool,
        roles: Roles,
    ) -> list[Draft]:
        """Return an outcome's equations. Recodes `response` where a wave lacks some levels."""
        family, seen = outcome.family, outcome.family.is_observed(response)
        waves = (0,) if units is None else tuple(np.unique(units.wave_of_row[seen]).tolist())
        levels = np.arange(len(outcome.levels))
        freed = self.nonparallel.columns(outcome, roles.formula, self.notes)
        predictors = assign_columns(roles, freed, levels)
        cuts = self.cuts[outcome.name]
        whole = Draft(outcome.name, position, waves, distribution, predictors, levels, "", cuts)
        if units is None or not by_wave:
            return [whole]
        drafts = []
        for wave in waves:
            suffix, rows = f"[{units.waves[wave]}]", seen & (units.wave_of_row == wave)
            name = outcome.name + suffix
            levels = family.read_wave(response, outcome.levels, name, rows, self.notes)
            predictors = assign_columns(roles, freed, levels)
            if len(used := [outcome.levels[i] for i in levels]) < len(outcome.levels):
                review_cuts(cuts, name, outcome.levels, used, self.notes)
            drafts.append(
                Draft(name, position, (wave,), distribution, predictors, levels, suffix, cuts)
            )
        return drafts
