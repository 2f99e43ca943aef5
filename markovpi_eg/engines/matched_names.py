"""Free names where there are matches. `[x=y] M` loses x and y once they are one name, and `[x!=y] M` loses all of M.

So what is free in a call depends on which of its arguments are equal or global. Each such pattern is taken as a
constant of its own, whose matches are decided as far as they can be, and the usual analysis runs on those.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

from markovpi_eg.engines.free_names import FreeNames, lost_argument
from markovpi_eg.engines.live_names import LiveNames
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import Call, CallSite, Instance, Local, Name, Term, calls_in, in_base_calculus

Pattern = tuple[str | int, ...]  # global channels, and private names by the order of their first occurrences


def pattern_of(names: Iterable[Name]) -> tuple[Pattern, tuple[Local, ...]]:
    """Returns the distinct private names too."""
    positions: dict[Local, int] = {}
    pattern = [name if isinstance(name, str) else positions.setdefault(name, len(positions)) for name in names]
    return tuple(pattern), tuple(positions)


class MatchedNames:
    def __init__(self, definitions: Definitions, unfolded: Collection[Instance]) -> None:
        self.laws, self.needed_at_most = definitions.laws, definitions.needed_at_most
        self._definitions, self._window = definitions, unfolded
        self._special: dict[Instance, tuple[Instance, Pattern, tuple[Local, ...]]] = {}
        self._bodies: dict[Instance, Term] = {}
        self._unfolded: dict[Instance, None] = {}
        self._new: list[Instance] = []
        self._outside: list[Instance] = []
        self._free_names = (LiveNames if self.laws else FreeNames)(self, self._unfolded)
        self._live: dict[tuple[Term, Pattern], frozenset[int]] = {}

    def live(self, term: Term, names: tuple[Local, ...], pattern: Pattern) -> frozenset[int]:
        """The private names of the pattern that are free in the term's class, when it is filled in for these names."""
        if (term, pattern) not in self._live:
            private = {entry: Local("x") for entry in pattern if isinstance(entry, int)}
            special = self._filled(term, names, [e if isinstance(e, str) else private[e] for e in pattern])
            self._take_in()
            free = set(self._free_names.free(special))
            self._live[term, pattern] = frozenset([number for number, name in private.items() if name in free])
        return self._live[term, pattern]

    def follow_window(self) -> None:
        self._new, self._outside = self._new + self._outside, []
        self._take_in()

    def parameters_of(self, instance: Instance) -> tuple[Local, ...]:
        return self._special[instance][2]

    def body(self, instance: Instance) -> Term:
        if instance not in self._bodies:
            general, pattern, private = self._special[instance]
            arguments = [entry if isinstance(entry, str) else private[entry] for entry in pattern]
            definitions = self._definitions
            self._bodies[instance] = self._filled(
                definitions.body(general), definitions.parameters_of(general), arguments
            )
        return self._bodies[instance]

    def calls(self, instance: Instance) -> list[CallSite]:
        body, sites = self.body(instance), self._definitions.calls(self._special[instance][0])
        unguarded = set(calls_in(body, guarded_too=False))
        return [sites[0]._replace(instance=call.instance, guarded=call not in unguarded) for call in calls_in(body)]

    def _filled(self, term: Term, names: Iterable[Local], given: Iterable[Name]) -> Term:
        return in_base_calculus(term, dict(zip(names, given, strict=True)), self._call)

    def _call(self, instance: Instance, arguments: tuple[Name, ...]) -> Call:
        pattern, private = pattern_of(arguments)
        special = Instance(f"{instance.constant}{pattern}", instance.indices)
        if special not in self._special:
            self._special[special] = instance, pattern, tuple([Local(name.spelling) for name in private])
            self._new.append(special)
        return Call(special, private)

    def _take_in(self) -> None:
        fresh = []
        for instance in self._new:  # which grows meanwhile
            if self._special[instance][0] not in self._window:
                self._outside.append(instance)
            elif self.laws or self.parameters_of(instance):
                self.body(instance)
                fresh.append(instance)
        self._new = []
        self._unfolded.update(dict.fromkeys(fresh))
        if fresh and (wrong := self._free_names.extend(fresh)):
            raise lost_argument(self._special[wrong][0])
