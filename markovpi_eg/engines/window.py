"""Which instances an engine unfolds, and the side conditions that follow: free names and widths.

Calls that lead to finitely many instances are followed to the end. Where they go on and on, a window of instances
is kept ahead of the states that are explored. The calls just outside it stand under prefixes, and wait.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import ParamSpec, TypeVar

from markovpi_eg.errors import LimitError
from markovpi_eg.language import limits
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.printer import excerpt, names_in
from markovpi_eg.language.terms import (
    Call,
    Copies,
    Instance,
    Local,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Receive,
    Send,
    Stochastic,
    Sum,
    Term,
    subterms,
)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_ALL = 1 << 60
_MOST_ATTEMPTS = 8


class ArgumentLost(LimitError):
    """A wider window shows that a name was wrongly taken as free. The definitions now know; the engine is spoilt."""


def retried(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Start work again, with a new window and engine, when it meets an `ArgumentLost`."""

    @functools.wraps(work)
    def attempts(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        for _ in range(_MOST_ATTEMPTS - 1):
            with suppress(ArgumentLost):
                return work(*arguments, **options)
        return work(*arguments, **options)

    return attempts


class Window:
    def __init__(self, definitions: Definitions, max_instances: int = limits.MAX_INSTANCES) -> None:
        self.definitions = definitions
        self.unfolded: dict[Instance, int] = {}  # each with the depth to which calls are unfolded below it
        self.is_complete = True
        self._max_instances = max_instances
        self._needed: dict[Instance, tuple[int, ...]] = {}
        self._free: dict[Term, tuple[Local, ...]] = {}
        self._distances: dict[Instance, int] = {}  # in prefixes, along the windows that led there
        self._widths: dict[Instance, int] = {}

    def admit(self, terms: Iterable[Term]) -> bool:
        """Unfold what these terms call, far enough. True if the window has grown."""
        called = dict.fromkeys(call.instance for term in terms for call in calls_in(term))
        roots = [instance for instance in called if self.unfolded.get(instance, -1) < limits.LOOKAHEAD]
        if not roots:
            return False
        levels, ended = self._levels(roots, self._max_instances if self.is_complete else 0)
        finite: list[Instance] = []
        if not ended:
            ending = self._ending(levels)
            self.is_complete = False
            # Far from the start windows grow, since each costs the engine a pass over all that it has.
            distance = min(self._distances.get(root, 0) for root in roots)
            growth = max(1, distance // limits.WINDOW_DEPTH)
            levels, ended = self._levels(roots, growth * limits.WINDOW_INSTANCES, growth * limits.WINDOW_DEPTH)
            for depth, level in enumerate(levels):
                for instance in level:
                    self._distances.setdefault(instance, distance + depth)
            whole = self._levels([instance for level in levels for instance in level if instance in ending], _ALL)[0]
            finite = [instance for level in whole for instance in level]
        depths: dict[Instance, int] = {}
        for depth, level in enumerate(levels):
            below = len(levels) - 1 - depth if depth else max(len(levels) - 1, limits.LOOKAHEAD)
            depths |= dict.fromkeys(level, _ALL if ended else below)
        depths |= dict.fromkeys(finite, _ALL)
        fresh = [instance for instance in depths if instance not in self.unfolded]
        self.unfolded.update(
            {instance: max(below, self.unfolded.get(instance, 0)) for instance, below in depths.items()}
        )
        assumed = {instance: self._needed.pop(instance) for instance in fresh if instance in self._needed}
        self._find_needed(fresh)
        if wrong := [instance for instance, needed in assumed.items() if self.needed(instance) != needed]:
            self._needed.clear()
            self._find_needed(list(self.unfolded))
            self.definitions.needed_at_most.update(self._needed)
            raise ArgumentLost(f"`{wrong[0]}` drops an argument too many calls down, past the limit of unfolding")
        return bool(fresh)

    def needed(self, instance: Instance) -> tuple[int, ...]:
        """The positions of the arguments that no unfolding loses. Outside the window: all that the body mentions."""
        if instance not in self._needed:
            parameters = self.definitions.parameters_of(instance)
            # With nothing admitted, `unfold` is withheld, and no argument can be lost.
            mentioned = set(names_in(self.definitions.body(instance))) if parameters and self.unfolded else parameters
            possible = self.definitions.needed_at_most.get(instance, range(len(parameters)))
            self._needed[instance] = tuple(position for position in possible if parameters[position] in mentioned)
        return self._needed[instance]

    def free(self, term: Term) -> tuple[Local, ...]:
        """The channels that are free in every term congruent to this admitted one, by first occurrence."""
        if (known := self._free.get(term)) is not None:
            return known
        names: list[Name] = []
        bound: tuple[Local, ...] = ()
        match term:
            case Call(instance, arguments) if arguments:
                names = [arguments[position] for position in self.needed(instance)]
            case Send(channel, message):
                names = [channel, *message]
            case Receive(channel, bound):
                names = [channel]
            case New(bound):
                pass
        inner: list[Local] = []
        for subterm in subterms(term):
            inner += self.free(subterm)
        if bound:
            hidden = set(bound)
            inner = [name for name in inner if name not in hidden]
        if names or inner:
            inner = list(dict.fromkeys([name for name in names if isinstance(name, Local)] + inner))
        self._free[term] = free = tuple(inner)
        return free

    def check_width(self, term: Term) -> None:
        """Refuse a term with too many components or summands for an engine to hold whole."""
        if self._width(term) > limits.WIDTH:
            raise LimitError(
                f"{excerpt(term)} is past the limit of {limits.WIDTH:,} components or summands in one term. "
                "Larger populations can stand only at the top of `init`, in commands that build or simulate a chain."
            )

    def _width(self, term: Term) -> int:
        match term:
            case Call(instance):
                if instance not in self._widths:
                    self._widths[instance] = self._width(self.definitions.body(instance))
                return self._widths[instance]
            case Copies(count, body):
                return count * self._width(body)
            case Par() | Sum() | New() | Stochastic():
                return sum([self._width(subterm) for subterm in subterms(term)])
        return 0 if isinstance(term, Nil) else 1

    def _levels(
        self, roots: list[Instance], most: int, deepest: int | None = None
    ) -> tuple[list[list[Instance]], bool]:
        """The instances by the number of prefixes on the way to them, and whether those are all."""
        levels: list[list[Instance]] = []
        seen: set[Instance] = set()
        level = roots
        while level := [i for i in dict.fromkeys(level) if i not in seen and self.unfolded.get(i) != _ALL]:
            if (len(seen) >= most + len(roots) and len(levels) > 1) or (deepest is not None and len(levels) > deepest):
                return levels, False
            seen.update(level)
            guarded = []
            for instance in level:
                for site in self.definitions.calls(instance):
                    if site.guarded:
                        guarded.append(site.instance)
                    elif site.instance not in seen:
                        seen.add(site.instance)
                        level.append(site.instance)
            levels.append(level)
            level = guarded
        return levels, True

    def _ending(self, levels: list[list[Instance]]) -> set[Instance]:
        """Those of the instances from which calls lead to no others."""
        ending = {instance for level in levels for instance in level}
        callers: dict[Instance, list[Instance]] = {}
        for instance in ending:
            for site in self.definitions.calls(instance):
                callers.setdefault(site.instance, []).append(instance)
        beyond = [instance for instance in callers if instance not in ending and self.unfolded.get(instance) != _ALL]
        for instance in beyond:
            leading_there = ending.intersection(callers.get(instance, ()))
            ending -= leading_there
            beyond += leading_there
        return ending

    def _find_needed(self, instances: list[Instance]) -> None:
        """The greatest fixed point: an argument is needed unless it only ever goes where none is."""
        undecided = {i: self.definitions.parameters_of(i) for i in instances if i not in self._needed}
        undecided = {instance: parameters for instance, parameters in undecided.items() if parameters}
        uses: dict[tuple[Instance, int], int] = {}
        passed_by: dict[tuple[Instance, int], list[tuple[Instance, int]]] = {}
        for instance, parameters in undecided.items():
            slots: dict[Name, tuple[Instance, int]] = {name: (instance, at) for at, name in enumerate(parameters)}
            uses.update(dict.fromkeys(slots.values(), 0))
            for name, goes_to in self._occurrences(self.definitions.body(instance), undecided):
                if slot := slots.get(name):
                    uses[slot] += 1
                    if goes_to:
                        passed_by.setdefault(goes_to, []).append(slot)
        lost = [slot for slot, count in uses.items() if not count]
        for slot in lost:
            for caller in passed_by.get(slot, ()):
                uses[caller] -= 1
                if not uses[caller]:
                    lost.append(caller)
        for instance, parameters in undecided.items():
            possible = self.definitions.needed_at_most.get(instance, range(len(parameters)))
            self._needed[instance] = tuple(at for at in possible if uses[instance, at])

    def _occurrences(
        self, body: Term, undecided: dict[Instance, tuple[Local, ...]]
    ) -> list[tuple[Name, tuple[Instance, int] | None]]:
        found: list[tuple[Name, tuple[Instance, int] | None]] = []
        pending = [body]
        for term in pending:
            match term:
                case Call(instance, arguments) if instance in undecided:
                    found += [(name, (instance, at)) for at, name in enumerate(arguments)]
                case Call(instance, arguments):
                    found += [(arguments[at], None) for at in self.needed(instance)]
                case Send(channel, message):
                    found += [(name, None) for name in (channel, *message)]
                case Receive(channel):
                    found.append((channel, None))
            pending += subterms(term)
        return found


def calls_in(term: Term, guarded_too: bool = True) -> list[Call]:
    if isinstance(term, Call):
        return [term]
    pending: list[Term] = [term]
    for subterm in pending:
        if guarded_too or not isinstance(subterm, Prefix):
            pending += subterms(subterm)
    return [subterm for subterm in pending if isinstance(subterm, Call)]
