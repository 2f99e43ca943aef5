"""Another tool's model, in the place of a `.pi` text. It is translated anew for what each piece of work asks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from markovpi_eg.errors import InputError, ModelError
from markovpi_eg.language import lowered
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.parameters import check_parameters
from markovpi_eg.language.parser import tables_of
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Source
from markovpi_eg.language.syntax import Assignment, Exact, Expression, Word, WrittenFilter, WrittenOperator
from markovpi_eg.language.texts import MEASURES, Asking, ModelText, Outline
from markovpi_eg.readers.algebra import below
from markovpi_eg.readers.checks import Checks
from markovpi_eg.readers.constants import values_so_far
from markovpi_eg.readers.network import Network, Question
from markovpi_eg.readers.prism.properties import add_properties, declare_properties, read_question
from markovpi_eg.readers.starts import free_variables, from_the_start
from markovpi_eg.readers.translated import only_action
from markovpi_eg.readers.translation import Translation, Unforeseen, measure_names
from markovpi_eg.runtime.model_warnings import warn


@dataclass(frozen=True)
class ForeignText(ModelText):
    """Its only library, if it has one, is a file of properties."""

    format: str = "prism"

    def outline(self) -> Outline:
        network = self._questions.network
        return Outline(network.constants, list(measure_names(network).values()), list(network.properties), None)

    def definitions(self, asking: Asking = MEASURES) -> Definitions:
        questions, network = self._questions, self._questions.network
        asked = [*map(questions.query, asking.queries), *map(questions.condition, asking.conditions)]
        goal = questions.condition(asking.goal) if asking.goal else None
        measures = measure_names(network) if asking.measures else {}
        event = questions.action(asking.event) if asking.event else only_action(asked)
        translation = Translation(network, questions.values, measures, asked, goal=goal, event=event)
        notation = _Notation(self, questions, translation, asking)
        return Definitions(tables_of(translation.statements(), network.end), self.overrides, notation)

    def converted(self) -> tuple[list[str], list[lowered.Statement]]:
        """Notes and statements that hold for all values of the constants. A property that is refused becomes a note."""
        questions, network = self._questions, self._questions.network
        asked, notes = dict[str, Question](), list[str]()
        for name, written in network.properties.items():
            if isinstance(written, ModelError):
                notes.append(f"The property `{name}` is left out: {written.cause}.")
                warn(notes[-1][0].lower() + notes[-1][1:-1])
            else:
                asked[name] = questions.query(name)
        if free_variables(network):
            warn("the model leaves its initial state open. Only the converted queries keep those that it allows apart")
        measures, event = measure_names(network), only_action(asked.values())
        translation = Translation(network, questions.values, measures, [*asked.values()], event=event, by_value=False)
        queries = [
            Assignment("query", Word(network.end, name), translation.lowered(one)) for name, one in asked.items()
        ]
        return [*translation.notes, *notes], [*translation.statements(), *queries]

    @cached_property
    def _questions(self) -> _Questions:
        if self.format == "jani":
            from markovpi_eg.readers.jani.model import read_jani

            network = read_jani(self.source, self.overrides)
        else:
            from markovpi_eg.readers.prism.model import read_prism

            network = read_prism(self.source)
        files = [declare_properties(source, network) for source in self.libraries]
        check_parameters(self.overrides, network.constants)
        values = values_so_far(network, self.overrides)
        for written, formulas in files:
            add_properties(written, formulas, network, values)
        return _Questions(network, values)

    def __getstate__(self) -> dict[str, Any]:
        """A worker reads the text again, since a network can be too deep to pickle."""
        return {name: value for name, value in vars(self).items() if name != "_questions"}


class _Questions:
    """A text is read once, so that a translation knows its measures again."""

    def __init__(self, network: Network, values: dict[str, Exact]) -> None:
        self.network, self.values = network, values
        self._read: dict[str, Question] = dict(network.properties)

    def query(self, text: str) -> Question:
        question = self._question(text, "<property>")
        return from_the_start(question, Checks(self.network.truths).is_truth(question), self.network)

    def condition(self, text: str) -> Question:
        for node in below(question := self._question(text, "--until")):
            if isinstance(node, WrittenOperator | WrittenFilter):
                raise node.at.error("an operator or a filter can stand only in a query", "Ask `mpeg check`.")
        return question

    def action(self, text: str) -> str:
        if text not in (actions := {rule.action for rule in self.network.rules}):
            raise InputError(f"--after: no step has the action `{text}`. {did_you_mean(text, actions)}".strip())
        return text

    def _question(self, text: str, name: str) -> Question:
        if text not in self._read:
            self._read[text] = read_question(Source.of_text(name, text), self.network, self.values)
        if isinstance(found := self._read[text], ModelError):
            raise found
        return found


class _Notation:
    def __init__(self, text: ForeignText, questions: _Questions, translation: Translation, asking: Asking) -> None:
        self._text, self._questions, self._translation, self.asking = text, questions, translation, asking
        self.names = list(questions.network.properties)
        self.has_open_start = bool(free_variables(questions.network))

    def query(self, text: str) -> Expression:
        return self._lowered(text, self._questions.query(text))

    def condition(self, text: str) -> Expression:
        return self._lowered(text, self._questions.condition(text))

    def event(self, text: str) -> str:
        assert self._translation.event
        return self._translation.event.name

    def for_passage(self, goal: str, event: str | None) -> Definitions | None:
        has_instants = not all(rule.is_timed for rule in self._questions.network.rules)
        if has_instants and event:
            raise InputError("--after is not supported in a Markov automaton, where a goal can take no time")
        asking = Asking(measures=False, conditions=(goal,), goal=goal * has_instants, event=event or "")
        is_served = (asking.goal, asking.event) == (self.asking.goal, self.asking.event)
        return None if is_served else self._text.definitions(asking)

    def _lowered(self, text: str, question: Question) -> Expression:
        try:
            return self._translation.lowered(question)
        except Unforeseen as unforeseen:
            raise InputError(f"`{text}` {unforeseen}, and this chain was not built for that. Ask the model.") from None
