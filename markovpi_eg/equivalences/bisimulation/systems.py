"""The labelled transition system of an open process, as it is or minimised."""

from __future__ import annotations

from markovpi_eg.engines.interface import Engine
from markovpi_eg.engines.labels import Chance, Label, Markovian, Silent
from markovpi_eg.equivalences.bisimulation.exploration import Exploration, VisibleAction
from markovpi_eg.equivalences.bisimulation.graph import TAU, TIME, TransitionGraph
from markovpi_eg.equivalences.bisimulation.liveness import with_active_names, with_all_inputs
from markovpi_eg.equivalences.bisimulation.names import ObserverNames
from markovpi_eg.equivalences.bisimulation.refinement import Refinement
from markovpi_eg.equivalences.bisimulation.saturation import contracted, saturate
from markovpi_eg.equivalences.bisimulation.steps import Stepper
from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.language.printer import excerpt, show
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Distribution, Formula, Term
from markovpi_eg.runtime.numbering import Numbering
from markovpi_eg.statespace.chain_data import SILENT, OpenSystem
from markovpi_eg.statespace.start import check_numbering

_Edges = dict[tuple[int, int], None]  # actions, each with the block that it leads to


def open_system(engine: Engine, term: Term, minimise: str | None, max_states: int) -> OpenSystem:
    def refuse(label: Label) -> None:
        if isinstance(label, Markovian) and isinstance(label.rate, Distribution):
            cause = f"an open system has only exponential delays, and `{label.rate.text}` is none"
            raise InputError(f"{cause}. `mpeg imc --phases K` writes the closed one.")
        if isinstance(label, Markovian) and isinstance(label.rate, Formula):
            cause = f"the rate `{label.rate.text}` reads the state, which an open system does not know"
            raise InputError(f"{cause}. `mpeg imc` writes the closed one.")
        if minimise and (isinstance(label, Chance) or (isinstance(label, Silent) and label.is_toss)):
            raise InputError("bisimilarity does not cover probabilistic choices. Leave out --minimise.")

    stepper, roots = Stepper(engine, ObserverNames(engine.window.definitions, [term]), refuse), engine.states([term])
    if minimise:
        exploration = with_active_names(stepper, roots, max_states)
    else:
        exploration = with_all_inputs(stepper, roots, max_states, stepper.fresh_in)
    if exploration.spent_budget:
        raise LimitError(str(exploration.spent_budget))
    graph = contracted(exploration.graph) if minimise == "weak" else exploration.graph
    judged = saturate(graph, max_states) if minimise == "weak" else graph
    if judged.unfinished:
        raise LimitError(
            f"the open system reached the limit of {max_states:,} states, or of the transitions allowed for so many; "
            f"--max-states raises it. The last state found is {excerpt(exploration.term(len(graph.edges) - 1))}"
        )
    check_numbering(engine)
    blocks = Refinement(judged, judged.predecessors()).blocks if minimise else list(range(len(graph.edges)))
    return _QuotientSystem(graph, blocks, judged if minimise == "weak" else None).system(exploration)


class _QuotientSystem:
    def __init__(self, graph: TransitionGraph, blocks: list[int], weak: TransitionGraph | None) -> None:
        self._graph, self._blocks, self._weak = graph, blocks, weak
        self._edges: dict[int, _Edges] = {}
        self._races: dict[int, int] = {}
        self._examples: dict[int, int] = {}  # a node of each block; a stable one if it has any
        self._weak_edges: dict[int, set[tuple[int, int]]] = {}
        reached = Numbering(graph.roots[0])
        for node in reached.keys:  # the list grows as the loop runs
            edges = self._edges.setdefault(block := blocks[node], {})
            self._examples.setdefault(block, node)
            for action, target in graph.edges[node]:
                if action != TIME:
                    edges[action, blocks[target]] = None
                elif self._races.setdefault(block, target) == target:
                    self._examples[block] = node
                for next_node in graph.races[target] if action == TIME else [target]:
                    reached(next_node)

    def system(self, exploration: Exploration) -> OpenSystem:
        labels = {TAU: SILENT} | {number: _label(exploration, action) for number, action in exploration.actions.items()}
        numbers = Numbering(self._blocks[self._graph.roots[0]])
        transitions: list[tuple[int, str | Exact, int]] = []
        for source, block in enumerate(numbers.keys):  # the list grows as the loop runs
            edges = self._needed(block) if self._weak else self._edges[block]
            transitions += [(source, labels[action], numbers(target)) for action, target in edges]
            rates = self._graph.rates_into(self._races[block], self._blocks) if block in self._races else {}
            transitions += [(source, rate, numbers(target)) for target, rate in rates.items()]
        examples = [self._examples[block] for block in numbers.keys]
        coins = {state for state, node in enumerate(examples) if node in exploration.coins}
        return OpenSystem(len(examples), transitions, coins, lambda state: show(exploration.term(examples[state])))

    def _needed(self, block: int) -> _Edges:
        """The edges that no path of other edges can stand for. A time-divergent block keeps a loop if it must."""
        targets: dict[int, list[int]] = {TAU: []}
        for action, target in self._edges[block]:
            if (action, target) != (TAU, block):
                targets.setdefault(action, []).append(target)

        def is_implied(action: int, target: int) -> bool:
            before = [via for via in targets[TAU] if (TAU, via) != (action, target)]
            return any((action, target) in self._weakly(via) for via in before) or any(
                via != target and (TAU, target) in self._weakly(via) for via in targets[action]
            )

        edges = {
            (action, target): None for action in targets for target in targets[action] if not is_implied(action, target)
        }
        return edges if targets[TAU] or block in self._races else edges | {(TAU, block): None}

    def _weakly(self, block: int) -> set[tuple[int, int]]:
        if block not in self._weak_edges:
            assert self._weak
            edges = self._weak.edges[self._examples[block]]
            self._weak_edges[block] = {(action, self._blocks[target]) for action, target in edges}
        return self._weak_edges[block]


def _label(exploration: Exploration, action: VisibleAction) -> str:
    """An input says that a name is fresh only where that has a rate."""
    new, message = exploration.binders(action), ",".join(action.message)
    if action.is_output:
        return f"{new and f'(new {new}) '}{action.channel}<{message}>"
    return f"(new {new}) " * ("@" in new) + f"{action.channel}({message})"
