"""The states of sequential components. As in the Plug-in, a constant is a state of its own, whatever its body."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from markovpi_eg.language import limits
from markovpi_eg.language.expressions import show_cycle
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Expression, Word
from markovpi_eg.readers.pepa.parser import Choice, Model, Prefix, Term
from markovpi_eg.readers.pepa.rates import Rates

_LONGEST_TEXT = 60


@dataclass(eq=False)
class Derivative:
    at: Position
    constant: str  # its name; or if it is written inline, that of the definition in which it first stands
    is_inline: bool
    text: str  # as a state prints it. A long one has none
    summands: list[Activity | Derivative] = field(default_factory=list)


class Activity(NamedTuple):
    at: Position
    action: str
    rate: Expression
    is_passive: bool
    then: Derivative


class Derivatives:
    def __init__(self, model: Model, rates: Rates) -> None:
        self._model, self._rates = model, rates
        self._known: dict[object, Derivative] = {}
        self._activities: dict[Derivative, list[Activity]] = {}
        self._path: dict[Derivative, None] = {}

    def of(self, term: Term, constant: str = "Start") -> Derivative:
        """Terms that are written alike are one derivative."""
        match term:
            case Word(at, name):
                if name not in self._known:
                    word, body = self._model.constants.get(name, (term, None))
                    self._known[name] = found = Derivative(word.at, name, False, name)
                    found.summands = [self.of(body, name)] if body else []
                return self._known[name]
            case Prefix(at, action, written, following):
                then, activity = self.of(following, constant), f"({action}, {show_expression(written)})"
                text = then.text and f"{activity}." + (f"({then.text})" if len(then.summands) > 1 else then.text)
                summands: list[Activity | Derivative] = [Activity(at, action, *self._rates.of(written), then)]
                key: object = activity, then
            case Choice(at, operands):
                key = choices = tuple([self.of(operand, constant) for operand in operands])
                texts, summands = [choice.text for choice in choices], [*choices]
                text = " + ".join(texts) if all(texts) else ""
            case _:
                cause = "a cooperation, a hiding or an array cannot follow a prefix, or stand in a choice"
                raise term.at.error(cause, "PEPA's components are fixed. In a .pi model they can come and go.")
        return self._known.setdefault(
            key, Derivative(at, constant, True, text * (len(text) <= _LONGEST_TEXT), summands)
        )

    def activities(self, state: Derivative) -> list[Activity]:
        if state in self._path:
            path = [*self._path, state][list(self._path).index(state) :]
            cycle = show_cycle([step.constant for step in path if not step.is_inline])
            raise state.at.error(f"recursion is not guarded: {cycle}", "Put a prefix before one of these.")
        if state not in self._activities:
            self._path[state], found = None, []
            for summand in state.summands:
                found += self.activities(summand) if isinstance(summand, Derivative) else [summand]
                if len(found) > limits.COMBINATIONS:
                    raise state.at.error(f"this choice is past the limit of {limits.COMBINATIONS:,} activities")
            del self._path[state]
            self._activities[state] = found
        return self._activities[state]

    def reached(self, starts: Iterable[Derivative]) -> dict[Derivative, list[Activity]]:
        """Whatever blocks their activities."""
        found, pending = {}, [*starts]
        for state in pending:  # The list grows meanwhile.
            if state not in found:
                found[state] = self.activities(state)
                pending += [activity.then for activity in found[state]]
        return found
