"""Fires the step of a node of a `Mixture`: draws its parties, and replaces them with what follows their prefixes."""

from __future__ import annotations

from markovpi_eg.engines.egraph.sums import BROADCAST, EVENT, INPUT, JOINT, OUTPUT
from markovpi_eg.kernel.fragments.layout import COMPONENTS, PARTIES, SOUP_FULL
from markovpi_eg.kernel.fragments.offers import ports_of
from markovpi_eg.kernel.fragments.soup import continue_copies, empty, name_of
from markovpi_eg.kernel.fragments.work import LISTS_ALL, Work
from markovpi_eg.kernel.packing import OUTPUT_FULL, TOO_MANY
from markovpi_eg.simulation.clocks import end_timer, end_timers, expire, holder_of_agent, put_at_risk
from markovpi_eg.simulation.joints import draw_senders, find_trees, weigh_ports
from markovpi_eg.simulation.mixture import (
    DRAWS_PER_EVENT,
    INPUTS,
    IS_CROWDED,
    IS_EXCUSED,
    LINKED_WORDS,
    OLD,
    OUTPUTS,
    WEIGHTED,
    Mixture,
    add_soup,
    change,
    channel_of,
    check_soup,
    port_of,
    summand_of,
)
from markovpi_eg.simulation.runs import DRAWN, HAS_CLOCKS, Runs, note_events
from markovpi_eg.simulation.trees import next_node, pick
from markovpi_eg.simulation.watching import TALLIES, add_area, count_events, has_room

DRAWS_OF_A_PAIR = 4  # A joint input takes two more for each input.
AT_ONCE, BY_RATE, BY_TIMER = range(3)  # the causes of a step


def fire(work: Work, mixture: Mixture, runs: Runs, node: int, cause: int, time: float) -> int:
    """1 for an event at this time, and 0 for a draw in which a component would act twice. Else nothing has changed."""
    soup, parties = work.soup, work.soup.parties
    empty(soup)
    soup.registers[PARTIES] = status = 0
    if not _draw_parties(work, mixture, runs, node, cause == BY_RATE):
        runs.registers[DRAWN] += mixture.registers[DRAWS_PER_EVENT]
        runs.now[0] = time
        return 0
    if soup.registers[PARTIES] > len(parties.component):
        return SOUP_FULL
    for party in range(soup.registers[PARTIES]):
        status = _follow(work, mixture, party, status) if status >= 0 else status
    status = check_soup(work, mixture) if status >= 0 else status
    if status < 0 or not has_room(runs, soup.registers[COMPONENTS] + soup.registers[PARTIES], 0):
        return status if status < 0 else OUTPUT_FULL
    runs.now[0] = time
    if cause == BY_TIMER:
        expire(runs)
    elif runs.registers[HAS_CLOCKS]:
        _end_timers(work, mixture, runs, cause == AT_ONCE and not work.registers[LISTS_ALL])
    note_events(runs, int(cause == BY_RATE))
    for party in range(soup.registers[PARTIES]):
        record_area(mixture, runs, mixture.agents.kind[parties.component[party]])
        _count_event(work, mixture, runs, parties.component[party], parties.summand[party])
    add_agents(work, mixture, runs, 1)  # first, so that no name is freed which goes on
    for party in range(soup.registers[PARTIES]):
        change(work, mixture, parties.component[party], -parties.copies[party])
    weigh_ports(work, mixture)
    for component in range(soup.registers[COMPONENTS]):
        mixture.registers[IS_CROWDED] |= mixture.census.copies[soup.components.kind[component]] & TOO_MANY
    runs.registers[DRAWN] += mixture.registers[DRAWS_PER_EVENT]
    mixture.registers[LINKED_WORDS] = mixture.registers[IS_EXCUSED] = 0
    return 1


def add_agents(work: Work, mixture: Mixture, runs: Runs, times: int) -> None:
    for component in range(work.soup.registers[COMPONENTS]):
        record_area(mixture, runs, work.soup.components.kind[component])
    add_soup(work, mixture, times)
    work.effort[0] -= 40 * work.soup.registers[COMPONENTS]


def record_area(mixture: Mixture, runs: Runs, kind: int) -> None:
    """Call this before its copies change."""
    add_area(runs, 2 * kind + 1, mixture.census.copies[kind] * (runs.now[0] - mixture.census.since[kind]))
    mixture.census.since[kind] = runs.now[0]


def _count_event(work: Work, mixture: Mixture, runs: Runs, agent: int, summand: int) -> None:
    if runs.watch.registers[TALLIES] and work.catalogue.summands.action[summand] in (EVENT, OUTPUT, BROADCAST):
        fixed = -1 - channel_of(work, mixture, agent, summand, 0)
        if 0 <= fixed < len(mixture.tally) and mixture.tally[fixed]:
            count_events(runs, mixture.tally[fixed] - 1, 1)


def _end_timers(work: Work, mixture: Mixture, runs: Runs, is_unscheduled: bool) -> None:
    """The last draws of the event are for this. Those who hear a broadcast need none, since all their copies do."""
    parties, end = work.soup.parties, runs.registers[DRAWN] + mixture.registers[DRAWS_PER_EVENT]
    is_broadcast = work.catalogue.summands.action[parties.summand[0]] == BROADCAST
    for party in range(work.soup.registers[PARTIES]):
        agent = parties.component[party]
        holder, among = holder_of_agent(agent), mixture.agents.copies[agent]
        if is_unscheduled:
            put_at_risk(runs.clocks, holder)
        if is_broadcast and party:
            end_timers(runs.clocks, holder)
            continue
        for earlier in range(party):
            among -= int(parties.component[earlier] == agent)
        end_timer(runs, holder, among, runs.uniforms[end - 1 - party])


def _draw_parties(work: Work, mixture: Mixture, runs: Runs, node: int, is_timed: bool) -> bool:
    """List the agents that act as the soup's parties, with the senders first."""
    nodes, uniforms, drawn = mixture.nodes, runs.uniforms, runs.registers[DRAWN]
    agent = nodes.owner[node]
    if agent < 0:
        base = mixture.ports.node[-agent]
        output = pick(nodes, base + (OUTPUTS if node == base else WEIGHTED), uniforms[drawn + 1])
        taker = pick(nodes, base + INPUTS, uniforms[drawn + 2])
        _add_party(work, mixture, output, 1)
        _add_party(work, mixture, taker, 1)
        copies = mixture.agents.copies[nodes.owner[output]]
        return bool(nodes.owner[output] != nodes.owner[taker] or uniforms[drawn + 3] * copies >= 1)
    summand = summand_of(work, mixture, node)
    if work.catalogue.summands.action[summand] == JOINT:
        find_trees(work, mixture, agent, summand, is_timed)
        if not draw_senders(mixture, agent, ports_of(work.catalogue, summand), uniforms, drawn + DRAWS_OF_A_PAIR):
            return False
        for party in range(ports_of(work.catalogue, summand)):
            _add_party(work, mixture, mixture.trees.node[party], 1)
    _add_party(work, mixture, node, 1)
    if work.catalogue.summands.action[summand] == BROADCAST:
        root = mixture.ports.node[port_of_broadcast(work, mixture, node)] + INPUTS
        taker = next_node(nodes, root, root)
        while taker:  # No listener has two inputs here, or the run would have left the agents.
            _add_party(
                work, mixture, taker, mixture.agents.copies[nodes.owner[taker]] - int(nodes.owner[taker] == agent)
            )
            taker = next_node(nodes, root, taker)
    return True


def port_of_broadcast(work: Work, mixture: Mixture, node: int) -> int:
    summand = summand_of(work, mixture, node)
    channel = channel_of(work, mixture, mixture.nodes.owner[node], summand, 0)
    return port_of(work, mixture, channel, work.catalogue.summands.arity[summand])


def _add_party(work: Work, mixture: Mixture, node: int, copies: int) -> None:
    parties, party = work.soup.parties, work.soup.registers[PARTIES]
    work.soup.registers[PARTIES] += int(copies > 0)
    if party < len(parties.component):
        parties.component[party], parties.copies[party] = mixture.nodes.owner[node], copies
        parties.summand[party] = summand_of(work, mixture, node)


def _follow(work: Work, mixture: Mixture, party: int, length: int) -> int:
    """Put what follows a party's summand into the soup. Returns the length of the message, to which a sender adds."""
    catalogue, agents, soup = work.catalogue, mixture.agents, work.soup
    agent, summand = soup.parties.component[party], soup.parties.summand[party]
    kind, first, action = agents.kind[agent], agents.first_name[agent], catalogue.summands.action[summand]
    slots = catalogue.kinds.slots[kind]
    for at in range(slots):
        soup.arguments[at] = _in_soup(mixture.held[first + at])
    for at in range(catalogue.summands.arity[summand] if action >= OUTPUT else 0):
        if INPUT <= action <= JOINT:
            soup.arguments[slots + at] = soup.message[at]
        else:
            name = name_of(catalogue, mixture.held, first, catalogue.summands.first_operand[summand] + 1 + at)
            soup.message[length], length = _in_soup(name), length + 1
    status = continue_copies(catalogue, work.store, soup, kind, summand, False, soup.parties.copies[party])
    return length if status >= 0 else status


def _in_soup(name: int) -> int:
    return name if name < 0 else name + OLD
