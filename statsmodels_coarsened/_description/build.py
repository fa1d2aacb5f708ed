"""The pipeline from requests and a frame to the specification of a model and its data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._data.reader import FrameReader
from .._formula.panel_columns import PanelColumns
from .._formula.requests import Request
from .._messages import Notes, naming_causes
from .._types import Array, Formula
from ..exceptions import DataError, DataWarning, InferenceWarning
from .grouping import Grouping, make_dependence
from .layout import Layout
from .model_data import ModelArrays, ModelData
from .options import Choice, Options
from .panels.review import warn_of_references
from .parameters import lay_out
from .reading.model_reader import Described, ModelReader
from .recursion import find_parents
from .specification import Outcome, Specification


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


def _review_answers(
    model: ModelReader, described: Sequence[Described], masks: Sequence[Array], used: Array
) -> None:
    """Warn of codes that may stand for missing values, and refuse an outcome that is repeated."""
    outcomes, responses, *_ = zip(*described)
    model.report_suspects(outcomes, masks, used)
    if len(outcomes) > 1 and model.interface in ("formula", "arrays"):
        frequency = model.weights.get("freq_weights")
        model.suspects.report_fillers(outcomes, responses, frequency, model.notes)
    for text in _duplicates(outcomes, responses) if model.interface != "table" else ():
        if model.interface != "items":  # whose other correlations are not harmed
            raise DataError(text)
        model.notes.warn(DataWarning, text)


def _layout(model: ModelReader, described: Sequence[Described], grouping: Grouping) -> Layout:
    """Lay out the equations, their parameters and the dependence of their errors."""
    (outcomes, _, places, _), options = zip(*described), model.options
    drafts, is_panel = [d for each in described for d in each.drafts], bool(model.panel_options)
    columns = np.transpose([(draft.outcome, wave) for draft in drafts for wave in draft.waves])
    model.refuse_many_columns(columns.shape[1])
    common, by_wave = Choice("common", options.common), Choice("wave_slopes", options.wave_slopes)
    dependence = make_dependence(grouping, options.corr, model.names, columns, is_panel)
    return lay_out(drafts, outcomes, places, grouping.waves, common, by_wave, dependence, is_panel)


def _model_data(
    model: ModelReader, described: Sequence[Described], grouping: Grouping, used: Array
) -> ModelData:
    """Gather all that the model holds by row."""
    (outcomes, responses, places, _), units, reader = zip(*described), grouping.wide, model.reader
    rows = units.rows if units else None if used.all() else np.flatnonzero(used)[None]
    rows = rows if grouping.rows is None else grouping.rows[None]
    n_units, offsets = reader.n_rows if rows is None else rows.shape[1], tuple(model.offsets)
    regressors = model.regressors.build()
    arrays = ModelArrays(
        n_units,
        rows,
        regressors,
        responses,
        offsets,
        None,
        None,
        grouping.nesting,
        grouping.crossing,
    )
    needed = [name for outcome in outcomes for name in outcome.design.variables]
    needed += [name for outcome in outcomes for name in outcome.limit_columns]
    slopes = (f for each in model.random for term in each.slopes for f in term)
    needed += [*model.panel.random_groups, *(name for f in slopes for name in f.columns)]
    variables = {name: reader[name] for name in needed}
    waves, history = units.wave_of_row if units else None, model.history()
    arrays = model.weighted(arrays, grouping.counts_rows)
    return ModelData(arrays, reader.index, variables, places, waves, grouping.labels, history)


def _count_answers(
    model: ModelReader, layout: Layout, grouping: Grouping, masks: Sequence[Array]
) -> list[int]:
    """Return each equation's number of answers, and note what its waves mean for the errors."""
    units = grouping.wide
    if units is not None and len(units.waves) > 1 and ((units.rows >= 0).sum(0) == 1).all():
        model.notes.warn(
            DataWarning,
            "No unit is observed in more than one wave. Check that groups identifies the units.",
        )
    layout.dependence.explain(grouping.time_unit, model.notes)
    return [
        model.count(masks[e.outcome] & (units is None or np.isin(units.wave_of_row, e.waves)))
        for e in layout.equations
    ]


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
    model = ModelReader(requests, reader, options, interface, panel)
    with naming_causes(model.notes):
        parents = find_parents(requests, recursive)
        masks = model.select()
        used = masks[0] if all(mask is masks[0] for mask in masks) else np.logical_or.reduce(masks)
        grouping = model.group(used)
        described = model.describe(masks, parents, grouping.wide)
        _review_answers(model, described, masks, used)
        layout = _layout(model, described, grouping)
        data = _model_data(model, described, grouping, used)
        counts = _count_answers(model, layout, grouping, masks)
        _warn_of_few_units(layout, data.arrays, counts, model.notes)
    index, arrays = model.panel.index, data.arrays
    if not (model.derived or grouping.wide or index.doubt):
        index = replace(index, waves=())  # in long form the times may be as many as the rows
    weights = {"frequency": arrays.frequency, "sampling": arrays.sampling}
    specification = Specification(
        formula,
        tuple(each.outcome for each in described),
        layout,
        tuple(draft.levels for each in described for draft in each.drafts),
        grouping.waves,
        index,
        nobs=model.count(used) if layout.dependence.is_crossed else arrays.nobs,
        n_rows=model.count(used),
        nobs_by_equation=np.array(counts),
        weights=tuple(kind for kind, values in weights.items() if values is not None),
        notes=(),
        interface=interface,
        na_values=model.codebook.na_values,
        is_panel=bool(model.panel_options),
        time_unit=grouping.time_unit,
        derived=model.derived,
        slope_design=grouping.slope_design,
    )
    if text := specification.remark_on_offsets:
        model.notes.inform(text)
    warn_of_references(specification, model.notes)
    return replace(specification, notes=tuple(model.notes)), data
