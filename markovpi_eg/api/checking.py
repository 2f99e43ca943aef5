"""Answers a model's queries: on its chain if it has one, and else on its Markov automaton.

Each is built only as far as its questions are open.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

from markovpi_eg.api.chain import INSTANTS
from markovpi_eg.api.check_results import Check, checked, prepare_for_fractions, with_ways
from markovpi_eg.api.construction import with_choices, without_idle_laws
from markovpi_eg.api.exactness import refuse_rounding
from markovpi_eg.api.origins import build_chain
from markovpi_eg.api.zero_warnings import explain_zeros
from markovpi_eg.errors import MpegError, NondeterminismError
from markovpi_eg.formats.tables import Cell
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.endings import Ending, ending_of
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.language.queries import (
    Atom,
    Operator,
    Property,
    Query,
    at_the_start,
    conditions_in,
    operators_in,
    sees_instants,
    sees_single_states,
)
from markovpi_eg.language.syntax import Number
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.runtime.model_warnings import held_warnings, warn
from markovpi_eg.runtime.threads import at_most
from markovpi_eg.solvers.tolerance import check_tolerance
from markovpi_eg.statespace.choices import Choices
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.witness import advice, advising, without_witness

if TYPE_CHECKING:
    from markovpi_eg.queries.automata import AutomatonSystem
    from markovpi_eg.queries.checker import System


_FEW_ENDINGS = 4
_THROUGHPUTS = "With `min` or `max`, a measure can only add up such throughputs, with constant factors, over time."


class _Need(NamedTuple):
    """Which chain or automaton answers a part of a query."""

    is_free: bool  # of the scheduler that the options name
    ending: Ending | None


class Checking:
    """`min` and `max` range over all schedulers, even if the options name one for the other operators."""

    def __init__(
        self,
        definitions: Definitions,
        options: Options,
        properties: Mapping[str, Property],
        tolerance: float,
        lump: bool,
    ) -> None:
        check_tolerance(tolerance)
        self._definitions, self._options, self._properties = definitions, options, properties
        self._tolerance, self._lump = tolerance, lump
        self._queries = [asked.query for asked in properties.values()]
        self._observed = definitions.statements.observed if any(map(sees_instants, self._queries)) else None
        self._systems: dict[_Need, System] = {}
        self._automata: list[AutomatonSystem] = []
        if lump and sees_single_states(*self._queries):
            warn('`X`, `"init"` and filters are about single states, so the chain is not lumped')
            self._lump = False

    def check(self, shows_ways: bool = True) -> Check:
        if self._options.is_exact:
            prepare_for_fractions(self._properties, partial(refuse_rounding, self._definitions, self._options))
        with at_most(self._options.jobs):
            found = checked(self._properties, self._system_for, self._tolerance, self._options.is_exact)
        if shows_ways:
            found = with_ways(found, self._properties, self._system_for)
        policy = partial(_policy, self._automata, self._properties) if self._automata else None
        return replace(
            found, states=max([system.states for system in self._systems.values()], default=0), _policy=policy
        )

    @cached_property
    def _needs(self) -> dict[Query, _Need]:
        """For each outermost part that reads the state. Once one needs all states, the others use those too."""
        needs: dict[Query, _Need] = {}
        for part in at_the_start(*self._queries):
            is_free = not self._options.scheduler or any(operator.source.optimum for operator in operators_in(part))
            if isinstance(part, Operator):
                needs[part] = _Need(is_free, ending_of(part, self._definitions, self._observed))
            elif not (isinstance(part, Atom) and isinstance(part.expression, Number)):
                needs[part] = _Need(is_free, None)
        wholes = {need.is_free for need in needs.values() if not need.ending}
        return {part: _Need(need.is_free, None) if need.is_free in wholes else need for part, need in needs.items()}

    def _system_for(self, query: Query) -> System:
        if (need := self._needs[query]) not in self._systems:
            if len(self._systems) == 1 and len(set(self._needs.values())) > _FEW_ENDINGS:
                self._try_all_states(need.is_free)
            if (need := self._needs[query]) not in self._systems:
                self._systems[need] = self._built(need, [part for part, other in self._needs.items() if other == need])
        return self._systems[need]

    def _try_all_states(self, is_free: bool) -> None:
        """If the first question has needed most of them, one more build serves all the others."""
        (first,), whole, options = self._systems.values(), _Need(is_free, None), self._options
        parts = [part for part, need in self._needs.items() if need.is_free == is_free and need not in self._systems]
        with suppress(MpegError), held_warnings() as messages:
            most = min(2 * first.states, options.max_states or 2 * first.states)
            self._systems[whole] = self._built(whole, parts, replace(options, max_states=most))
            self._needs.update(dict.fromkeys(parts, whole))
        for message in messages if whole in self._systems else ():
            warn(message)

    def _built(self, need: _Need, parts: list[Query], options: Options | None = None) -> System:
        if need.is_free:
            return self._free(parts, need.ending, replace(options or self._options, scheduler=None))
        return (self._observing if self._observed else self._chain)(parts, need.ending, options or self._options)

    def _free(self, parts: list[Query], ending: Ending | None, options: Options) -> System:
        if self._observed:
            self._automata.append(self._observing(parts, ending, options))
            return self._automata[-1]
        on_chains = _only_on_chains(parts)
        plain = on_chains or next((operator for operator in operators_in(*parts) if not operator.optimum), None)
        try:
            with nullcontext() if plain else without_witness():
                return self._chain(parts, ending, options)
        except NondeterminismError as race:
            if on_chains:
                raise advising(race, "`quantile` and `after` need one of those, and have no `min` or `max`.") from None
            if plain and self._options.scheduler:
                cause = "in or around an operator with `min` or `max`, this one ranges over all schedulers too"
                raise plain.source.at.error(cause, f"Write `{plain.text('min')}`, or `max`.") from None
            if plain:
                raise advising(race, advice(plain.text("min"))) from None
        self._automata.append(self._with_choices(parts, ending, without_idle_laws(self._definitions, options)))
        return self._automata[-1]

    def _observing(self, parts: list[Query], ending: Ending | None, options: Options) -> AutomatonSystem:
        if operator := _only_on_chains(parts):
            raise operator.source.at.error(f"{INSTANTS}. So `quantile` and `after` are not supported")
        if options.laws:
            warn("the optional laws are left out, since they could remove states that this model observes")
        return self._with_choices(parts, ending, replace(options, laws=frozenset()))

    def _with_choices(self, parts: list[Query], ending: Ending | None, options: Options) -> AutomatonSystem:
        from markovpi_eg.queries.automata import AutomatonSystem, Needs

        needs = Needs.of(parts, self._definitions, self._observed)
        conditions = [*conditions_in(*parts), *filter(None, [self._observed])]

        def finish(choices: Choices, census: Census) -> AutomatonSystem:
            system = AutomatonSystem(choices, census, needs, self._tolerance)
            zeros = [show_expression(atom.expression) for atom in needs.atoms if not system.column(atom).any()]
            subjects = {text: f"the goal `{text}` holds" for text in zeros if text != "0"}
            explain_zeros(self._definitions, options, choices.states.table, subjects)
            return system

        marking = marking_for(self._definitions, options, conditions)
        try:
            return with_choices(marking, options, finish, needs.events, bool(self._observed), ending)
        except NondeterminismError as race:
            raise advising(race, _THROUGHPUTS) from None

    def _chain(self, parts: list[Query], ending: Ending | None, options: Options) -> System:
        chain = build_chain(self._definitions, options, conditions := conditions_in(*parts), ending)
        return (chain._lumped(conditions) if self._lump else chain)._system(self._tolerance)


def _only_on_chains(parts: list[Query]) -> Operator | None:
    return next((operator for operator in operators_in(*parts) if operator.is_quantile_or_after), None)


def _policy(automata: list[AutomatonSystem], properties: Mapping[str, Property]) -> Iterator[list[Cell]]:
    for name, asked in properties.items():
        operators: list[Operator] = operators_in(asked.query, nested_too=False)
        for operator in operators:
            label = name if len(operators) == 1 else f"{name}: {operator.text()}"
            for automaton in automata:
                for state, term, choice, value in automaton.decisions(operator):
                    yield [label, state, term, choice, value]
