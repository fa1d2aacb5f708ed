"""The pipeline from requests and a frame to the specification of a model and its data."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._data.causes import require_numbers
from .._data.panel.index import Cells, Panel
from .._data.reader import FrameReader
from .._data.selection import select_rows
from .._data.units import Units, check_weights, per_unit
from .._data.variables import Variable, from_numbers, refuse_infinite
from .._dependence import PATTERNS
from .._distributions import find_distribution
from .._distributions.base import Distribution
from .._expressions.expression import Evaluated, Expression
from .._families.base import Answers
from .._formula.factors import refuse_too_many
from .._formula.panel_columns import PanelColumn, PanelColumns
from .._formula.requests import Request
from .._limits import MAX_COLUMNS
from .._messages import Notes, check_choice, listing, naming_causes
from .._types import Array, Formula, Label
from ..exceptions import DataError, DataWarning, InferenceWarning, SpecificationError
from .codebook import Codebook
from .grouping import arrange_rows, make_dependence, random_terms_of
from .layout import Layout
from .model_data import ModelArrays, ModelData
from .options import Choice, Options, offsets_by_outcome, per_outcome
from .panels.history import History
from .panels.review import review, settle_initial_values, warn_of_references
from .parameters import Draft, lay_out
from .predictors import Nonparallel, assign_columns
from .recursion import find_parents
from .regressors import Regressors, Roles, rows_of_tied_factors
from .specification import Outcome, Specification
from .suspects import Suspects

_LARGE = 100_000  # rows


def _role(option: str, given: object) -> str:
    """Name an option in a message, with its column if it was given as one."""
    return f"{option} ('{given}')" if isinstance(given, str) else option


def _variables(arguments: Mapping[str, Evaluated]) -> dict[str, Variable]:
    return {role: value.variable for role, value in arguments.items()}


class _Builder:
    """The steps of `build`, with what they share: the frame, the options and the notes."""

    def __init__(
        self,
        requests: Sequence[Request],
        reader: FrameReader,
        options: Options,
        interface: str,
        columns: PanelColumns | None,
    ) -> None:
        self.requests, self.reader, self.options = requests, reader, options
        self.interface = interface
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
        self.codebook = Codebook(requests, reader, options)
        reader.set_na_values(self.codebook.na_values)
        nesting = (self.random.groups, self.random.is_nested) if self.random else ()
        self.panel = Panel(reader, options.groups, options.time, *nesting)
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
        self.panel_options = {
            option: reader.per_row(given, option)
            for option in ("groups", "time")
            if (given := getattr(options, option)) is not None
        }
        self.regressors = Regressors(
            reader, self.weights.get("freq_weights"), self.notes, interface
        )

    @property
    def random_columns(self) -> list[str]:
        """The columns that the random effects use."""
        random = self.random
        return [] if random is None else [*random.groups, *filter(None, [random.slope])]

    def weighted(self, arrays: ModelArrays) -> ModelArrays:
        """Give the arrays each unit's frequency, and its sampling weight scaled to mean one."""
        remedy, found = "A weight belongs to a unit: give the same one in all its rows.", {}
        for option, weights in self.weights.items():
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
        shared |= {name: self.reader[name].missing() for name in self.random_columns}  # type: ignore[misc]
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
        return select_rows(self.names, answers, inputs, wanted, self.options.missing, self.notes)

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

    def history(self, derived: Sequence[PanelColumn]) -> History | None:
        """Return what some panel functions were made from."""
        if not derived:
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
        whole = Draft(outcome.name, position, waves, distribution, predictors, levels, "")
        if units is None or not by_wave:
            return [whole]
        drafts = []
        for wave in waves:
            suffix, rows = f"[{units.waves[wave]}]", seen & (units.wave_of_row == wave)
            name = outcome.name + suffix
            levels = family.read_wave(response, outcome.levels, name, rows, self.notes)
            predictors = assign_columns(roles, freed, levels)
            drafts.append(Draft(name, position, (wave,), distribution, predictors, levels, suffix))
        return drafts


def _duplicates(outcomes: Sequence[Outcome], responses: Sequence[Array]) -> Iterator[str]:
    """Describe each outcome whose answers say exactly what those of an earlier one do."""
    seen: dict[bytes, list[tuple[str, Array]]] = {}
    for outcome, response in zip(outcomes, responses):
        name = outcome.name
        for form in outcome.family.equivalent_responses(response):
            for other, earlier in seen.get(form[..., :500].tobytes(), []):
                if np.array_equal(form, earlier, equal_nan=True):
                    yield (
                        f"Outcome '{name}' duplicates '{other}': the answers are the same or "
                        "exactly reversed. Remove one of them."
                    )
        seen.setdefault(response[..., :500].tobytes(), []).append((name, response))


def _warn_of_few_units(
    layout: Layout, arrays: ModelArrays, answers: Sequence[int], notes: Notes
) -> None:
    """Warn of an equation with as many parameters as there are units, or answers, to give them.

    Where units have several rows, their number limits only the level and the slopes of regressors
    that are constant within them.
    """
    for equation, count in sorted(zip(layout.equations, answers), key=lambda e: -len(e[0].params)):
        if arrays.nobs > (size := len(equation.params)):
            return
        what = "parameters"
        if count > max(size, arrays.nobs):
            rows, units = arrays.answered(equation)
            _, first, unit = np.unique(arrays.owner[units], return_index=True, return_inverse=True)
            values = (arrays.regressors[i][rows] for i in equation.regressors)
            size = 1 + sum(np.array_equal(x, x[first][unit]) for x in values)
            what = "parameters that do not vary within units"
        if arrays.nobs <= size:
            notes.warn(
                InferenceWarning,
                f"'{equation.name}' has {size} {what} for {arrays.nobs} independent units, too few "
                "for standard errors to mean anything. Simplify the model.",
            )
            return


def build(
    requests: Sequence[Request],
    reader: FrameReader,
    options: Options,
    formula: Formula | None = None,
    recursive: bool = False,
    interface: str = "formula",
    panel: PanelColumns | None = None,
) -> tuple[Specification, ModelData]:
    """Check the data and describe the model.

    `recursive` lets one outcome be a regressor of another. `interface` is one of INTERFACES.
    """
    builder = _Builder(requests, reader, options, interface, panel)
    with naming_causes(builder.notes):
        return _describe(builder, formula, recursive, panel)


def _describe(
    builder: _Builder, formula: Formula | None, recursive: bool, panel: PanelColumns | None
) -> tuple[Specification, ModelData]:
    requests, reader, options = builder.requests, builder.reader, builder.options
    interface = builder.interface
    names, notes = builder.names, builder.notes
    parents = find_parents(requests, recursive)
    masks = builder.select()
    if doubt := builder.panel.doubt_of_spellings:
        notes.warn(DataWarning, doubt)
    if panel is not None:
        review(panel, notes)
    used = masks[0] if all(mask is masks[0] for mask in masks) else np.logical_or.reduce(masks)
    grouping = arrange_rows(builder.panel, builder.random, options, len(names), used, notes)
    units, is_panel = grouping.wide, bool(builder.panel_options)
    common, wave_cuts = Choice("common", options.common), Choice("wave_cuts", options.wave_cuts)
    wave_cuts.check(names)
    tied_rows = rows_of_tied_factors(requests, masks, common)
    distrs = per_outcome(options.distr, "distr", names, "probit")

    described, responses, regressors_of, drafts = [], [], [], []
    for i, (request, rows) in enumerate(zip(requests, masks)):
        arguments = builder.arguments(request)
        distribution = find_distribution(distrs[i])
        if distribution.transforms and request.family.has_levels:  # levels have no scale to change
            distribution = find_distribution(distribution.scipy)
        response, levels = builder.response(request, arguments, rows, distribution)
        kept = builder.kept_arguments(request, arguments)
        design, places, roles = builder.regressors.design(request, rows, tied_rows)
        if (offset := builder.offsets[i]) is not None:
            refuse_infinite(offset, rows, "offset")
        given = builder.offset_options[i]
        source = given if isinstance(given, str) else given is not None
        remark = builder.codebook.legend(request, levels) or request.family.remark(response)
        outcome = Outcome(
            names[i], request.family, levels, kept, design, source, parents[i], remark
        )
        by_wave = wave_cuts.has(names[i])
        drafts += builder.drafts(i, outcome, response, distribution, units, by_wave, roles)
        described.append(outcome)
        responses.append(response)
        regressors_of.append(places)
        if options.common is None:  # stop before the next design takes its time and memory
            refuse_too_many(sum(map(len, regressors_of)), "The model")
    builder.nonparallel.check()
    builder.report_suspects(described, masks, used)
    if len(described) > 1 and interface in ("formula", "arrays"):
        frequency = builder.weights.get("freq_weights")
        builder.suspects.report_fillers(described, responses, frequency, notes)
    for text in _duplicates(described, responses) if interface != "table" else ():
        if interface != "items":  # whose other correlations are not harmed
            raise DataError(text)
        notes.warn(DataWarning, text)
    builder.refuse_many_columns(sum(len(draft.waves) for draft in drafts))
    waves = None if units is None else units.waves
    wave_slopes = Choice("wave_slopes", options.wave_slopes)
    columns = np.transpose([(draft.outcome, wave) for draft in drafts for wave in draft.waves])
    dependence = make_dependence(grouping, options.corr, names, columns, is_panel)
    layout = lay_out(
        drafts, described, regressors_of, waves, common, wave_slopes, dependence, is_panel
    )

    unit_rows = units.rows if units else None if used.all() else np.flatnonzero(used)[None]
    unit_rows = unit_rows if grouping.rows is None else grouping.rows[None]
    n_units = reader.n_rows if unit_rows is None else unit_rows.shape[1]
    arrays = ModelArrays(
        n_units,
        unit_rows,
        builder.regressors.build(),
        tuple(responses),
        tuple(builder.offsets),
        None,
        None,
        grouping.nesting,
    )
    arrays = builder.weighted(arrays)
    frequency, sampling = arrays.frequency, arrays.sampling

    def count(rows: Array) -> int:
        heads = builder.weights.get("freq_weights")
        return int(np.count_nonzero(rows) if heads is None else heads[rows].sum())

    by_equation = [
        count(masks[e.outcome] & (units is None or np.isin(units.wave_of_row, e.waves)))
        for e in layout.equations
    ]
    if units is not None and len(units.waves) > 1 and ((units.rows >= 0).sum(0) == 1).all():
        notes.warn(
            DataWarning,
            "No unit is observed in more than one wave. Check that groups identifies the units.",
        )
    dependence.explain(grouping.time_unit, notes)
    nobs = arrays.nobs
    _warn_of_few_units(layout, arrays, by_equation, notes)
    derived, index = tuple(panel.found.values()) if panel else (), builder.panel.index
    if not (derived or units or index.doubt):  # in long form the times may be as many as the rows
        index = replace(index, waves=())
    specification = Specification(
        formula,
        tuple(described),
        layout,
        tuple(draft.levels for draft in drafts),
        waves,
        index,
        nobs=nobs,
        n_rows=count(used),
        nobs_by_equation=np.array(by_equation),
        weights=tuple(
            k for k, w in (("frequency", frequency), ("sampling", sampling)) if w is not None
        ),
        notes=(),
        interface=interface,
        na_values=builder.codebook.na_values,
        is_panel=is_panel,
        time_unit=grouping.time_unit,
        derived=derived,
    )
    if text := specification.remark_on_offsets:
        notes.inform(text)
    warn_of_references(specification, notes)
    specification = replace(specification, notes=tuple(notes))
    needed = [name for outcome in described for name in outcome.design.variables]
    needed += [name for outcome in described for name in outcome.limit_columns]
    needed += builder.random_columns
    model_data = ModelData(
        arrays,
        reader.index,
        {name: reader[name] for name in needed},
        tuple(regressors_of),
        units.wave_of_row if units else None,
        grouping.labels,
        builder.history(derived),
    )
    return specification, model_data
