"""The panel functions on new data, which the fit's own rows complete."""

from typing import NamedTuple

import numpy as np

from ..._data import labels
from ..._data.panel.index import Cells, PanelIndex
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
    people with the same labels: their values differ from the fit's, or they come much later.
    """
    known = (unit >= 0) & (wave >= 0)
    cell = np.where(known, unit * (wave.max() + 1) + wave, -1)
    _, new, old = np.intersect1d(cell[:n_new], cell[n_new:], return_indices=True)
    new, old = new[known[new]], old[known[new]] + n_new
    gaps = values.missing()
    both = slice(None) if gaps is None else ~gaps[new] & ~gaps[old]
    if not np.allclose(values.values[new][both], values.values[old][both], rtol=1e-12, atol=0):
        return None
    if wave[:n_new][known[:n_new]].min(initial=wave.max()) > wave[n_new:].max() + 1:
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
    rows = np.append(np.arange(n_new), lacking)
    numbered = Cells(Variable("ordered", unit[rows]), time.take(rows))
    return column.derive(values.take(rows), numbered, index).take(slice(n_new))


def _starts_late(cells: Cells, index: PanelIndex) -> bool:
    """Return whether new data have later waves of the fit, but not its first."""
    found = labels.match_labels(cells.time.labels if cells.time else (), index.waves)
    return max(found, default=0) > 0 and 0 not in found


def on_new_rows(
    column: PanelColumn, values: Variable, cells: Cells, index: PanelIndex, history: History | None
) -> Variable:
    """Return a panel function on new data, given the values of its argument there."""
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
