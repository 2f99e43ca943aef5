"""A model's definitions under given parameters, and the bodies of their instances, made on demand."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from egraph_rules.program import OPTIONAL_LAWS
from markovpi_eg.errors import InputError, ModelError
from markovpi_eg.language import limits, lowered, syntax
from markovpi_eg.language.expansion import Expansion, Template
from markovpi_eg.language.expressions import (
    compile_integer,
    compile_rate,
    show_cycle,
)
from markovpi_eg.language.parameters import NoValueError, evaluate_parameters, require_values, with_measures
from markovpi_eg.language.parser import functions_of, parse_expression, parse_process
from markovpi_eg.language.queries import NO_QUERY, Property, QueryReader, operators_in
from markovpi_eg.language.references import check_readings
from markovpi_eg.language.replication import Replications, body_of
from markovpi_eg.language.resolution import SUMMAND_FIX, Features, NameUses, Resolution
from markovpi_eg.language.source import Source
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import (
    Call,
    CallSite,
    Copies,
    Fault,
    Instance,
    Local,
    Name,
    New,
    Par,
    Replicated,
    Stochastic,
    Term,
    calls_in,
    indexed,
    substitute,
)
from markovpi_eg.language.tokens import spelling
from markovpi_eg.runtime.model_warnings import warn

Condition = str | syntax.Expression
OtherBody = Callable[[Instance], Term | None]
StandIns = Callable[[Instance], Expansion | None]  # other bodies, for the instances that an engine need not look into

OPEN_START = (
    "the model leaves its initial state open, and no mean is taken over several. Give it one initial state, "
    "or ask `mpeg check`, which gives the range"
)


class _StructureError(ModelError):
    """A fault that no choice of rates mends. In a constant without indices it counts even if unreachable."""


@dataclass
class _Unfolding:
    """The way from one call down through the calls that no prefix guards, and what it has cost."""

    path: dict[Instance, None] = field(default_factory=dict)
    instances: int = 0
    steps: int = 0

    def exceeded(self) -> str:
        if self.instances >= limits.UNGUARDED_CALLS:
            return f"{limits.UNGUARDED_CALLS:,} instances"
        return f"{limits.RANGE_STEPS:,} steps" if self.steps > limits.RANGE_STEPS else ""


class Asking(NamedTuple):
    """What some work will ask. A reader of another language merges the modules that none of it tells apart."""

    measures: bool = True
    queries: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    goal: str = ""  # of a passage, if it must count in states that take no time
    event: str = ""  # after which a passage starts


class Notation(Protocol):
    """Reads what is asked of another tool's model, in that model's own words."""

    names: list[str]  # of its properties
    asking: Asking  # what it was translated for
    has_open_start: bool  # whether it may have several initial states, which then have no probabilities

    def query(self, text: str) -> syntax.Expression: ...
    def condition(self, text: str) -> syntax.Expression: ...
    def event(self, text: str) -> str: ...
    def for_passage(self, goal: str, event: str | None) -> Definitions | None:
        """Other definitions, if these cannot answer it."""


class Definitions:
    def __init__(
        self, statements: lowered.Statements, overrides: Mapping[str, Exact], notation: Notation | None = None
    ) -> None:
        self.notation, self.overrides = notation, overrides
        self.parameters, lacking = evaluate_parameters(statements.parameters, overrides)
        self.statements = statements = replace(statements, lacking=with_measures(lacking, statements.measures))
        for channel in statements.channels.values():
            require_values(channel.value, lacking)
        for function in statements.functions.values():
            check_readings(function.body, [parameter.text for parameter in function.parameters], statements)
        self.uses, self.features = NameUses(), Features()
        self.needed_at_most: dict[Instance, tuple[int, ...]] = {}  # what one window has learnt for the next
        self._rates = {name: compile_rate(c.value, (), self.parameters)({}) for name, c in statements.channels.items()}
        self._replications = Replications()
        self.resolved = {name: self.resolve(d, self.uses) for name, d in statements.definitions.items()}
        self._note_relays([definition.body for definition in self.resolved.values()])
        self._templates = {name: self.template(definition) for name, definition in self.resolved.items()}
        self._unchecked: dict[Instance, Expansion] = {}
        self._checked: dict[Instance, Expansion] = {}
        self._sums: dict[Instance, bool] = {}
        self._other_body: OtherBody = dict[Instance, Term]().get
        self.stand_ins: StandIns | None = None
        self.laws: frozenset[str] = frozenset()  # the optional ones that are in force
        for measure in statements.measures.values():
            check_readings(measure.value, (), statements)
        if statements.observed:
            self.condition(statements.observed)
        self._functions, measures = functions_of(statements), list(statements.measures)
        self._reader = QueryReader(self.parameters, measures, statements.queries, self._functions, self.condition)
        self.queries: dict[str, Property] = {}  # those whose parameters have values
        for name, query in statements.queries.items():
            with suppress(NoValueError):
                self.queries[name] = self._reader.read(query.value)
        for name, definition in statements.definitions.items():
            body = None if definition.indices else self.body(Instance(name, ()))
            if isinstance(body, Fault) and isinstance(body.error, _StructureError):
                raise ModelError(*body.error.args)
        self._init = statements.init and self._standalone(statements.init.process, self.uses)

    @property
    def init(self) -> Term:
        if self._init is None:
            raise self.statements.end.error("the model has no `init`", "Say what the system is: `init P;`.")
        return self._init

    def process(self, text: str, name: str = "<process>") -> Term:
        """A process written over these definitions."""
        return self._standalone(parse_process(Source.of_text(name, text), self._functions), NameUses())

    def parameters_of(self, instance: Instance) -> tuple[Local, ...]:
        constant = instance.constant
        return constant.parameters if isinstance(constant, Replicated) else self._templates[constant].parameters

    def body(self, instance: Instance) -> Term:
        """What an instance unfolds to, over `parameters_of(instance)`. That is a `Fault` if it is faulty."""
        return self._other_body(instance) or self._expansion(instance).term

    def unmarked_body(self, instance: Instance) -> Term:
        """The body as it is written, whatever others these definitions have been given."""
        return (self._checked.get(instance) or self._check(instance)).term

    def unfolding(self, call: Call) -> Term:
        """The body with the call's arguments filled in, and with binders of its own."""
        given = zip(self.parameters_of(call.instance), call.arguments, strict=True)
        return substitute(self.body(call.instance), dict(given))

    def with_bodies(self, other_body: OtherBody, init: Term | None = None) -> Definitions:
        """These definitions, but for some bodies, which make the same calls."""
        other = copy.copy(self)
        other._other_body, other._init = other_body, init or self._init
        return other

    def starting_from(self, init: Term) -> Definitions:
        return self.with_bodies(self._other_body, init)

    def with_laws(self, laws: frozenset[str]) -> Definitions:
        if self.features.has_broadcasts and "tau-skip" in laws:
            if not laws.issuperset(OPTIONAL_LAWS):  # It was asked for by name.
                warn("tau-skip is left out, since a tau can decide who hears a broadcast")
            laws -= {"tau-skip"}
        if laws == self.laws:
            return self
        other = copy.copy(self)
        other.laws, other.needed_at_most = laws, {}
        return other

    def with_stand_ins(self, stand_ins: StandIns | None) -> Definitions:
        other = copy.copy(self)
        other.stand_ins = stand_ins
        return other

    def calls(self, instance: Instance) -> list[CallSite]:
        return self._expansion(instance).calls

    def first_instances(self, enough: int) -> list[Instance]:
        """Those that `init` leads to, breadth first, until there are more than enough."""
        found = dict.fromkeys(call.instance for call in calls_in(self.init))
        pending = list(found)
        for instance in pending:
            if len(found) > enough:
                break
            news = dict.fromkeys(site.instance for site in self.calls(instance) if site.instance not in found)
            found |= news
            pending += news
        return pending

    def rate_of(self, channel: Name) -> Exact | None:
        """The rate of a global or restricted channel, or None if communication on it takes no time."""
        return channel.channel_rate if isinstance(channel, Local) else self._rates.get(channel.partition("[")[0])

    def condition(self, condition: Condition) -> syntax.Expression:
        """An expression over the state, as `--until` takes."""
        if isinstance(condition, str) and self.notation:
            condition = self.notation.condition(condition)
        elif isinstance(condition, str):
            condition = parse_expression(Source.of_text("--until", condition), self._functions)
        check_readings(condition, (), self.statements)
        require_values(condition, self.statements.lacking)
        return condition

    def event(self, text: str) -> str:
        """The name of one, with its indices worked out."""
        if self.notation:
            return self.notation.event(text)
        with suppress(ModelError):
            if isinstance(node := self.condition(f"throughput({text})"), syntax.Throughput):
                indices = [compile_integer(index, (), self.parameters, "an index")({}) for index in node.event.indices]
                return indexed(node.event.name, indices)
        raise InputError(f"--after: `{text}` is no event. Name one as `served` or `served[1]`.")

    def properties(self, texts: Iterable[str]) -> dict[str, Property]:
        """Each is a query, or the name of one. With none, these are all the model's."""
        if not (asked := [*texts] or (self.notation.names if self.notation else [*self.statements.queries])):
            raise InputError(NO_QUERY)
        found = {text: self._property(text) for text in asked}
        for operator in operators_in(*[one.query for one in found.values()]) if self.statements.phasing else ():
            if operator.path == "X":
                raise operator.source.at.error("`X` would take the next phase of a delay for a step", "Use --simulate.")
        return found

    def require_measures(self) -> None:
        """For work that reports them all."""
        for measure in self.statements.measures.values():
            require_values(measure.name, self.statements.lacking)

    def require_one_start(self) -> None:
        """For work that would take a mean over them."""
        if self.notation and self.notation.has_open_start:
            raise InputError(OPEN_START)

    def template(self, definition: lowered.Definition) -> Template:
        return Template(definition, self.statements.definitions, self.parameters, self._replications)

    def resolve(self, definition: lowered.Definition, uses: NameUses) -> lowered.Definition:
        return Resolution(self.statements, self.parameters, uses, self.features).definition(definition)

    def _property(self, text: str) -> Property:
        if self.notation:
            return self._reader.read(self.notation.query(text))
        declared = self.statements.queries
        if (name := text if text in declared else spelling(text)) not in declared:
            return self._reader.parse(text)
        return self.queries.get(name) or self._reader.read(declared[name].value)

    def _standalone(self, process: lowered.Process, uses: NameUses) -> Term:
        definition = self.resolve(lowered.Definition(syntax.Word(self.statements.end, ""), [], (), process), uses)
        self._note_relays([definition.body])
        expansion = self.template(definition).expand()
        if site := self._bad_summand(expansion):
            raise _not_a_sum(site)
        return expansion.term

    def _note_relays(self, processes: list[lowered.Process]) -> None:
        self.features.has_relays |= self.features.has_broadcasts and lowered.has_relay(processes, self.resolved)

    def _expansion(self, instance: Instance) -> Expansion:
        return (self.stand_ins and self.stand_ins(instance)) or self._checked.get(instance) or self._check(instance)

    def _expand(self, instance: Instance) -> Expansion:
        if instance not in self._unchecked and isinstance(instance.constant, Replicated):
            self._unchecked[instance] = Expansion(body_of(instance.constant), self._replications.calls[instance])
        if instance not in self._unchecked:
            try:
                self._unchecked[instance] = self._templates[instance.constant].expand(instance.indices)
            except ModelError as error:
                self._unchecked[instance] = _faulty(instance, error)
        return self._unchecked[instance]

    def _check(self, instance: Instance) -> Expansion:
        self._is_sum(instance, _Unfolding())
        expansion = self._unchecked[instance]
        if site := self._bad_summand(expansion):
            expansion = _faulty(instance, _StructureError(*_not_a_sum(site).args))
        self._checked[instance] = expansion
        return expansion

    def _bad_summand(self, expansion: Expansion) -> CallSite | None:
        for site in expansion.calls:
            if site.is_summand and not self._is_sum(site.instance, _Unfolding()):
                return site
        return None

    def _is_sum(self, instance: Instance, unfolding: _Unfolding) -> bool:
        """Whether an instance may be a summand. On the way, unguarded recursion becomes a fault."""
        if instance not in self._sums:
            expansion = self._expand(instance)
            unfolding.path[instance] = None
            unfolding.instances += 1
            unfolding.steps += expansion.steps
            for site in expansion.calls:
                if site.guarded or instance in self._sums or site.instance in self._sums:
                    continue
                if site.instance in unfolding.path or unfolding.exceeded():
                    self._refuse_recursion(site, unfolding)
                else:
                    self._is_sum(site.instance, unfolding)
            del unfolding.path[instance]
            term = self._unchecked[instance].term
            is_composite = isinstance(term, Par | Copies | New | Stochastic)
            self._sums[instance] = self._sums[term.instance] if isinstance(term, Call) else not is_composite
        return self._sums[instance]

    def _refuse_recursion(self, site: CallSite, unfolding: _Unfolding) -> None:
        path = list(unfolding.path)
        if site.instance in unfolding.path:
            path = path[path.index(site.instance) :]
            cause = f"recursion is not weakly guarded: {show_cycle([*map(str, path), str(site.instance)])}"
        else:
            way = " -> ".join([*map(str, [*path, site.instance][:4]), "..."])
            cause = f"calls that no prefix guards go past the limit of {unfolding.exceeded()}: {way}"
        error = _StructureError(*site.at.error(cause, "Put a prefix before one of these calls.").args)
        for instance in path:
            self._unchecked[instance] = Expansion(Fault(instance, error), [])
            self._sums[instance] = True


def _faulty(instance: Instance, error: ModelError) -> Expansion:
    if instance.indices:
        error = type(error)(f"in {instance}, {error.cause}", *error.args[1:])
    return Expansion(Fault(instance, error), [])


def _not_a_sum(site: CallSite) -> ModelError:
    return site.at.error(
        f"`{site.instance}` cannot be a summand: it unfolds to a parallel or a restriction",
        f"{SUMMAND_FIX} A `new` can move outwards, around the whole choice.",
    )
