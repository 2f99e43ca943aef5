"""Gillespie's method over a `Mixture`. An event's cost depends neither on the size of a complex nor on their variety.

Reductions are fired in a random order. That is the uniform scheduler. Without it, the order must make no difference:
a reduction that is the only one, or sole, may come first, and before any other Python has to check the state.
A broadcast whose listeners have a choice is UNFIT for agents, and the run goes back to the populations.
"""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import BROADCAST, EVENT, JOINT, OUTPUT
from markovpi_eg.kernel.fragments.layout import COMPONENTS, NAMES, SOUP_FULL
from markovpi_eg.kernel.fragments.offers import ports_of
from markovpi_eg.kernel.fragments.soup import empty, unpack
from markovpi_eg.kernel.fragments.work import LISTS_ALL, Work
from markovpi_eg.kernel.packing import DONE, HARD, HAS_RELAYS, OUTPUT_FULL, PAUSED, Integers
from markovpi_eg.simulation.firing import fire, port_of_broadcast
from markovpi_eg.simulation.joints import find_trees, weigh_ports
from markovpi_eg.simulation.mixture import (
    BROADCASTS,
    COINS,
    DELAYS,
    DRAWS_PER_EVENT,
    INPUTS,
    IS_CHECKED,
    IS_CROWDED,
    KINDS,
    LIVING,
    MIXTURE_FULL,
    MOST_LIVING,
    OUTPUTS,
    PATIENCE,
    REDUCTIONS,
    STEPS,
    STOPS_AT_SAMPLES,
    Mixture,
    add_soup,
    channel_at,
    channel_of,
    check_soup,
    port_of,
    rate_on,
    summand_of,
)
from markovpi_eg.simulation.runs import ALL_EVENTS, DRAWN, EVENTS, MOST_EVENTS, SAMPLES, Runs, close_sample, next_time
from markovpi_eg.simulation.trees import members, next_node, pick
from markovpi_eg.statespace.space import COUNT, SHIFT

OVERGROWN, SAMPLED, UNFIT = range(MIXTURE_FULL - 1, MIXTURE_FULL - 4, -1)


def simulate(work: Work, mixture: Mixture, runs: Runs, pending: Integers) -> int:
    """Go on to the end of the run. `pending` is the words of a state that are yet to be added, and is used up."""
    registers, nodes = mixture.registers, mixture.nodes
    status = _add_pending(work, mixture, pending)
    while status >= 0 and runs.registers[EVENTS] >= 0:
        drawn = runs.registers[DRAWN]
        work.effort[0] -= 100
        if (
            drawn + registers[DRAWS_PER_EVENT] > len(runs.uniforms)
            or runs.registers[EVENTS] > runs.registers[MOST_EVENTS]
        ):
            return PAUSED
        if work.effort[0] < 0 or registers[IS_CROWDED]:
            return PAUSED
        if nodes.total[COINS] > 0:
            status = fire(work, mixture, runs, pick(nodes, COINS, runs.uniforms[drawn]), False)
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
        status = fire(work, mixture, runs, pick(nodes, DELAYS, runs.uniforms[drawn]), True)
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
    if registers[BROADCASTS] and _has_unfit_broadcast(work, mixture):
        return UNFIT
    node = pick(nodes, REDUCTIONS, runs.uniforms[runs.registers[DRAWN]])
    is_only = members(nodes, REDUCTIONS) == 1 and _is_one_redex(work, mixture, node)
    if not (work.registers[LISTS_ALL] or registers[IS_CHECKED] or is_only):
        if registers[BROADCASTS] or work.rules.registers[HAS_RELAYS]:
            return HARD
        node = node if _is_sole(work, mixture, node) else _any_sole(work, mixture)
    status = fire(work, mixture, runs, node, False) if node else HARD
    registers[STEPS] += int(status > 0)
    return status


def _has_unfit_broadcast(work: Work, mixture: Mixture) -> bool:
    """One on a rated channel is an error, which the populations report."""
    node = next_node(mixture.nodes, REDUCTIONS, REDUCTIONS)
    while node:
        if _action_of(work, mixture, node) == BROADCAST:
            port = port_of_broadcast(work, mixture, node)
            if mixture.ports.choosers[port] or mixture.ports.rate[port]:
                return True
        node = next_node(mixture.nodes, REDUCTIONS, node)
    return False


def _action_of(work: Work, mixture: Mixture, node: int) -> int:
    """That of a port is OUTPUT."""
    return (
        int(work.catalogue.summands.action[summand_of(work, mixture, node)])
        if mixture.nodes.owner[node] > 0
        else OUTPUT
    )


def _is_one_redex(work: Work, mixture: Mixture, node: int) -> bool:
    nodes, action, is_one = mixture.nodes, _action_of(work, mixture, node), True
    if action == OUTPUT:
        return members(nodes, node + OUTPUTS) == 1 and members(nodes, node + INPUTS) == 1
    if action == JOINT:
        joint = summand_of(work, mixture, node)
        find_trees(work, mixture, nodes.owner[node], joint, False)
        for position in range(ports_of(work.catalogue, joint)):
            is_one &= members(nodes, mixture.trees.root[position]) == 1
    return is_one


def _any_sole(work: Work, mixture: Mixture) -> int:
    """0 if no reduction is sole."""
    node = next_node(mixture.nodes, REDUCTIONS, REDUCTIONS)
    while node and not _is_sole(work, mixture, node):
        node = next_node(mixture.nodes, REDUCTIONS, node)
    return node


def _is_sole(work: Work, mixture: Mixture, node: int) -> bool:
    """Whether the agents of a reduction can take part in no other, before it or time has passed."""
    nodes, kinds, summands = mixture.nodes, work.catalogue.kinds, work.catalogue.summands
    if not _is_one_redex(work, mixture, node):
        return False
    one = other = nodes.owner[node]
    if one < 0:
        one, other = nodes.owner[pick(nodes, node + OUTPUTS, 0.0)], nodes.owner[pick(nodes, node + INPUTS, 0.0)]
    reductions = 0
    for side in range(1 if one == other else 2):
        agent = other if side else one
        for summand in range(
            kinds.first_summand[mixture.agents.kind[agent]], kinds.end_summand[mixture.agents.kind[agent]]
        ):
            action = summands.action[summand]
            reductions += int(action <= EVENT)
            channel = channel_of(work, mixture, agent, summand, 0) if action >= OUTPUT else 0
            if action < OUTPUT or rate_on(work, mixture, summand, 0, channel):
                continue
            if action >= JOINT:
                return False
            own = _threatens(work, mixture, one, channel) + (
                _threatens(work, mixture, other, channel) if one != other else 0
            )
            is_global = channel < 0 and work.catalogue.fixed.is_global[-1 - channel] != 0
            if is_global or own < mixture.channels.threats[channel_at(channel)]:
                return False
            if action == OUTPUT:
                port = port_of(work, mixture, channel, summands.arity[summand])
                reductions += members(nodes, mixture.ports.node[port] + INPUTS)
    return reductions == 1


def _threatens(work: Work, mixture: Mixture, agent: int, name: int) -> int:
    kinds, kind = work.catalogue.kinds, mixture.agents.kind[agent]
    for slot in range(kinds.slots[kind]):
        if mixture.held[mixture.agents.first_name[agent] + slot] == name:
            return int(work.catalogue.slots.threat[kinds.first_slot[kind] + slot] != 0)
    return 0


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
