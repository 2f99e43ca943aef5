"""Runs the loop over fragments, and serves it with memory and with the e-graph's answers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.interface import BudgetSpent
from markovpi_eg.engines.parties import TOO_BROAD
from markovpi_eg.errors import LimitError
from markovpi_eg.kernel.arrays import columns, ensure, grow, integers, new_deal, new_formulas
from markovpi_eg.kernel.fragments import layout
from markovpi_eg.kernel.fragments.catalogue import Cataloguer
from markovpi_eg.kernel.fragments.graphs import new_graph
from markovpi_eg.kernel.fragments.layout import GRAPH_FULL, MOVES_FULL, SEARCH_FULL, SOUP_FULL, Soup
from markovpi_eg.kernel.fragments.moves import GROUPS, Jobs, serve
from markovpi_eg.kernel.fragments.work import AHEAD, HAS_MATCHES, SERVED, SPENT, SURVEYED, Work
from markovpi_eg.kernel.keys import make_room, new_keys
from markovpi_eg.kernel.packing import (
    DONE,
    KEYS,
    MEETINGS,
    MOVES,
    PAUSED,
    PLANS,
    STORE_FULL,
    VANISHING_ENDING,
    Fragments,
    Keys,
    Meetings,
    PackedMoves,
    Rules,
)
from markovpi_eg.language import limits
from markovpi_eg.runtime import progress
from markovpi_eg.runtime.compiled import Warming, stoppably
from markovpi_eg.runtime.pages import clear, resize
from markovpi_eg.statespace.space import MOST_FRAGMENTS

_EFFORT = {False: 10_000, True: 20_000_000}  # for one call, by whether the loop is compiled
_EFFORT_OF_A_TERM = 2_500  # takes about as long as the e-graph spends on a term
_LARGEST_SOUP = 1 << 23
_LARGEST_SEARCH = 1 << 27
_CODE_PER_USE = 5


class Runner:
    def __init__(self, cataloguer: Cataloguer) -> None:
        self._cataloguer = cataloguer
        self.loop = Warming(serve, beside=cataloguer.loop)
        bits, spellings, ports = dict.fromkeys(Fragments._fields[:4], np.int64), new_keys(), new_keys()
        fragments = columns(Fragments, 0, np.int32, is_compound=np.int8, **bits)
        moves = columns(PackedMoves, 256, np.int32, multiplicity=np.float64, sort=np.int8)
        rules = Rules(
            integers(VANISHING_ENDING + 1), fragments, spellings.hashes, moves, columns(Meetings, 16), integers(),
            ports, integers(256), np.zeros(0), cataloguer.rates.arrays, new_formulas(),
        )  # fmt: skip
        by_fragment = np.zeros(0, np.int8), np.zeros(0, np.int32), np.zeros(1, np.int32), integers()
        store = layout.Store(spellings, *by_fragment, ports, new_keys(), cataloguer.patterns, new_keys())
        self.work = Work(
            integers(HAS_MATCHES + 1), integers(1), cataloguer.arrays, store, rules, new_soup(), new_graph(256),
            columns(layout.ByKind, 0, np.int32, is_wanted=np.int8), np.zeros(0, np.int32),
        )  # fmt: skip

    def run(
        self,
        requests: Sequence[int] | NDArray[np.int64],
        groups: Sequence[tuple[int, int]] = (),
        ahead: int = 0,
        plans: NDArray[np.int64] | None = None,
    ) -> Jobs:
        """Do the jobs. Only a fragment with a faulty component is left without moves."""
        jobs = columns(Jobs, len(requests))._replace(plans=integers() if plans is None else plans)
        jobs.request[:], self.work.registers[AHEAD] = requests, ahead
        if groups:
            jobs.first_group[:], jobs.end_group[:] = zip(*groups, strict=True)
        planned = int(np.count_nonzero(jobs.request < GROUPS))
        self._make_room_for_meetings(int(np.count_nonzero(jobs.request >> 32 > 0)) + planned)
        ensure(self.work.rules.plans, self.work.rules.registers[PLANS] + (len(jobs.plans) if planned else 0))
        self._run(jobs)
        while (not groups or jobs.move.min() < 0) and self.ask():
            self._run(jobs)
        return jobs

    def ask(self) -> bool:
        """Put to the e-graph what the loops have found unanswered. False if there was nothing."""
        cataloguer, is_wanted = self._cataloguer, self.work.by_kind.is_wanted
        is_wanted[list(cataloguer.faults)] = 0
        kinds = np.flatnonzero(is_wanted[: cataloguer.kinds].view(bool))
        is_wanted[kinds] = 0
        if is_news := cataloguer.specialise() or len(kinds) > 0:
            cataloguer.load(kinds.tolist())
        self.fit_catalogue()
        return is_news

    def forget_moves(self) -> None:
        rules = self.work.rules
        rules.fragments.reductions[: self.work.store.fragments.registers[KEYS]] = -1
        for ends in (rules.fragments.delays, rules.fragments.outputs, rules.fragments.inputs, rules.fragments.end):
            clear(ends)
        rules.meetings.key[:] = rules.registers[[MEETINGS, PLANS, MOVES]] = 0
        self._cataloguer.forget()

    def fit_catalogue(self) -> None:
        work = self.work
        ensure(work.by_kind, len(work.catalogue.kinds.slots))
        ensure(work.last_holder, len(work.catalogue.slots.role))
        while len(work.soup.arguments) < self._cataloguer.widest:
            self.grow(SOUP_FULL)

    def grow(self, status: int) -> None:
        work = self.work
        if status == SOUP_FULL:
            if len(work.soup.arguments) > _LARGEST_SOUP:
                raise LimitError(f"private names tie together more components than the limit, about {_LARGEST_SOUP:,}")
            grow(work.soup[1:])
            ensure((work.soup.code, work.soup.best_code), _CODE_PER_USE * len(work.soup.arguments))
        elif status == GRAPH_FULL:
            grow(work.graph[1:-1])
        elif status == SEARCH_FULL:
            if len(work.graph.saved) > _LARGEST_SEARCH:
                raise LimitError("the symmetries of one fragment are past the limit of the search for its order")
            grow(work.graph.saved)
        elif status == MOVES_FULL:
            grow((work.rules.moves, work.rules.targets))
        elif status == STORE_FULL:
            self._grow_store()
        elif status == layout.TOO_BROAD:
            raise LimitError(TOO_BROAD)
        elif status == layout.TOO_CROWDED:
            raise LimitError(f"a broadcast makes a population that is past the limit of {limits.COPIES:,} copies")

    def _run(self, jobs: Jobs) -> None:
        work, registers, budget = self.work, self.work.registers, self._cataloguer.engine.budget
        self.fit_catalogue()
        registers[SERVED], status, factor = 0, PAUSED, 1
        while status != DONE:
            before = registers[SERVED] + registers[SURVEYED]
            work.effort[0] = effort = factor * _EFFORT[self.loop.is_compiled]
            call = partial(self.loop, work, jobs)
            status = stoppably(call, partial(work.effort.fill, -1)) if effort > _EFFORT[True] else call()
            self.grow(status)
            if registers[SERVED] + registers[SURVEYED] > before:
                factor = 1
            elif status == PAUSED:  # one job takes more than a whole call
                factor, registers[SPENT] = 2 * factor, registers[SPENT] + (effort if self.loop.is_compiled else 0)
                progress.report("putting a large fragment in order")
            terms, registers[SPENT] = divmod(int(registers[SPENT]), _EFFORT_OF_A_TERM)
            budget.spend(0, revisited=terms)

    def _grow_store(self) -> None:
        store, soup = self.work.store, self.work.soup
        if max(store.fragments.registers[KEYS], self._cataloguer.kinds) + 2 >= MOST_FRAGMENTS:
            raise BudgetSpent(f"the states are made of more distinct fragments than the limit, {MOST_FRAGMENTS:,}")
        for keys in store:
            if isinstance(keys, Keys):
                make_room(keys, len(soup.code) if keys is store.fragments else self._cataloguer.widest + limits.INPUTS)
        self._cataloguer.rates.make_room(3)
        size = min(len(store.fragments.starts), MOST_FRAGMENTS)
        for array in (
            store.fragments.starts,
            store.is_symmetric,
            store.size,
            store.content_starts,
            *self.work.rules.fragments,
        ):
            resize(array, size)
        ensure(store.contents, store.content_starts[store.fragments.registers[KEYS]] + len(soup.arguments))

    def _make_room_for_meetings(self, count: int) -> None:
        """When the table grows, the meetings in it are forgotten, and made again when they are needed."""
        rules = self.work.rules
        if 2 * (needed := int(rules.registers[MEETINGS]) + count) >= len(rules.meetings.key):
            for array in rules.meetings:
                resize(array, 4 << needed.bit_length())
            rules.meetings.key[:] = rules.registers[[MEETINGS, PLANS]] = 0


def new_soup(size: int = 64) -> Soup:
    return Soup(
        integers(layout.PARTIES + 1), columns(layout.Components, size), columns(layout.Uses, size),
        columns(layout.Names, size), columns(layout.Piece, size),
        columns(layout.Redexes, size, multiplicity=np.float64), columns(layout.Parties, size),
        columns(layout.Senders, size, ways=np.float64), new_deal(size),
        integers(size), integers(size), integers(_CODE_PER_USE * size), integers(_CODE_PER_USE * size),
    )  # fmt: skip
