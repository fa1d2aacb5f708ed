"""Tables as LaTeX that stays on the page, with no package but booktabs.

Widths are estimated, in points, for the narrowest common page: the article class at 10 pt.
"""

import itertools
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._special.chunks import even_chunks
from .table import NUMBER, Table

_PAGE_WIDTH, _PAGE_LINES = 345.0, 38
_SIZES = (("", 1.0), (r"\small", 0.93), (r"\footnotesize", 0.86))
_NARROWEST_STUB, _LONGEST_WORD = 100.0, 14
_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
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


def escape(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)


def _pieces(word: str) -> list[str]:
    """Cut a long word where a line may break: after its punctuation, and else anywhere."""
    if len(word) <= 2 * _LONGEST_WORD:
        return [word]
    return re.findall(rf".{{1,{_LONGEST_WORD}}}(?:$|(?<=[_.:,]))|.{{1,{_LONGEST_WORD}}}", word)


def _prose(text: str) -> str:
    """Escape text that is set in a paragraph."""
    words = (r"\allowbreak{}".join(map(escape, _pieces(word))) for word in text.split(" "))
    return " ".join(words)


def _width(text: str) -> float:
    """Return a little more than the width of some text."""
    return sum(
        3.9 if c in "ijlft.,:;()[] |'" else 8.4 if c.isupper() or c in "mw<>=%&#+-" else 5.2
        for c in text
    )


def _header_lines(text: str) -> list[str]:
    return (
        textwrap.wrap(text.replace("_", "_ "), _LONGEST_WORD)
        if len(text) > _LONGEST_WORD
        else [text]
    )


def _header(text: str) -> str:
    lines = [escape(line.replace("_ ", "_")) for line in _header_lines(text)]
    return lines[0] if len(lines) == 1 else r"\shortstack[r]{" + r"\\".join(lines) + "}"


def _cell(text: str, hangs: bool) -> str:
    """Set a number as mathematics, with its stars above and its marks beyond the column's edge."""
    if not (found := NUMBER.fullmatch(text)):
        return escape(text)
    digits = re.sub(r"e(.*)", r"\\mathrm{e}{\1}", found[2])
    if found[1]:
        return f"$({digits})$" + r"\kern-.39em" * hangs
    return f"${digits}$" + (rf"\rlap{{$^{{{found[3]}}}$}}" if found[3] else "")


class _Tabular(NamedTuple):
    """A part of a table that fits on a page."""

    text: str
    n_lines: int


def _padding(table: Table) -> int:
    """Return the space on each side of a column, which does not shrink with the type."""
    return 8 if table.hangs else 4


def _column_widths(table: Table) -> list[float]:
    """Return the widths of the columns after the stubs, at the normal size."""
    heads = table.header or [""] * len(table.lines[0])
    cells = [[cell.rstrip("*") for cell in column] for column in zip(*table.rows)]
    texts = ([*_header_lines(head), *column] for head, column in zip(heads, cells))
    return [max(map(_width, column)) for column in texts][1:]


def _panels(table: Table) -> Iterator[Table]:
    """Cut a table into parts whose columns fit across the page."""
    factor, padding = _SIZES[-1][1], 2 * _padding(table)
    widths = [factor * width + padding for width in _column_widths(table)]
    stub = min(factor * max(_width(row[0]) for row in table.rows), _NARROWEST_STUB)
    room = _PAGE_WIDTH - stub - 2 * padding
    if sum(widths) <= room or len(table.labels) > 1:
        yield table
        return
    for part in even_chunks(len(widths), max(int(room // max(widths)), 1)):
        header, *rows = ([*line[:1], *line[1:][part]] for line in [table.header, *table.rows])
        kept = [i for i, row in enumerate(rows) if any(row[1:]) or i in table.headings]
        yield replace(
            table,
            header=header,
            rows=[rows[i] for i in kept],
            rules=np.searchsorted(kept, table.rules).tolist(),
            headings=np.searchsorted(kept, table.headings).tolist(),
        )


def _tabulars(table: Table) -> Iterator[_Tabular]:
    """Set a table in the largest size that fits, in parts of at most a page."""
    rest, stubs = sum(_column_widths(table)), [_width(row[0]) for row in table.rows]
    page = _PAGE_WIDTH - 2 * _padding(table) * (len(table.lines[0]) + 1)
    size, factor = next((s for s in _SIZES if (rest + max(stubs)) * s[1] <= page), _SIZES[-1])
    room = max(page - rest * factor, 50.0)
    wraps = max(stubs) * factor > room
    columns = ["l" if i in table.labels else "r" for i in range(len(table.lines[0]))]
    columns[0] = f"p{{{room:.0f}pt}}" if wraps else columns[0]

    def line(position: int) -> str:
        stub, *cells = table.rows[position]
        stub = rf"\raggedright {_prose(stub)}" if wraps else escape(stub)
        stub = rf"\itshape {stub}" if position in table.headings else stub
        end = r" \tabularnewline" if wraps else r" \\"
        return " & ".join([stub, *(_cell(cell, table.hangs) for cell in cells)]) + end

    heights = [
        math.ceil(1.2 * width * factor / room) if width * factor > room else 1 for width in stubs
    ]
    starts, used = [0], 0
    for position, (row, height) in enumerate(zip(table.rows, heights)):
        # A section goes to the next page whole. One that is longer than a page is cut.
        end = min((i for i in table.headings if i > position), default=len(heights))
        needed = sum(heights[position:end]) if position in table.headings else height
        if (
            used
            and used + needed > _PAGE_LINES - 8
            and row[0]
            and position - 1 not in table.headings
        ):
            starts, used = [*starts, position], 0  # never between an estimate and its error
        used += height
    for start, stop in itertools.pairwise([*starts, len(heights)]):
        out = [size + rf"\setlength{{\tabcolsep}}{{{_padding(table)}pt}}"]
        out += [_prose(text) + r"\par\nopagebreak" for text in table.caption]
        out += [
            r"\begin{tabular}{" + "".join(columns) + r"@{\hspace{14pt}}" * table.hangs + "}",
            r"\toprule",
        ]
        out += (
            [" & ".join(map(_header, table.header)) + r" \\", r"\midrule"] if table.header else []
        )
        for position in range(start, stop):
            out += [r"\midrule"] * (position in table.rules and position > start) + [line(position)]
        text = "\n".join(
            [r"\begin{center}", *out, r"\bottomrule", r"\end{tabular}", r"\end{center}"]
        )
        yield _Tabular(text, sum(heights[start:stop]) + len(table.caption) + 5)


def _all_tabulars(tables: Iterable[Table]) -> list[_Tabular]:
    return [part for table in tables for panel in _panels(table) for part in _tabulars(panel)]


def latex_tables(tables: Iterable[Table]) -> list[str]:
    """Return the tables as centred parts, between which a page may break."""
    return [part.text for part in _all_tabulars(tables)]


def _notes(notes: Sequence[str]) -> list[str]:
    lines = (
        re.sub(
            r"((?:\{\*\})+) p", lambda found: f"$^{{{'*' * (len(found[1]) // 3)}}}$ p", _prose(note)
        )
        for note in notes
    )
    return [rf"{{\footnotesize\raggedright\noindent {line}\par}}" for line in lines]


def latex_report(title: str, tables: Iterable[Table], notes: Sequence[str]) -> str:
    """Return a title, the tables and the notes, to stand in the running text."""
    head = rf"\begin{{center}}\textbf{{{_prose(title)}}}\end{{center}}"
    return "\n\n".join([head, *latex_tables(tables), *_notes(notes)])


def latex_floats(
    caption: str, label: str | None, tables: Iterable[Table], notes: Sequence[str]
) -> str:
    """Return a table environment with a caption; or several, if one page is not enough."""
    parts = _all_tabulars(tables)
    parts += [_Tabular(text, 1 + len(note) // 90) for text, note in zip(_notes(notes), notes)]
    pages: list[list[str]] = []
    used = _PAGE_LINES
    for text, n_lines in parts:
        if used + n_lines > _PAGE_LINES + 3:
            pages, used = [*pages, []], 0
        pages[-1].append(text)
        used += n_lines

    out = []
    for number, page in enumerate(pages):
        head = rf"\caption{{{escape(caption)}}}" + (rf"\label{{{label}}}" if label else "")
        if number:
            head = rf"\addtocounter{{table}}{{-1}}\caption[]{{{escape(caption)} (continued)}}"
        out += [r"\clearpage"] * (number % 10 == 9)  # LaTeX holds only so many floats
        out += [r"\begin{table}[htbp]", head, *page, r"\end{table}"]
    return "\n".join(out)
