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
from markovpi_eg.kernel.packing import DONE, HARD, HAS_RELAYS, OUTPUT_FULL, PAUSED, Integers, Scratch
from markovpi_eg.simulation.agent_views import look_at, read_rates, record_areas, write_state
from markovpi_eg.simulation.clocks import (
    RUNNING,
    hand_over,
    has_general_delay,
    has_nodes,
    holder_of_agent,
    holder_of_fragment,
    next_delay,
    next_due,
    next_holder,
    note_spared,
    put_at_risk,
    start_timers,
)
from markovpi_eg.simulation.firing import AT_ONCE, BY_RATE, BY_TIMER, add_agents, fire, port_of_broadcast, record_area
from markovpi_eg.simulation.joints import find_trees, weigh_ports
from markovpi_eg.simulation.mixture import (
    BROADCASTS,
    COINS,
    DELAYS,
    INPUTS,
    IS_CHECKED,
    IS_CROWDED,
    KINDS,
    LAST_ARRIVAL,
    LIVING,
    MIXTURE_FULL,
    MOST_LIVING,
    OUTPUTS,
    PATIENCE,
    READS_RATES,
    REDUCTIONS,
    STEPS,
    STOPS_AT_SAMPLES,
    Mixture,
    change,
    channel_at,
    channel_of,
    check_soup,
    port_of,
    rate_on,
    summand_of,
)
from markovpi_eg.simulation.runs import (
    CLOCKS_FULL,
    DRAWN,
    EVENTS,
    HAS_CLOCKS,
    HAS_RACED,
    KEEPS_STATES,
    NEVER_DUE,
    SAMPLES,
    Runs,
    close_sample,
    must_pause,
    next_time,
)
from markovpi_eg.simulation.trees import members, next_node, pick
from markovpi_eg.simulation.watching import (
    DEADLOCKED,
    HAS_GOAL,
    KEEPS_STAYS,
    OBSERVES,
    TANGIBLE,
    VANISHING,
    add_stay,
    has_room,
)
from markovpi_eg.statespace.space import COUNT, SHIFT

OVERGROWN, SAMPLED, UNFIT = range(MIXTURE_FULL - 1, MIXTURE_FULL - 4, -1)


def simulate(work: Work, mixture: Mixture, scratch: Scratch, runs: Runs, pending: Integers) -> int:
    """Go on to the end of the run. `pending` is used up: minus the agents that are to go, and the words to be added."""
    registers, nodes = mixture.registers, mixture.nodes
    status = _take_pending(work, mixture, runs, pending)
    while status >= 0 and runs.registers[EVENTS] >= 0:
        work.effort[0] -= 100
        if must_pause(runs) or work.effort[0] < 0 or registers[IS_CROWDED]:
            return PAUSED
        if nodes.total[COINS] > 0:
            coin = pick(nodes, COINS, runs.uniforms[runs.registers[DRAWN]])
            status = fire(work, mixture, runs, coin, AT_ONCE, runs.now[0])
        elif nodes.total[REDUCTIONS] > 0:
            status = look_at(work, mixture, scratch, runs, VANISHING) if runs.watch.registers[OBSERVES] else 0
            status = _reduce(work, mixture, runs) if status == 0 else status
        elif registers[LIVING] > registers[MOST_LIVING]:
            return OVERGROWN
        else:
            status = _stay(work, mixture, scratch, runs)
    return DONE if status >= 0 else status


def _take_pending(work: Work, mixture: Mixture, runs: Runs, pending: Integers) -> int:
    for at in range(len(pending)):
        if pending[at] < 0:
            if not has_room(runs, 1, 0):
                return OUTPUT_FULL
            record_area(mixture, runs, mixture.agents.kind[-pending[at]])
            change(work, mixture, -pending[at], -mixture.agents.copies[-pending[at]])
            weigh_ports(work, mixture)
            pending[at] = 0
        status = _add_copies(work, mixture, runs, pending, at) if pending[at] & COUNT else 0
        if status < 0:
            return status
    return 0


def _add_copies(work: Work, mixture: Mixture, runs: Runs, pending: Integers, at: int) -> int:
    """A fragment that has timers is one component, which takes them along."""
    clocks, fragment = runs.clocks, pending[at] >> SHIFT
    empty(work.soup)
    if unpack(work.catalogue, work.store, work.soup, fragment) < 0:
        return SOUP_FULL
    while pending[at] & COUNT:
        status = check_soup(work, mixture) if work.effort[0] >= 0 else PAUSED
        if status < 0 or not has_room(runs, work.soup.registers[COMPONENTS], 0):
            return status if status < 0 else OUTPUT_FULL
        if runs.registers[HAS_CLOCKS] and not has_nodes(clocks):
            return CLOCKS_FULL
        times = 1 if work.soup.registers[NAMES] else pending[at] & COUNT
        add_agents(work, mixture, runs, times)
        weigh_ports(work, mixture)
        if runs.registers[HAS_CLOCKS]:
            hand_over(clocks, holder_of_fragment(fragment), holder_of_agent(mixture.registers[LAST_ARRIVAL]), times)
        pending[at] -= times
    return 0


def _stay(work: Work, mixture: Mixture, scratch: Scratch, runs: Runs) -> int:
    """Let time pass in a tangible state. Until a step is fired or a sample is recorded, all of this can be repeated."""
    registers, nodes, clocks, watch = mixture.registers, mixture.nodes, runs.clocks, runs.watch.registers
    registers[IS_CHECKED] = registers[STEPS] = 0
    status = read_rates(work, mixture, scratch) if registers[READS_RATES] else 0
    if status >= 0 and runs.registers[HAS_CLOCKS]:
        status = _start_timers(work, mixture, runs)
    total, begin = nodes.total[DELAYS], runs.now[0]
    is_deadlock = total <= 0 and clocks.registers[RUNNING] == 0
    if status >= 0 and watch[HAS_GOAL]:
        status = look_at(work, mixture, scratch, runs, DEADLOCKED if is_deadlock else TANGIBLE)
    if status or must_pause(runs):
        return status
    words = write_state(mixture) if watch[KEEPS_STAYS] else 0
    if words < 0 or not has_room(runs, 0, words):
        return words if words < 0 else OUTPUT_FULL
    drawn, horizon = runs.registers[DRAWN], next_time(runs)
    time = begin + runs.exponentials[drawn] / total if total > 0 else NEVER_DUE
    if time < min(horizon, next_due(clocks)):
        status = fire(work, mixture, runs, pick(nodes, DELAYS, runs.uniforms[drawn]), BY_RATE, time)
    elif clocks.registers[RUNNING] and next_due(clocks) <= horizon:
        agent = next_holder(clocks) // 2
        first = work.catalogue.kinds.first_summand[mixture.agents.kind[agent]]
        node = mixture.agents.first_node[agent] + next_delay(clocks, work.catalogue.summands.rate, first) - first
        status = fire(work, mixture, runs, node, BY_TIMER, next_due(clocks))
    else:
        return _record(mixture, runs, words, is_deadlock)
    if status >= 0 and watch[KEEPS_STAYS]:
        add_stay(runs, mixture.words, words, runs.now[0] - begin, False)
    return status


def _start_timers(work: Work, mixture: Mixture, runs: Runs) -> int:
    agents, kinds, summands = mixture.agents, work.catalogue.kinds, work.catalogue.summands
    note_spared(runs)
    while mixture.registers[LAST_ARRIVAL]:
        agent = mixture.registers[LAST_ARRIVAL]
        first, end = kinds.first_summand[agents.kind[agent]], kinds.end_summand[agents.kind[agent]]
        if has_general_delay(runs.clocks, summands.rate, first, end):
            holder = holder_of_agent(agent)
            status = start_timers(runs, holder, agents.copies[agent], summands.rate, summands.copies, first, end)
            if status < 0:
                return status
        mixture.registers[LAST_ARRIVAL], agents.arrived_before[agent] = max(0, agents.arrived_before[agent]), 0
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
    if runs.registers[HAS_CLOCKS] and registers[IS_CHECKED] and not work.registers[LISTS_ALL] and nodes.owner[node] < 0:
        _put_rivals_at_risk(mixture, runs, node + OUTPUTS)
        _put_rivals_at_risk(mixture, runs, node + INPUTS)
    runs.registers[HAS_RACED] |= int(not is_only)
    status = fire(work, mixture, runs, node, AT_ONCE, runs.now[0]) if node else HARD
    registers[STEPS] += int(status > 0)
    return status


def _put_rivals_at_risk(mixture: Mixture, runs: Runs, root: int) -> None:
    node = next_node(mixture.nodes, root, root)
    while node:
        put_at_risk(runs.clocks, holder_of_agent(mixture.nodes.owner[node]))
        node = next_node(mixture.nodes, root, node)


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


def _record(mixture: Mixture, runs: Runs, words: int, is_deadlock: bool) -> int:
    """The words of a sample are of kinds, not of fragments."""
    census, kept, start = mixture.census, 0, runs.starts[runs.registers[SAMPLES]]
    if start + mixture.registers[KINDS] > len(runs.words) or not has_room(runs, mixture.registers[KINDS], words):
        return OUTPUT_FULL
    end = next_time(runs) if next_time(runs) < NEVER_DUE else runs.now[0]
    if runs.watch.registers[KEEPS_STAYS]:
        add_stay(runs, mixture.words, words, end - runs.now[0], is_deadlock)
    runs.now[0] = end
    record_areas(mixture, runs)
    for at in range(mixture.registers[KINDS]):
        kind = census.listed[at]
        runs.words[start + at], kept = kind << SHIFT | census.copies[kind], kept + runs.registers[KEEPS_STATES]
    close_sample(runs, start + kept, is_deadlock)
    return SAMPLED if mixture.registers[STOPS_AT_SAMPLES] else 0
