"""Graphviz drawings of chains, automata, open systems and e-graphs."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

from markovpi_eg.formats.blocks import numeral, transitions
from markovpi_eg.formats.text import printable
from markovpi_eg.statespace.chain_data import SILENT, Automaton, ChainData, OpenSystem

if TYPE_CHECKING:
    from markovpi_eg.engines.egraph.picture import Box

# Graphviz reads entities such as `&lt;` even in a plain label.
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "&": "&amp;"})
# Some versions of Graphviz refuse a string of more than 16,384 bytes, but join shorter ones with `+`.
_PIECE = 2000
_LINE_WIDTH = 40
_OPENING = """\
digraph {
  node [shape=box, style=rounded, fontname=Helvetica, fontsize=11];
  edge [fontname=Helvetica, fontsize=10];
  start [shape=point];
"""
_FRAGMENT, _CLASS = "#cfe3f7", "#f4f4f4"
_DASHED = ", style=dashed"
_DEADLOCK = ", peripheries=2"
_VANISHING = ', style="rounded,dashed"'


def quoted(text: str) -> str:
    """A DOT string that shows as exactly this text, in a label of any shape but `record`."""
    shown = printable(text)
    pieces = [shown[start : start + _PIECE].translate(_ESCAPES) for start in range(0, len(shown), _PIECE)]
    return '"' + '" + "'.join(pieces) + '"'


def chain_lines(data: ChainData) -> Iterator[str]:
    yield _OPENING
    for state, probability in enumerate(data.initial):
        yield _node(state, data, _DEADLOCK if data.deadlocks[state] else "")
        if probability:
            yield f"  start -> {state};\n" if probability == 1 else _edge("start", state, numeral(probability))
    for block in transitions(data):
        yield "".join([_edge(*triple) for triple in block.triples()])
    yield "}\n"


def automaton_lines(automaton: Automaton) -> Iterator[str]:
    yield _OPENING + "  start -> 0;\n"
    for state, (targets, delays) in enumerate(zip(automaton.reductions, automaton.delays, strict=True)):
        yield _node(state, automaton, _VANISHING if targets else "" if delays else _DEADLOCK)
        for number, distribution in enumerate(targets):
            if len(distribution) == 1:
                yield _edge(state, next(iter(distribution)), "τ", _DASHED)
            else:
                coin = f"coin{state}_{number}"
                yield f"  {coin} [shape=point];\n" + _edge(state, coin, "τ", _DASHED)
                yield "".join([_edge(coin, target, numeral(share), _DASHED) for target, share in distribution.items()])
        yield "".join([_edge(state, target, numeral(rate)) for target, rate in delays])
    yield "}\n"


def open_system_lines(system: OpenSystem) -> Iterator[str]:
    yield _OPENING + "  start -> 0;\n"
    sources = {source for source, _, _ in system.transitions}
    for state in range(system.states):
        label = quoted("\n".join(_wrapped(state, system.describe(state))))
        style = _VANISHING if state in system.coins else "" if state in sources else _DEADLOCK
        yield f"  {state} [label={label}{style}];\n"
    for source, action, target in system.transitions:
        text = "τ" if action == SILENT else action if isinstance(action, str) else numeral(float(action))
        yield _edge(source, target, text, _DASHED if action == SILENT or source in system.coins else "")
    yield "}\n"


def egraph_lines(boxes: list[Box]) -> Iterator[str]:
    yield 'digraph egraph {\n  compound=true;\n  node [shape=box, style="rounded,filled", fillcolor=white];\n'
    edges = []
    for number, box in enumerate(boxes):
        fill, title = _FRAGMENT if box.is_fragment else _CLASS, quoted(box.title)
        yield f'  subgraph cluster{number} {{\n    style="dashed,rounded,filled"; fillcolor="{fill}"; label={title};\n'
        for position, (_, label, children) in enumerate(box.nodes):
            yield f"    n{number}_{position} [label={quoted(label)}];\n"
            for child, text in children:
                head = f", lhead=cluster{child}" if child != number else ""
                edges.append(f"  n{number}_{position} -> n{child}_0 [label={quoted(text)}{head}];\n")
        yield "  }\n"
    yield from edges
    yield f"  label=<{_legend(boxes)}>;\n}}\n"


def _legend(boxes: list[Box]) -> str:
    from markovpi_eg.engines.egraph.picture import LEGEND

    kinds = {node.kind for box in boxes for node in box.nodes}
    rows = [
        (_CLASS, "dashed box", "a class of structural congruence: the terms in it are congruent"),
        (_FRAGMENT, "shaded box", "the class of a fragment of a reachable state"),
        ("white", "arrow", "leads from an operator to the class of an operand"),
        *[("white", *LEGEND[kind]) for kind in LEGEND if kind in kinds],
    ]
    cells = [
        f'<tr><td bgcolor="{fill}">{html.escape(sign)}</td><td align="left">{html.escape(meaning)}</td></tr>'
        for fill, sign, meaning in rows
    ]
    return '<table cellborder="0" cellpadding="4">' + "\n    ".join(cells) + "</table>"


def _node(state: int, owner: ChainData | Automaton, style: str) -> str:
    measures = [f"{name} = {numeral(values[state])}" for name, values in owner.measures.items()]
    label = "\n".join(_wrapped(state, owner.describe(state)) + measures)
    return f"  {state} [label={quoted(label)}{style}];\n"


def _wrapped(state: int, term: str) -> list[str]:
    return textwrap.wrap(f"{state}: {term}", _LINE_WIDTH, break_on_hyphens=False)


def _edge(source: int | str, target: int | str, label: str, style: str = "") -> str:
    return f"  {source} -> {target} [label={quoted(f' {label} ')}{style}];\n"
