"""Asks questions of ever larger parts of a chain. A part is the first so many states that were explored."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from markovpi_eg.api.chain import Chain, Origin
from markovpi_eg.api.origins import after_event
from markovpi_eg.errors import InputError, LimitError, MpegError
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import evaluate_condition, evaluate_measures
from markovpi_eg.queries.chains import ChainSystem
from markovpi_eg.queries.checker import Undecided
from markovpi_eg.queries.judge import Judge, Stalled, TooNarrow
from markovpi_eg.runtime.restarts import Restart
from markovpi_eg.solvers.edges import TruncationEdge
from markovpi_eg.solvers.graph import rates_of
from markovpi_eg.solvers.tolerance import UNDERFLOW, Overflow
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.regions import Grower, Region
from markovpi_eg.statespace.space import States

Answer = TypeVar("Answer")

_FIRST_STATES, _PATIENCE = 256, 100_000


class ExploredPart(NamedTuple):
    """The first states of a region, as a chain in which the transitions that leave them are sent back."""

    chain: Chain
    system: ChainSystem
    edge: TruncationEdge
    states: States
    beyond: NDArray[np.intp]  # the region's numbers for the states just past the edge


class _GrowingRegion:
    """One region, which grows where it is told to."""

    def __init__(self, grower: Grower, size: int, census: Census, tolerance: float) -> None:
        self._grower, self._census, self._tolerance = grower, census, tolerance
        self._region = grower.grow(np.zeros(0), size)
        self._failure: MpegError | None = None  # after which the region cannot grow
        self.first = self._part(self.size)

    @property
    def size(self) -> int:
        return len(self._region.explored)

    def following(self, part: ExploredPart, judge: Judge) -> ExploredPart:
        """The part for the next round. It is the same part if that one was enough."""
        if part.edge.is_closed:
            return part
        promises = np.full(len(self._region.states), math.log(UNDERFLOW))
        promises[part.beyond] = judge.promises
        if size := judge.size_needed:
            self._grow(promises, size)
        else:
            size = judge.size_worth_a_look
            while self._may_grow_to(size) and self._grower.is_cheap:
                self._grow(promises, min(size, self.size * 3 // 2 + 1))
                promises = np.zeros(0)
        size = min(size, self.size)
        return self._part(size) if size > part.edge.size else part

    def _grow(self, promises: NDArray[np.float64], size: int) -> None:
        if self._may_grow_to(size):
            if self._failure:
                raise self._failure
            try:
                self._region = self._grower.grow(promises, size)
            except MpegError as error:
                self._failure = error
                raise

    def _may_grow_to(self, size: int) -> bool:
        return self.size < min(size, len(self._region.states))

    def _part(self, size: int) -> ExploredPart:
        states, edge, beyond = _first_states(self._region, size)
        chain = _chain(states, edge, self._census)
        return ExploredPart(chain, chain._system(self._tolerance), edge, states, beyond)


class Widening:
    """Each question explores a region of its own, so others change neither its answer nor the states it needs."""

    def __init__(
        self, new_grower: Callable[[], Grower], census: Census, tolerance: float, max_states: int | None
    ) -> None:
        self._census, self._tolerance = census, tolerance
        self._patience = max(1, max_states // 4) if max_states else _PATIENCE
        size = min(_FIRST_STATES, (max_states or _PATIENCE) // 8 + 1)
        self._explore: Callable[[], _GrowingRegion] = lambda: _GrowingRegion(new_grower(), size, census, tolerance)
        self._exploration = self._explore()
        self.first = self.largest = self._exploration.first
        self.escaped, self.has_estimates = 0.0, False
        self.lack = ""  # why the last round of a question that is still open was not enough

    def answer(self, ask: Callable[[ExploredPart, Judge], Answer], keeps_region: bool = False) -> tuple[Answer, Judge]:
        """With the judge of the last round. A question that knows states by the last one's numbers `keeps_region`."""
        if not keeps_region and self._exploration.size > self.first.edge.size:
            self._exploration = self._explore()
        part, before, largest_before = self._exploration.first, None, self.largest
        # A part that was grown for another question shows nothing of where this one's probability goes.
        patience = max(self._patience, self._exploration.size + 1 if keeps_region else 0)
        standing: tuple[Answer, Judge, ExploredPart] | None = None  # the last answer, if nothing has spoken against it
        try:
            while True:
                judge = Judge(part.edge, self._tolerance, patience, self._patience, before)
                self.largest = _larger(largest_before, part)
                try:
                    answer = ask(part, judge)
                except TooNarrow:
                    standing = None
                else:
                    standing = None if judge.is_contradicted else (answer, judge, part)
                self.lack = f"With {judge.size:,} states explored, {judge.lack}."
                if (following := self._exploration.following(part, judge)) is part:
                    break
                part, before = following, judge
        except (Restart, Stalled, Undecided):
            self._close(judge)
            raise
        except Overflow as error:
            self._close(judge)
            place = f"among {judge.size:,} explored states, with what leaves them sent back, "
            raise error if part.edge.is_closed else Overflow(place + str(error)) from None
        except (LimitError, InputError) as error:
            if standing is None:
                raise
            answer, judge, part = standing
            judge.obstacle, self.largest = str(error).partition("\n")[0], _larger(largest_before, part)
        self._close(judge)
        self.has_estimates |= bool(judge.estimates)
        return answer, judge

    def finish(self) -> None:
        """Measure any part as the last question does, which gives the warnings on the counts of all."""
        evaluate_measures(self.first.states, self._census)

    def _close(self, judge: Judge) -> None:
        self.escaped, self.lack = max(self.escaped, min(judge.escaped, 1)), ""


def _larger(one: ExploredPart, other: ExploredPart) -> ExploredPart:
    return one if one.edge.size >= other.edge.size else other


def _first_states(region: Region, size: int) -> tuple[States, TruncationEdge, NDArray[np.intp]]:
    """Those in the order of their rows; their rates; and the numbers of the states beyond."""
    explored, entries = region.explored[:size], region.indptr[size]
    beyond = np.setdiff1d(region.indices[:entries], explored).astype(np.intp)
    places = np.zeros(len(region.states), np.int32)
    places[np.concatenate([explored, beyond])] = np.arange(size + len(beyond))
    rows = region.rates[:entries], places[region.indices[:entries]], region.indptr[: size + 1]
    rates = rates_of(csr_array(rows, (size, size + len(beyond))))
    rates.sort_indices()
    states = replace(region.states.among(explored), deadlocks=region.deadlocks[:size])
    initial = np.zeros(size)
    initial[places[: len(region.initial)]] = region.initial
    return states, TruncationEdge(rates, initial), beyond


def _chain(states: States, edge: TruncationEdge, census: Census) -> Chain:
    def exactly(chain: Chain) -> NoReturn:
        raise InputError("a truncated chain cannot be lumped")

    generator, measures = edge.returning, evaluate_measures(states, census, is_last=False)
    assert states.deadlocks is not None
    arrays = generator.indptr, generator.indices, generator.data, edge.initial, measures, states.deadlocks
    data = ChainData(*arrays, lambda state: states.table.show(states[state]))
    column = partial(evaluate_condition, states, census, is_last=False)
    origin = Origin(column, census.marking.plain.properties, exactly)
    return Chain(data, origin._replace(arrivals=partial(after_event, data, states, census)))
