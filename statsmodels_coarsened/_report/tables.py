"""One table model, rendered as text, HTML, LaTeX and CSV with names kept as text."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_LONGEST_STUB = 36  # a longer name gets a line of its own
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def number(value: float, decimals: int = 4) -> str:
    """Format with fixed decimals, unless they would hide the digits or overflow a column."""
    if value != 0 and math.isfinite(value) and not 10 ** (1 - decimals) <= abs(value) < 1e6:
        return f"{value:.2e}"
    return f"{value:.{decimals if abs(value) < 1e3 else 1}f}"


@dataclass(frozen=True)
class Table:
    """Cells of text, with what the renderers need to lay them out."""

    rows: Sequence[Sequence[str]]  # the first cell of a row is its stub
    header: Sequence[str] = ()
    caption: Sequence[str] = ()
    rules: Sequence[int] = ()  # rows with a line above them
    labels: Sequence[int] = (0,)  # columns that are aligned left
    fills_page: bool = True

    @property
    def lines(self) -> list[Sequence[str]]:
        """The header, if there is one, and then the rows."""
        return ([self.header] if self.header else []) + list(self.rows)

    def natural_widths(self) -> list[int]:
        """Return the least width of each column."""
        widths = [max(map(len, column)) + 2 for column in zip(*self.lines)]
        return [min(widths[0] - 2, _LONGEST_STUB), *widths[1:]]

    def as_text(self, widths: Sequence[int], width: int) -> list[str]:
        """Return the lines of text, with columns of at least `widths` on a page of `width`."""
        share = (width - sum(widths)) // max(len(widths) - 1, 1)
        widths = [widths[0], *(w + min(share, 6 if self.fills_page else 2) for w in widths[1:])]
        widths[0] += (width - sum(widths)) * self.fills_page

        def line(cells: Sequence[str]) -> str:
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
        def line(cells: Sequence[str], everything: bool, ruled: bool) -> str:
            parts = (
                f'<th style="text-align:left">{html.escape(cell)}</th>'
                if column in self.labels
                else f"<th>{html.escape(cell)}</th>"
                if everything
                else f"<td>{html.escape(cell)}</td>"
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

    def as_latex(self) -> str:
        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(_latex, cells)) + r" \\"

        alignment = "".join("l" if i in self.labels else "r" for i in range(len(self.lines[0])))
        out = [r"\begin{center}", *(_latex(text) + r"\par" for text in self.caption)]
        out += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
        out += [line(self.header), r"\midrule"] if self.header else []
        for position, row in enumerate(self.rows):
            out += [r"\midrule"] * (position in self.rules) + [line(row)]
        return "\n".join([*out, r"\bottomrule", r"\end{tabular}", r"\end{center}"])


def _latex(text: str) -> str:
    """Escape text for LaTeX."""
    return "".join(_LATEX.get(character, character) for character in text)


def _inert(cell: str) -> str:
    """Stop a spreadsheet from running a name as a formula."""
    is_number = re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", cell)
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) and not is_number else cell


def _csv(lines: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_inert, line) for line in lines])
    return text.getvalue()


class EditableTable(SimpleTable):
    """A statsmodels table whose HTML, LaTeX and CSV keep names as text."""

    def __init__(self, block: Table) -> None:
        super().__init__(block.rows, block.header or None, title=" ".join(block.caption) or None)
        self.block = block

    def as_html(self, **fmt_dict: object) -> str:
        return _as_block(self).as_html()

    def as_latex_tabular(self, center: bool = True, **fmt_dict: object) -> str:
        return _as_block(self).as_latex()

    def as_csv(self, **fmt_dict: object) -> str:
        block = _as_block(self)
        return _csv([*([text] for text in block.caption), *block.lines]).rstrip("\n")


def _as_block(table: SimpleTable) -> Table:
    """Return what a table holds now, laid out as the block that it was made from, if any."""
    block = getattr(table, "block", Table([]))
    width = max(map(len, table), default=1)
    lines = [[str(cell.data) for cell in row] + [""] * (width - len(row)) for row in table]
    has_header = bool(lines) and table[0].datatype == "header"
    caption = block.caption if table.title == " ".join(block.caption) else [table.title or ""]
    return replace(
        block,
        rows=lines[has_header:] or [[""] * width],
        header=lines[0] if has_header else (),
        caption=list(filter(None, caption)),
    )


class Report(Summary):
    """A statsmodels `Summary`: print it, or call as_text, as_html, as_latex or as_csv."""

    def __init__(self, title: str, blocks: Sequence[Table], notes: Sequence[str] = ()) -> None:
        self._title, self._unedited, self._notes = title, blocks, list(notes)
        self.extra_txt = None

    @cached_property
    def tables(self) -> list[SimpleTable]:
        """The blocks as statsmodels' tables. Changes to them show in the output."""
        return [EditableTable(block) for block in self._unedited]

    @property
    def _blocks(self) -> Sequence[Table]:
        return list(map(_as_block, self.tables)) if "tables" in vars(self) else self._unedited

    @property
    def _footer(self) -> list[str]:
        return self._notes + ([self.extra_txt] if self.extra_txt else [])

    def as_text(self) -> str:
        """Return the report as plain text."""
        blocks = self._blocks
        headers = [tuple(block.header) or len(block.lines[0]) for block in blocks]
        widths: dict[Hashable, list[int]] = {}  # tables with one header line up
        for block, header in zip(blocks, headers):
            own = block.natural_widths()
            widths[header] = list(map(max, own, widths.get(header, own)))
        width = max([WIDTH, *map(sum, widths.values())])
        out = [self._title.center(width).rstrip(), "=" * width]
        for block, header in zip(blocks, headers):
            out += [*block.as_text(widths[header], width), "=" * width]
        out += [textwrap.fill(note, width, subsequent_indent="  ") for note in self._footer]
        return "\n".join(out)

    def as_html(self) -> str:
        """Return the report as HTML."""
        out = [f"<p><strong>{html.escape(self._title)}</strong></p>"]
        out += [block.as_html() for block in self._blocks]
        return "\n".join(out + [f"<p>{html.escape(note)}</p>" for note in self._footer])

    def as_latex(self) -> str:
        """Return the report as LaTeX, which needs booktabs."""
        out = [rf"\begin{{center}}\textbf{{{_latex(self._title)}}}\end{{center}}"]
        out += [block.as_latex() for block in self._blocks]
        return "\n\n".join(out + [_latex(note) for note in self._footer])

    def as_csv(self) -> str:
        """Return the report as comma-separated values."""
        lines: list[Sequence[str]] = [[self._title]]
        for block in self._blocks:
            lines += [[], *([text] for text in block.caption), *block.lines]
        lines += [[], *([note] for note in self._footer)]
        return _csv(lines)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        return None  # notebooks cannot typeset tabular
