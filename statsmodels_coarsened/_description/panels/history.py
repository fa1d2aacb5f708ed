"""The panel functions on new data, which the fit's own rows complete."""

from typing import NamedTuple

import numpy as np

from ..._data import labels
from ..._data.panel.index import Cells, PanelIndex, match_waves
from ..._data.reader import FrameReader
from ..._data.variables import Variable, joined
from ..._formula.panel_columns import PanelColumn
from ..._messages import warn
from ..._types import Array
from ...exceptions import DataWarning


class History(NamedTuple):
    """What the panel functions of a fit were made from."""

    cells: Cells
    columns: dict[str, Variable]  # those of their arguments


def _lacking_rows(values: Variable, unit: Array, wave: Array, n_new: int) -> Array | None:
    """Return the fit's rows of the new units in waves that the new data lack.

    The arguments hold the new rows and then the fit's. None if the new units seem to be other
    people with the same labels, because their values differ from the fit's.
    """
    known = (unit >= 0) & (wave >= 0)
    cell = np.where(known, unit * (wave.max() + 1) + wave, -1)
    _, new, old = np.intersect1d(cell[:n_new], cell[n_new:], return_indices=True)
    new, old = new[known[new]], old[known[new]] + n_new
    gaps = values.missing()
    both = slice(None) if gaps is None else ~gaps[new] & ~gaps[old]
    if not np.allclose(values.values[new][both], values.values[old][both], rtol=1e-12, atol=0):
        return None
    return n_new + np.flatnonzero(known[n_new:] & ~np.isin(cell[n_new:], cell[:n_new]))


def _completed(
    column: PanelColumn, values: Variable, cells: Cells, index: PanelIndex, history: History
) -> Variable | None:
    """Return the column on the new rows, with the fit's beside them; None if those do not apply."""
    if cells.time is None or history.cells.time is None:
        return None
    known, n_new = history.cells.unit, len(values.values)
    old_unit = labels.recode(known.values, labels.match_labels(known.labels, cells.unit.labels))
    if (old_unit < 0).all():
        return None
    unit = np.append(cells.unit.values, old_unit).astype(int)
    old_values = column.argument.evaluate(history.columns, len(old_unit))
    if old_values.is_number:
        values = values.as_numbers() or values
    # The fit's labels come first, so that ordered levels keep their order.
    values = joined(joined(old_values.take(slice(0)), values), old_values)
    time = joined(cells.time, history.cells.time)
    wave = index.wave_numbers(time)
    if (lacking := _lacking_rows(values, unit, wave, n_new)) is None:
        return None
    new, old = (np.unique(part[part >= 0]) for part in np.split(wave, [n_new]))
    if column.function != "lag" and len(new) > 1 and new[0] > old[-1] + 1:
        is_apart = len(new) >= len(old)  # a whole panel, perhaps of a later cohort
        remedy = "uses the fit's rows too. If these are other people, give them other labels"
        if is_apart:
            remedy = "uses only the new rows. If these are the same people, add the fit's rows"
        warn(
            DataWarning,
            f"The new data have units of the fit, but skip the waves after its last. {column.name} "
            f"{remedy}.",
        )
        lacking = lacking[:0] if is_apart else lacking
    rows = np.append(np.arange(n_new), lacking)
    numbered = Cells(Variable("ordered", unit[rows]), time.take(rows))
    return column.derive(values.take(rows), numbered, index).take(slice(n_new))


def _starts_late(cells: Cells, index: PanelIndex) -> bool:
    """Return whether new data have later waves of the fit, but not its first."""
    found = match_waves(cells.time.labels if cells.time else (), index.waves)
    return max(found, default=0) > 0 and 0 not in found


def on_new_rows(
    column: PanelColumn, data: FrameReader, cells: Cells, index: PanelIndex, history: History | None
) -> Variable:
    """Return a panel function on new data."""
    if (
        history
        and column.function != "unit_mean"
        and not set(column.argument.columns) <= {*data, *data.derived}
    ):
        # A next wave needs no column for what only earlier ones give.
        none = column.argument.evaluate(history.columns, len(history.cells.unit.values))
        unknown = none.take(slice(0)).spread(np.zeros(0, int), data.n_rows)
        found = _completed(column, unknown, cells, index, history)
        if found is not None and ((gaps := found.missing()) is None or not gaps.all()):
            return found
    values = column.argument.evaluate(data, data.n_rows)
    if history and (found := _completed(column, values, cells, index, history)) is not None:
        return found
    remedy = f"Give all its rows, or a column named '{column.name}'."
    if column.function != "lag" and len(cells.unit.labels) == len(values.values):
        own = "is missing" if column.skips_own_row else "is that row's own value"
        warn(
            DataWarning, f"Each unit has one row in the new data, so {column.name} {own}. {remedy}"
        )
    elif column.function == "initial" and _starts_late(cells, index):
        warn(
            DataWarning,
            f"The new data lack the first wave, {index.waves[0]!r}, so {column.name} is taken "
            f"from a later one of each unit. {remedy}",
        )
    return column.derive(values, cells, index)
