"""Guesses the meetings that a long, thin search will request next, since each request costs a round through Python.

When `Queue[7]` meets a sender that `Queue[6]` has met, the fragments that were found after it are likely to follow.
A wrong guess is a meeting that nobody looks up.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.kernel.fragments.engine import FragmentEngine
from markovpi_eg.kernel.packing import KEYS
from markovpi_eg.kernel.words import plan_request
from markovpi_eg.runtime.model_warnings import warn

Words = NDArray[np.int64]

_REACH = 1024  # fragments or couriers after the one that is requested
_NOTED_ROUNDS = 20_000
_SOURCE, _LEADER = 1, 2  # places in a plan, as `leads` describes it


class Guesser:
    def __init__(self, engine: FragmentEngine) -> None:
        self._engine = engine
        self._couriers_met: set[int] = set()
        self._receivers_met: set[int] = set()
        self._last_plans: dict[tuple[int, ...], Words] = {}  # by all but their fragments
        self._rounds = 0

    def after(self, requests: Words, plans: Words, ahead: int) -> tuple[Words, Words]:
        """Further requests, and the given plans with those that they point to."""
        meetings, planned = requests[requests >> 32 > 0].tolist(), requests[requests < 0].tolist()
        if not meetings and not planned:
            return requests[:0], plans
        self._rounds += 1
        if self._rounds == _NOTED_ROUNDS:
            warn("this chain is long and thin, and the partners of its steps cannot be foreseen, which is slow")
        reach = min(ahead, _REACH)
        guesses, pieces = [requests[:0], *self._next_meetings(meetings, reach)], [plans]
        for start in map(plan_request, planned):
            rows = self._next_plans(plans[start : start + plans[start]].copy(), reach)
            first = sum(map(len, pieces))
            guesses.append(plan_request(first) - plans[start] * np.arange(len(rows)))
            pieces.append(rows.ravel())
        return np.concatenate(guesses), np.concatenate(pieces)

    def _next_meetings(self, meetings: list[int], reach: int) -> Iterator[Words]:
        couriers = self._engine.store.couriers.registers[KEYS] + 1
        for courier, receiver in [divmod(meeting, 1 << 32) for meeting in meetings]:
            if courier in self._couriers_met:
                yield self._listed_after(receiver, reach) | courier << 32
            elif receiver in self._receivers_met:
                yield np.arange(courier + 1, min(couriers, courier + reach)) << 32 | receiver
            self._couriers_met.add(courier)
            self._receivers_met.add(receiver)

    def _next_plans(self, plan: Words, reach: int) -> Words:
        """A row for each. They go on where the plan differs from the last one like it, if that is in one fragment."""
        records, moves = self._engine.rules.fragments, self._engine.rules.moves
        leads = records.end[plan[_LEADER]] + np.arange(records.leads[plan[_LEADER]])
        position = int(np.argmax(moves.source[leads] == plan[_SOURCE]))
        port, sort = int(moves.port[leads[position]]), int(moves.sort[leads[position]])
        form = (port, sort, position, *plan[_LEADER + 1 :: 2].tolist())
        last, self._last_plans[form] = self._last_plans.get(form, plan), plan
        places = _LEADER + 2 * np.flatnonzero(plan[_LEADER::2] != last[_LEADER::2])
        if len(set(plan[places].tolist())) != 1:
            return plan[:0]
        near = self._listed_after(plan[places[0]], reach)
        rows = np.tile(plan, (len(near), 1))
        rows[:, places] = near[:, None]
        rows = rows[records.leads[rows[:, _LEADER]] > position]
        leads = records.end[rows[:, _LEADER]] + position
        rows[:, _SOURCE] = moves.source[leads]
        alike: Words = rows[(moves.port[leads] == port) & (moves.sort[leads] == sort)]
        return alike

    def _listed_after(self, fragment: int, reach: int) -> Words:
        near: Words = np.arange(fragment + 1, min(self._engine.count, fragment + reach))
        return near.compress(self._engine.rules.fragments.reductions[near] >= 0)
