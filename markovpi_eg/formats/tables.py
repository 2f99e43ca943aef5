"""Tables as CSV files, and as HTML for notebooks."""

from __future__ import annotations

import codecs
import csv
import html
from collections import deque
from collections.abc import Container, Iterable, Sequence
from itertools import chain, islice
from typing import TypeAlias

from markovpi_eg.runtime.files import FilePath, whole_file

Cell: TypeAlias = str | int | float | None

_FORMULA_SIGNS = ("=", "+", "-", "@")
_ROWS_AT_EACH_END = 15


def heading(name: str, fixed: Container[str], kind: str = "measure") -> str:
    """The column of something that the model names. It gives way to a fixed column of the same name."""
    return f"{kind} {name}" if name in fixed else name


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """UTF-8 CSV, as in RFC 4180. Floats read back exactly, and None is an empty cell."""
    with whole_file(path) as stream:
        writer = csv.writer(codecs.getwriter("utf-8")(stream, "replace"))
        writer.writerows([_inert(cell) for cell in row] for row in chain([header], rows))


def _inert(cell: Cell) -> Cell:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_SIGNS) else cell


def html_table(header: Sequence[str], rows: Iterable[Sequence[Cell]], caption: str = "") -> str:
    """A table that shows the first and last rows of a long one, and says how many lie between."""
    remaining = iter(rows)
    lines = [_html_row("td", row) for row in islice(remaining, _ROWS_AT_EACH_END)]
    last = deque(enumerate(remaining), maxlen=_ROWS_AT_EACH_END)
    if hidden := last[0][0] if last else 0:
        note = f"… {hidden:,} more {'row' if hidden == 1 else 'rows'} …"
        lines.append(f'<tr><td colspan="{len(header)}" style="text-align: center">{note}</td></tr>')
    lines += [_html_row("td", row) for _, row in last]
    title = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    # The classes keep a notebook from typesetting what lies between two dollar signs.
    opening = f'<table class="tex2jax_ignore mathjax_ignore">{title}<thead>{_html_row("th", header)}</thead><tbody>'
    return "\n".join([opening, *lines, "</tbody></table>"])


def _html_row(tag: str, cells: Sequence[Cell]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(_shown(cell))}</{tag}>" for cell in cells) + "</tr>"


def _shown(cell: Cell) -> str:
    if cell is None:
        return ""
    return f"{cell:.10g}" if isinstance(cell, float) else str(cell)
