"""Gillespie's method over a `Mixture`. An event's cost depends neither on the size of a complex nor on their variety.

Reductions are fired in a random order. That is the uniform scheduler. Without it, the order must make no difference:
a reduction that is the only one, or sole, may come first, and before any other Python has to check the state.
"""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import EVENT, OUTPUT
from markovpi_eg.kernel.fragments.layout import COMPONENTS, NAMES, SOUP_FULL
from markovpi_eg.kernel.fragments.soup import continue_with, empty, name_of, unpack
from markovpi_eg.kernel.fragments.work import LISTS_ALL, Work
from markovpi_eg.kernel.packing import DONE, HARD, OUTPUT_FULL, PAUSED, TOO_MANY, Integers
from markovpi_eg.simulation.mixture import (
    COINS,
    DELAYS,
    KINDS,
    LIVING,
    MIXTURE_FULL,
    OLD,
    REDUCTIONS,
    Mixture,
    add_soup,
    change,
    channel_at,
    channel_of,
    check_soup,
    port_of,
    rate_on,
    weigh_ports,
)
from markovpi_eg.simulation.runs import ALL_EVENTS, DRAWN, EVENTS, MOST_EVENTS, SAMPLES, Runs, close_sample, next_time
from markovpi_eg.simulation.trees import members, pick
from markovpi_eg.statespace.space import COUNT, SHIFT

# Registers of the mixture. STEPS counts the reductions of this instant, and PATIENCE how many may pass unchecked.
IS_CHECKED, STEPS, PATIENCE, IS_CROWDED, STOPS_AT_SAMPLES, MOST_LIVING = range(KINDS + 1, KINDS + 7)
OVERGROWN, SAMPLED = MIXTURE_FULL - 1, MIXTURE_FULL - 2
DRAWS_PER_EVENT = 4


def simulate(work: Work, mixture: Mixture, runs: Runs, pending: Integers) -> int:
    """Go on to the end of the run. `pending` is the words of a state that are yet to be added, and is used up."""
    registers, nodes = mixture.registers, mixture.nodes
    status = _add_pending(work, mixture, pending)
    while status >= 0 and runs.registers[EVENTS] >= 0:
        drawn = runs.registers[DRAWN]
        work.effort[0] -= 100
        if drawn + DRAWS_PER_EVENT > len(runs.uniforms) or runs.registers[EVENTS] > runs.registers[MOST_EVENTS]:
            return PAUSED
        if work.effort[0] < 0 or registers[IS_CROWDED]:
            return PAUSED
        if nodes.total[COINS] > 0:
            status = _fire(work, mixture, runs, pick(nodes, COINS, runs.uniforms[drawn]))
            continue
        if nodes.total[REDUCTIONS] > 0:
            status = _reduce(work, mixture, runs)
            continue
        if registers[LIVING] > registers[MOST_LIVING]:
            return OVERGROWN
        registers[IS_CHECKED] = registers[STEPS] = 0
        total = nodes.total[DELAYS]
        if total <= 0 or runs.clock[0] + runs.exponentials[drawn] / total > next_time(runs):
            status = _record(mixture, runs)
            continue
        status = _fire(work, mixture, runs, pick(nodes, DELAYS, runs.uniforms[drawn]))
        if status >= 0:
            runs.clock[0] += runs.exponentials[drawn] / total
            runs.registers[EVENTS] += status
            runs.registers[ALL_EVENTS] += status
    return DONE if status >= 0 else status


def _add_pending(work: Work, mixture: Mixture, pending: Integers) -> int:
    for at in range(len(pending)):
        if pending[at] & COUNT:
            empty(work.soup)
            if unpack(work.catalogue, work.store, work.soup, pending[at] >> SHIFT) < 0:
                return SOUP_FULL
        while pending[at] & COUNT:
            status = check_soup(work, mixture) if work.effort[0] >= 0 else PAUSED
            if status < 0:
                return status
            times = 1 if work.soup.registers[NAMES] else pending[at] & COUNT
            add_soup(work, mixture, times)
            weigh_ports(work, mixture)
            pending[at] -= times
            work.effort[0] -= 40 * work.soup.registers[COMPONENTS]
    return 0


def _reduce(work: Work, mixture: Mixture, runs: Runs) -> int:
    registers, nodes = mixture.registers, mixture.nodes
    if registers[STEPS] > registers[PATIENCE] and not registers[IS_CHECKED]:
        return HARD  # perhaps a time-lock
    node = pick(nodes, REDUCTIONS, runs.uniforms[runs.registers[DRAWN]])
    if not (work.registers[LISTS_ALL] or registers[IS_CHECKED]):
        is_only = members(nodes, REDUCTIONS) == 1 and _is_one_redex(mixture, node)
        node = node if is_only or _is_sole(work, mixture, node) else _any_sole(work, mixture)
    status = _fire(work, mixture, runs, node) if node else HARD
    registers[STEPS] += int(status > 0)
    return status


def _is_one_redex(mixture: Mixture, node: int) -> bool:
    nodes = mixture.nodes
    return bool(nodes.owner[node] > 0 or (members(nodes, node + 1) == 1 and members(nodes, node + 2) == 1))


def _any_sole(work: Work, mixture: Mixture) -> int:
    """Visits the tree of reductions in preorder. 0 if none is sole."""
    nodes, node = mixture.nodes, REDUCTIONS
    while node == REDUCTIONS or not _is_sole(work, mixture, node):
        following = nodes.left[node] if nodes.left[node] else nodes.right[node]
        while not following and node != REDUCTIONS:
            parent = nodes.parent[node]
            following, node = nodes.right[parent] if nodes.left[parent] == node else 0, parent
        if not following:
            return 0
        node = following
    return node


def _is_sole(work: Work, mixture: Mixture, node: int) -> bool:
    """Whether the agents of a reduction can take part in no other, before it or time has passed."""
    nodes, kinds, summands = mixture.nodes, work.catalogue.kinds, work.catalogue.summands
    if not _is_one_redex(mixture, node):
        return False
    one = other = nodes.owner[node]
    if one < 0:
        one, other = nodes.owner[pick(nodes, node + 1, 0.0)], nodes.owner[pick(nodes, node + 2, 0.0)]
    reductions = 0
    for side in range(1 if one == other else 2):
        agent = other if side else one
        for summand in range(
            kinds.first_summand[mixture.agents.kind[agent]], kinds.end_summand[mixture.agents.kind[agent]]
        ):
            action = summands.action[summand]
            reductions += int(action <= EVENT)
            channel = channel_of(work, mixture, agent, summand) if action >= OUTPUT else 0
            if action < OUTPUT or rate_on(work, mixture, summand, channel):
                continue
            own = _threatens(work, mixture, one, channel) + (
                _threatens(work, mixture, other, channel) if one != other else 0
            )
            is_global = channel < 0 and work.catalogue.fixed.is_global[-1 - channel] != 0
            if is_global or own < mixture.channels.threats[channel_at(channel)]:
                return False
            if action == OUTPUT:
                reductions += members(nodes, mixture.ports.node[port_of(mixture, channel, summands.arity[summand])] + 2)
    return reductions == 1


def _threatens(work: Work, mixture: Mixture, agent: int, name: int) -> int:
    kinds, kind = work.catalogue.kinds, mixture.agents.kind[agent]
    for slot in range(kinds.slots[kind]):
        if mixture.held[mixture.agents.first_name[agent] + slot] == name:
            return int(work.catalogue.slots.threat[kinds.first_slot[kind] + slot] != 0)
    return 0


def _fire(work: Work, mixture: Mixture, runs: Runs, node: int) -> int:
    """1 for an event, and 0 for a component that has drawn itself as its partner. Else nothing has changed."""
    nodes, soup, drawn = mixture.nodes, work.soup, runs.registers[DRAWN]
    empty(soup)
    taker = 0
    if nodes.owner[node] < 0:
        node, taker = pick(nodes, node + 1, runs.uniforms[drawn + 1]), pick(nodes, node + 2, runs.uniforms[drawn + 2])
        copies = mixture.agents.copies[nodes.owner[node]]
        if nodes.owner[node] == nodes.owner[taker] and runs.uniforms[drawn + 3] * copies < 1:
            runs.registers[DRAWN] += DRAWS_PER_EVENT
            return 0
    status = _follow(work, mixture, node, 0)
    status = _follow(work, mixture, taker, node) if taker and status >= 0 else status
    status = check_soup(work, mixture) if status >= 0 else status
    if status < 0:
        return status
    add_soup(work, mixture, 1)  # first, so that no name is freed which goes on
    change(work, mixture, nodes.owner[node], -1)
    if taker:
        change(work, mixture, nodes.owner[taker], -1)
    weigh_ports(work, mixture)
    for component in range(soup.registers[COMPONENTS]):
        mixture.registers[IS_CROWDED] |= mixture.census.copies[soup.components.kind[component]] & TOO_MANY
    work.effort[0] -= 40 * soup.registers[COMPONENTS]
    runs.registers[DRAWN] += DRAWS_PER_EVENT
    return 1


def _summand_of(work: Work, mixture: Mixture, node: int) -> int:
    agent = mixture.nodes.owner[node]
    summand: int = (
        work.catalogue.kinds.first_summand[mixture.agents.kind[agent]] + node - mixture.agents.first_node[agent]
    )
    return summand


def _follow(work: Work, mixture: Mixture, node: int, output: int) -> int:
    """Put what follows a summand into the soup. An input comes with the node of the output that it takes."""
    catalogue, agents, arguments = work.catalogue, mixture.agents, work.soup.arguments
    agent, summand = mixture.nodes.owner[node], _summand_of(work, mixture, node)
    slots = catalogue.kinds.slots[agents.kind[agent]]
    for at in range(slots + (catalogue.summands.arity[summand] if output else 0)):
        if at < slots:
            name = mixture.held[agents.first_name[agent] + at]
        else:
            operand = catalogue.summands.first_operand[_summand_of(work, mixture, output)] + 1 + at - slots
            name = name_of(catalogue, mixture.held, agents.first_name[mixture.nodes.owner[output]], operand)
        arguments[at] = name if name < 0 else name + OLD
    return continue_with(catalogue, work.store, work.soup, agents.kind[agent], summand, False)


def _record(mixture: Mixture, runs: Runs) -> int:
    """The words are of kinds, not of fragments."""
    census, kept = mixture.census, 0
    start = runs.starts[runs.registers[SAMPLES]]
    if start + mixture.registers[KINDS] > len(runs.words):
        return OUTPUT_FULL
    for at in range(mixture.registers[KINDS]):
        kind = census.listed[at]
        census.is_listed[kind] = int(census.copies[kind] > 0)
        if census.copies[kind]:
            census.listed[kept], runs.words[start + kept] = kind, kind << SHIFT | census.copies[kind]
            kept += 1
    mixture.registers[KINDS] = kept
    close_sample(runs, start + kept, mixture.nodes.total[DELAYS] <= 0)
    return SAMPLED if mixture.registers[STOPS_AT_SAMPLES] else 0
