"""A table of text cells, rendered as text and as HTML."""

import html
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array

WIDTH = 78
_LONGEST_STUB = 36  # a longer name gets a line of its own


# A number as the tables write it: an opening parenthesis, the digits, and the marks after them.
NUMBER = re.compile(r"(\(?)(-?\d+\.?\d*(?:e[-+]\d+)?)(\)|\*{0,3})")
_MOST_DECIMALS = 8


def number_format(values: Array, errors: Array, digits: int | None = None) -> str:
    """Return one format for a table: four decimals, or more to show two digits of each error."""
    if digits is not None:
        return f".{digits}f"
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    # An error that is only rounding, as of a fixed contrast, needs no digits.
    smallest = errors[errors > 1e-9 * np.abs(values)].min(initial=1e3)
    decimals = max(math.ceil(-math.log10(smallest)) + 1, 4 if largest < 1e3 else 1)
    return f".{decimals}f" if decimals <= _MOST_DECIMALS and largest < 1e9 else ".3e"


@dataclass(frozen=True)
class Table:
    """Cells of text, with what the renderers need to lay them out."""

    rows: Sequence[Sequence[str]]  # the first cell of a row is its stub
    header: Sequence[str] = ()
    caption: Sequence[str] = ()
    rules: Sequence[int] = ()  # rows with a line above them
    labels: Sequence[int] = (0,)  # columns that are aligned left
    fills_page: bool = True
    hangs: bool = False  # whether stars and parentheses stand out to the right of the digits
    headings: Sequence[int] = ()  # rows whose stub names the rows below

    @property
    def lines(self) -> list[Sequence[str]]:
        """The header, if there is one, and then the rows."""
        return ([self.header] if self.header else []) + list(self.rows)

    def _padded(self, cells: Sequence[str]) -> Sequence[str]:
        """Leave room for the marks after each number, so that the decimal points line up."""
        if not self.hangs:
            return cells
        marks = (len(found[3]) if (found := NUMBER.fullmatch(cell)) else 0 for cell in cells[1:])
        return [cells[0], *(cell + " " * (3 - count) for cell, count in zip(cells[1:], marks))]

    def _marked(self, cell: str) -> str:
        """Return a cell as HTML. Its marks take no width, so that the decimal points line up."""
        if not (self.hangs and (found := NUMBER.fullmatch(cell)) and found[3]):
            return html.escape(cell)
        marks = found[3] if found[1] else f"<sup>{found[3]}</sup>"
        return f'{found[1]}{found[2]}<span style="display:inline-block;width:0">{marks}</span>'

    def natural_widths(self) -> list[int]:
        """Return the least width of each column."""
        widths = [max(map(len, column)) + 2 for column in zip(*map(self._padded, self.lines))]
        return [min(widths[0] - 2, _LONGEST_STUB), *widths[1:]]

    def as_text(self, widths: Sequence[int], width: int) -> list[str]:
        """Return the lines of text, with columns of at least `widths` on a page of `width`."""
        share = (width - sum(widths)) // max(len(widths) - 1, 1)
        widths = [widths[0], *(w + min(share, 6 if self.fills_page else 2) for w in widths[1:])]
        widths[0] += (width - sum(widths)) * self.fills_page

        def line(cells: Sequence[str]) -> str:
            cells = self._padded(cells)
            stub = cells[0].ljust(widths[0])
            if len(stub) > widths[0]:
                stub += "\n" + " " * widths[0]
            rest = (
                ("  " + cell).ljust(w) if column in self.labels else cell.rjust(w)
                for column, (cell, w) in enumerate(zip(cells[1:], widths[1:]), 1)
            )
            return (stub + "".join(rest)).rstrip()

        out = [part for text in self.caption for part in textwrap.wrap(text, width)]
        if self.header:
            out += [line(self.header), "-" * width]
        for position, row in enumerate(self.rows):
            out += ["-" * width] * (position in self.rules) + [line(row)]
        return out

    def as_html(self) -> str:
        start = '<td style="text-align:right;padding-right:1.5em">' if self.hangs else "<td>"

        def line(cells: Sequence[str], everything: bool, ruled: bool) -> str:
            parts = (
                f'<th style="text-align:left">{html.escape(cell)}</th>'
                if column in self.labels
                else f"<th>{html.escape(cell)}</th>"
                if everything
                else f"{start}{self._marked(cell)}</td>"
                for column, cell in enumerate(cells)
            )
            return (
                ('<tr style="border-top:1px solid">' if ruled else "<tr>")
                + "".join(parts)
                + "</tr>"
            )

        out = ['<table class="simpletable">']
        if self.caption:
            out.append(f"<caption>{'<br>'.join(map(html.escape, self.caption))}</caption>")
        out += [line(self.header, True, False)] if self.header else []
        out += [line(row, False, position in self.rules) for position, row in enumerate(self.rows)]
        return "\n".join([*out, "</table>"])
