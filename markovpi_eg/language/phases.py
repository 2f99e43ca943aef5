"""Gives general delays their phases, so that a model has a chain. It is sugar: no engine knows of it.

    Busy = (~erlang(3, 6)).Idle + stop().0

keeps its name for the first phase. A second constant has an index for the later ones:

    Busy     = (6).Busy'[1] + stop().0
    Busy'[j] = (if j < 2 then 6 else 0).Busy'[j+1] + (if j == 2 then 6 else 0).Idle + stop().0

Any step of the component leads out of these two, and so ends the delay. `count(Busy)` becomes
`count(Busy) + count(Busy'[_])`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

from markovpi_eg.errors import NoChainError
from markovpi_eg.language import limits, lowered, syntax
from markovpi_eg.language.clocked_constants import ClockedConstants, is_choice, is_general_delay
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.distributions import trait
from markovpi_eg.language.formulas import filled, show_expression
from markovpi_eg.language.lowered import Definition, Invocation, Process, Step
from markovpi_eg.language.phase_types import closeness, phase_type
from markovpi_eg.language.source import Position
from markovpi_eg.language.substitution import Scope, Substitution, substituted
from markovpi_eg.language.syntax import Channel, Exact, Expression, GeneralDelay, Number, Operation, Word
from markovpi_eg.language.terms import Distribution, Labelled, formulas_in

_FIRST_INSTANCES = 2_000
_NO_CHAIN = (
    "--phases K stands in for it with up to K exponential phases. `mpeg simulate` and --simulate take it exactly."
)


def general_delays(definitions: Definitions) -> dict[Position, tuple[GeneralDelay, list[Distribution]]]:
    """By its place, each one that `init` may lead to, with its distributions in the first instances."""
    if not definitions.features.has_distributions:
        return {}
    statements, instances = definitions.statements, definitions.first_instances(_FIRST_INSTANCES)
    written = syntax.nodes([statements.init, *[statements.definitions[name] for name in sorted(statements.called)]])
    found = {node.at: (node, list[Distribution]()) for node in written if isinstance(node, GeneralDelay)}
    for term in (definitions.init, *map(definitions.body, instances)):
        for rate in formulas_in([term]):
            if isinstance(rate, Distribution):
                found.setdefault(rate.expression.at, (rate.expression, []))[1].append(rate)
    return {at: delay for at, delay in found.items() if delay[1] or len(instances) > _FIRST_INSTANCES}


def with_phases(definitions: Definitions, most: int | None) -> Definitions:
    """Only an Erlang delay needs no limit on the phases."""
    if not definitions.features.has_distributions:
        return definitions
    for at, (delay, distributions) in general_delays(definitions).items():
        if delay.operator == "erlang":
            continue
        if most is None:
            cause = f"the model has no chain, since `{show_expression(delay)}` is no exponential delay"
            raise NoChainError(str(at.error(cause, _NO_CHAIN)))
        _warn_of_phases(at, distributions, most)
    clocked, parameters = ClockedConstants(definitions.statements, definitions.parameters), definitions.parameters
    constants, later = dict(clocked.definitions), dict[str, Definition]()
    for name, definition in clocked.definitions.items():
        if any(_clocks_in(choice) for choice in _outcomes(definition.body) if is_choice(choice)):
            other = clocked.unused_name(f"{name}'")
            while other in constants:
                other += "'"
            constants[name], constants[other] = _Phasing(definition, other, most or 1, parameters).constants()
            later[name] = constants[other]
    counting, statements = _Counting(clocked, later).through_phases, definitions.statements
    inline = [*clocked.inline, *[later[name].name.text for name in clocked.inline if name in later]]
    statements = replace(
        statements,
        measures={name: counting(measure) for name, measure in statements.measures.items()},
        queries={name: counting(query) for name, query in statements.queries.items()},
        definitions={name: counting(definition) for name, definition in constants.items()},
        init=counting(clocked.init),
        observed=counting(statements.observed),
        phasing=lowered.Phasing(counting, frozenset(inline)),
    )
    return Definitions(statements, parameters)


def _warn_of_phases(at: Position, distributions: list[Distribution], most: int) -> None:
    if not distributions:
        at.warn(f"this delay becomes up to {most:,} exponential phases, with its mean, and its variance if they allow")
        return
    cause, fix = closeness(distributions[0], most)
    if len(set(distributions)) > 1:
        at.warn(f"{cause or 'this delay becomes exponential phases'}. Its other instances are fitted likewise", fix)
    elif cause:
        at.warn(cause, fix)


def _outcomes(body: Process) -> Iterator[Process]:
    """What a body can be, however its guards fall."""
    if isinstance(body, lowered.Condition):
        yield from _outcomes(body.then)
        yield from _outcomes(body.otherwise)
    else:
        yield body


def _clocks_in(choice: Process) -> list[Step]:
    clocks: list[Step] = []
    _with_clocks(choice, clocks.append)
    return clocks


def _with_clocks(node: Process, replacement: Callable[[Step], Process]) -> Process:
    """A body with something else in the place of each general delay among its summands, from left to right."""
    match node:
        case Step() if node.action.is_test:
            return replace(node, then=_with_clocks(node.then, replacement))
        case Step() if is_general_delay(node):
            return replacement(node)
        case lowered.Condition(test, then, otherwise):
            return lowered.Condition(test, _with_clocks(then, replacement), _with_clocks(otherwise, replacement))
        case lowered.Composition(is_sum=True):
            return node._replace(operands=tuple([_with_clocks(summand, replacement) for summand in node.operands]))
    return node


class _Phasing:
    """Makes the two constants of one definition. The later one has an index for each general delay."""

    def __init__(self, definition: Definition, later: str, most: int, parameters: dict[str, Exact]) -> None:
        self._definition, self._later, self._most = definition, later, most
        self._indices = [Word(index.at, index.text) for index in definition.indices]
        hidden = {index.text for index in definition.indices}
        self._numbers = {name: value for name, value in parameters.items() if name not in hidden}

    def constants(self) -> tuple[Definition, Definition]:
        first, clocks = self._definition, _clocks_in(self._definition.body)
        if len(clocks) > limits.PHASED_DELAYS:
            raise first.name.at.error(f"this is past the limit of {limits.PHASED_DELAYS} delays with phases")
        phases = [Word(clock.at, f"#{number}") for number, clock in enumerate(clocks)]
        labels = [*[index.text for index in first.indices], *["phase"] * len(phases)]
        name = first.name._replace(text=Labelled.of(self._later, labels, [()] * len(labels)))
        later = first._replace(name=name, indices=[*first.indices, *phases], body=self._body(phases))
        return first._replace(body=self._body([Number(clock.at, 0) for clock in clocks])), later

    def _body(self, phases: Sequence[Expression]) -> Process:
        numbers = iter(range(len(phases)))
        return _with_clocks(self._definition.body, lambda clock: self._summands(clock, phases, next(numbers)))

    def _summands(self, clock: Step, phases: Sequence[Expression], number: int) -> Process:
        at, delay, own = clock.at, cast(GeneralDelay, clock.rate), phases[number]
        following = [*phases[:number], Operation(at, "+", [own, Number(at, 1)]), *phases[number + 1 :]]
        names = tuple([Channel(at, binder.name.text, []) for binder in self._definition.parameters])
        onward = Invocation(at, self._later, (*self._indices, *following), names)
        fit = phase_type(delay, self._most, self._numbers)
        steps = replace(clock, rate=fit.onward(own), then=onward), replace(clock, rate=fit.ending(own))
        summands = lowered.Composition(at, True, steps)
        # With wrong arguments the delay stays, and so is reported as it is in a simulation.
        is_valid = filled(trait(delay, "requirement"), self._numbers)
        if isinstance(is_valid, Number):
            return summands if is_valid.value else clock
        return lowered.Condition(is_valid, summands, replace(clock, then=None))


class _Counting(Substitution):
    """Adds a constant's later phases to whatever counts it."""

    def __init__(self, clocked: ClockedConstants, later: dict[str, Definition]) -> None:
        self._clocked, self._later = clocked, later

    def through_phases(self, node: Any) -> Any:
        return self.visit(node, Scope({}))

    def visit(self, node: Any, scope: Scope) -> Any:
        node = super().visit(node, scope)
        if isinstance(node, syntax.CountConstant | syntax.OverInstances) and node.name in self._clocked.definitions:
            return self._counted(node)
        return node

    def _counted(self, node: syntax.CountConstant | syntax.OverInstances) -> Expression:
        definition = self._clocked.definitions[node.name]
        given = node.variables if isinstance(node, syntax.OverInstances) else node.indices or []
        if len(given) not in (0, len(definition.indices)):  # That is reported as it is written.
            return node
        is_named = isinstance(node, syntax.CountConstant) and sum(map(bool, given)) == len(definition.indices)
        if is_named and isinstance(call := definition.body, Invocation) and not call.arguments:
            values: Any = dict(zip([index.text for index in definition.indices], given, strict=True))
            if self._clocked.has_clocks(call):
                return self._counted(syntax.CountConstant(node.at, call.name, [*substituted(call.indices, values)]))
        self._check_outcomes(node, is_whole=isinstance(node, syntax.OverInstances) or not any(given))
        if not (later := self._later.get(node.name)):
            return node
        more, other = len(later.indices) - len(given), node._replace(name=later.name.text)
        if isinstance(other, syntax.OverInstances):
            other = other._replace(variables=[*other.variables, *[Word(node.at, "_")] * more])
        else:
            other = other._replace(indices=[*given, *[None] * more])
        return Operation(node.at, "+", [node, other])

    def _check_outcomes(self, node: syntax.CountConstant | syntax.OverInstances, is_whole: bool) -> None:
        """An alias within the family does no harm if the whole family is counted."""
        for outcome in _outcomes(self._clocked.definitions[node.name].body):
            is_harmless = is_choice(outcome) or (
                is_whole and isinstance(outcome, Invocation) and outcome.name == node.name
            )
            if not is_harmless and self._clocked.has_clocks(outcome):
                cause = (
                    f"`{node.name}` stands for other components, and a count cannot follow those through their phases"
                )
                raise node.at.error(cause, "Count the constant whose own choice has the general delay.")
