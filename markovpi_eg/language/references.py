"""Checks that what a statement mentions is declared, and is given as many indices and names as it takes."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.expressions import free_words, unknown_number
from markovpi_eg.language.formulas import DEADLOCK, refuse_flows
from markovpi_eg.language.slips import NIL_FIX, NIL_WORDS, did_you_mean
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Labelled


def check_call(node: lowered.Invocation, definitions: Mapping[str, lowered.Definition]) -> None:
    definition = _find_definition(node.at, node.name, len(node.indices), definitions)
    if len(node.arguments) != len(definition.parameters):
        taken = _many(len(definition.parameters), "name", "names")
        cause = f"`{node.name}` takes {taken}, not {len(node.arguments)}"
        raise node.at.error(cause, _heading(definition, node.at))


def in_order(call: lowered.Invocation, callee: lowered.Definition | None, is_recursive: bool) -> lowered.Invocation:
    """The call with its indices by position. A constant that calls itself may leave out those that stay the same."""
    written: tuple[object, ...] = call.indices
    if not (callee and (labelled := [index for index in written if isinstance(index, syntax.GivenByName)])):
        return call
    distinct([syntax.Word(index.at, index.label) for index in labelled])
    values: dict[str, syntax.Expression] = {index.text: syntax.Word(call.at, index.text) for index in callee.indices}
    spelt = dict(zip(name.labels, name.values, strict=True)) if isinstance(name := callee.name.text, Labelled) else {}
    for at, label, value in labelled:
        if label not in values:
            raise at.error(f"`{call.name}` has no index `{label}`", _heading(callee, at))
        word, names = value.text if isinstance(value, syntax.Word) else None, spelt.get(label, ())
        values[label] = syntax.Number(at, names.index(word)) if word in names else value
    if len(labelled) < len(values) and not is_recursive:
        fix = "Only where a constant calls itself can an index be left out. " + _heading(callee, call.at)
        raise call.at.error(f"`{call.name}` takes {_many(len(values), 'index', 'indices')}, not {len(labelled)}", fix)
    return call._replace(indices=tuple(values.values()))


def check_readings(expression: syntax.Expression, indices: Collection[str], statements: lowered.Statements) -> None:
    """Check the names and the counts in a measure, a goal or a rate."""
    numbers = {*indices, *statements.parameters}
    known = {DEADLOCK, *numbers, *statements.measures}
    for word in free_words(expression):
        if word.text not in known:
            refuse_other_sorts(word, statements)
            raise unknown_number(word, sorted(known))
    for node in syntax.nodes(expression):
        if isinstance(node, syntax.CountConstant):
            _find_definition(node.at, node.name, len(node.indices or ()) or None, statements.definitions)
        elif isinstance(node, syntax.OverInstances):
            _find_definition(node.at, node.name, len(node.variables) or None, statements.definitions)
            distinct([variable for variable in node.variables if variable.text != "_"])
        elif isinstance(node, syntax.OverFragments):
            refuse_flows(node.body, numbers, statements.measures, "one fragment")


def refuse_other_sorts(word: syntax.Word, statements: lowered.Statements) -> None:
    """For a word that stands for a number, and is none."""
    if word.text in statements.definitions:
        raise word.at.error(f"`{word.text}` is a process, not a number", f"Write `count({word.text})`.")
    if word.text in statements.functions:
        raise word.at.error(f"`{word.text}` is a function, not a number", f"Call it: `{word.text}(...)`.")


def distinct(words: list[syntax.Word]) -> list[str]:
    seen: dict[str, None] = {}
    for word in words:
        if word.text in seen:
            raise word.at.error(f"`{word.text}` is bound twice here", "Rename one.")
        seen[word.text] = None
    return list(seen)


def _find_definition(
    at: Position, name: str, indices: int | None, definitions: Mapping[str, lowered.Definition]
) -> lowered.Definition:
    """The definition of a constant that is written with this many indices."""
    if name not in definitions:
        fix = NIL_FIX if name.lower() in NIL_WORDS else did_you_mean(name, definitions)
        raise at.error(f"`{name}` is not defined", fix or f"Define it: `{name} = ...;`.")
    definition = definitions[name]
    if indices not in (None, len(definition.indices)):
        cause = f"`{name}` takes {_many(len(definition.indices), 'index', 'indices')}, not {indices}"
        copies = f" Copies are written `{name}^n`." if indices == 1 and not definition.indices else ""
        raise at.error(cause, _heading(definition, at) + copies)
    return definition


def _heading(definition: lowered.Definition, at: Position) -> str:
    indices = ",".join(index.text for index in definition.indices)
    names = ",".join(binder.name.text for binder in definition.parameters)
    heading = definition.name.text + (indices and f"[{indices}]") + (names and f"({names})")
    return f"It is defined as `{heading}` {definition.name.at.seen_from(at)}."


def _many(count: int, singular: str, plural: str) -> str:
    return f"{count} {singular if count == 1 else plural}"
