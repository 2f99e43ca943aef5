"""The side condition "x is not free in P", which must hold of a class and not just of one of its terms.

`A(x) = (1).A(x)` keeps x free for ever, while `B(x) = (1).0` loses it on unfolding. So what is free in a call depends
on the instances that the window has unfolded.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Protocol

from markovpi_eg.language.printer import names_in
from markovpi_eg.language.terms import Call, CallSite, Instance, Local, Name, Term, bound_by, names_used, subterms
from markovpi_eg.runtime.restarts import Restart


class Unfoldings(Protocol):
    """What the analysis needs of `Definitions`."""

    laws: frozenset[str]
    needed_at_most: dict[Instance, tuple[int, ...]]

    def parameters_of(self, instance: Instance) -> tuple[Local, ...]: ...
    def body(self, instance: Instance) -> Term: ...
    def calls(self, instance: Instance) -> list[CallSite]: ...


class FreeNames:
    def __init__(self, definitions: Unfoldings, unfolded: Collection[Instance]) -> None:
        self._definitions, self._unfolded = definitions, unfolded
        self._needed: dict[Instance, tuple[int, ...]] = {}
        self._free: dict[Term, tuple[Local, ...]] = {}

    def needed(self, instance: Instance) -> tuple[int, ...]:
        """The positions of the arguments that no unfolding loses.

        For an instance outside the window, those are all the arguments that its body mentions.
        """
        if instance not in self._needed:
            parameters = self._definitions.parameters_of(instance)
            # With nothing admitted, `unfold` is withheld, and no argument can be lost.
            mentioned = set(names_in(self._definitions.body(instance))) if parameters and self._unfolded else parameters
            possible = self._definitions.needed_at_most.get(instance, range(len(parameters)))
            self._needed[instance] = tuple(position for position in possible if parameters[position] in mentioned)
        return self._needed[instance]

    def free(self, term: Term) -> tuple[Local, ...]:
        """The channels that are free in every term congruent to this admitted one, by first occurrence."""
        if (known := self._free.get(term)) is not None:
            return known
        names = names_used(term)
        if names and isinstance(term, Call):
            names = tuple([names[position] for position in self.needed(term.instance)])
        bound = bound_by(term)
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

    def extend(self, fresh: list[Instance]) -> Instance | None:
        """Take in newly unfolded instances. If one loses an argument that was taken as needed, it is returned.

        Earlier answers were wrong then, and the definitions keep the right ones for the next window.
        """
        assumed = {instance: self._needed.pop(instance) for instance in fresh if instance in self._needed}
        self._find_needed(fresh)
        wrong = next((instance for instance, needed in assumed.items() if self.needed(instance) != needed), None)
        if wrong:
            self._needed.clear()
            self._find_needed(list(self._unfolded))
            self._definitions.needed_at_most.update(self._needed)
        return wrong

    def _find_needed(self, instances: list[Instance]) -> None:
        """The greatest fixed point: an argument is needed unless it only ever goes where none is."""
        undecided = {i: self._definitions.parameters_of(i) for i in instances if i not in self._needed}
        undecided = {instance: parameters for instance, parameters in undecided.items() if parameters}
        uses: dict[tuple[Instance, int], int] = {}
        passed_by: dict[tuple[Instance, int], list[tuple[Instance, int]]] = {}
        for instance, parameters in undecided.items():
            slots: dict[Name, tuple[Instance, int]] = {name: (instance, at) for at, name in enumerate(parameters)}
            uses.update(dict.fromkeys(slots.values(), 0))
            for name, goes_to in self._occurrences(self._definitions.body(instance), undecided):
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
            possible = self._definitions.needed_at_most.get(instance, range(len(parameters)))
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
                case _:
                    found += [(name, None) for name in names_used(term)]
            pending += subterms(term)
        return found


def lost_argument(instance: Instance) -> Restart:
    return Restart(f"`{instance}` drops an argument too many calls down, past the limit of unfolding")
