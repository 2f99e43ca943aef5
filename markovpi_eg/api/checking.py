"""Answers a model's queries: on its chain if it has one, and else on its Markov automaton."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from markovpi_eg.api.check_results import Check, answered
from markovpi_eg.api.construction import with_choices, without_idle_laws
from markovpi_eg.api.origins import build_chain
from markovpi_eg.api.zero_warnings import explain_zeros
from markovpi_eg.errors import NondeterminismError
from markovpi_eg.formats.tables import Cell
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.language.queries import (
    Operator,
    Property,
    Query,
    conditions_of,
    operators_in,
    sees_instants,
    sees_single_states,
)
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.solvers.tolerance import check_tolerance
from markovpi_eg.statespace.choices import Choices
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.witness import advice, advising, without_witness

if TYPE_CHECKING:
    from markovpi_eg.queries.automata import AutomatonSystem
    from markovpi_eg.queries.checker import System


_THROUGHPUTS = "With `min` or `max`, a measure can only add up such throughputs, with constant factors, over time."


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
        self._automaton: AutomatonSystem | None = None
        self._observed = definitions.statements.observed if any(map(sees_instants, self._queries)) else None
        if lump and sees_single_states(*self._queries):
            warn('`X`, `"init"` and filters are about single states, so the chain is not lumped')
            self._lump = False

    def check(self) -> Check:
        from markovpi_eg.queries.checker import Checker

        found = answered(self._properties, Checker(self._system_for), self._tolerance)
        return replace(found, _policy=partial(_policy, self._automaton, self._properties)) if self._automaton else found

    def _system_for(self, query: Query) -> System:
        return self._free if self._is_free(query) else self._scheduled

    def _is_free(self, query: Query) -> bool:
        return not self._options.scheduler or any(operator.source.optimum for operator in operators_in(query))

    @cached_property
    def _scheduled(self) -> System:
        return self._observing(self._options) if self._observed else self._chain(self._options)

    @cached_property
    def _free(self) -> System:
        options = replace(self._options, scheduler=None)
        if self._observed:
            self._automaton = self._observing(options)
            return self._automaton
        free = filter(self._is_free, operators_in(*self._queries, nested_too=False))
        plain = next(
            (operator for outermost in free for operator in operators_in(outermost) if not operator.optimum), None
        )
        try:
            with nullcontext() if plain else without_witness():
                return self._chain(options)
        except NondeterminismError as race:
            if plain and self._options.scheduler:
                cause = "in or around an operator with `min` or `max`, this one ranges over all schedulers too"
                raise plain.source.at.error(cause, f"Write `{plain.text('min')}`, or `max`.") from None
            if plain:
                raise advising(race, advice(plain.text("min"))) from None
        self._automaton = self._with_choices(without_idle_laws(self._definitions, options))
        return self._automaton

    def _observing(self, options: Options) -> AutomatonSystem:
        if options.laws:
            warn("the optional laws are left out, since they could remove states that this model observes")
        return self._with_choices(replace(options, laws=frozenset()))

    def _with_choices(self, options: Options) -> AutomatonSystem:
        from markovpi_eg.queries.automata import AutomatonSystem, Needs

        needs = Needs.of(self._queries, self._definitions, self._observed)
        conditions = [*conditions_of(self._properties), *filter(None, [self._observed])]

        def finish(choices: Choices, census: Census) -> AutomatonSystem:
            system = AutomatonSystem(choices, census, needs, self._tolerance)
            zeros = [show_expression(atom.expression) for atom in needs.atoms if not system.column(atom).any()]
            subjects = {text: f"the goal `{text}` holds" for text in zeros if text != "0"}
            explain_zeros(self._definitions, options, choices.states.table, subjects)
            return system

        marking = marking_for(self._definitions, options, conditions)
        try:
            return with_choices(marking, options, finish, needs.events, wants_all=bool(self._observed))
        except NondeterminismError as race:
            raise advising(race, _THROUGHPUTS) from None

    def _chain(self, options: Options) -> System:
        chain = build_chain(self._definitions, options, conditions := conditions_of(self._properties))
        return (chain._lumped(conditions) if self._lump else chain)._system(self._tolerance)


def _policy(automaton: AutomatonSystem, properties: Mapping[str, Property]) -> Iterator[list[Cell]]:
    for name, asked in properties.items():
        operators: list[Operator] = operators_in(asked.query, nested_too=False)
        for operator in operators:
            label = name if len(operators) == 1 else f"{name}: {operator.text()}"
            for state, term, choice, value in automaton.decisions(operator):
                yield [label, state, term, choice, value]
