"""Decide the paper's Definition 2, or Hermanns' weak bisimilarity, within a limit."""

from __future__ import annotations

from markovpi_eg.engines.interface import Engine
from markovpi_eg.engines.labels import Chance, Label, Markovian, Silent
from markovpi_eg.equivalences.bisimulation.account import give_account
from markovpi_eg.equivalences.bisimulation.exploration import Exploration
from markovpi_eg.equivalences.bisimulation.graph import TransitionGraph
from markovpi_eg.equivalences.bisimulation.liveness import with_active_names, with_all_inputs
from markovpi_eg.equivalences.bisimulation.names import ObserverNames
from markovpi_eg.equivalences.bisimulation.saturation import contracted, saturate
from markovpi_eg.equivalences.bisimulation.steps import Stepper
from markovpi_eg.equivalences.bisimulation.witness import Pair, Reason, find_witness
from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.language.terms import Distribution, Formula, Term, formulas_in

_GROWTH = 8


def distinguish(engine: Engine, left: Term, right: Term, weak: bool, max_states: int) -> str | None:
    """What tells two closed processes apart, or None if they are bisimilar.

    Raises `LimitError` if neither shows within `max_states` states of the two together.
    """
    roots = engine.states([left, right])
    if engine.window.definitions.features.has_formulas:
        for formula in formulas_in([left, right, *map(engine.window.definitions.body, engine.window.unfolded)]):
            refuse_if_unsupported(Markovian(formula))
    if roots[0] == roots[1]:
        return None
    stepper = Stepper(engine, ObserverNames(engine.window.definitions, [left, right]), refuse_if_unsupported)
    # Small explorations come first, because most differences show early.
    limits = [max_states]
    while limits[-1] > _GROWTH:
        limits.append(limits[-1] // _GROWTH)
    for limit in reversed(limits):
        exploration = with_active_names(stepper, roots, limit)
        graph, play = _judge(exploration, weak, limit)
        if play and stepper.has_compared:  # the two sides may remember different names, for no reason that shows
            exploration = with_all_inputs(stepper, roots, limit, None)
            graph, play = _judge(exploration, weak, limit)
        if play:
            return give_account(exploration, play, weak)
        if not graph.unfinished:
            return None
        if exploration.spent_budget:
            raise LimitError(
                f"undecided: no difference showed, and before the limit of --max-states, {exploration.spent_budget}"
            )
    raise LimitError(
        f"undecided: no difference showed within the limit of {max_states:,} states, or of the transitions allowed "
        "for so many; --max-states raises it"
    )


def _judge(
    exploration: Exploration, weak: bool, limit: int
) -> tuple[TransitionGraph, list[tuple[Pair, Reason]] | None]:
    graph = exploration.graph
    if weak:
        graph = saturate(contracted(graph), limit)
    return graph, find_witness(graph)


def refuse_if_unsupported(label: Label) -> None:
    if isinstance(label, Chance) or (isinstance(label, Silent) and label.is_toss):
        raise InputError("bisimilarity does not cover probabilistic choices. Congruence does: leave out --by.")
    if isinstance(label, Markovian) and isinstance(label.rate, Distribution):
        raise InputError(
            f"bisimilarity does not cover general delays, such as `{label.rate.text}`. Congruence does: leave out --by."
        )
    if isinstance(label, Markovian) and isinstance(label.rate, Formula):
        raise InputError(
            f"bisimilarity does not cover rates that read the state, such as `{label.rate.text}`. "
            "Congruence does: leave out --by."
        )
