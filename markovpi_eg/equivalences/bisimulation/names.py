"""The names that an observer can send to a process, or learn from it."""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterable, Iterator, Sequence

from markovpi_eg.language import syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.printer import names_in
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Name, Term


class ObserverNames:
    """Fresh names are globals that neither the model nor the processes spell. Each keeps one rate for good.

    A global that no action or match has shown behaves as a fresh name of its rate would, so inputs need not try it.
    """

    def __init__(self, definitions: Definitions, processes: Iterable[Term]) -> None:
        self._definitions = definitions
        channels = definitions.statements.channels
        bodies = [definition.body for definition in definitions.statements.definitions.values()]
        self._spelled: set[Name] = {node.name for node in syntax.nodes(bodies) if isinstance(node, syntax.Channel)}
        self._spelled.update(channels, *[names_in(process) for process in processes])
        self._spellings = (f"n{number}" for number in itertools.count(1))
        self._by_rate: dict[Exact | None, list[str]] = {}
        self.fresh: dict[str, Exact | None] = {}
        self._shown: dict[str, None] = {}
        self._rates = dict.fromkeys([None, *[definitions.rate_of(channel) for channel in channels]])

    def rate_of(self, name: Name) -> Exact | None:
        return self.fresh[name] if isinstance(name, str) and name in self.fresh else self._definitions.rate_of(name)

    def unused(self, rates: Iterable[Exact | None], taken: Container[str]) -> tuple[str, ...]:
        """The first distinct fresh names of these rates that are not taken."""
        chosen: list[str] = []
        for rate in rates:
            chosen.append(next(name for name in self._supply(rate) if name not in taken and name not in chosen))
        return tuple(chosen)

    def notice(self, names: Iterable[str]) -> None:
        """Take note of the names in an action or a match."""
        for name in names:
            if name in self.fresh:
                self._rates.setdefault(self.fresh[name])
            else:
                self._shown.setdefault(name)

    def repertoire(self) -> Repertoire:
        return Repertoire(self, tuple(self._shown), tuple(self._rates))

    def _supply(self, rate: Exact | None) -> Iterator[str]:
        supply = self._by_rate.setdefault(rate, [])
        yield from supply
        for name in self._spellings:
            if name not in self._spelled:
                self.fresh[name] = rate
                supply.append(name)
                yield name


class Repertoire:
    """The globals and the rates of fresh names that inputs range over. It is fixed throughout one exploration."""

    def __init__(self, names: ObserverNames, shown: tuple[str, ...], rates: tuple[Exact | None, ...]) -> None:
        self._names, self._shown, self._rates = names, shown, rates
        self.size = len(shown) + len(rates)

    def messages(self, arity: int, known: Sequence[str]) -> Iterator[tuple[str, ...]]:
        """Every message, up to a renaming of the fresh names that are not yet known."""
        pending: list[tuple[str, ...]] = [()]
        while pending:
            start = pending.pop()
            if len(start) == arity:
                yield start
                continue
            old = dict.fromkeys([*self._shown, *known, *start])
            new = [name for rate in self._rates for name in self._names.unused([rate], old)]
            pending += [(*start, name) for name in reversed([*new, *old])]
