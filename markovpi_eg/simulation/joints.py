"""The steps of agents that have joint inputs or weights: whether one can happen, and which senders it gets.

Such a step has the product of the totals of some trees as its weight, one tree for each party. That counts draws in
which one component would act twice. Those are no event, and a step that has no other draw has the weight 0.
"""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import JOINT
from markovpi_eg.kernel.fragments.offers import arity_of, ports_of
from markovpi_eg.kernel.fragments.work import Work
from markovpi_eg.kernel.packing import HAS_PARTIES, Floats
from markovpi_eg.kernel.rates import NEVER, NO_RATE
from markovpi_eg.simulation.mixture import (
    DELAYS,
    INPUTS,
    JOINTS,
    LAST_CHANGED,
    OUTPUTS,
    REDUCTIONS,
    WEIGHTED,
    WEIGHTED_MEETING,
    Mixture,
    channel_of,
    port_of,
    rate_on,
)
from markovpi_eg.simulation.trees import next_node, pick, set_weight


def weigh_ports(work: Work, mixture: Mixture) -> None:
    """Call this after the changes of an event, and before a port that they have freed can be used again."""
    nodes, ports, port = mixture.nodes, mixture.ports, mixture.registers[LAST_CHANGED]
    mixture.registers[LAST_CHANGED] = 0
    while port > 0:
        node, rate = ports.node[port], ports.rate[port]
        factor, pairs = (
            work.rules.rates[rate] if rate else 1.0,
            nodes.total[node + OUTPUTS] * nodes.total[node + INPUTS],
        )
        set_weight(
            nodes, DELAYS if rate else REDUCTIONS, node, pairs * factor if pairs > ports.own_pairs[port] else 0.0
        )
        if work.rules.registers[HAS_PARTIES]:
            _weigh_parties(work, mixture, node, factor)
        following, ports.changed_before[port] = ports.changed_before[port], 0
        port = following


def _weigh_parties(work: Work, mixture: Mixture, base: int, factor: float) -> None:
    """Weigh the meetings of a port's weighted outputs, and the joint inputs that wait on it."""
    nodes, trees = mixture.nodes, mixture.trees
    trees.root[0], trees.root[1] = base + WEIGHTED, base + INPUTS
    trees.other_root[0] = trees.other_root[1] = 0
    weight = _draws(mixture, 0, 2) * factor
    set_weight(nodes, DELAYS, base + WEIGHTED_MEETING, weight)
    waiting = next_node(nodes, base + JOINTS, base + JOINTS)
    while waiting:
        agent = nodes.owner[waiting]
        first = work.catalogue.kinds.first_summand[mixture.agents.kind[agent]]
        for summand in range(first, work.catalogue.kinds.end_summand[mixture.agents.kind[agent]]):
            if work.catalogue.summands.action[summand] == JOINT:
                _weigh_joint(work, mixture, agent, summand, mixture.agents.first_node[agent] + summand - first)
        waiting = next_node(nodes, base + JOINTS, waiting)


def _weigh_joint(work: Work, mixture: Mixture, agent: int, joint: int, node: int) -> None:
    """While it can be a reduction, its delays do not matter."""
    catalogue, inputs = work.catalogue, ports_of(work.catalogue, joint)
    weight, factor = (
        float(mixture.agents.copies[agent]) * catalogue.summands.copies[joint],
        catalogue.summands.rate[joint],
    )
    weight, is_timed = weight * work.rules.rates[factor] if factor else weight, factor != NO_RATE
    set_weight(mixture.nodes, DELAYS, node, 0.0)
    for position in range(inputs):
        channel = channel_of(work, mixture, agent, joint, position)
        if rate_on(work, mixture, joint, position, channel) == NEVER:
            return
        factor = mixture.ports.rate[port_of(work, mixture, channel, arity_of(catalogue, joint, position))]
        weight, is_timed = weight * work.rules.rates[factor] if factor else weight, is_timed or factor != NO_RATE
    if not is_timed:
        find_trees(work, mixture, agent, joint, False)
        set_weight(mixture.nodes, REDUCTIONS, node, weight * _draws(mixture, agent, inputs))
    if mixture.nodes.weight[node] == 0:
        find_trees(work, mixture, agent, joint, True)
        set_weight(mixture.nodes, DELAYS, node, weight * _draws(mixture, agent, inputs))


def find_trees(work: Work, mixture: Mixture, agent: int, joint: int, is_timed: bool) -> None:
    """Note for each input the trees of the outputs that it can take."""
    for position in range(ports_of(work.catalogue, joint)):
        channel, arity = channel_of(work, mixture, agent, joint, position), arity_of(work.catalogue, joint, position)
        base = mixture.ports.node[port_of(work, mixture, channel, arity)]
        mixture.trees.root[position] = base + OUTPUTS
        mixture.trees.other_root[position] = base + WEIGHTED if is_timed else 0


def _draws(mixture: Mixture, leader: int, parties: int) -> float:
    """The product of the totals of the parties' trees, or 0 unless each can have a component of its own."""
    nodes, trees, product = mixture.nodes, mixture.trees, 1.0
    for party in range(parties):
        product *= nodes.total[trees.root[party]] + nodes.total[trees.other_root[party]]
    party, trees.node[0], trees.visited[0] = 0, trees.root[0], trees.root[0]
    while product and 0 <= party < parties:
        trees.node[party] = next_node(nodes, trees.visited[party], trees.node[party])
        if trees.node[party] and _copies_left(mixture, leader, party) > 0:
            party += 1
            trees.node[party] = trees.visited[party] = trees.root[party]
        elif not trees.node[party] and trees.other_root[party] not in (0, trees.visited[party]):
            trees.node[party] = trees.visited[party] = trees.other_root[party]
        elif not trees.node[party]:
            party -= 1
    return product if party == parties else 0.0


def _copies_left(mixture: Mixture, leader: int, party: int) -> int:
    """Of the agent that a party has drawn, once the leader and the earlier parties have theirs."""
    owner, drawn = mixture.nodes.owner, mixture.trees.node
    left: int = mixture.agents.copies[owner[drawn[party]]] - int(owner[drawn[party]] == leader)
    for earlier in range(party):
        left -= int(owner[drawn[earlier]] == owner[drawn[party]])
    return left


def draw_senders(mixture: Mixture, leader: int, inputs: int, uniforms: Floats, first: int) -> bool:
    """Draw a node from the trees of each input, by two numbers. False if a component would have to act twice."""
    nodes, trees = mixture.nodes, mixture.trees
    for party in range(inputs):
        own, other = nodes.total[trees.root[party]], nodes.total[trees.other_root[party]]
        share = uniforms[first + 2 * party] * (own + other)
        if share < own or other == 0:
            trees.node[party] = pick(nodes, trees.root[party], share / own)
        else:
            trees.node[party] = pick(nodes, trees.other_root[party], (share - own) / other)
        copies = mixture.agents.copies[nodes.owner[trees.node[party]]]
        if uniforms[first + 2 * party + 1] * copies >= _copies_left(mixture, leader, party):
            return False
    return True
