"""Has the transition rules take each sum of the definitions apart, once for all its instances.

The rules get the sum with an opaque symbol for each rate, channel and continuation, and with its guards left out:

    if n < K then (1).Queue[n+1] + if n > 0 then serve<>.Queue[n-1]

is shown to them as `(#0).#0<> + #1.0<>.#1<>`. No rule can look into a symbol, so what they derive holds for every
instance: a delay at the rate #0 that leads to the continuation #0, and an output on #1.0 that leads to #1. The program
of the definition is made from that answer, with the expressions put back.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.engines.interface import Budget
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import ModelError
from markovpi_eg.language import lowered
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.lowered import Process, Step
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Word
from markovpi_eg.language.terms import NIL, Action, Formula, Local, Prefix, Sum, Term

NO_LABEL = -1  # of a summand from which the rules derive no transition


class LabelledStep(NamedTuple):
    step: Step
    label: int  # as the rules number actions
    arity: int


class _Pattern(NamedTuple):
    """All that the rules get to see of one summand."""

    action: Action
    names: int
    binds: int
    is_event: bool
    is_tested: bool
    has_rate: bool
    arities: tuple[int, ...]


class _Derived(NamedTuple):
    """A transition of a sum of patterns. Its rate and its names are given by the places of their symbols."""

    label: int
    arity: int
    rate: int | None
    names: list[tuple[int, ...]]


class SummandRules:
    def __init__(self, definitions: Definitions, budget: Budget) -> None:
        self._engine = ShapeEngine(Window(definitions), budget)
        self._at = definitions.statements.end
        self._derived: dict[tuple[_Pattern, ...], dict[int, _Derived]] = {}  # by the place of the continuation
        self._transitions: dict[Step, LabelledStep] = {}

    def take_apart(self, processes: Iterable[Process]) -> None:
        """Ask about all the sums in these at once."""
        seen: set[Step] = set()
        sums = []
        for process in processes:
            for inner in lowered.subprocesses(process):  # A sum comes before the sums that are parts of it.
                if steps := _steps_of(inner, seen):
                    sums.append(steps)
        self._ask([tuple(steps.values()) for steps in sums])
        for steps in sums:
            self._transitions |= self._read(list(steps), tuple(steps.values()))

    def transition(self, step: Step) -> LabelledStep:
        """A step that is in no definition, such as one of `init`, is taken as a sum by itself."""
        if step in self._transitions:
            return self._transitions[step]
        self._ask([patterns := (_pattern(step, False),)])
        return self._read([step], patterns)[step]

    def _read(self, steps: list[Step], patterns: tuple[_Pattern, ...]) -> dict[Step, LabelledStep]:
        found = {step: LabelledStep(step, NO_LABEL, 0) for step in steps}
        for place, (label, arity, rate, names) in self._derived[patterns].items():
            step, timed = steps[place], steps[place if rate is None else rate]
            channels = tuple([steps[summand].names[position] for summand, position in names])
            derived = replace(step, names=channels, rate=timed.rate, stochastic=timed.stochastic)
            found[step] = LabelledStep(derived, label, arity)
        return found

    def _ask(self, sums: list[tuple[_Pattern, ...]]) -> None:
        engine, missing = self._engine, [patterns for patterns in dict.fromkeys(sums) if patterns not in self._derived]
        if not missing:
            return
        shapes = engine.shapes([_opaque_sum(patterns, self._at) for patterns in missing])
        for patterns, steps in zip(missing, engine.steps([shape or 0 for shape in shapes]), strict=True):
            assert not isinstance(steps, ModelError)
            self._derived[patterns] = {}
            for step in steps:
                (((continuation, _), _),) = step.outline[0].members
                then = engine.shape_term(continuation)
                assert isinstance(then, Prefix)
                rate = _places(step.rate.text)[0] if isinstance(step.rate, Formula) else None
                names = [places for name in step.names if len(places := _places(str(name))) == 2]
                self._derived[patterns][_places(str(then.channel))[0]] = _Derived(step.action, step.arity, rate, names)


def _steps_of(process: Process, seen: set[Step]) -> dict[Step, _Pattern]:
    """The prefixes that a sum can have, whatever its guards say. There are none if it is part of one that was seen."""
    steps, pending = {}, [(process, False)]
    while pending:
        match pending.pop():
            case Step() as step, _ if step in seen:
                return {}
            case Step() as step, is_tested:
                seen.add(step)
                if step.action.is_test:
                    pending.append((step.then, True))
                else:
                    steps[step] = _pattern(step, is_tested)
            case (
                lowered.Condition() | lowered.Composition(is_sum=True) | lowered.Iteration(is_sum=True)
            ) as inner, is_tested:
                pending += [(child, is_tested) for child in reversed(lowered.children(inner))]
    return steps


def _pattern(step: Step, is_tested: bool) -> _Pattern:
    is_event, has_rate = step.event is not None, bool(step.rate or step.stochastic)
    return _Pattern(step.action, len(step.names), len(step.binds), is_event, is_tested, has_rate, step.arities)


def _opaque_sum(patterns: tuple[_Pattern, ...], at: Position) -> Term:
    """A summand that stands behind matches gets one that holds."""
    summands: list[Term] = []
    for place, (action, names, binds, is_event, is_tested, has_rate, arities) in enumerate(patterns):
        symbol = f"#{place}"
        summand = Prefix(
            action,
            then=Prefix(Action.OUTPUT, NIL, (symbol,)),
            names=tuple([f"{symbol}.{position}" for position in range(names)]),
            binds=tuple([Local("x") for _ in range(binds)]),
            rate=Formula(symbol, Word(at, symbol)) if has_rate else None,
            event=symbol if is_event else None,
            arities=arities,
        )
        summands.append(Prefix(Action.MISMATCH, summand, ("#left", "#right")) if is_tested else summand)
    return Sum(tuple(summands)) if len(summands) > 1 else summands[0]


def _places(symbol: str) -> tuple[int, ...]:
    return tuple(map(int, symbol[1:].split(".")))
