"""A smallest term of a class. The e-graph gives the normal form, level by level, and says which calls are parts of it.

A term's *size* is the number of its prefixes, calls, zeros and names, the bound ones included. Copies are free, but
for breaking ties.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple, assert_never

from markovpi_eg.engines.egraph.congruence import Congruence
from markovpi_eg.engines.interface import State, state_of
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import LimitError
from markovpi_eg.language.bodies import Bodies
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import (
    NIL,
    Call,
    Copies,
    Fault,
    Instance,
    Local,
    Mark,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    bound_by,
    calls_in,
    is_plain_tau,
    parallel,
    restricted,
    subterms,
)
from markovpi_eg.measures.arguments import PossibleArguments, generic_call
from markovpi_eg.runtime.restarts import restarting
from markovpi_eg.statespace.options import Options

_MOST_INSTANCES, _MOST_ARGUMENTS, _MOST_COVERS = 300, 500, 2_000
_COPIES = 2**-20


class _Sized(NamedTuple):
    size: float
    term: Term


class _Option(NamedTuple):
    call: Call
    holds: State


_NONE = _Sized(math.inf, NIL)


def smallest(term: Term, definitions: Definitions, options: Options) -> Term:
    def using(others: list[Instance]) -> Term:
        return restarting(
            lambda: Congruence(Window(definitions), options.budget()),
            lambda engine: _Extractor(engine, term, others).smallest(),
        )

    with suppress(LimitError):  # a constant that the term never calls must not stand in the way
        return using(_nearby_instances(term, definitions))
    return using([])


def size_of(term: Term) -> float:
    below = sum([size_of(subterm) for subterm in subterms(term)]) + len(bound_by(term))
    match term:
        case Prefix(names=names) | Call(_, names):
            return below + len(names) + 1
        case Nil() | Fault() | Mark():
            return 1
        case Copies():
            return below + _COPIES
        case Par() | Sum() | New() | Stochastic():
            return below
        case _:
            assert_never(term)


def _nearby_instances(term: Term, definitions: Definitions) -> list[Instance]:
    """The instances without indices, with indices of 0 or 1, or with indices next to those that the term calls."""
    near = {
        tuple(index + step for index, step in zip(call.instance.indices, steps, strict=True)): None
        for call in calls_in(term)[:_MOST_INSTANCES]
        for steps in itertools.islice(itertools.product((0, -1, 1), repeat=len(call.instance.indices)), 27)
    }
    found = [
        Instance(name, indices)
        for name, definition in definitions.statements.definitions.items()
        for indices in [(0,) * len(definition.indices), (1,) * len(definition.indices), *near]
        if definition.takes(indices) and min(indices, default=0) >= 0
    ]
    return sorted(dict.fromkeys(found), key=lambda instance: bool(instance.indices))[: 10 * _MOST_INSTANCES]


class _Extractor:
    def __init__(self, engine: Congruence, term: Term, others: list[Instance]) -> None:
        """It uses the instances that the term leads to, as far as they are few, and the others."""
        self._engine, self._term, window = engine, term, engine.window
        self._arguments, definitions = PossibleArguments(window), window.definitions
        window.admit([term])
        instances = dict.fromkeys([*itertools.islice(window.unfolded, _MOST_INSTANCES), *others])
        usable = [instance for instance in instances if not isinstance(definitions.body(instance), Fault)]
        states = engine.states([generic_call(instance, window) for instance in usable])
        self._single: list[Instance] = []
        self._composite: list[Instance] = []
        for instance, state in sorted(zip(usable, states, strict=True), key=lambda pair: self._is_alias(pair[0])):
            is_single = len(state) == 1 and state[0][1] == 1 and isinstance(engine.opened(state[0][0]), Sum)
            (self._single if is_single else self._composite if state else []).append(instance)
        self._fragments: dict[int, tuple[float, _Sized]] = {}  # with the bound under which it was sought

    def smallest(self) -> Term:
        size = size_of(self._term)
        found = self._process(self._term, size)
        return found.term if found.size <= size else self._term

    def _process(self, term: Term, bound: float) -> _Sized:
        """Each of these methods may give up on a term that is larger than the bound."""
        if not (state := self._state(term)):
            return _Sized(1, NIL)
        whole = parallel([(self._engine.term(fragment), 1) for fragment, _ in state])
        size, pieces = _cover(state, self._options(self._composite, whole), self._fragment, bound, are_copies_free=True)
        return _Sized(size, parallel(pieces))

    def _fragment(self, fragment: int, bound: float) -> _Sized:
        sought, found = self._fragments.get(fragment, (0, _NONE))
        if found is _NONE and sought < bound:
            opened = self._engine.opened(fragment)
            found = self._restriction(opened, bound) if isinstance(opened, New) else self._sum(fragment, opened, bound)
            self._fragments[fragment] = bound, (found := found if found.size <= bound else _NONE)
        return found

    def _restriction(self, term: New, bound: float) -> _Sized:
        """Try all binders outside; and if a call brings some binders along, try only its arguments outside."""
        best, choices = _NONE, [term.names]
        options = self._options(self._composite, term.body)
        for call, holds in sorted(options, key=lambda option: -size_of(self._unfolded(option.holds))):
            outer = tuple([name for name in term.names if name in call.arguments])
            is_inner = any(isinstance(self._engine.opened(fragment), New) for fragment, _ in holds)
            if outer and is_inner and Counter(dict(holds)) <= Counter(dict(self._state(_inside(term, outer)))):
                choices.insert(0, outer)
                break
        for outer in dict.fromkeys(choices):
            size, body = self._process(_inside(term, outer), min(bound, best.size) - len(outer))
            best = _Sized(size + len(outer), New(outer, body)) if size + len(outer) < best.size else best
        return best

    def _sum(self, fragment: int, term: Term, bound: float) -> _Sized:
        options = self._options(self._single, term)
        calls = [_Sized(size_of(call), call) for call, holds in options if holds == ((fragment, 1),)]
        best = min(calls, key=lambda call: call.size, default=_NONE)
        bound = min(bound, best.size - 1)
        if bound < 2:
            return best
        prefixes = dict(zip(self._summands(fragment), subterms(term), strict=True))

        def prefix(summand: int, bound: float) -> _Sized:
            return self._prefix(prefixes[summand], bound)

        summands = [
            _Option(call, state_of([(summand, 1) for summand in self._summands(holds[0][0])]))
            for call, holds in options
            if holds and self._may_be_summand(call)
        ]
        size, pieces = _cover(
            state_of([(summand, 1) for summand in self._summands(fragment)]), summands, prefix, bound, False
        )
        terms = [piece for piece, copies in pieces for _ in range(copies)]
        return _Sized(size, Sum(tuple(terms)) if len(terms) != 1 else terms[0]) if size < best.size else best

    def _prefix(self, term: Term, bound: float) -> _Sized:
        if not isinstance(term, Prefix):
            return _NONE
        own, then, seen = size_of(term.followed_by(NIL)) - 1, term.then, set()
        skips = "tau-skip" in self._engine.window.definitions.laws and not term.action.is_test
        while skips and (state := self._state(then)) not in seen:
            seen.add(state)
            match self._unfolded(state):
                case Sum([only]) if is_plain_tau(only) and len(seen) < _MOST_INSTANCES:
                    then = only.then
        size, then = self._process(then, bound - own) if own < bound else _NONE
        if term.action.is_test and then is not NIL and not self._may_be_summand(then):
            size, then = size_of(term.then), term.then
        return _Sized(own + size, term.followed_by(then))

    def _options(self, instances: list[Instance], whole: Term) -> list[_Option]:
        calls = self._arguments.calls(instances, whole, _MOST_ARGUMENTS)
        return [_Option(*option) for option in zip(calls, self._engine.states(calls), strict=True)]

    def _state(self, term: Term) -> State:
        """Populations are multiplied out here, since they may be larger than the e-graph holds."""
        populations = [(term, 1)]
        for part, copies in populations:  # which grow meanwhile
            if isinstance(part, Par | Copies):
                populations += [
                    (inner, copies * (part.count if isinstance(part, Copies) else 1)) for inner in subterms(part)
                ]
        populations = [population for population in populations if not isinstance(population[0], Par | Copies)]
        states = self._engine.states([part for part, _ in populations])
        return state_of(
            [(f, n * copies) for state, (_, copies) in zip(states, populations, strict=True) for f, n in state]
        )

    def _summands(self, component: int) -> list[int]:
        return [state[0][0] for state in self._engine.states(subterms(self._engine.opened(component)))]

    def _unfolded(self, state: State) -> Term:
        return parallel([(self._engine.opened(fragment), copies) for fragment, copies in state])

    def _is_alias(self, instance: Instance) -> bool:
        definitions = self._engine.window.definitions
        return Bodies(definitions).callee(definitions.body(instance)) is not None

    def _may_be_summand(self, term: Term) -> bool:
        while isinstance(term, Call):
            term = self._engine.window.definitions.body(term.instance)
        return isinstance(term, Sum | Prefix)


def _inside(term: New, outer: Iterable[Local]) -> Term:
    return restricted([name for name in term.names if name not in outer], term.body)


def _cover(
    whole: State, options: list[_Option], alone: Callable[[int, float], _Sized], bound: float, are_copies_free: bool
) -> tuple[float, list[tuple[Term, int]]]:
    """The smallest way to make up a multiset from calls, each as often as it fits, and from elements by themselves."""
    by_holds: dict[State, Call] = {}
    for call, holds in sorted(options, key=lambda option: size_of(option.call)):
        if holds and Counter(dict(holds)) <= Counter(dict(whole)):
            by_holds.setdefault(holds, call)
    usable = sorted(by_holds.items(), key=lambda entry: -sum(copies for _, copies in entry[0]))
    best: tuple[float, list[tuple[Term, int]]] = math.inf, []
    pending: list[tuple[int, dict[int, int], float, list[tuple[Term, int]]]] = [(0, dict(whole), 0, [])]

    def weight(size: float, copies: int) -> float:
        return size + _COPIES * (copies > 1) if are_copies_free else size * copies

    for tried in itertools.count():
        if not pending or tried > _MOST_COVERS + len(usable):
            break
        number, left, size, pieces = pending.pop()
        if number < len(usable):  # the call is taken first, so the first cover is the greedy one
            holds, call = usable[number]
            pending.append((number + 1, left, size, pieces))
            if times := min(left[element] // copies for element, copies in holds):
                rest = left | {element: left[element] - times * copies for element, copies in holds}
                pending.append((number + 1, rest, size + weight(size_of(call), times), [*pieces, (call, times)]))
            continue
        for element, copies in left.items():
            if copies and size < math.inf:
                found = alone(element, min(bound, best[0]) - size)
                size, pieces = size + weight(found.size, copies), [*pieces, (found.term, copies)]
        best = (size, pieces) if size < best[0] else best
    return best
