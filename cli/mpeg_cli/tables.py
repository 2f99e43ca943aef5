"""Tables that fit the terminal, or 80 columns where there is none."""

from __future__ import annotations

import math
import shutil
import textwrap
from collections.abc import Iterator, Sequence

from mpeg_cli.terminal import say

_Column = list[str]  # its heading, and then its cells
_GAP = "  "
_LONG = 30  # a heading or a cell of more characters is a term or a sentence


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]], keys: int = 1) -> None:
    """One that is too wide comes in blocks, each after the first few columns, which are its `keys`."""
    columns = [list(column) for column in zip(header, *[[*map(_cell, row)] for row in rows], strict=True)]
    if _width(columns) <= _room():
        say("\n".join(_lines(columns)))
        return
    notes: list[str] = []
    for column in columns:
        if len(column[0]) > _LONG:
            notes.append(f"[{len(notes) + 1}] {column[0]}")
            column[0] = f"[{len(notes)}]"
    say("\n\n".join(["\n".join(_lines(block)) for block in _blocks(columns, keys)]))
    if notes:
        say("\n" + wrapped("\n".join(notes)))


def wrapped(text: str) -> str:
    return "\n".join([piece for line in text.splitlines() for piece in _pieces(line, _room(), indent="    ")])


def _blocks(columns: list[_Column], keys: int) -> list[list[_Column]]:
    """A column of long texts comes last in its block, where it can be wrapped and a term can still be copied."""
    first = [column for column in columns[:keys] if _width([column]) <= _LONG]
    others = [column for column in columns if not any(column is key for key in first)]
    blocks = [list(first)]
    for column in sorted(others, key=lambda column: _width([column]) > _LONG):
        needed = _width(blocks[-1]) + len(_GAP) + min(_width([column]), _LONG)
        if len(blocks[-1]) > len(first) and (needed > _room() or _width(blocks[-1][-1:]) > _LONG):
            blocks.append(list(first))
        blocks[-1].append(column)
    return blocks


def _lines(columns: list[_Column]) -> Iterator[str]:
    from rich.cells import cell_len

    widths = [_width([column]) for column in columns[:-1]]
    indent = sum(widths) + len(_GAP) * len(widths)
    room = max(_room() - indent, _LONG)
    for *cells, last in zip(*columns, strict=True):
        start = "".join(
            [text + " " * (width - cell_len(text)) + _GAP for text, width in zip(cells, widths, strict=True)]
        )
        yield (start + f"\n{' ' * indent}".join(_pieces(last, room))).rstrip()


def _pieces(text: str, width: int, indent: str = "") -> list[str]:
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _width(columns: list[_Column]) -> int:
    from rich.cells import cell_len

    return sum([max(map(cell_len, column)) + len(_GAP) for column in columns]) - len(_GAP)


def _room() -> int:
    return shutil.get_terminal_size().columns


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
