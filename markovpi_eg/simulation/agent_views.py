"""Shows a `Mixture` to goals, to rates that read the state, and to the watch.

They read fragments. As a rule each component can stand for itself. Where they count whole fragments, Python has to
put the agents together after each step.
"""

from __future__ import annotations

from markovpi_eg.kernel.formulas import value_in
from markovpi_eg.kernel.fragments.work import Work
from markovpi_eg.kernel.packing import HARD, OUTPUT_FULL, Scratch
from markovpi_eg.simulation.firing import record_area
from markovpi_eg.simulation.joints import weigh_ports
from markovpi_eg.simulation.mixture import AGENTS, IS_EXCUSED, KINDS, LINKED_WORDS, NEEDS_LINKS, Mixture, change
from markovpi_eg.simulation.runs import UNDEFINED, Runs
from markovpi_eg.simulation.watching import end_as_seen, has_room, look
from markovpi_eg.statespace.space import SHIFT

UNWRITTEN = -112  # a status: Python has to supply the stand-ins, or the fragments


def write_state(mixture: Mixture) -> int:
    """Returns the number of words."""
    census, registers = mixture.census, mixture.registers
    if registers[NEEDS_LINKS]:
        return int(registers[LINKED_WORDS]) - 1 if registers[LINKED_WORDS] else UNWRITTEN
    _list_present(mixture)
    for at in range(registers[KINDS]):
        kind = census.listed[at]
        if not mixture.stand_in[kind]:
            return UNWRITTEN
        mixture.words[at] = mixture.stand_in[kind] - 1 << SHIFT | census.copies[kind]
    return int(registers[KINDS])


def record_areas(mixture: Mixture, runs: Runs) -> None:
    """Afterwards, just the kinds that are present are listed."""
    _list_present(mixture)
    for at in range(mixture.registers[KINDS]):
        record_area(mixture, runs, mixture.census.listed[at])


def look_at(work: Work, mixture: Mixture, scratch: Scratch, runs: Runs, sort: int) -> int:
    """1 if the run ends in this state, 0 if it goes on, or else a negative status."""
    words = write_state(mixture)
    seen = look(work.rules, scratch, runs, mixture.words, words, sort) if words >= 0 else words
    if seen <= 0:
        return seen
    if not has_room(runs, mixture.registers[KINDS], 0):
        return OUTPUT_FULL
    record_areas(mixture, runs)
    end_as_seen(runs, seen)
    return 1


def read_rates(work: Work, mixture: Mixture, scratch: Scratch) -> int:
    """Put the present values of formulas in the place of their rates, and weigh the agents that have them anew."""
    rules, kinds, agents, words = work.rules, work.catalogue.kinds, mixture.agents, write_state(mixture)
    if words < 0:
        return words
    for at in range(mixture.registers[KINDS]):
        kind = mixture.census.listed[at]
        for summand in range(kinds.first_summand[kind], kinds.end_summand[kind] if mixture.census.copies[kind] else 0):
            rate = work.catalogue.summands.rate[summand]
            value = value_in(rules, scratch, rate, mixture.words, 0, words) if rules.formulas.of_rate[rate] else 0.0
            if value < 0 and not (value == HARD and mixture.registers[IS_EXCUSED]):
                return UNDEFINED if value == HARD else int(value)
            if rules.formulas.of_rate[rate]:
                rules.rates[rate] = max(value, 0.0)
    for agent in range(1, mixture.registers[AGENTS] + 1):
        if agents.copies[agent] and _has_formula(work, agents.kind[agent]):
            change(work, mixture, agent, 0)
    work.effort[0] -= mixture.registers[AGENTS]
    weigh_ports(work, mixture)
    return 0


def _has_formula(work: Work, kind: int) -> bool:
    formulas = 0
    for summand in range(work.catalogue.kinds.first_summand[kind], work.catalogue.kinds.end_summand[kind]):
        formulas |= work.rules.formulas.of_rate[work.catalogue.summands.rate[summand]]
    return formulas != 0


def _list_present(mixture: Mixture) -> None:
    census, kept = mixture.census, 0
    for at in range(mixture.registers[KINDS]):
        kind = census.listed[at]
        census.is_listed[kind] = int(census.copies[kind] > 0)
        census.listed[kept], kept = kind, kept + census.is_listed[kind]
    mixture.registers[KINDS] = kept
