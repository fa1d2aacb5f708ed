"""A report of several tables, as text, HTML, LaTeX and CSV, with names kept as text."""

import csv
import html
import io
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import Cell, SimpleTable

from .._storage.public import Saved
from .latex import latex_floats, latex_report, latex_tables
from .table import NUMBER, WIDTH, Table


def _inert(cell: str) -> str:
    """Stop a spreadsheet from running a name as a formula."""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + cell if is_formula and not NUMBER.fullmatch(cell) else cell


def _csv(lines: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_inert, line) for line in lines])
    return text.getvalue()


class EditableTable(Saved, SimpleTable):
    """A statsmodels table whose HTML, LaTeX and CSV keep names as text."""

    def __init__(self, block: Table) -> None:
        super().__init__(block.rows, block.header or None, title=" ".join(block.caption) or None)
        self._block = block

    def __copy__(self) -> "EditableTable":
        clone: Any = list.__new__(type(self))
        vars(clone).update(vars(self))
        list.extend(clone, self)
        return clone

    def as_html(self, **fmt_dict: object) -> str:
        """Return the table as HTML. With formats, statsmodels writes it."""
        return super().as_html(**fmt_dict) if fmt_dict else _as_block(self).as_html()

    def as_latex_tabular(self, center: bool = True, **fmt_dict: object) -> str:
        """Return the table as LaTeX. With formats or uncentred, statsmodels writes it."""
        if fmt_dict or not center:
            return super().as_latex_tabular(center, **fmt_dict)
        return "\n".join(latex_tables([_as_block(self)]))

    def as_csv(self, **fmt_dict: object) -> str:
        """Return the table as comma-separated values. With formats, statsmodels writes it."""
        if fmt_dict:
            return super().as_csv(**fmt_dict)
        block = _as_block(self)
        return _csv([*([text] for text in block.caption), *block.lines]).rstrip("\n")


def _text(cell: Cell) -> str:
    """Return a cell as text, a number in the format that its table gives it."""
    if isinstance(cell.data, str):
        return cell.data
    return cell.format(0, "txt", **cell.row.table.output_formats["txt"]).strip()


def _as_block(table: SimpleTable) -> Table:
    """Return what a table holds now, laid out as the block that it was made from, if any."""
    block = getattr(table, "_block", Table([]))
    width = max(map(len, table), default=1)
    lines = [[_text(cell) for cell in row] + [""] * (width - len(row)) for row in table]
    has_header = bool(lines) and table[0].datatype == "header"
    caption = block.caption if table.title == " ".join(block.caption) else [table.title or ""]
    return replace(
        block,
        rows=lines[has_header:] or [[""] * width],
        header=lines[0] if has_header else (),
        caption=list(filter(None, caption)),
    )


class Report(Saved, Summary):
    """A statsmodels `Summary`: print it, or call as_text, as_html, as_latex or as_csv."""

    def __init__(
        self,
        title: str,
        blocks: Sequence[Table],
        notes: Sequence[str] = (),
        caption: str | None = None,
        label: str | None = None,
    ) -> None:
        self._title, self._unedited, self._notes = caption or title, blocks, list(notes)
        self._is_float, self._label = caption is not None or label is not None, label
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
        """Return the report as LaTeX that fits an article's page. It needs booktabs."""
        if self._is_float:
            return latex_floats(self._title, self._label, self._blocks, self._footer)
        return latex_report(self._title, self._blocks, self._footer)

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
