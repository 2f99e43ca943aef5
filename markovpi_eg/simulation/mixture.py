"""A state as *agents*: components that are linked by their names, and never put in any order.

Equal components are one agent with copies. Each summand of an agent is a node in a tree: that of the delays, that of
the reductions, that of the coins' branches, or that of the outputs or inputs of a port. A port is a node in one of the
first two, with the product of its two sides as its weight. So adding or removing an agent costs the same, whatever it
is linked to.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.engines.egraph.sums import BRANCH, EVENT, INPUT, OUTPUT, TIMED
from markovpi_eg.kernel.fragments.layout import COMPONENTS, NAMES, UNANSWERED, USES
from markovpi_eg.kernel.fragments.redexes import meeting_rate
from markovpi_eg.kernel.fragments.soup import arrange, name_of
from markovpi_eg.kernel.fragments.work import Work
from markovpi_eg.kernel.packing import LOW_62, ODD, Floats, Integers
from markovpi_eg.kernel.rates import NEVER
from markovpi_eg.simulation.trees import TreeNodes, reset, set_weight

# Registers: how much of each array has been used, and the first of what has been freed. Number 0 is never used.
AGENTS, HELD, NODES, BOUND, PORTS, FREE_NAME, FREE_PORT, LIVING, HASHED, LAST_CHANGED, KINDS = range(11)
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


class Channels(NamedTuple):
    """What is known of each name, at the place that `channel_at` gives."""

    rate: Integers
    holders: Integers
    threats: Integers  # the slots of agents that are awake, and may use it or pass it on
    first_port: Integers
    next_free: Integers


class Ports(NamedTuple):
    arity: Integers
    rate: Integers
    node: Integers  # the roots of its outputs and of its inputs follow
    next: Integers  # of its channel, or among the free ones
    changed_before: Integers  # in the list of those that `weigh_ports` has to see; 0 if it is not in that
    own_pairs: Floats  # of an output and an input in one component


class KindCounts(NamedTuple):
    """How many agents there are of each kind."""

    copies: Integers
    first_free: Integers
    is_listed: Integers
    listed: Integers  # the kinds that may be present


class Mixture(NamedTuple):
    registers: Integers
    agents: Agents
    held: Integers  # the names of the agents
    buckets: Integers
    channels: Channels
    ports: Ports
    nodes: TreeNodes  # the owner is an agent, or minus a port
    census: KindCounts


def channel_at(name: int) -> int:
    return -2 * name - 1 if name < 0 else 2 * name


def rate_on(work: Work, mixture: Mixture, offer: int, name: int) -> int:
    rate: int = work.catalogue.fixed.rate[-1 - name] if name < 0 else mixture.channels.rate[channel_at(name)]
    return meeting_rate(work.catalogue, offer, rate)


def check_soup(work: Work, mixture: Mixture) -> int:
    """0 if the soup can be added: its kinds are known, and there is room."""
    kinds, soup, registers = work.catalogue.kinds, work.soup, mixture.registers
    status = summands = 0
    for component in range(soup.registers[COMPONENTS]):
        kind = soup.components.kind[component]
        summands += kinds.end_summand[kind] - kinds.first_summand[kind]
        if kinds.first_summand[kind] < 0:
            work.by_kind.is_wanted[kind], status = 1, UNANSWERED
    is_full = (
        registers[AGENTS] + soup.registers[COMPONENTS] >= min(len(mixture.agents.kind), len(mixture.buckets))
        or registers[HELD] + soup.registers[USES] > len(mixture.held)
        or registers[NODES] + 4 * summands > len(mixture.nodes.owner)
        or registers[PORTS] + summands >= len(mixture.ports.node)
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
    if not census.is_listed[kind]:
        census.is_listed[kind], census.listed[mixture.registers[KINDS]] = 1, kind
        mixture.registers[KINDS] += 1
    first, end, is_awake = catalogue.kinds.first_summand[kind], catalogue.kinds.end_summand[kind], False
    for summand in range(first, end):
        node, action = agents.first_node[agent] + summand - first, summands.action[summand]
        weight = float(copies) * summands.copies[summand]
        if action in (TIMED, BRANCH):
            root = DELAYS if action == TIMED else COINS
            set_weight(nodes, root, node, weight * work.rules.rates[summands.rate[summand]])
        elif action <= EVENT:
            set_weight(nodes, REDUCTIONS, node, weight)
            is_awake = True
        else:
            channel = channel_of(work, mixture, agent, summand)
            rate = rate_on(work, mixture, summand, channel)
            is_awake |= rate == 0
            if rate != NEVER:
                port = port_of(mixture, channel, summands.arity[summand])
                if not mixture.ports.changed_before[port]:
                    mixture.ports.changed_before[port] = (
                        mixture.registers[LAST_CHANGED] if mixture.registers[LAST_CHANGED] else -1
                    )
                    mixture.registers[LAST_CHANGED], mixture.ports.rate[port] = port, rate
                if action == OUTPUT:
                    inputs = _own_inputs(work, mixture, agent, channel, summands.arity[summand])
                    mixture.ports.own_pairs[port] += float(more) * summands.copies[summand] * inputs
                set_weight(nodes, mixture.ports.node[port] + (1 if action == OUTPUT else 2), node, weight)
    agents.is_awake[agent] = int(is_awake)
    if before == 0 or copies == 0:
        _count_holder(work, mixture, agent, 1 if copies else -1)


def channel_of(work: Work, mixture: Mixture, agent: int, summand: int) -> int:
    at = work.catalogue.summands.first_operand[summand]
    return name_of(work.catalogue, mixture.held, mixture.agents.first_name[agent], at)


def port_of(mixture: Mixture, channel: int, arity: int) -> int:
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
        ports.node[port] = _new_nodes(mixture, 3, -port)
    ports.arity[port], ports.own_pairs[port], ports.changed_before[port] = arity, 0.0, 0
    ports.next[port] = mixture.channels.first_port[channel_at(channel)]
    mixture.channels.first_port[channel_at(channel)] = port
    return port


def _own_inputs(work: Work, mixture: Mixture, agent: int, channel: int, arity: int) -> int:
    kinds, summands, inputs = work.catalogue.kinds, work.catalogue.summands, 0
    for summand in range(
        kinds.first_summand[mixture.agents.kind[agent]], kinds.end_summand[mixture.agents.kind[agent]]
    ):
        is_input = summands.action[summand] == INPUT and summands.arity[summand] == arity
        if is_input and channel_of(work, mixture, agent, summand) == channel:
            inputs += summands.copies[summand]
    return inputs


def weigh_ports(work: Work, mixture: Mixture) -> None:
    """Call this after the changes of an event, and before a port that they have freed can be used again.

    A weight includes the pairs within one component, unless there are no others. Drawing one is no event.
    """
    nodes, ports, port = mixture.nodes, mixture.ports, mixture.registers[LAST_CHANGED]
    mixture.registers[LAST_CHANGED] = 0
    while port > 0:
        node, rate = ports.node[port], ports.rate[port]
        pairs = nodes.total[node + 1] * nodes.total[node + 2]
        weight = pairs * (work.rules.rates[rate] if rate else 1.0) if pairs > ports.own_pairs[port] else 0.0
        set_weight(nodes, DELAYS if rate else REDUCTIONS, node, weight)
        following, ports.changed_before[port] = ports.changed_before[port], 0
        port = following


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
        agents.first_node[agent] = _new_nodes(mixture, kinds.end_summand[kind] - kinds.first_summand[kind], agent)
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
