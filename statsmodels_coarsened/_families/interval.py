"""Interval outcomes: y* is known to lie in a bracket with known ends."""

from collections.abc import Mapping

import numpy as np

from .._data.causes import require_numbers
from .._data.variables import Variable
from .._messages import Notes
from .._types import Array
from .base import Answers
from .continuous import Continuous, lacks_an_argument, refuse_rows


class Interval(Continuous):
    """``interval(low, high)`` in a formula. A missing end is open, and equal ends are exact."""

    name, roles = "interval", ("low", "high")

    def ends(self, arguments: Mapping[str, Variable], name: str) -> Array:
        low, high = (require_numbers(arguments[r], f"The {r} end of '{name}'") for r in self.roles)
        ends = np.stack(
            [np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)]
        )
        ends[:, (ends[0] == -np.inf) & (ends[1] == np.inf)] = np.nan
        return ends

    def check_ends(self, ends: Array, answers: Answers, notes: Notes) -> None:
        low, high = ends
        refuse_rows(
            answers,
            (low > high) | (low == np.inf) | (high == -np.inf),
            "a bracket whose low exceeds its high",
            "Swap or correct the two ends.",
        )
        if lacks_an_argument(answers):
            notes.inform(
                f"A bracket of '{answers.name}' with one end missing is open on that side."
            )

    def sharpen(self, response: Array, width: float) -> tuple[Array, Array] | None:
        widths = response[1] - response[0]
        if not (narrow := (widths > 0) & (widths < width)).any():
            return None
        middle = response[0] + widths / 2
        return np.where(narrow, middle, response), np.log(np.where(narrow, widths, 1.0))
