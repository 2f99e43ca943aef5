"""A state as *agents*: components that are linked by their names, and never put in any order.

Equal components are one agent with copies. Each summand of an agent is a node in a tree: that of the delays, that of
the reductions, that of the coins' branches, or that of the outputs or inputs of a port. A port is a node in one of the
first two, with the product of its two sides as its weight. So adding or removing an agent costs the same, whatever it
is linked to.

A joint input has a further node for each input, by which it waits in a tree of that port. It is weighed anew whenever
the port changes.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.engines.egraph.sums import BRANCH, EVENT, INPUT, JOINT, OUTPUT, TIMED
from markovpi_eg.kernel.fragments.layout import COMPONENTS, NAMES, UNANSWERED, USES
from markovpi_eg.kernel.fragments.offers import arity_of, channel_operand, meeting_rate, ports_of
from markovpi_eg.kernel.fragments.soup import arrange, name_of
from markovpi_eg.kernel.fragments.work import HAS_BROADCASTS, Work
from markovpi_eg.kernel.packing import HAS_PARTIES, LOW_62, ODD, Floats, Integers
from markovpi_eg.kernel.rates import NEVER, NO_RATE
from markovpi_eg.simulation.trees import TreeNodes, reset, set_weight

# Registers: how much of each array has been used, and the first of what has been freed. Number 0 is never used.
AGENTS, HELD, NODES, BOUND, PORTS, FREE_NAME, FREE_PORT, LIVING, HASHED, LAST_CHANGED, KINDS = range(11)
# STEPS counts the reductions of this instant, and PATIENCE how many may pass unchecked. BROADCASTS are those on offer.
IS_CHECKED, STEPS, PATIENCE, IS_CROWDED, STOPS_AT_SAMPLES, DRAWS_PER_EVENT, BROADCASTS, MOST_LIVING = range(11, 19)
# The last agent that has gained copies, if those are listed. Whether rates read the state, and one without a value is
# known to be in no step. Whether formulas need the fragments, and the length of those that Python has written, plus 1.
LAST_ARRIVAL, LISTS_ARRIVALS, READS_RATES, IS_EXCUSED, NEEDS_LINKS, LINKED_WORDS = range(19, 25)
# What follows the node of a port: the roots of its trees, and the node of the meetings of its weighted outputs.
# Only a model with joint inputs, weights or broadcasts has those from WEIGHTED on.
OUTPUTS, INPUTS, WEIGHTED, JOINTS, WEIGHTED_MEETING = range(1, 6)
DELAYS, REDUCTIONS, COINS = 1, 2, 3  # the roots of those trees
MIXTURE_FULL = -102
OLD = 1 << 40  # is added to a bound name in the soup, whose own names count from 0


class Agents(NamedTuple):
    kind: Integers
    copies: Integers
    first_name: Integers
    first_node: Integers
    is_awake: Integers  # it has a tau, or an offer on a channel without a rate
    next: Integers  # in its bucket, or among the free ones of its kind
    arrived_before: Integers  # in the list of those that may lack timers; 0 if it is not in that


class Channels(NamedTuple):
    """What is known of each name, at the place that `channel_at` gives."""

    rate: Integers
    holders: Integers
    threats: Integers  # the slots of agents that are awake, and may use it or pass it on
    first_port: Integers
    next_free: Integers


class Ports(NamedTuple):
    arity: Integers
    rate: Integers  # of its channel
    node: Integers
    next: Integers  # of its channel, or among the free ones
    changed_before: Integers  # in the list of those that `weigh_ports` has to see; 0 if it is not in that
    own_pairs: Floats  # of an output and an input in one component
    choosers: Integers  # the inputs of agents that have several here. They are counted only if there are broadcasts


class Trees(NamedTuple):
    """By party of a step: the one or two trees that it is drawn from, and where a search or a draw has got to."""

    root: Integers
    other_root: Integers  # 0 for none
    visited: Integers  # one of the two
    node: Integers


class KindCounts(NamedTuple):
    """How many agents there are of each kind."""

    copies: Integers
    first_free: Integers
    is_listed: Integers
    listed: Integers  # the kinds that may be present
    since: Floats  # the time up to which its area has been recorded


class Mixture(NamedTuple):
    registers: Integers
    agents: Agents
    held: Integers  # the names of the agents
    buckets: Integers
    channels: Channels
    ports: Ports
    nodes: TreeNodes  # the owner is an agent, or minus a port
    trees: Trees
    census: KindCounts
    stand_in: Integers  # by kind: a fragment of one such component, plus 1
    tally: Integers  # by fixed name: under which its events are counted, plus 1
    words: Integers  # the state, for formulas to read


def channel_at(name: int) -> int:
    return -2 * name - 1 if name < 0 else 2 * name


def _channel_rate(work: Work, mixture: Mixture, name: int) -> int:
    rate: int = work.catalogue.fixed.rate[-1 - name] if name < 0 else mixture.channels.rate[channel_at(name)]
    return rate


def rate_on(work: Work, mixture: Mixture, summand: int, position: int, name: int) -> int:
    """As `meeting_rate`, for the port at a position."""
    return meeting_rate(work.catalogue, summand, position, _channel_rate(work, mixture, name))


def summand_of(work: Work, mixture: Mixture, node: int) -> int:
    agent = mixture.nodes.owner[node]
    first: int = work.catalogue.kinds.first_summand[mixture.agents.kind[agent]]
    return first + node - int(mixture.agents.first_node[agent])


def _nodes_of(work: Work, kind: int) -> int:
    """How many an agent has."""
    first, end = work.catalogue.kinds.first_summand[kind], work.catalogue.kinds.end_summand[kind]
    count: int = end - first
    for summand in range(first, end if work.rules.registers[HAS_PARTIES] and first >= 0 else first):
        count += ports_of(work.catalogue, summand) if work.catalogue.summands.action[summand] == JOINT else 0
    return count


def check_soup(work: Work, mixture: Mixture) -> int:
    """0 if the soup can be added: its kinds are known, and there is room."""
    kinds, soup, registers = work.catalogue.kinds, work.soup, mixture.registers
    status = nodes = 0
    for component in range(soup.registers[COMPONENTS]):
        kind = soup.components.kind[component]
        nodes += _nodes_of(work, kind)
        if kinds.first_summand[kind] < 0:
            work.by_kind.is_wanted[kind], status = 1, UNANSWERED
    is_full = (
        registers[AGENTS] + soup.registers[COMPONENTS] >= min(len(mixture.agents.kind), len(mixture.buckets))
        or registers[HELD] + soup.registers[USES] > len(mixture.held)
        or registers[NODES] + (2 + WEIGHTED_MEETING) * nodes > len(mixture.nodes.owner)
        or registers[PORTS] + nodes >= len(mixture.ports.node)
        or 2 * (registers[BOUND] + soup.registers[NAMES] + 1) > len(mixture.channels.rate)
    )
    return status if status else MIXTURE_FULL if is_full else 0


def add_soup(work: Work, mixture: Mixture, times: int) -> None:
    """Add the soup's components, with new names for its own. It is left as it was."""
    soup, registers, channels = work.soup, mixture.registers, mixture.channels
    if registers[HASHED] != len(mixture.buckets):
        _hash_again(work, mixture)
    for name in range(soup.registers[NAMES]):
        bound = registers[FREE_NAME]
        if bound:
            registers[FREE_NAME] = channels.next_free[channel_at(bound)]
        else:
            registers[BOUND] = bound = registers[BOUND] + 1
        soup.names.label[name], channels.rate[channel_at(bound)] = bound, soup.names.rate[name]
    for component in range(soup.registers[COMPONENTS]):
        kind, first = soup.components.kind[component], soup.components.first_use[component]
        if soup.components.copies[component] == 0:  # a mismatch has left nothing
            continue
        for slot in range(work.catalogue.kinds.slots[kind]):
            name = soup.uses.name[first + slot]
            soup.message[slot] = name if name < 0 else name - OLD if name >= OLD else soup.names.label[name]
        if work.catalogue.kinds.is_symmetric[kind]:
            arrange(work.catalogue, kind, soup.message, 0, soup.code)
        change(work, mixture, _agent_for(work, mixture, kind, soup.message), times * soup.components.copies[component])
    for name in range(soup.registers[NAMES]):
        bound = soup.names.label[name]
        if channels.holders[channel_at(bound)] == 0:
            channels.next_free[channel_at(bound)], registers[FREE_NAME] = registers[FREE_NAME], bound


def change(work: Work, mixture: Mixture, agent: int, more: int) -> None:
    """Add copies of an agent, or take them away."""
    catalogue, agents, nodes, census = work.catalogue, mixture.agents, mixture.nodes, mixture.census
    summands, kind, before = catalogue.summands, agents.kind[agent], agents.copies[agent]
    agents.copies[agent] = copies = before + more
    census.copies[kind] += more
    if more > 0 and mixture.registers[LISTS_ARRIVALS] and not agents.arrived_before[agent]:
        agents.arrived_before[agent] = mixture.registers[LAST_ARRIVAL] if mixture.registers[LAST_ARRIVAL] else -1
        mixture.registers[LAST_ARRIVAL] = agent
    if not census.is_listed[kind]:
        census.is_listed[kind], census.listed[mixture.registers[KINDS]] = 1, kind
        mixture.registers[KINDS] += 1
    first, end, is_awake = catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind], False
    waiting = agents.first_node[agent] + end - first  # the next node by which a joint input waits
    for summand in range(first, end):
        node, action = agents.first_node[agent] + summand - first, summands.action[summand]
        weight = float(copies) * summands.copies[summand]
        if action in (TIMED, BRANCH):
            root = DELAYS if action == TIMED else COINS
            set_weight(nodes, root, node, weight * work.rules.rates[summands.rate[summand]])
        elif action <= EVENT:
            set_weight(nodes, REDUCTIONS, node, weight)
            is_awake = True
        elif action <= INPUT:
            is_awake |= _change_offer(work, mixture, node, summand, more)
        elif action == JOINT:
            is_awake |= _change_joint(work, mixture, node, summand, waiting)
            waiting += ports_of(catalogue, summand)
        elif rate_on(work, mixture, summand, 0, channel_of(work, mixture, agent, summand, 0)) != NEVER:
            port_of(work, mixture, channel_of(work, mixture, agent, summand, 0), summands.arity[summand])
            set_weight(nodes, REDUCTIONS, node, weight)
            mixture.registers[BROADCASTS] += int(before == 0) - int(copies == 0)
            is_awake = True
    agents.is_awake[agent] = int(is_awake)
    if before == 0 or copies == 0:
        _count_holder(work, mixture, agent, 1 if copies else -1)


def _change_offer(work: Work, mixture: Mixture, node: int, summand: int, more: int) -> bool:
    """Bring the node of an output or an input up to its agent's copies. True if it can be part of a reduction."""
    summands, ports, agent = work.catalogue.summands, mixture.ports, mixture.nodes.owner[node]
    channel, arity, copies = (
        channel_of(work, mixture, agent, summand, 0),
        summands.arity[summand],
        mixture.agents.copies[agent],
    )
    rate, tree, weight = rate_on(work, mixture, summand, 0, channel), INPUTS, float(copies) * summands.copies[summand]
    if rate == NEVER:
        return False
    port = _changed_port(work, mixture, channel, arity)
    if summands.rate[summand] != NO_RATE:
        tree, weight = WEIGHTED, weight * work.rules.rates[summands.rate[summand]]
    elif summands.action[summand] == OUTPUT:
        tree = OUTPUTS
        ports.own_pairs[port] += (
            float(more) * summands.copies[summand] * _own_inputs(work, mixture, agent, channel, arity)
        )
    elif work.registers[HAS_BROADCASTS] and _own_inputs(work, mixture, agent, channel, arity) > 1:
        ports.choosers[port] += int(copies == more) - int(copies == 0)
    set_weight(mixture.nodes, ports.node[port] + tree, node, weight)
    return rate == NO_RATE


def _change_joint(work: Work, mixture: Mixture, node: int, joint: int, waiting: int) -> bool:
    """Let a joint input wait at its ports while its agent lives. True if it can be a reduction."""
    agent, is_urgent = mixture.nodes.owner[node], True
    set_weight(mixture.nodes, DELAYS, node, 0.0)
    for position in range(ports_of(work.catalogue, joint)):
        channel = channel_of(work, mixture, agent, joint, position)
        port = _changed_port(work, mixture, channel, arity_of(work.catalogue, joint, position))
        is_urgent &= rate_on(work, mixture, joint, position, channel) == NO_RATE
        lives = 1.0 if mixture.agents.copies[agent] else 0.0
        set_weight(mixture.nodes, mixture.ports.node[port] + JOINTS, waiting + position, lives)
    return is_urgent


def _changed_port(work: Work, mixture: Mixture, channel: int, arity: int) -> int:
    port, registers = port_of(work, mixture, channel, arity), mixture.registers
    if not mixture.ports.changed_before[port]:
        mixture.ports.changed_before[port] = registers[LAST_CHANGED] if registers[LAST_CHANGED] else -1
        registers[LAST_CHANGED] = port
    return port


def channel_of(work: Work, mixture: Mixture, agent: int, summand: int, position: int) -> int:
    at = channel_operand(work.catalogue, summand, position)
    return name_of(work.catalogue, mixture.held, mixture.agents.first_name[agent], at)


def port_of(work: Work, mixture: Mixture, channel: int, arity: int) -> int:
    ports, registers = mixture.ports, mixture.registers
    port: int = mixture.channels.first_port[channel_at(channel)]
    while port and ports.arity[port] != arity:
        port = ports.next[port]
    if port:
        return port
    port = int(registers[FREE_PORT])
    if port:
        registers[FREE_PORT] = ports.next[port]
    else:
        registers[PORTS] = port = registers[PORTS] + 1
        ports.node[port] = _new_nodes(
            mixture, 1 + (WEIGHTED_MEETING if work.rules.registers[HAS_PARTIES] else INPUTS), -port
        )
    ports.arity[port], ports.own_pairs[port], ports.changed_before[port] = arity, 0.0, 0
    ports.rate[port], ports.choosers[port] = _channel_rate(work, mixture, channel), 0
    ports.next[port] = mixture.channels.first_port[channel_at(channel)]
    mixture.channels.first_port[channel_at(channel)] = port
    return port


def _own_inputs(work: Work, mixture: Mixture, agent: int, channel: int, arity: int) -> int:
    kinds, summands, inputs = work.catalogue.kinds, work.catalogue.summands, 0
    for summand in range(
        kinds.first_summand[mixture.agents.kind[agent]], kinds.end_summand[mixture.agents.kind[agent]]
    ):
        is_input = summands.action[summand] == INPUT and summands.arity[summand] == arity
        if is_input and channel_of(work, mixture, agent, summand, 0) == channel:
            inputs += summands.copies[summand]
    return inputs


def _new_nodes(mixture: Mixture, count: int, owner: int) -> int:
    first: int = mixture.registers[NODES]
    for node in range(first, first + count):
        reset(mixture.nodes, node, owner)
    mixture.registers[NODES] = first + count
    return first


def _bucket(work: Work, mixture: Mixture, kind: int, names: Integers, first: int) -> int:
    mixed = kind * ODD & LOW_62
    for slot in range(work.catalogue.kinds.slots[kind]):
        mixed = (mixed ^ mixed >> 31 ^ channel_at(names[first + slot])) * ODD & LOW_62
    return int((mixed >> 30) % len(mixture.buckets))


def _hash_again(work: Work, mixture: Mixture) -> None:
    agents = mixture.agents
    for bucket in range(len(mixture.buckets)):
        mixture.buckets[bucket] = 0
    for agent in range(1, mixture.registers[AGENTS] + 1):
        if agents.copies[agent]:
            bucket = _bucket(work, mixture, agents.kind[agent], mixture.held, agents.first_name[agent])
            agents.next[agent], mixture.buckets[bucket] = mixture.buckets[bucket], agent
    mixture.registers[HASHED] = len(mixture.buckets)


def _agent_for(work: Work, mixture: Mixture, kind: int, names: Integers) -> int:
    agents, registers, kinds = mixture.agents, mixture.registers, work.catalogue.kinds
    bucket = _bucket(work, mixture, kind, names, 0)
    agent: int = mixture.buckets[bucket]
    while agent:
        difference = agents.kind[agent] ^ kind
        for slot in range(0 if difference else kinds.slots[kind]):
            difference |= mixture.held[agents.first_name[agent] + slot] ^ names[slot]
        if difference == 0:
            return agent
        agent = agents.next[agent]
    agent = mixture.census.first_free[kind]
    if agent:
        mixture.census.first_free[kind] = agents.next[agent]
    else:
        registers[AGENTS] = agent = registers[AGENTS] + 1
        agents.kind[agent], agents.copies[agent], agents.first_name[agent] = kind, 0, registers[HELD]
        agents.first_node[agent], agents.arrived_before[agent] = _new_nodes(mixture, _nodes_of(work, kind), agent), 0
        registers[HELD] += kinds.slots[kind]
    for slot in range(kinds.slots[kind]):
        mixture.held[agents.first_name[agent] + slot] = names[slot]
    agents.next[agent], mixture.buckets[bucket] = mixture.buckets[bucket], agent
    return int(agent)


def _count_holder(work: Work, mixture: Mixture, agent: int, more: int) -> None:
    """Enter a new agent with its names, or free one that is gone, and the names that only it had."""
    agents, channels, registers, kinds = mixture.agents, mixture.channels, mixture.registers, work.catalogue.kinds
    kind = agents.kind[agent]
    registers[LIVING] += more
    for slot in range(kinds.slots[kind]):
        name = mixture.held[agents.first_name[agent] + slot]
        at = channel_at(name)
        channels.holders[at] += more
        if agents.is_awake[agent] and work.catalogue.slots.threat[kinds.first_slot[kind] + slot]:
            channels.threats[at] += more
        if name > 0 and channels.holders[at] == 0:
            channels.next_free[at], registers[FREE_NAME] = registers[FREE_NAME], name
            while channels.first_port[at]:
                port = channels.first_port[at]
                channels.first_port[at], mixture.ports.next[port] = mixture.ports.next[port], registers[FREE_PORT]
                registers[FREE_PORT] = port
    if more < 0:
        bucket = _bucket(work, mixture, kind, mixture.held, agents.first_name[agent])
        before = mixture.buckets[bucket]
        if before == agent:
            mixture.buckets[bucket] = agents.next[agent]
        else:
            while agents.next[before] != agent:
                before = agents.next[before]
            agents.next[before] = agents.next[agent]
        agents.next[agent], mixture.census.first_free[kind] = mixture.census.first_free[kind], agent
