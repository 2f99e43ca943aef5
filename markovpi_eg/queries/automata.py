"""A Markov automaton as the checker sees it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from markovpi_eg.language import syntax
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.queries import Atom, Operator, Query, parts_of
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import counted_by, evaluate
from markovpi_eg.measures.subjects import Flow
from markovpi_eg.queries.backward import optimum
from markovpi_eg.queries.events import Reward, split
from markovpi_eg.solvers.arrays import Floats, Integers, Mask, Sparse
from markovpi_eg.solvers.decisions.graphs import collapsed, end_components, may_reach, spread
from markovpi_eg.solvers.decisions.process import NO_CHOICE, Enclosure, Process
from markovpi_eg.solvers.graph import breadth_first, exit_rates, reachable, sources_of
from markovpi_eg.statespace.choices import Choices
from markovpi_eg.statespace.vanishing import Unresolved
from markovpi_eg.statespace.witness import no_chain


class Needs(NamedTuple):
    """What some queries ask of the states and the choices."""

    atoms: list[Atom]
    rewards: dict[Operator, Reward]

    @staticmethod
    def of(queries: Sequence[Query], definitions: Definitions) -> Needs:
        parts = list(parts_of(*queries))
        rewards = {
            part: Reward([(part.reward, 1)], []) if part.path == "I" else split(part.reward, definitions)
            for part in parts
            if isinstance(part, Operator) and part.reward
        }
        return Needs([part for part in parts if isinstance(part, Atom)], rewards)

    @property
    def events(self) -> list[str]:
        return list({event: None for reward in self.rewards.values() for event, _ in reward.by_event})


class Decision(NamedTuple):
    """A vanishing state, with where its best choice leads, and what is then expected."""

    state: int
    term: str
    choice: str
    value: float


class AutomatonSystem:
    """A scheduler cannot stop time, so each end component of vanishing states is one state, which must be left."""

    def __init__(self, choices: Choices, census: Census, needs: Needs, tolerance: float) -> None:
        self._choices, self._needs, self._tolerance = choices, needs, tolerance
        self._tangible = np.flatnonzero(choices.is_tangible)
        self._weights, self._counts = _weights_and_counts(choices, needs.events)
        self._whole = Process.of(choices.owners, self._weights, choices.is_tangible)
        self._refuse_time_locks()
        first = reachable(self._whole.graph(~choices.is_tangible[choices.owners]), np.arange(len(choices.states)) == 0)
        self.size = len(self._tangible)
        self.starts: NDArray[np.intp] = np.flatnonzero(first[self._tangible])
        self._start = self._add_own_start(first & ~choices.is_tangible) if needs.events else 0
        self._instants = end_components(self._whole, ~self._whole.is_timed[self._whole.owners])
        self._quotient = collapsed(self._whole, self._instants, may_stay=False)
        self._columns = self._evaluated(census)
        self._solved: dict[Operator, Enclosure] = {}

    def column(self, atom: Atom) -> Floats:
        return self._columns[id(atom.expression)]

    def describe(self, state: int) -> str:
        return self._show(int(self._tangible[state]))

    def at_start(self, operator: Operator, operands: list[Mask]) -> Enclosure:
        start = self._quotient.states[[self._start]]
        self._solved[operator] = self._solve(operator, operands, start)
        return self._solved[operator].at(start)

    def everywhere(self, operator: Operator, operands: list[Mask]) -> Enclosure:
        return self._solve(operator, operands, None).at(self._quotient.states[self._tangible])

    def decisions(self, operator: Operator) -> Iterator[Decision]:
        """For an outermost operator that has been answered: the states in which there is something to choose."""
        found, choices, quotient = self._solved.get(operator), self._choices, self._quotient
        if found is None or found.policy is None:
            return
        policy = np.where(found.policy == NO_CHOICE, quotient.process.first[:-1], found.policy)
        chosen, first = spread(self._whole, self._instants, quotient, policy), self._whole.first
        for state in np.flatnonzero(np.diff(first)[: len(choices.states)] > 1).tolist():
            if len({self._outcome(choice) for choice in range(first[state], first[state + 1])}) > 1:
                events, shares = self._outcome(chosen[state])
                terms = [f"{share:.15g}: " * (len(shares) > 1) + self._show(target) for target, share in shares]
                text = f"{{{', '.join(terms)}}}" if len(shares) > 1 else terms[0]
                value = float(found.value[quotient.states[state]])
                steps = "".join([f"event {event}." for event in events])
                yield Decision(state, self._show(state), f"{steps}({text})" if events else text, value)

    def _outcome(self, choice: int) -> tuple[tuple[str, ...], tuple[tuple[int, float], ...]]:
        """The counted events of a choice, and its targets with their probabilities."""
        entries, shares = slice(*self._choices.indptr[choice : choice + 2]), dict[int, float]()
        for target, share in zip(self._choices.indices[entries].tolist(), self._weights.data[entries], strict=True):
            shares[target] = shares.get(target, 0) + share
        return self._choices.events.get(self._choices.labels[entries.start], ()), tuple(sorted(shares.items()))

    def _solve(self, operator: Operator, operands: list[Mask], watched: Integers | None) -> Enclosure:
        process, reward = self._quotient.process, self._needs.rewards.get(operator)
        places, gains = self._quotient.states[self._tangible], np.zeros(len(self._whole.owners))
        by_state = (
            [self._columns[id(term)] * float(factor) for term, factor in reward.by_state] if reward else operands[:1]
        )
        gains[self._whole.first[self._tangible]] = sum(by_state)
        for event, factor in reward.by_event if reward else ():
            gains += self._counts[event] * float(factor)
        if gains[self._instants.inner].any():
            cause = "a scheduler can repeat an event of this measure without time passing"
            raise operator.source.at.error(cause, "Put a delay into that cycle of reductions.")
        masks = [np.bincount(places, operand, process.states) > 0 for operand in operands]
        return optimum(process, operator, masks, gains[self._quotient.choices], self._tolerance, watched)

    def _evaluated(self, census: Census) -> Mapping[int, Floats]:
        """Each expression's values, under its `id`. Evaluating them checks the marks for all that the job counts."""
        expressions: list[syntax.Expression] = [atom.expression for atom in self._needs.atoms]
        expressions += [term for reward in self._needs.rewards.values() for term, _ in reward.by_state]
        others = {subject: at for subject, at in census.marking.counted.items() if not isinstance(subject, Flow)}
        counted = counted_by(census.marking.definitions, expressions) | others
        states = self._choices.labelled_states.among(self._tangible)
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

    def _refuse_time_locks(self) -> None:
        whole, states = self._whole, self._choices.states
        for locked in np.flatnonzero(~may_reach(whole, whole.is_timed))[:1].tolist():
            came_from, way = breadth_first(whole.graph(), np.arange(whole.states) == 0)[1], [locked]
            while way[0]:
                way.insert(0, int(came_from[way[0]]))
            tangible = [state for state in way if whole.is_timed[state]]
            instant = way[way.index(tangible[-1]) + 1 if tangible else 0 :]
            stuck = Unresolved([states[state] for state in instant], [])
            raise no_chain(states.table, [states[state] for state in tangible], stuck)

    def _show(self, state: int) -> str:
        return self._choices.states.table.show(self._choices.states[state])


def _weights_and_counts(choices: Choices, events: list[str]) -> tuple[Sparse, dict[str, Floats]]:
    """Rates and probabilities; and by choice, how often each event happens."""
    shape = len(choices.owners), len(choices.states)
    weights = csr_array((choices.weights.copy(), choices.indices, choices.indptr), shape)
    rows = sources_of(weights)
    weights.data /= np.where(choices.is_tangible[choices.owners], choices.scale, exit_rates(weights))[rows]
    counts = {event: np.zeros(shape[0]) for event in events}
    for label, counted in choices.events.items():
        for event in counted:
            counts[event] += np.bincount(rows, weights.data * (choices.labels == label), shape[0])
    return weights, counts
