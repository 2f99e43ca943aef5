"""Breadth-first exploration of one or two processes, as an observer sees them.

The observer and a state each spell fresh names in their own way. A state takes the first spelling that is not free
in it, which keeps finite-control processes finite. The observer takes the first that it does not remember.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Mapping
from typing import NamedTuple, cast

from markovpi_eg.engines.interface import BudgetSpent, State
from markovpi_eg.equivalences.bisimulation.graph import TAU, TIME, TransitionGraph
from markovpi_eg.equivalences.bisimulation.steps import Change, Receiving, Sending, Stepper
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Local, Term, substitute
from markovpi_eg.runtime import progress

Known = tuple[tuple[str, str], ...]  # the observer's spelling of each fresh name it remembers, and the state's
_DROPPED = ""  # the state's spelling of a name that it no longer holds

# States can be wide and can branch widely, so the work is bounded too. A transition costs its target's width, and more.
_WORK_PER_STATE, _WORK_PER_TRANSITION, _LEAST_WORK = 200, 10, 100_000
_BATCH, _AHEAD = 5_000, 500  # moves, and states


class ObservedState(NamedTuple):
    state: State
    known: Known


class VisibleAction(NamedTuple):
    is_output: bool
    channel: str
    message: tuple[str, ...]
    new: tuple[str, ...]  # the fresh names that the observer learns or invents


class _PendingEdge(NamedTuple):
    source: int
    action: int
    rate: Exact  # of a delay
    change: Change
    known: Known


class Exploration:
    """The observer remembers the names that `worth_remembering` gives for each state. Without it, it never forgets."""

    def __init__(
        self,
        stepper: Stepper,
        roots: list[State],
        max_states: int,
        worth_remembering: Callable[[State], Container[str]] | None,
    ) -> None:
        self.stepper = stepper
        self.graph = TransitionGraph()
        self.observed: list[ObservedState] = []  # by node; a race shares its state's
        self.actions: dict[int, VisibleAction] = {}
        self.coins: set[int] = set()  # the nodes whose races hold probabilities
        self.spent_budget: BudgetSpent | None = None
        self._repertoire = stepper.names.repertoire()
        self._has_received = False
        self._max_states = max_states
        self._work_left = _WORK_PER_STATE * max_states + _LEAST_WORK
        self._worth_remembering = worth_remembering
        self._nodes: dict[ObservedState, int] = {}
        self._action_numbers: dict[VisibleAction, int] = {}
        self._queue: list[int] = []
        self.graph.roots = self._node(roots[0], ()), self._node(roots[-1], ())
        try:
            self._explore()
        except BudgetSpent as error:
            self.spent_budget = error

    def has_tried_all_inputs(self) -> bool:
        return not self._has_received or self._repertoire.size == self.stepper.names.repertoire().size

    def has_fresh_names(self) -> bool:
        return any(action.new for action in self.actions.values())

    def term(self, node: int) -> Term:
        """A state in the observer's spelling. Names that it has forgotten get spellings that it does not use."""
        stepper, (state, known) = self.stepper, self.observed[node]
        spellings = {own: name for name, own in known}
        forgotten = sorted(stepper.fresh_in(state) - spellings.keys())
        unused = stepper.names.unused([stepper.names.fresh[name] for name in forgotten], dict(known))
        spellings.update(zip(forgotten, unused, strict=True))
        return substitute(stepper.term(state), cast(Mapping[Local, str], spellings))

    def binders(self, action: VisibleAction) -> str:
        """The fresh names of an action, with their rates, as `new` would list them."""
        rates = self.stepper.names.fresh
        return ", ".join([name + ("" if (r := rates[name]) is None else f" @ {show_number(r)}") for name in action.new])

    def _explore(self) -> None:
        done = 0
        while done < len(self._queue) and len(self._queue) <= max(self._max_states, 2) and self._work_left > 0:
            progress.report(f"{len(self._queue):,} states of the open system")
            self.stepper.prepare([self.observed[node].state for node in self._queue[done : done + _AHEAD]])
            moves: list[_PendingEdge] = []
            finished: list[int] = []
            prepared = min(len(self._queue), done + _AHEAD)
            while done < prepared and (done < 2 or len(moves) <= min(_BATCH, self._max_states)):
                finished += self._expand(self._queue[done], moves)
                done += 1
            self.stepper.classify()
            for move in moves:
                self._add(move)
            self.graph.unfinished.difference_update(finished)

    def _expand(self, node: int, moves: list[_PendingEdge]) -> list[int]:
        """List the moves of a node and of its race. Returns those that are finished, since inputs can be too many."""
        state, known = self.observed[node]
        steps = self.stepper.steps(state)
        cost = _WORK_PER_TRANSITION + len(state) + len(known)
        self._work_left -= cost * (len(steps.taus) + len(steps.delays) + len(steps.outputs))
        moves += [_PendingEdge(node, TAU, 0, change, known) for change in steps.taus]
        finished = []
        if not steps.taus:
            race = self._append(self.observed[node])
            finished.append(race)
            self.graph.races[race] = {}
            self.graph.edges[node].append((TIME, race))
            moves += [_PendingEdge(race, TIME, rate, change, known) for rate, change in steps.delays + steps.branches]
            if steps.branches:
                self.coins.add(node)
        moves += [self._output(node, sending) for sending in steps.outputs]
        for receiving in steps.inputs:
            self._has_received |= receiving.arity > 0
            messages = self._repertoire.messages(receiving.arity, [name for name, _ in known])
            most = max(1, min(self._work_left // cost, self._max_states + _BATCH))
            inputs = [self._input(node, receiving, message) for message in itertools.islice(messages, most)]
            moves += inputs
            self._work_left -= cost * len(inputs)
            if next(messages, None) is not None:
                return finished
        return [node, *finished]

    def _output(self, node: int, sending: Sending) -> _PendingEdge:
        known = self.observed[node].known
        extruded = [name for name in dict.fromkeys(sending.message) if name in sending.extruded]
        new: tuple[str, ...] = ()
        if extruded:
            new = self.stepper.names.unused([self.stepper.names.fresh[name] for name in extruded], dict(known))
            known += tuple(zip(new, extruded, strict=True))
        seen_as = {own: name for name, own in known}
        message = tuple([seen_as.get(name, name) for name in sending.message])
        action = VisibleAction(True, seen_as.get(sending.channel, sending.channel), message, new)
        return _PendingEdge(node, self._number(action), 0, sending.change, known)

    def _input(self, node: int, receiving: Receiving, message: tuple[str, ...]) -> _PendingEdge:
        state, known = self.observed[node]
        names = self.stepper.names
        channel = next((name for name, own in known if own == receiving.channel), receiving.channel)
        own = dict(known)
        strangers = [name for name in dict.fromkeys(message) if name in names.fresh and not own.get(name)]
        action = VisibleAction(False, channel, message, tuple([name for name in strangers if name not in own]))
        if strangers:
            spellings = names.unused([names.fresh[name] for name in strangers], self.stepper.fresh_in(state))
            own.update(zip(strangers, spellings, strict=True))
        received = tuple([own.get(name, name) for name in message])
        change = self.stepper.change(receiving.fragment, receiving.transition, received)
        return _PendingEdge(node, self._number(action), 0, change, tuple(own.items()))

    def _add(self, move: _PendingEdge) -> None:
        target = self._node(self.stepper.target(self.observed[move.source].state, move.change), move.known)
        if move.action == TIME:
            rates = self.graph.races[move.source]
            rates[target] = rates[target] + move.rate if target in rates else move.rate
        else:
            self.graph.edges[move.source].append((move.action, target))

    def _number(self, action: VisibleAction) -> int:
        if action not in self._action_numbers:
            self._action_numbers[action] = number = TIME + 1 + len(self.actions)
            self.actions[number] = action
            self.stepper.names.notice([action.channel, *action.message])
        return self._action_numbers[action]

    def _node(self, state: State, known: Known) -> int:
        if known and self._worth_remembering:
            kept = self._worth_remembering(state)
            known = tuple(sorted([(name, own) for name, own in known if own in kept]))
        elif known:
            held = self.stepper.fresh_in(state)
            known = tuple([(name, own if own in held else _DROPPED) for name, own in known])
        seen = ObservedState(state, known)
        if seen not in self._nodes:
            self._nodes[seen] = self._append(seen)
            self._queue.append(self._nodes[seen])
        return self._nodes[seen]

    def _append(self, seen: ObservedState) -> int:
        node = len(self.observed)
        self.observed.append(seen)
        self.graph.edges.append([])
        self.graph.unfinished.add(node)
        return node
