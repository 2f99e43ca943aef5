"""The table that the loops over states work on. It answers their requests by running the loop over fragments."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.engines.interface import BudgetSpent, State
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import ModelError
from markovpi_eg.kernel.arrays import ensure, grow_scratch, new_scratch
from markovpi_eg.kernel.formula_table import FormulaTable
from markovpi_eg.kernel.fragments.catalogue import Cataloguer
from markovpi_eg.kernel.fragments.engine import FragmentEngine
from markovpi_eg.kernel.guesses import Guesser
from markovpi_eg.kernel.instances.catalogue import FamilyCataloguer
from markovpi_eg.kernel.instances.family import Families, has_many_instances, note_slow_path
from markovpi_eg.kernel.instants import common_multiple
from markovpi_eg.kernel.keys import unplace
from markovpi_eg.kernel.packing import (
    ASKED,
    ENDING,
    FINER,
    HAS_FORMULAS,
    HAS_REDUCED,
    MOVES,
    PLANNED,
    REQUESTED,
    SCALE,
    SHARES,
)
from markovpi_eg.kernel.pins import PinCheck
from markovpi_eg.kernel.throughputs import EventCounter
from markovpi_eg.kernel.words import meeting_key
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.endings import Ending
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Local, Name
from markovpi_eg.runtime.pages import clear
from markovpi_eg.runtime.restarts import GiveUp, Restart, restarting
from markovpi_eg.statespace.families import Numbers
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import SHIFT, States, pack
from markovpi_eg.statespace.start import Start, attempt
from markovpi_eg.statespace.table import NO_COURIER, Ingredient, Table
from markovpi_eg.statespace.throughputs import Flows

Result = TypeVar("Result")

_LARGEST_SCALE = 1 << 40
_KINDS_AHEAD = {True: 20_000, False: 240}  # by whether calls lead to finitely many instances
_MOST_AHEAD, _ROUNDS_AHEAD = 64, 4
_NARROW, _NEAR = 64, 256  # fragments
_MOST_GUESSES = 1 << 16
_THIN = 256  # narrow answers in a row, after which the search is taken to be long and thin
_FEWEST_MOVES_KEPT, _MOST_MOVES_KEPT = 1 << 16, 1 << 25


class PackedTable(Table):
    """Rates are kept times `scale`, as whole numbers, so that their sums are exact. It is None once they cannot be."""

    engine: FragmentEngine

    def __init__(
        self, cataloguer: Cataloguer, pinned: list[Local], is_uniform: bool, is_scaled: bool, lists_all: bool
    ) -> None:
        super().__init__(FragmentEngine(cataloguer, is_uniform or lists_all), pinned)
        self.plain_instances = cataloguer if isinstance(cataloguer, FamilyCataloguer) else None
        self.scale = 1 if is_scaled else None
        self.rules = self.engine.rules
        self.rules.registers[SCALE] = self.scale or 0
        self.scratch = new_scratch(is_uniform)
        self.scratch.registers[SHARES] = is_scaled
        self.check_pins = PinCheck(self.engine, pinned)
        self._formulas = FormulaTable(self.rules, cataloguer.rates)
        self._rates_packed = 1
        self._moves_kept, self._moves_remade = _FEWEST_MOVES_KEPT, 0
        self._was_listed = np.zeros(0, bool)
        self._narrow_answers = 0
        self._guesser = Guesser(self.engine)

    @property
    def may_reduce(self) -> bool:
        return bool(self.scratch.registers[HAS_REDUCED]) or super().may_reduce

    @property
    def is_complete(self) -> bool:
        return self.engine.cataloguer.is_complete

    def held_by(self, fragments: Numbers) -> Numbers:
        return States(self, *self.contents()).among(fragments).fragments()

    def ingredients(self, among: Numbers | None = None) -> dict[int, Ingredient]:
        cataloguer, found = self.engine.cataloguer, {}
        if among is None:
            starts, words = self.contents()
            is_held = np.zeros(cataloguer.kinds, bool)
            is_held[words[: starts[-1]] >> SHIFT] = True
            held = [kind for kind in sorted(cataloguer.steps) if is_held[kind]]
        else:
            held = sorted(cataloguer.steps.keys() & among.tolist())
        for kind in held:
            offers: list[tuple[Name, bool, int]] = [
                (name, step.is_output, step.copies)
                for step in cataloguer.steps[kind]
                for name in step.channels
                if isinstance(name, str)
            ]
            found[kind] = Ingredient([(cataloguer.shapes[kind], 1)], offers)
        return found

    def contents(self) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        return self.engine.store.content_starts[: self.engine.count + 1], self.engine.store.contents

    def ends(self) -> tuple[State, State] | None:
        if not (count := self.engine.count):
            return None
        sizes = self.engine.store.size[:count]
        early, late = int(np.argmax(sizes[: count // 10 + 1])), count - 1 - int(np.argmax(sizes[::-1]))
        return ((0 if sizes[early] < sizes[late] else early, 1),), ((late, 1),)

    def end_at(self, ending: Ending) -> None:
        super().end_at(ending)
        if self.ending:
            self._formulas.end_at(ending)
            self.catch_up()

    def suspend_ending(self) -> bool:
        """Let the loops do without it, if then no fragment has to be weighed. Returns whether that is so."""
        if self.engine.window.definitions.features.has_formulas:
            return False
        self.rules.registers[[ENDING, HAS_FORMULAS]] = 0
        return True

    def loosened(self, state: State) -> State:
        return self.engine.loosened(state)

    def tightened(self, states: list[State]) -> list[State]:
        return self.engine.tightened(states)

    def answer(self, may_forget: bool = True, explored: int = 0) -> None:
        """Supply what a loop has requested. A thin search gets guesses too, in proportion to the states explored."""
        registers = self.scratch.registers
        requests = self.scratch.requests[: registers[REQUESTED]]
        if registers[ASKED] and self.readings:
            values = self._formulas.values(self.scratch.asked[: registers[ASKED]], self.readings)
            self._fit_scale({value.denominator for value in values.values()})
            self._formulas.enter(values, self.scaled)
            self.catch_up()
        if registers[FINER]:
            self._fit_scale([max(0, int(registers[FINER]))])
        registers[REQUESTED] = registers[ASKED] = registers[PLANNED] = registers[FINER] = 0
        if not len(requests):
            return
        fragments = requests[requests >> 32 == 0]
        ensure(self._was_listed, self.engine.count)
        again = self._was_listed[fragments].mean() if len(fragments) else 1
        before = int(self.rules.registers[MOVES])
        if may_forget and not (len(fragments) and again == 1):  # else the last moves may not have been used yet
            before = self._forget_what_does_not_pay()
        self._narrow_answers = self._narrow_answers + 1 if len(requests) <= _NARROW else 0
        ahead = min(_MOST_GUESSES, 4 * explored - self.engine.count) if self._narrow_answers > _THIN else 0
        guesses, plans = requests[:0], self.scratch.plans
        if ahead > 0:
            guesses, plans = self._guesser.after(requests, plans, ahead)
        jobs = np.concatenate([requests, self._forgotten_near(fragments), guesses])
        self.engine.runner.run(jobs, ahead=ahead, plans=plans)
        for fragment in fragments[self.rules.fragments.reductions[fragments] < 0].tolist():
            fault = self.engine.fault(fragment)
            assert fault
            raise ModelError(*fault.args)
        self._moves_remade += int(again * (self.rules.registers[MOVES] - before))
        self.catch_up()

    def release(self) -> None:
        """Give back the memory of the moves and of the hash tables, if it is much. They are made again on demand."""
        if self.engine.count > _FEWEST_MOVES_KEPT:
            self.engine.runner.forget_moves()
            for array in (*self.rules.moves, self.rules.targets):
                clear(array)
            unplace(self.engine.store.fragments)
            self.engine.cataloguer.release()

    def load_ahead(self) -> None:
        """Get the shapes that the fragments so far could lead to, if that is little. Most models then need no more."""
        engine, records, moves = self.engine, self.rules.fragments, self.rules.moves
        ahead = _KINDS_AHEAD[engine.window.is_complete]
        for _ in range(_ROUNDS_AHEAD):
            engine.cataloguer.load((), ahead)
            engine.cataloguer.foresee_messages()
            if (count := engine.count) > _MOST_AHEAD:
                return
            engine.runner.run(range(count))
            listed = np.flatnonzero(records.reductions[:count] >= 0).tolist()
            sent = {
                (moves.port[m], int(moves.courier[m]))
                for f in listed
                for m in range(records.outputs[f], records.inputs[f])
            }
            taken = [(moves.port[m], f) for f in listed for m in range(records.inputs[f], records.end[f])]
            keys = [
                meeting_key(c, f) for port, c in sorted(sent) if c != NO_COURIER for other, f in taken if other == port
            ]
            engine.runner.run(keys[:_MOST_AHEAD])
        engine.cataloguer.load((), ahead)

    def push(self, weighted: Iterable[tuple[State, float]]) -> int:
        """Put states on the empty stack. Returns their number."""
        states = list(weighted)
        words = [word for state, _ in states for word in pack(state)]
        while len(words) >= len(self.scratch.words) or len(states) + 2 >= len(self.scratch.starts):
            grow_scratch(self.scratch)
        self.scratch.words[: len(words)] = words
        self.scratch.starts[1 : len(states) + 1] = np.cumsum([len(state) for state, _ in states])
        self.scratch.weights[: len(states)] = [weight for _, weight in states]
        return len(states)

    def catch_up(self) -> None:
        """Scale the rates that have turned up, and weigh the new fragments for those that read the state."""
        rates, rules = self.engine.cataloguer.rates, self.rules
        while True:
            first, end = self._rates_packed, len(rates)
            if end > first:
                self._pack_rates(first, end)
            if self.readings and rules.registers[HAS_FORMULAS]:
                self._formulas.weigh(self.engine.count, self.readings)
            if end == len(rates):  # Otherwise a count has shown the engine a term with further rates.
                return

    def _pack_rates(self, first: int, end: int) -> None:
        rates, rules = self.engine.cataloguer.rates, self.rules
        reads_state = rates.reads_state(first)
        numerators, denominators = (np.where(reads_state, 1, column[first:end]) for column in rates.arrays.exact)
        self._fit_scale(np.unique(denominators).tolist() if self.scale else [])
        ensure((rules.rates, rules.formulas.of_rate), end)
        rules.rates[first:end] = (
            1.0 * numerators * (self.scale // denominators) if self.scale else rates.floats()[first:]
        )
        self._rates_packed = end
        if self.readings:
            self._formulas.add(first + np.flatnonzero(reads_state), self.readings)

    def quick_throughputs(self, states: States, events: list[str], out: NDArray[np.float64]) -> Iterable[int]:
        return self._counter.count(states, events, out)

    def quick_loops(self, states: States, out: NDArray[np.float64]) -> Iterable[int]:
        return self._counter.loops(states, out)

    def quick_flows(self, states: States, event: str) -> tuple[list[Flows], Iterable[int]]:
        return self._counter.flows(states, event)

    @cached_property
    def _counter(self) -> EventCounter:
        return EventCounter(self.engine, self.scratch, self.catch_up, self.answer)

    def _fit_scale(self, denominators: Iterable[int]) -> None:
        """A denominator of 0 stands for one that is too large."""
        before = self.scale
        for denominator in denominators:
            scale = math.lcm(self.scale or 0, denominator)
            self.scale = scale if 0 < scale <= _LARGEST_SCALE else None
            if not self.scale:
                self.scratch.registers[SHARES] = 0
                break
        self.rules.registers[SCALE] = self.scale or 0
        rescale(self.rules.rates, before, self.scale)
        rescale(self.rules.formulas.values, before, self.scale)

    def scaled(self, rate: Exact) -> float:
        scale, registers = self.scale or 1, self.scratch.registers
        registers[SHARES] = common_multiple(
            int(registers[SHARES]), rate.denominator // math.gcd(rate.denominator, scale)
        )
        return rate.numerator * scale / rate.denominator

    def _forgotten_near(self, fragments: NDArray[np.int64]) -> NDArray[np.int64]:
        """A narrow search that walks over forgotten moves would ask for them one by one."""
        if len(fragments) > _NARROW or not len(again := fragments[self._was_listed[fragments]]):
            return fragments[:0]
        near: NDArray[np.int64] = np.arange(max(0, again[0] - _NEAR), min(self.engine.count, again[0] + _NEAR))
        return near.compress(self._was_listed[near] & (self.rules.fragments.reductions[near] < 0))

    def _forget_what_does_not_pay(self) -> int:
        """Where each state is a new fragment, moves are used once. More are kept while many have to be made again."""
        moves = int(self.rules.registers[MOVES])
        if moves > max(self._moves_kept, self.engine.count // 4):  # Forgetting takes a pass over all fragments.
            if 4 * self._moves_remade > moves and self._moves_kept < _MOST_MOVES_KEPT:
                self._moves_kept *= 2
            else:
                count = self.engine.count
                self._was_listed[:count] |= self.rules.fragments.reductions[:count] >= 0
                self.engine.runner.forget_moves()
                self._moves_remade = moves = 0
        elif self.engine.cataloguer.is_worth_forgetting:
            self.engine.cataloguer.forget()
        return moves


def with_kernel(
    definitions: Definitions,
    options: Options,
    work: Callable[[PackedTable, State], Result],
    *,
    is_scaled: bool = True,
    may_pin: bool = True,
    lists_all: bool = False,
) -> Result:
    """Do work on the initial state, and again after each `Restart`."""
    start = Start(definitions)
    pinned = list(start.names if may_pin else ())

    def attempt_with(cataloguer: Cataloguer) -> Result:
        table = PackedTable(cataloguer, pinned, options.is_uniform, is_scaled, lists_all)
        return attempt(table, lambda: work(table, start.state(table.engine, set(pinned))))

    def new_engine(seen: Definitions) -> ShapeEngine:
        return ShapeEngine(Window(seen), options.budget())

    if definitions.laws:
        note_slow_path(definitions, "an optional law could apply to any of them")
    elif has_many_instances(definitions):
        try:
            families = Families(definitions, options.budget())
            return restarting(
                lambda: new_engine(families.view()),
                lambda egraph: attempt_with(FamilyCataloguer(egraph, pinned, families)),
            )
        except (GiveUp, Restart, BudgetSpent) as cause:  # Once states are explored, a spent budget is another error.
            note_slow_path(definitions, str(cause))
    return restarting(lambda: new_engine(definitions), lambda egraph: attempt_with(Cataloguer(egraph, pinned)))


def rescale(rates: NDArray[np.float64], before: int | None, after: int | None) -> None:
    if before and not after:
        rates /= before
    elif before and after and after != before:
        rates *= after // before
