"""A state as it is written, and not up to congruence.

In a *configuration*, each private name has a spelling of its own, and each *member* of the parallel composition keeps
its place from step to step.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from markovpi_eg.language.printer import show
from markovpi_eg.language.terms import Call, Local, Name, Term, parallel, restricted, substitute


@dataclass(frozen=True, eq=False, slots=True)
class OpenName(Local):
    """A private name of a configuration, as opposed to one that is bound inside a member."""

    birth: int = field(default_factory=itertools.count().__next__)


@dataclass(frozen=True)
class ParallelMember:
    """Equal terms side by side. Each is a component, or a restriction whose names nobody else knows yet."""

    term: Term
    copies: int
    text: str  # of one copy
    names: tuple[OpenName, ...]
    identity: int = -1  # which it passes on to what it becomes
    parent: int | None = None  # the identity of the member that it came from


class Replacement(NamedTuple):
    """Some copies of the actor are replaced by the results."""

    actor: ParallelMember
    results: Sequence[ParallelMember]
    copies: int = 1


@dataclass(frozen=True)
class Configuration:
    members: tuple[ParallelMember, ...]
    identities: int = 0  # given out so far

    @staticmethod
    def of(members: Iterable[ParallelMember]) -> Configuration:
        return Configuration(())._joined([(member, None) for member in members])

    @cached_property
    def spellings(self) -> frozenset[str]:
        return frozenset([name.spelling for member in self.members for name in member.names])

    @cached_property
    def fragments(self) -> list[tuple[ParallelMember, ...]]:
        """The members, grouped by the private names that hold them together."""
        holders: dict[OpenName, list[int]] = {}
        for place, member in enumerate(self.members):
            for name in member.names:
                holders.setdefault(name, []).append(place)
        groups, seen = [], set()
        for first in range(len(self.members)):
            if first not in seen:
                seen.add(first)
                group = [first]
                for place in group:
                    for name in self.members[place].names:
                        fresh = [other for other in holders.pop(name, ()) if other not in seen]
                        seen.update(fresh)
                        group += fresh
                groups.append(tuple([self.members[place] for place in sorted(group)]))
        return groups

    @cached_property
    def text(self) -> str:
        return " | ".join([show(closed(group)) for group in self.fragments]) or "0"

    @property
    def listing(self) -> str:
        """The members, without the restrictions around them."""
        names = [name for member in self.members for name in member.names]
        return show(spelled_out(parallel([(member.term, member.copies) for member in self.members]), names))

    def around(self, members: Iterable[ParallelMember]) -> Configuration:
        """The fragments that hold these members."""
        numbers = dict.fromkeys([self._fragment_numbers[member.identity] for member in members])
        return Configuration(
            tuple([member for number in numbers for member in self.fragments[number]]), self.identities
        )

    def after(self, replacements: Sequence[Replacement]) -> Configuration:
        entries: list[tuple[ParallelMember, int | None]] = []
        for member in self.members:
            own = [replacement for replacement in replacements if replacement.actor.identity == member.identity]
            results = [result for replacement in own for result in replacement.results]
            if left := member.copies - sum([replacement.copies for replacement in own]):
                entries.append((replace(member, copies=left) if own else member, None))
            elif results:
                heir = max(range(len(results)), key=lambda place: _resemblance(results[place], member))
                results[heir] = replace(results[heir], identity=member.identity)
            entries += [(result, member.identity) for result in results]
        return self._joined(entries)

    @cached_property
    def _fragment_numbers(self) -> dict[int, int]:
        return {member.identity: number for number, group in enumerate(self.fragments) for member in group}

    def _joined(self, entries: list[tuple[ParallelMember, int | None]]) -> Configuration:
        """Members that have just come, each with its parent, join equal ones that have stayed."""
        found = {member.text: member for member, parent in entries if parent is None and member.identity >= 0}
        places = [member.text for member, parent in entries if parent is None or member.text not in found]
        identities = self.identities
        for member, parent in entries:
            if parent is None and member.identity >= 0:
                continue
            if equal := found.get(member.text):
                found[member.text] = replace(equal, copies=equal.copies + member.copies)
            elif member.identity >= 0:
                found[member.text] = member
            else:
                found[member.text] = replace(member, identity=identities, parent=parent)
                identities += 1
        return Configuration(tuple([found[text] for text in dict.fromkeys(places)]), identities)


def closed(members: Sequence[ParallelMember]) -> Term:
    names = sorted({name for member in members for name in member.names}, key=lambda name: name.birth)
    return restricted(names, parallel([(member.term, member.copies) for member in members]))


def spelled_out(term: Term, names: Iterable[Local]) -> Term:
    """The term with these names as if they were global, so that no binder inside is printed like one of them."""
    spellings: Mapping[Local, Name] = {name: name.spelling for name in names}
    return substitute(term, spellings) if spellings else term


def _resemblance(result: ParallelMember, actor: ParallelMember) -> tuple[int, bool]:
    return len(set(result.names).intersection(actor.names)), isinstance(result.term, Call)
