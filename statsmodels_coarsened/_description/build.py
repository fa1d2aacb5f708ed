"""The pipeline from requests and a table to a specification and a dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data import labels
from .._data.reader import FrameReader
from .._data.selection import select_rows
from .._data.units import Units, arrange_panel, check_weights, order_waves, per_unit
from .._data.variables import Variable, require_numbers
from .._families.reading import (
    continuous_bounds,
    continuous_response,
    ordinal_response,
    refuse_constant,
    refuse_duplicates,
    refuse_infinite,
)
from .._formula.requests import Request
from .._limits import MAX_COLUMNS
from .._messages import Notes, check_choice, listing, suggestion
from .._types import Array
from ..exceptions import DataWarning, InferenceWarning, SpecificationError
from .layout import Sample, is_observed
from .parameters import Choice, Draft, lay_out
from .recursion import find_parents
from .regressors import Regressors, rows_of_tied_factors
from .specification import Dataset, Options, Outcome, Specification

_LARGE = 100_000  # rows


def per_outcome(given: Any, option: str, names: Sequence[str], default: Any = None) -> list[Any]:
    """An option that is one value for all outcomes, or a dict by outcome."""
    if not isinstance(given, Mapping):
        return [given] * len(names)
    for name in given:
        if name not in names:
            raise SpecificationError(
                f"{option} names '{name}', which is not an outcome. {suggestion(name, names)}"
            )
    return [given.get(name, default) for name in names]


def offsets_by_outcome(given: Any, names: Sequence[str]) -> list[Any]:
    if isinstance(given, pd.DataFrame) and set(given.columns) <= set(names):
        given = dict(given.items())
    if not isinstance(given, Mapping) and np.ndim(given) == 2 and np.shape(given)[1] == len(names):
        return list(np.asarray(given).T)
    return per_outcome(given, "offset", names)


def _role(option: str, given: Any) -> str:
    return f"{option} ('{given}')" if isinstance(given, str) else option


class _Builder:
    def __init__(self, requests: Sequence[Request], reader: FrameReader, options: Options) -> None:
        self.requests, self.reader, self.options = requests, reader, options
        self.names = [request.name for request in requests]
        self.notes = Notes()
        if twice := {name for name in self.names if self.names.count(name) > 1}:
            raise SpecificationError(
                f"Outcome {listing(twice)} is duplicated. List it once, or name each formula in a "
                "dict."
            )
        self.refuse_many_columns(len(requests))
        self.weights = {
            option: check_weights(
                reader.per_row(given, option), _role(option, given), option[0] == "f"
            )
            for option in ("freq_weights", "sample_weights")
            if (given := getattr(options, option)) is not None
        }
        self.offset_options = offsets_by_outcome(options.offset, self.names)
        self.offsets = [
            None if given is None else require_numbers(reader.per_row(given, "offset"), "offset")
            for given in self.offset_options
        ]
        self.panel = {
            option: reader.per_row(given, option)
            for option in ("groups", "time")
            if (given := getattr(options, option)) is not None
        }
        self.regressors = Regressors(reader, self.weights.get("freq_weights"), self.notes)

    @staticmethod
    def refuse_many_columns(count: int) -> None:
        if count > MAX_COLUMNS:
            raise SpecificationError(
                f"The model has {count} outcomes (times waves); the limit is {MAX_COLUMNS}. Fit "
                "them in smaller groups."
            )

    def arguments(self, request: Request) -> dict[str, Variable]:
        """A large table is read afresh each time, so that it holds one raw outcome at most."""
        loaded = set(self.reader.loaded)
        found = {
            role: expression.evaluate(self.reader, self.reader.n_rows).variable
            for role, expression in request.arguments.items()
        }
        for name in set(self.reader.loaded) - loaded if self.reader.n_rows > _LARGE else ():
            del self.reader.loaded[name]
        return found

    def select(self) -> list[Array]:
        wanted = np.ones(self.reader.n_rows, dtype=bool)
        for weights in self.weights.values():
            wanted &= weights != 0
        if not wanted.all():
            self.notes.inform(
                f"{np.count_nonzero(~wanted)} rows have zero weight and are not counted."
            )
        shared = {option: np.isnan(weights) for option, weights in self.weights.items()}
        shared |= {option: variable.missing() for option, variable in self.panel.items()}  # type: ignore[misc]
        answers, inputs = [], []
        for request, offset in zip(self.requests, self.offsets):
            if not wanted.any():
                break
            factors = [factor for term in request.terms for factor in term]
            needs = {f.code: self.regressors.value(f).variable.missing() for f in factors}
            inputs.append(needs | shared | ({} if offset is None else {"offset": np.isnan(offset)}))
            arguments = self.arguments(request)
            if request.kind == "ordinal":
                answers.append(arguments["value"].missing())
            else:
                bounds = continuous_bounds(request.kind, arguments, request.name)
                answers.append(~is_observed(bounds))
        return select_rows(self.names, answers, inputs, wanted, self.options.missing, self.notes)

    def arrange(self, used: Array) -> Units | None:
        if not self.panel:
            return None
        name = self.options.time if isinstance(self.options.time, str) else "time"
        waves = order_waves(self.panel["time"], used, name)
        return arrange_panel(self.panel["groups"], waves, used)

    def response(self, request: Request, stated: Any, rows: Array) -> tuple[Array, tuple[Any, ...]]:
        name, arguments = request.name, self.arguments(request)
        if request.kind == "ordinal":
            if stated is None and (value := request.arguments["value"]).code.startswith("C("):
                stated = getattr(value.evaluate(self.reader, len(rows)).coding, "levels", None)
            coded = ordinal_response(arguments["value"], name, stated, rows, self.notes)
            return coded.values, coded.labels
        if stated is not None and isinstance(self.options.levels, Mapping):
            raise SpecificationError(
                f"levels names '{name}', which is not ordinal. Remove that entry."
            )
        index = self.reader.index
        return continuous_response(request.kind, arguments, name, rows, index, self.notes), ()

    def drafts(
        self,
        position: int,
        outcome: Outcome,
        response: Array,
        distr: str,
        units: Units | None,
        by_wave: bool,
    ) -> list[tuple[Draft, Array]]:
        """An outcome's equations with their levels. Recodes `response` where waves lack levels."""
        check_choice("distr", distr, ("probit", "logit"))
        name, levels, seen = outcome.name, np.arange(len(outcome.levels)), is_observed(response)
        waves = (0,) if units is None else tuple(np.unique(units.wave_of_row[seen]).tolist())
        if units is None or not by_wave:
            return [(Draft(name, position, waves, distr, max(len(levels) - 1, 0), ""), levels)]
        drafts = []
        for wave in waves:
            suffix, rows = f"[{units.waves[wave]}]", seen & (units.wave_of_row == wave)
            if outcome.kind == "ordinal":
                coded = Variable("ordered", response, outcome.levels)
                coded, _ = labels.drop_unused(coded, name + suffix, rows, self.notes)
                levels, response[rows] = np.unique(response[rows]), coded.values[rows]
                if len(levels) < 2:
                    refuse_constant(name + suffix, coded.labels[0])
            elif (response[:, rows] == response[:, rows][:, :1]).all():
                refuse_constant(name + suffix, float(response[0, rows][0]))
            n_cuts = max(len(levels) - 1, 0)
            drafts.append((Draft(name + suffix, position, (wave,), distr, n_cuts, suffix), levels))
        return drafts

    def unit_weights(self, unit_rows: Array | None) -> tuple[Array | None, Array | None]:
        remedy = "A weight belongs to a unit: give the same one in all its rows."
        frequency, sampling = (
            per_unit(
                self.weights[option],
                unit_rows,
                _role(option, getattr(self.options, option)),
                remedy,
            )
            if option in self.weights
            else None
            for option in ("freq_weights", "sample_weights")
        )
        if sampling is not None:
            sampling = sampling / sampling.max()
            sampling /= np.average(sampling, weights=frequency)
        return frequency, sampling


def build(
    requests: Sequence[Request],
    reader: FrameReader,
    options: Options,
    formula: Any = None,
    recursive: bool = False,
    allow_duplicates: bool = False,
) -> tuple[Specification, Dataset]:
    builder = _Builder(requests, reader, options)
    names, notes = builder.names, builder.notes
    parents = find_parents(requests, recursive)
    masks = builder.select()
    used = masks[0] if all(mask is masks[0] for mask in masks) else np.logical_or.reduce(masks)
    units = builder.arrange(used)
    common, wave_cuts = Choice("common", options.common), Choice("wave_cuts", options.wave_cuts)
    wave_cuts.check(names)
    tied_rows = rows_of_tied_factors(requests, masks, common)
    stated = per_outcome(options.levels, "levels", names)
    distrs = per_outcome(options.distr, "distr", names, "probit")

    described, responses, regressors_of, drafts = [], [], [], []
    for i, (request, rows) in enumerate(zip(requests, masks)):
        response, levels = builder.response(request, stated[i], rows)
        design, places = builder.regressors.design(request, rows, tied_rows)
        if (offset := builder.offsets[i]) is not None:
            refuse_infinite(offset, rows, "offset")
        given = builder.offset_options[i]
        source = given if isinstance(given, str) else given is not None
        outcome = Outcome(
            names[i], request.kind, levels, request.arguments, design, source, parents[i]
        )
        drafts += builder.drafts(i, outcome, response, distrs[i], units, wave_cuts.has(names[i]))
        described.append(outcome)
        responses.append(response)
        regressors_of.append(places)
    if not allow_duplicates:
        refuse_duplicates(names, responses)
    builder.refuse_many_columns(sum(len(draft.waves) for draft, _ in drafts))
    waves = None if units is None else units.waves
    wave_slopes = Choice("wave_slopes", options.wave_slopes)
    layout = lay_out([d for d, _ in drafts], described, regressors_of, waves, common, wave_slopes)

    unit_rows = units.rows if units else None if used.all() else np.flatnonzero(used)[None]
    frequency, sampling = builder.unit_weights(unit_rows)
    n_units = reader.n_rows if unit_rows is None else unit_rows.shape[1]
    sample = Sample(
        n_units,
        unit_rows,
        tuple(builder.regressors.columns),
        tuple(responses),
        tuple(builder.offsets),
        frequency,
        sampling,
    )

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
    nobs = n_units if frequency is None else int(frequency.sum())
    largest = max(layout.equations, key=lambda e: len(e.slopes) + len(e.own))
    if nobs <= (size := len(largest.slopes) + len(largest.own)):
        notes.warn(
            InferenceWarning,
            f"'{largest.name}' has {size} parameters for {nobs} independent units, too few for "
            "standard errors to mean anything. Simplify the model.",
        )
    specification = Specification(
        formula,
        tuple(described),
        layout,
        tuple(levels for _, levels in drafts),
        waves,
        (_name(options.groups), _name(options.time)),
        nobs=nobs,
        n_rows=count(used),
        nobs_by_equation=np.array(by_equation),
        weights=tuple(
            k for k, w in (("frequency", frequency), ("sampling", sampling)) if w is not None
        ),
        notes=tuple(notes),
    )
    limits = [
        e for request in requests for e in request.arguments.values() if e not in request.measured
    ]
    needed = [name for outcome in described for name in outcome.design.variables]
    needed += [name for expression in limits for name in expression.columns]
    dataset = Dataset(
        sample,
        reader.index,
        {name: reader[name] for name in needed},
        tuple(regressors_of),
        units.wave_of_row if units else None,
        units.labels if units else None,
    )
    return specification, dataset


def _name(given: Any) -> str | None:
    name = given if isinstance(given, str) else getattr(given, "name", None)
    return name if isinstance(name, str) else None
