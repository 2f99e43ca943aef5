"""A Markov automaton as the checker sees it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from markovpi_eg.errors import NondeterminismError
from markovpi_eg.language import syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.queries import Atom, Operator, Query, parts_of
from markovpi_eg.language.rewards import Reward, split
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import counted_by, evaluate, evaluate_condition
from markovpi_eg.queries.backward import best_after_waiting, optimum
from markovpi_eg.queries.checker import Graph
from markovpi_eg.queries.exact_models import ExactModel, of_automaton
from markovpi_eg.queries.forward import stops_of
from markovpi_eg.queries.steps import mean_by_row
from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse
from markovpi_eg.solvers.decisions.graphs import (
    CollapsedProcess,
    EndComponents,
    collapsed,
    end_components,
    may_reach,
    spread,
)
from markovpi_eg.solvers.decisions.problems import best_outcome, exactly
from markovpi_eg.solvers.decisions.process import NO_CHOICE, Enclosure, Process
from markovpi_eg.solvers.graph import breadth_first, exit_rates, reachable, sources_of
from markovpi_eg.statespace.choices import Choices
from markovpi_eg.statespace.traces import Tracer, Way
from markovpi_eg.statespace.vanishing import Unresolved
from markovpi_eg.statespace.witness import advice, no_chain


class Needs(NamedTuple):
    """What some queries ask of the states and the choices."""

    atoms: list[Atom]
    rewards: dict[Operator, Reward]
    observed: syntax.Expression | None  # the vanishing states that they see

    @staticmethod
    def of(queries: Sequence[Query], definitions: Definitions, observed: syntax.Expression | None) -> Needs:
        parts = list(parts_of(*queries))
        rewards = {
            part: Reward([(part.reward, 1)], []) if part.path == "I" else split(part.reward, definitions)
            for part in parts
            if isinstance(part, Operator) and part.reward
        }
        return Needs([part for part in parts if isinstance(part, Atom)], rewards, observed)

    @property
    def events(self) -> list[str]:
        return list({event: None for reward in self.rewards.values() for event, _ in reward.by_event})


class Decision(NamedTuple):
    """A vanishing state, with where its best choice leads, and what is then expected."""

    state: int
    term: str
    choice: str
    value: float


class _Collapsed(NamedTuple):
    """A scheduler cannot stop time, so each end component of vanishing states is one state, which must be left."""

    whole: Process
    choices: Integers  # the automaton's number for each of its choices
    instants: EndComponents
    quotient: CollapsedProcess


class AutomatonSystem:
    """With a scheduler among the job's options, the reductions of each state are one choice."""

    def __init__(self, choices: Choices, census: Census, needs: Needs, tolerance: float) -> None:
        self._choices, self._needs, self._tolerance = choices, needs, tolerance
        self._census = census
        self._targets = choices.unmerged or (choices.states, choices.indices)  # as a policy names them
        self._owners, self._weights, self._counts = _steps(choices, needs.events, census.marking.options.is_uniform)
        self._whole = Process.of(self._owners, self._weights, choices.is_tangible)
        is_seen = choices.is_tangible.copy()
        if needs.observed:
            is_seen |= evaluate_condition(choices.labelled_states, census, needs.observed) != 0
        self._seen, self.size = np.flatnonzero(is_seen), int(is_seen.sum())
        self.states = len(is_seen)
        first = reachable(self._whole.graph(~is_seen[self._owners]), np.arange(len(is_seen)) == 0)
        self.starts: NDArray[np.intp] = np.flatnonzero(first[self._seen])
        self._start = self._add_own_start(first & ~is_seen) if needs.events and not needs.observed else 0
        if not needs.observed:  # Otherwise a time-lock may lie behind a goal.
            self._refuse_time_locks(self._whole)
        self._columns = self._evaluated(census)
        self._policies: dict[Operator, tuple[Enclosure, _Collapsed]] = {}

    def column(self, atom: Atom) -> Floats:
        return self._columns[id(atom.expression)]

    def describe(self, state: int) -> str:
        return self._show(int(self._seen[state]))

    @cached_property
    def graph(self) -> Graph:
        sources, size = self._owners[sources_of(self._weights)], self.states
        links = csr_array((np.ones(len(sources)), (sources, self._weights.indices)), shape=(size, size))
        return Graph(links, self._seen, np.zeros(1, np.intp), not self._whole.is_chain)

    def trace(self, way: list[int]) -> Way:
        """Its tangible states, and its last, which is taken as it was before settled states were merged."""
        choices, (unmerged, targets) = self._choices, self._targets
        states = [choices.states[state] for state in way[:-1] if choices.is_tangible[state]]
        last = choices.states[way[-1]]
        if way[1:]:
            entries = slice(*choices.indptr[np.searchsorted(choices.owners, [way[-2], way[-2] + 1])])
            last = unmerged[targets[entries][choices.indices[entries] == way[-1]][0]]
        return Tracer(choices.states.table).way([*states, last], len(states), from_init=True)

    def unlumped(self) -> AutomatonSystem:
        return self

    def exact_model(self) -> ExactModel:
        return of_automaton(self._choices, self._census, self._seen.tolist(), bool(self._needs.observed))

    def foresee(self, operator: Operator, operands: list[Mask]) -> None:
        """Each operator has its own best scheduler, so none shares work."""

    def at_start(self, operator: Operator, operands: list[Mask]) -> Enclosure:
        return self._for_any_scheduler(operator, operands, np.array([self._start]), is_outermost=True)

    def everywhere(self, operator: Operator, operands: list[Mask]) -> Enclosure:
        return self._for_any_scheduler(operator, operands, self._seen, is_outermost=False)

    def decisions(self, operator: Operator) -> Iterator[Decision]:
        """For an outermost operator that has been answered: the states in which there is something to choose."""
        if operator not in self._policies:
            return
        found, (whole, numbers, instants, quotient) = self._policies[operator]
        assert found.policy is not None
        policy = np.where(found.policy == NO_CHOICE, quotient.process.first[:-1], found.policy)
        chosen, first = numbers[spread(whole, instants, quotient, policy)], whole.first
        targets = self._targets[0]
        for state in np.flatnonzero(np.diff(first)[: len(self._choices.states)] > 1).tolist():
            if len({self._outcome(choice) for choice in numbers[first[state] : first[state + 1]]}) > 1:
                events, shares = self._outcome(chosen[state])
                terms = [
                    f"{share:.15g}: " * (len(shares) > 1) + targets.table.show(targets[to]) for to, share in shares
                ]
                text = f"{{{', '.join(terms)}}}" if len(shares) > 1 else terms[0]
                value = float(found.value[quotient.states[state]])
                steps = "".join([f"event {event}." for event in events])
                yield Decision(state, self._show(state), f"{steps}({text})" if events else text, value)

    def _outcome(self, choice: int) -> tuple[tuple[str, ...], tuple[tuple[int, float], ...]]:
        """The counted events of a choice, and its targets with their probabilities."""
        entries, shares = slice(*self._choices.indptr[choice : choice + 2]), dict[int, float]()
        for target, share in zip(self._targets[1][entries].tolist(), self._weights.data[entries], strict=True):
            shares[target] = shares.get(target, 0) + share
        return self._choices.events.get(self._choices.labels[entries.start], ()), tuple(sorted(shares.items()))

    def _for_any_scheduler(
        self, operator: Operator, operands: list[Mask], states: Integers, is_outermost: bool
    ) -> Enclosure:
        """An operator with neither `min` nor `max` gets here if states are observed, and must not depend on choices."""
        if operator.optimum or self._whole.is_chain:
            return self._solve(operator, operands, states, is_outermost)
        least, most = (self._solve(replace(operator, optimum=end), operands, states, False) for end in ("min", "max"))
        if (least.high < most.low).any():
            cause = f"the model is nondeterministic, and `{operator.text()}` depends on the scheduler."
            raise NondeterminismError(f"{cause}\n{advice(operator.text('min'))}")
        return Enclosure(least.value, least.low, most.high)

    def _solve(self, operator: Operator, operands: list[Mask], states: Integers, is_outermost: bool) -> Enclosure:
        """The values of these states of the automaton."""
        masks = [self._among_all(operand) for operand in operands]
        if operator.path == "X":
            return self._next(operator, masks[0], states)
        if operator.is_late and self._needs.observed:
            return self._late(operator, operands, states)
        has_stops = operator.path in ("U", "G", "F") and self._needs.observed
        merged = self._collapsed(stops_of(operator, masks) & self._among_all(True) if has_stops else None)
        process, places, _ = merged.quotient
        gains = self._gains(operator, masks)[merged.choices]
        if gains[merged.instants.inner].any():
            cause = "a scheduler can repeat an event of this measure without time passing"
            raise operator.source.at.error(cause, "Put a delay into that cycle of reductions.")
        masks = [np.bincount(places, mask, process.states) > 0 for mask in masks]
        watched = places[states] if is_outermost else None
        found = optimum(process, operator, masks, gains[merged.quotient.choices], self._tolerance, watched)
        if is_outermost and found.policy is not None:
            self._policies[operator] = found, merged
        return found.at(places[states])

    def _late(self, operator: Operator, operands: list[Mask], states: Integers) -> Enclosure:
        """Before its times start, an observed state can only end a run. After that, it can also be a goal."""
        path, sign = operator.source.path._replace(sign=""), -1 if operator.optimum == "min" else 1
        at_once = replace(operator, source=operator.source._replace(path=path), start=0.0, end=operator.span)
        then = self._solve(at_once, operands, np.arange(self._whole.states), False)
        is_dead = self._among_all(~operands[0] & (operator.path == "U"))
        process, places, _ = self._collapsed(is_dead).quotient
        examples = np.unique(places, return_index=True)[1]
        worth = then.at(examples) if sign > 0 else then.at(examples).negated()
        found = best_after_waiting(process, operator, ~is_dead[examples], worth, self._tolerance, None)
        return (found if sign > 0 else found.negated()).at(places[states])

    def _next(self, operator: Operator, goal: Mask, states: Integers) -> Enclosure:
        """A step goes on to the next state that is seen."""
        is_seen, is_least = self._among_all(True), operator.optimum == "min"
        process, places, _ = self._collapsed(is_seen).quotient
        examples = np.unique(places, return_index=True)[1]

        def on_arrival(worth: Enclosure) -> Enclosure:
            final = worth.at(examples).negated() if is_least else worth.at(examples)
            found = best_outcome(process, is_seen[examples], final, 0, self._tolerance).at(places)
            return found.negated() if is_least else found

        is_stuck, pick = np.diff(self._weights.indptr) == 0, np.minimum if is_least else np.maximum
        loops = csr_array((1.0 * is_stuck, self._owners, np.arange(len(is_stuck) + 1)), self._weights.shape)
        arrivals = on_arrival(exactly(goal.astype(np.float64))).at(np.arange(self._weights.shape[1]))
        by_choice = mean_by_row(csr_array(self._weights + loops), arrivals)
        first = np.searchsorted(self._owners, np.arange(self._weights.shape[1]))
        by_state = by_choice.mapped(lambda part: np.resize(pick.reduceat(part, first), len(is_seen)))
        return on_arrival(by_state).at(states)

    def _among_all(self, truths: Mask | bool) -> Mask:
        """A mask over all states, from one over those that are seen."""
        found = np.zeros(self._whole.states, bool)
        found[self._seen] = truths
        return found

    def _gains(self, operator: Operator, masks: list[Mask]) -> Floats:
        whole, reward = self._whole, self._needs.rewards.get(operator)
        by_state = np.zeros(whole.states) if reward else 1.0 * masks[0]
        for term, factor in reward.by_state if reward else ():
            by_state[self._seen] += self._columns[id(term)] * float(factor)
        gains: Floats = (by_state * whole.is_timed)[whole.owners]
        for event, factor in reward.by_event if reward else ():
            gains += self._counts[event] * float(factor)
        return gains

    def _collapsed(self, stops: Mask | None) -> _Collapsed:
        """Time passes for ever in the `stops`, even in those that are vanishing."""
        if stops is None:
            return self._without_stops
        whole = self._whole
        kept = np.flatnonzero(~stops[whole.owners] | (np.arange(len(whole.owners)) == whole.first[whole.owners]))
        return self._with_instants(
            replace(whole.stopped(stops).with_choices(kept), is_timed=whole.is_timed | stops), kept
        )

    @cached_property
    def _without_stops(self) -> _Collapsed:
        return self._with_instants(self._whole, np.arange(len(self._whole.owners)))

    def _with_instants(self, whole: Process, choices: Integers) -> _Collapsed:
        if self._needs.observed:
            self._refuse_time_locks(whole)
        instants = end_components(whole, ~whole.is_timed[whole.owners])
        return _Collapsed(whole, choices, instants, collapsed(whole, instants, may_stay=False))

    def _evaluated(self, census: Census) -> Mapping[int, Floats]:
        """Each expression's values, under its `id`. Evaluating them checks the marks for all that the job counts."""
        expressions: list[syntax.Expression] = [atom.expression for atom in self._needs.atoms]
        expressions += [term for reward in self._needs.rewards.values() for term, _ in reward.by_state]
        counted = counted_by(census.marking.definitions, expressions) | census.marking.marked
        states = self._choices.labelled_states.among(self._seen)
        columns = evaluate(states, census, counted, lambda over: [*map(over.floats, expressions)])
        return dict(zip(map(id, expressions), columns, strict=True))

    def _add_own_start(self, is_first: Mask) -> int:
        """Events before the first tangible state do not count. So that instant gets a copy without them."""
        whole, size = self._whole, self._whole.states
        numbers = np.where(is_first, size - 1 + np.cumsum(is_first), np.arange(size))
        copied, is_timed = is_first[whole.owners], np.append(whole.is_timed, np.zeros(is_first.sum(), bool))
        rows = whole.weights[np.flatnonzero(copied)]
        parts = [(whole.weights, whole.weights.indices), (rows, numbers[rows.indices])]
        weights = vstack([csr_array((m.data, to, m.indptr), (m.shape[0], len(is_timed))) for m, to in parts], "csr")
        self._whole = Process.of(np.append(whole.owners, numbers[whole.owners[copied]]), csr_array(weights), is_timed)
        self._counts = {event: np.pad(counts, (0, rows.shape[0])) for event, counts in self._counts.items()}
        return int(numbers[0])

    def _refuse_time_locks(self, whole: Process) -> None:
        states = self._choices.states
        for locked in np.flatnonzero(~may_reach(whole, whole.is_timed))[:1].tolist():
            came_from, way = breadth_first(self._whole.graph(), np.arange(whole.states) == 0)[1], [locked]
            while way[0]:
                way.insert(0, int(came_from[way[0]]))
            tangible = [state for state in way if self._whole.is_timed[state]]
            instant = way[way.index(tangible[-1]) + 1 if tangible else 0 :]
            stuck = Unresolved([states[state] for state in instant], [])
            raise no_chain(states.table, [states[state] for state in tangible], stuck)

    def _show(self, state: int) -> str:
        return self._choices.states.table.show(self._choices.states[state])


def _steps(choices: Choices, events: list[str], is_uniform: bool) -> tuple[Integers, Sparse, dict[str, Floats]]:
    """The state of each choice; its rates or probabilities; and how often each event happens in it."""
    owners, indptr = choices.owners, choices.indptr
    if is_uniform:
        owners, first = np.unique(owners, return_index=True)
        indptr = np.append(indptr[first], indptr[-1])
    shape = len(owners), len(choices.states)
    weights = csr_array((choices.weights.copy(), choices.indices, indptr), shape)
    rows = sources_of(weights)
    weights.data /= np.where(choices.is_tangible[owners], choices.scale, exit_rates(weights))[rows]
    counts = {event: np.zeros(shape[0]) for event in events}
    for label, counted in choices.events.items():
        for event in counted:
            counts[event] += np.bincount(rows, weights.data * (choices.labels == label), shape[0])
    return owners, weights, counts
