"""A PEPA or SBML model, in the place of a `.pi` text. Questions are in the notation of `.pi`, over its measures."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from markovpi_eg.errors import InputError
from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.expressions import free_words
from markovpi_eg.language.formulas import DEADLOCK
from markovpi_eg.language.functions import Functions
from markovpi_eg.language.parser import functions_of, parse_expression, parse_query, tables_of
from markovpi_eg.language.queries import events_in
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.substitution import Scope, Substitution
from markovpi_eg.language.syntax import Exact, Expression, Word
from markovpi_eg.language.texts import MEASURES, Asking, ModelText, Outline


class Translated(NamedTuple):
    statements: list[lowered.Statement]
    notes: list[str]  # what a reader of those should know
    populations: dict[str, str]  # the measure of each constant or species
    throughputs: dict[str, str]  # and that of each action
    event: str = ""  # which follows each step of the action that was asked for


Translate = Callable[[Source, Mapping[str, Exact], str], Translated]  # of a text, overrides, and an action or none


@dataclass(frozen=True, kw_only=True)
class TranslatedText(ModelText):
    translate: Translate

    def outline(self) -> Outline:
        statements = self._tables(self.translate(self.source, self.overrides, ""))
        return Outline(statements.parameters, list(statements.measures), [], None)

    def definitions(self, asking: Asking = MEASURES) -> Definitions:
        action = asking.event or only_action([parse_query(text, Functions()) for text in asking.queries])
        statements = self._tables(translated := self.translate(self.source, self.overrides, action))
        notation = _Notation(self, translated, statements, asking._replace(event=action))
        return Definitions(statements, self.overrides, notation)

    def converted(self) -> tuple[list[str], list[lowered.Statement]]:
        translated = self.translate(self.source, self.overrides, "")
        return translated.notes, translated.statements

    def _tables(self, translated: Translated) -> lowered.Statements:
        return tables_of(translated.statements, Position(self.source, len(self.source.text.rstrip())))


class _Notation(Substitution):
    """The translation has names of its own, so `count` and `throughput` become the model's measures."""

    has_open_start = False

    def __init__(self, text: ModelText, translated: Translated, statements: lowered.Statements, asking: Asking) -> None:
        self._text, self._translated, self._functions = text, translated, functions_of(statements)
        self._measures = list(statements.measures)
        self._words = {*self._measures, *statements.parameters, DEADLOCK, "init"}
        self.names, self.asking = list[str](), asking

    def query(self, text: str) -> Expression:
        return self._over_measures(parse_query(text, self._functions))

    def condition(self, text: str) -> Expression:
        return self._over_measures(parse_expression(Source.of_text("--until", text), self._functions))

    def event(self, text: str) -> str:
        return self._translated.event

    def for_passage(self, goal: str, event: str | None) -> Definitions | None:
        if event is not None and event not in (actions := self._translated.throughputs):
            raise InputError(f"--after: the model has no action `{event}`. {did_you_mean(event, actions)}".strip())
        return None if event in (None, self.asking.event) else self._text.definitions(Asking(False, event=event or ""))

    def visit(self, node: Any, scope: Scope) -> Any:
        match node:
            case syntax.WrittenFilter() if event := syntax.event_of(node):
                _measure(event.at, event.name, self._translated.throughputs, "action")
                if event.name != self.asking.event or event.indices:
                    raise event.at.error(f"this chain was not built to start after `{event.name}`", "Ask the model.")
                return node._replace(value=self.visit(node.value, scope))
            case syntax.CountConstant(at, name, None):
                return _measure(at, name, self._translated.populations, "component or species")
            case syntax.Throughput(at, syntax.Channel(_, name, [])):
                return _measure(at, name, self._translated.throughputs, "action")
            case _ if isinstance(node, syntax.Reading):
                raise node.at.error("only a .pi model has this kind of count", "Use the names of the measures.")
        return super().visit(node, scope)

    def _over_measures(self, question: Expression) -> Expression:
        found: Expression = self.visit(question, Scope({}))
        for word in free_words(found):
            if word.text not in self._words:
                known = f"The measures are: {', '.join(self._measures)}."
                fix = did_you_mean(word.text, self._words) or known
                raise word.at.error(f"`{word.text}` is no measure or parameter", fix)
        return found


def only_action(questions: Iterable[object]) -> str:
    """That after which some of them start, if any. A translation follows only one with an event."""
    events = events_in(*questions)
    for other in [event for event in events if event.name != events[0].name]:
        raise other.at.error(f"`after` has the action `{events[0].name}` already", "Ask for one action at a time.")
    return events[0].name if events else ""


def _measure(at: Position, name: str, measures: Mapping[str, str], kind: str) -> Word:
    if name not in measures:
        raise at.error(f"the model has no {kind} `{name}`", did_you_mean(name, measures))
    return Word(at, measures[name])
