"""Finds what each word of a definition stands for. Every error that does not depend on an index shows here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import assert_never

from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.distributions import check_form
from markovpi_eg.language.expressions import STATE_FIX, compile_expression, free_words, in_scope
from markovpi_eg.language.formulas import DEADLOCK, reads_state, refuse_flows
from markovpi_eg.language.lowered import FAMILY, Process, Step
from markovpi_eg.language.parameters import require_values
from markovpi_eg.language.references import check_call, check_readings, distinct, refuse_other_sorts
from markovpi_eg.language.slips import MATCH_FIX
from markovpi_eg.language.syntax import Binder, Channel, Exact, Expression
from markovpi_eg.language.terms import Action

NAMES_FIX = "Names are sent, passed, and compared by `[x=y]`. Numbers go in indices: `A[n]`, `c[n]<>`."
SUMMAND_FIX = "A summand is 0, a prefix, a sum, or a call that unfolds to one. Put the step that chooses it before it."
BROADCAST_FIX = "Put a delay before it, on a channel without a rate: `(r).broadcast x<>.P`."
_RESTRICTION_FIX = (
    "Move the `new` outwards, around the whole choice: `(new x)(M + N)`. Rename x if another summand uses it."
)
_STATE_FIXES = {
    "a guard": "It is decided once for each instance. Put the test in a rate: `(if count(A) > 0 then r else 0).P`.",
    "an argument of a distribution": "Give the constant an index, and write the argument in that.",
    "a weight": "Let delays race instead, since their rates can: `(count(A)).P + (count(B)).Q`.",
}


@dataclass
class NameUses:
    """What the processes of a model do with names."""

    restricted: list[syntax.Word] = field(default_factory=list)
    globals: set[str] = field(default_factory=set)
    global_in_definitions: dict[str, str] = field(default_factory=dict)
    sent_on: list[tuple[Channel, int]] = field(default_factory=list)
    received_on: list[tuple[Channel, int]] = field(default_factory=list)
    joined_on: list[tuple[Channel, int]] = field(default_factory=list)  # by joint or weighted inputs
    broadcast_on: list[tuple[Channel, int]] = field(default_factory=list)
    passed: set[str] = field(default_factory=set)
    replicated: set[str] = field(default_factory=set)  # the global channels that stand under a `!`
    number_and_channel: list[syntax.Word] = field(default_factory=list)
    bound_events: list[Channel] = field(default_factory=list)


@dataclass
class Features:
    """The forms that have turned up so far, in the model or in a process over it. Others pay nothing for them."""

    has_matches: bool = False
    has_coins: bool = False
    has_formulas: bool = False  # rates that read the state
    has_distributions: bool = False
    has_parties: bool = False  # joint inputs, weights or broadcasts
    has_broadcasts: bool = False
    has_relays: bool = False  # broadcasts that a reduction can bring on offer
    most_inputs: int = 0  # of a joint input
    arities: set[int] = field(default_factory=set)  # of outputs and inputs


class Resolution:
    """One walk over one definition. It keeps what each word stands for at the present place."""

    def __init__(
        self, statements: lowered.Statements, parameters: Mapping[str, Exact], uses: NameUses, features: Features
    ) -> None:
        self._statements, self._parameters, self._uses, self._features = statements, parameters, uses, features
        self._constant = ""
        self._indices: Counter[str] = Counter()
        self._ranged: set[str] = set()  # the variables of all ranges so far
        self._binders: dict[str, list[Binder]] = {}  # by word, innermost last
        self._depths: dict[Binder, int] = {}  # the prefixes around each
        self._depth = self._matches = self._replications = 0  # around the present place. A match counts as a prefix

    def definition(self, definition: lowered.Definition) -> lowered.Definition:
        self._constant, self._indices = definition.name.text, Counter(distinct(definition.indices))
        with self._binding(definition.parameters):
            return definition._replace(body=self._process(definition.body, definition.is_distinct))

    def _process(self, node: Process, is_summand: bool = False) -> Process:
        if is_summand and isinstance(node, lowered.Restriction):
            raise node.at.error("a restriction cannot be a summand", _RESTRICTION_FIX)
        if is_summand and lowered.is_composite(node):
            raise node.at.error("a parallel composition cannot be a summand", SUMMAND_FIX)
        match node:
            case None:
                return None
            case Step():
                return self._step(node)
            case lowered.Coin():
                self._features.has_coins = True
                return node._replace(branches=self._process(node.branches))
            case lowered.Condition(test, then, otherwise):
                self._check_number(test, "a guard")
                return lowered.Condition(test, self._process(then, is_summand), self._process(otherwise, is_summand))
            case lowered.Composition():
                return node._replace(operands=tuple([self._process(part, node.is_sum) for part in node.operands]))
            case lowered.Iteration():
                with self._within(node.over):
                    return node._replace(body=self._process(node.body, node.is_sum))
            case lowered.Population():
                self._check_number(node.copies)
                return node._replace(body=self._process(node.body))
            case lowered.Restriction():
                self._uses.restricted += [binder.name for binder in node.binders if not binder.is_stochastic]
                self._check_numbers(lowered.expressions_of(node))
                with self._binding(node.binders):
                    return node._replace(body=self._process(node.body))
            case lowered.Replication():
                self._replications += 1
                step = self._process(node.step)
                self._replications -= 1
                return node._replace(step=step)
            case lowered.Invocation():
                check_call(node, self._statements.definitions)
                self._check_numbers(node.indices)
                self._uses.passed.update(channel.name for channel in node.arguments if not self._binder_of(channel))
                return node._replace(arguments=tuple(map(self._channel, node.arguments)))
            case _:
                assert_never(node)

    def _step(self, step: Step) -> Step:
        action = step.action
        for side in step.names if action.is_test else ():
            self._features.has_matches = True
            if not self._binder_of(side) and self._is_number(side.name):
                raise side.at.error(f"`{side.name}` is a number, not a name", MATCH_FIX)
        step = replace(step, names=tuple(map(self._channel, step.names)))
        if action.is_offer or action.sends:
            self._note_ports(step)
        if action is Action.BROADCAST:
            self._check_broadcast(step)
        if step.event:
            self._check_numbers(step.event.indices)
            self._uses.bound_events += [step.event] if self._binder_of(step.event) else []
        if step.rate and action is Action.BRANCH:
            self._check_number(step.rate, "a weight")
        elif step.rate:
            step = self._timed(step, step.rate)
        outer, self._depth, self._matches = (
            (self._depth, self._matches),
            self._depth + 1,
            self._matches + action.is_test,
        )
        with self._binding(step.binds):
            then = self._process(step.then, is_summand=action.is_test)
        self._depth, self._matches = outer
        return replace(step, then=then)

    def _note_ports(self, step: Step) -> None:
        features, uses, sends = self._features, self._uses, step.action.sends
        arities = [len(step.names) - 1] if sends else step.arities or [len(step.binds)]
        features.arities.update(arities)
        features.has_parties |= bool(step.rate or step.arities or step.action is Action.BROADCAST)
        features.most_inputs = max(features.most_inputs, len(step.arities))
        uses.passed.update(name.name for name in step.names[len(arities) :] if not name.binder)
        ports = [(channel, arity) for channel, arity in zip(step.names, arities, strict=False) if not channel.binder]
        (uses.sent_on if sends else uses.received_on).extend(ports)
        uses.joined_on += ports if step.arities else []
        uses.broadcast_on += ports if step.action is Action.BROADCAST else []

    def _check_broadcast(self, step: Step) -> None:
        self._features.has_broadcasts, channel = True, step.names[0]
        if step.rate:
            raise step.rate.at.error("a broadcast has no rate and no weight", BROADCAST_FIX)
        if channel.binder.rate if channel.binder else channel.name in self._statements.channels:
            raise channel.at.error(f"a broadcast has no rate, but the channel `{channel.name}` has one", BROADCAST_FIX)

    def _timed(self, step: Step, rate: Expression) -> Step:
        """A delay with its rate, or an offer with its weight."""
        if step.action is Action.DELAY and type(rate) is syntax.Word and (binder := self._stochastic(rate.text)):
            if self._depths[binder] != self._depth:
                cause = f"a stochastic name stands under {'a match' if self._matches else 'another prefix'}"
                raise step.at.error(cause, "Move its binder under that prefix, or write its rate in its place.")
            return replace(step, rate=None, stochastic=binder)
        for word in _written_here(rate):
            if self._stochastic(word.text):
                raise word.at.error(f"the stochastic name `{word.text}` is no number", f"Write `({word.text}).P`.")
        if not isinstance(rate, syntax.GeneralDelay) and self._reads_state(rate):
            self._check_formula(rate)
            return replace(step, reads_state=True)
        self._check_number(rate)
        return step

    # ---- Numbers

    @contextmanager
    def _within(self, over: syntax.Range) -> Iterator[None]:
        variable = over.variable
        if self._stochastic(variable.text):
            raise variable.at.error(f"`{variable.text}` is already a stochastic name", "Rename one.")
        self._check_numbers([over.first, over.last])
        self._ranged.add(variable.text)
        with in_scope(variable.text, self._indices):
            yield

    def _check_numbers(self, nodes: Iterable[Expression]) -> None:
        for node in nodes:
            self._check_number(node)

    def _check_number(self, node: Expression, role: str = "this number") -> None:
        """It must be an expression over parameters and indices, or a distribution of such arguments."""
        if isinstance(node, syntax.GeneralDelay):
            check_form(node)
            self._features.has_distributions = True
            for argument in node.operands:
                self._check_number(argument, "an argument of a distribution")
            return
        self._check_words(node)
        if self._reads_state(node):
            raise node.at.error(f"{role} cannot depend on the state", _STATE_FIXES.get(role, STATE_FIX))
        compile_expression(node, self._indices, self._parameters)  # This reports an unknown word.

    def _check_formula(self, node: Expression) -> None:
        self._features.has_formulas = True
        self._check_words(node)
        check_readings(node, self._indices, self._statements)
        refuse_flows(node, {*self._indices, *self._parameters}, self._statements.measures, "a rate")
        for channel in syntax.nodes(node):
            if type(channel) is Channel and self._binder_of(channel):
                raise channel.at.error(f"`{channel.name}` is bound here, and only a global channel can be counted")

    def _reads_state(self, node: Expression) -> bool:
        """A word that is nothing at all is left to be reported as an unknown number."""
        words = {word.text for word in free_words(node)}
        measures = {word for word in words if word in self._statements.measures or word == DEADLOCK}
        return reads_state(node, [word for word in words if self._is_number(word) or word not in measures])

    def _check_words(self, node: Expression) -> None:
        """Refuse the words that the process binds, but not as numbers in scope."""
        require_values(node, self._statements.lacking, self._indices)
        for word in _written_here(node):
            if self._binder(word.text):
                if not self._is_number(word.text):
                    raise word.at.error(f"`{word.text}` is a name, not a number", NAMES_FIX)
                if not self._stochastic(word.text):
                    self._uses.number_and_channel.append(word)
            elif word.text in self._ranged and not self._is_number(word.text):
                fix = "A range's body ends at `+` or `|`, so bracket it: `sum i in a..b: (M + N)`."
                raise word.at.error(f"`{word.text}` stands outside its range", fix)
            elif not (self._is_number(word.text) or word.text in self._statements.measures):
                refuse_other_sorts(word, self._statements)

    def _is_number(self, word: str) -> bool:
        return word in self._indices or word in self._parameters

    # ---- Names

    def _channel(self, channel: Channel) -> Channel:
        at, name, indices, _ = channel
        if binder := self._binder_of(channel):
            if binder.is_stochastic:
                fix = f"It stands only in a delay, `({name}).P`. A rated channel takes `@`."
                raise at.error(f"the stochastic name `{name}` is no channel", fix)
            if len(indices) > 1:
                raise at.error(f"the private names `{name}[...]` take one index, not {len(indices)}")
        else:
            self._uses.globals.add(name)
            if self._replications:
                self._uses.replicated.add(name)
            if self._constant:
                self._uses.global_in_definitions.setdefault(name, self._constant)
            if not indices and self._binder(name + FAMILY):
                raise at.error(f"`{name}` is a family of private names here", f"Name one of them: `{name}[i]`.")
            if not indices and name in self._indices:
                self._uses.number_and_channel.append(syntax.Word(at, name))
        self._check_numbers(indices)
        return channel._replace(binder=binder)

    def _binder_of(self, channel: Channel) -> Binder | None:
        """None for a global channel."""
        return self._binder(channel.name + FAMILY if channel.indices else channel.name)

    def _stochastic(self, word: str) -> Binder | None:
        return binder if (binder := self._binder(word)) and binder.is_stochastic else None

    def _binder(self, word: str) -> Binder | None:
        return binders[-1] if (binders := self._binders.get(word)) else None

    @contextmanager
    def _binding(self, binders: Sequence[Binder]) -> Iterator[None]:
        distinct([binder.name for binder in binders])
        words = [binder.name.text + FAMILY * bool(binder.members) for binder in binders]
        for word, binder in zip(words, binders, strict=True):
            self._binders.setdefault(word, []).append(binder)
            self._depths[binder] = self._depth
        yield
        for word in words:
            self._binders[word].pop()


def _written_here(node: Expression) -> list[syntax.Word]:
    """Its free words, other than those that the functions which it calls have brought."""
    return [word for word in free_words(node) if not isinstance(word, syntax.FunctionWord)]
