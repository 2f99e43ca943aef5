"""From a definition as written to its lowered form. Every error that does not depend on an index is found here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import assert_never

from markovpi_eg.language import lowered, syntax
from markovpi_eg.language.expressions import STATE_FIX, compile_expression, free_words, in_scope
from markovpi_eg.language.formulas import DEADLOCK, reads_state, refuse_flows
from markovpi_eg.language.lowered import Binder, Channel, Process, Step
from markovpi_eg.language.references import check_call, check_readings, distinct
from markovpi_eg.language.slips import MATCH_FIX
from markovpi_eg.language.syntax import Exact, Expression
from markovpi_eg.language.terms import Action

NAMES_FIX = "Names are sent, passed, and compared by `[x=y]`. Numbers go in indices: `A[n]`, `c[n]<>`."
SUMMAND_FIX = "A summand is 0, a prefix, a sum, or a call that unfolds to one. Put the step that chooses it before it."
_RESTRICTION_FIX = (
    "Move the `new` outwards, around the whole choice: `(new x)(M + N)`. Rename x if another summand uses it."
)
_STATE_FIXES = {
    "a guard": "It is decided once for each instance. Put the test in a rate: `(if count(A) > 0 then r else 0).P`.",
    "a weight": "Let delays race instead, since their rates can: `(count(A)).P + (count(B)).Q`.",
}
_FAMILY = "[]"  # ends the word under which a family of names is bound


@dataclass
class NameUses:
    """What the processes of a model do with names."""

    restricted: list[syntax.Word] = field(default_factory=list)
    globals: set[str] = field(default_factory=set)
    global_in_definitions: dict[str, str] = field(default_factory=dict)
    sent_on: list[tuple[syntax.Channel, int]] = field(default_factory=list)
    received_on: list[tuple[syntax.Channel, int]] = field(default_factory=list)
    passed: set[str] = field(default_factory=set)
    replicated: set[str] = field(default_factory=set)  # the global channels that stand under a `!`
    number_and_channel: list[syntax.Word] = field(default_factory=list)
    bound_events: list[syntax.Channel] = field(default_factory=list)


@dataclass
class Features:
    """The forms that have turned up so far, in the model or in a process over it. Others pay nothing for them."""

    has_matches: bool = False
    has_coins: bool = False
    has_formulas: bool = False
    arities: set[int] = field(default_factory=set)  # of outputs and inputs


class Lowering:
    """One walk over one definition. It keeps what each word stands for at the present place."""

    def __init__(
        self, statements: syntax.Statements, parameters: Mapping[str, Exact], uses: NameUses, features: Features
    ) -> None:
        self._statements, self._parameters, self._uses, self._features = statements, parameters, uses, features
        self._constant = ""
        self._indices: Counter[str] = Counter()
        self._ranged: set[str] = set()  # the variables of all ranges so far
        self._binders: dict[str, list[Binder]] = {}  # by word, innermost last
        self._depths: dict[Binder, int] = {}  # the prefixes and matches around each
        self._prefixes = self._matches = self._replications = 0  # around the present place

    def equation(self, definition: syntax.Definition) -> lowered.Equation:
        indices = tuple(distinct(definition.indices))
        self._constant, self._indices = definition.name.text, Counter(indices)
        with self._binding([*map(Binder, distinct(definition.parameters))]) as parameters:
            return lowered.Equation(indices, parameters, self._process(definition.body))

    def _process(self, node: syntax.Process, is_summand: bool = False) -> Process:
        if is_summand and isinstance(node, syntax.New):
            raise node.at.error("a restriction cannot be a summand", _RESTRICTION_FIX)
        if is_summand and (isinstance(node, syntax.Copies) or getattr(node, "kind", "") == "par"):
            raise node.at.error("a parallel composition cannot be a summand", SUMMAND_FIX)
        match node:
            case syntax.Nil():
                return None
            case syntax.Send():
                return self._send(node)
            case syntax.Receive():
                return self._receive(node)
            case syntax.Tau():
                return self._tau(node)
            case syntax.Match():
                return self._match(node)
            case syntax.Delay():
                return self._delay(node)
            case syntax.New():
                return self._new(node)
            case syntax.Toss(at, branches):
                self._features.has_coins = True
                weighted = lowered.Composition(at, True, tuple([self._branch(branch) for branch in branches]))
                return Step(Action.TAU, at, lowered.Coin(at, weighted))
            case syntax.Replicate(at, prefix):
                self._replications += 1
                step = self._process(prefix)
                self._replications -= 1
                return lowered.Replication(at, step)
            case syntax.Guard(_, condition, then, otherwise):
                test = self._number(condition, "a guard")
                return lowered.Condition(test, self._process(then, is_summand), self._process(otherwise, is_summand))
            case syntax.Compose(at, kind, operands):
                is_sum = kind == "sum"
                return lowered.Composition(at, is_sum, tuple([self._process(operand, is_sum) for operand in operands]))
            case syntax.Repeat(at, kind, over, body):
                with self._within(over):
                    return lowered.Iteration(at, kind == "sum", over, self._process(body, kind == "sum"))
            case syntax.Copies(at, body, number):
                return lowered.Population(at, self._number(number), self._process(body))
            case syntax.Call(at, name, indices, arguments):
                check_call(node, self._statements.definitions)
                return lowered.Invocation(at, name, tuple(map(self._number, indices)), self._passed(arguments))
            case _:
                assert_never(node)

    def _guarded(self, node: syntax.Process) -> Process:
        self._prefixes += 1
        process = self._process(node)
        self._prefixes -= 1
        return process

    def _send(self, node: syntax.Send) -> Step:
        names, then = (self._channel(node.channel), *self._passed(node.message)), self._guarded(node.then)
        self._note_offer(self._uses.sent_on, node.channel, len(node.message))
        return Step(Action.OUTPUT, node.at, then, names)

    def _receive(self, node: syntax.Receive) -> Step:
        channel = self._channel(node.channel)
        self._note_offer(self._uses.received_on, node.channel, len(node.names))
        with self._binding([*map(Binder, distinct(node.names))]) as received:
            return Step(Action.INPUT, node.at, self._guarded(node.then), (channel,), received)

    def _note_offer(self, offers: list[tuple[syntax.Channel, int]], channel: syntax.Channel, arity: int) -> None:
        self._features.arities.add(arity)
        if not self._binder_of(channel):
            offers.append((channel, arity))

    def _tau(self, node: syntax.Tau) -> Step:
        then, event = self._guarded(node.then), node.event
        if event and self._binder_of(event):
            self._uses.bound_events.append(event)
        name = event and Channel(event.at, event.name, tuple(map(self._number, event.indices)))
        return Step(Action.TAU, node.at, then, event=name)

    def _branch(self, node: syntax.Branch) -> Process:
        if not node.ranges:
            weight = self._number(node.weight, "a weight")
            return Step(Action.BRANCH, weight.at, self._guarded(node.then), rate=weight)
        with self._within(over := node.ranges[0]):
            return lowered.Iteration(over.variable.at, True, over, self._branch(node._replace(ranges=node.ranges[1:])))

    def _match(self, node: syntax.Match) -> Step:
        self._features.has_matches = True
        for side in (node.left, node.right):
            if not self._binder_of(side) and self._is_number(side.name):
                raise side.at.error(f"`{side.name}` is a number, not a name", MATCH_FIX)
        names = self._channel(node.left), self._channel(node.right)
        self._matches += 1
        then = self._process(node.then, is_summand=True)
        self._matches -= 1
        return Step(Action.MISMATCH if node.is_mismatch else Action.MATCH, node.at, then, names)

    def _delay(self, node: syntax.Delay) -> Step:
        if isinstance(node.rate, syntax.Word) and (binder := self._stochastic(node.rate.text)):
            if self._depths[binder] != self._prefixes + self._matches:
                cause = f"a stochastic name stands under {'a match' if self._matches else 'another prefix'}"
                raise node.at.error(cause, "Move its binder under that prefix, or write its rate in its place.")
            return Step(Action.DELAY, node.at, self._guarded(node.then), stochastic=binder)
        for word in free_words(node.rate):
            if self._stochastic(word.text):
                raise word.at.error(f"the stochastic name `{word.text}` is no number", f"Write `({word.text}).P`.")
        is_formula = self._reads_state(node.rate)
        rate = self._formula(node.rate) if is_formula else self._number(node.rate)
        return Step(Action.DELAY, node.at, self._guarded(node.then), rate=rate, reads_state=is_formula)

    def _new(self, node: syntax.New) -> Process:
        distinct([binder.name for binder in node.binders])
        self._uses.restricted += [binder.name for binder in node.binders if not binder.stochastic]
        binders = []
        for name, rate, is_stochastic, span in node.binders:
            checked = rate and self._number(rate)
            members = span and syntax.Range(name._replace(text=name.text + _FAMILY), *map(self._number, span))
            binders.append(Binder(name.text, checked, members, is_stochastic))
        with self._binding(binders) as bound:
            return lowered.Restriction(node.at, bound, self._process(node.body))

    # ---- Numbers

    @contextmanager
    def _within(self, over: syntax.Range) -> Iterator[None]:
        variable = over.variable
        if self._stochastic(variable.text):
            raise variable.at.error(f"`{variable.text}` is already a stochastic name", "Rename one.")
        self._number(over.first)
        self._number(over.last)
        self._ranged.add(variable.text)
        with in_scope(variable.text, self._indices):
            yield

    def _number(self, node: Expression, role: str = "this number") -> Expression:
        """The expression, once it is known to be one over parameters and indices."""
        self._check_words(node)
        if self._reads_state(node):
            raise node.at.error(f"{role} cannot depend on the state", _STATE_FIXES.get(role, STATE_FIX))
        compile_expression(node, self._indices, self._parameters)  # This reports an unknown word.
        return node

    def _formula(self, node: Expression) -> Expression:
        self._features.has_formulas = True
        self._check_words(node)
        check_readings(node, self._indices, self._statements)
        refuse_flows(node, {*self._indices, *self._parameters}, self._statements.measures, "a rate")
        for channel in syntax.nodes(node):
            if isinstance(channel, syntax.Channel) and self._binder_of(channel):
                raise channel.at.error(f"`{channel.name}` is bound here, and only a global channel can be counted")
        return node

    def _reads_state(self, node: Expression) -> bool:
        """A word that is nothing at all is left to be reported as an unknown number."""
        words = {word.text for word in free_words(node)}
        measures = {word for word in words if word in self._statements.measures or word == DEADLOCK}
        return reads_state(node, [word for word in words if self._is_number(word) or word not in measures])

    def _check_words(self, node: Expression) -> None:
        """Refuse the words that the process binds, but not as numbers in scope."""
        for word in free_words(node):
            if self._binder(word.text):
                if not self._is_number(word.text):
                    raise word.at.error(f"`{word.text}` is a name, not a number", NAMES_FIX)
                if not self._stochastic(word.text):
                    self._uses.number_and_channel.append(word)
            elif word.text in self._ranged and not self._is_number(word.text):
                fix = "A range's body ends at `+` or `|`, so bracket it: `sum i in a..b: (M + N)`."
                raise word.at.error(f"`{word.text}` stands outside its range", fix)

    def _is_number(self, word: str) -> bool:
        return word in self._indices or word in self._parameters

    # ---- Names

    def _passed(self, channels: list[syntax.Channel]) -> tuple[Channel, ...]:
        self._uses.passed.update(channel.name for channel in channels if not self._binder_of(channel))
        return tuple(map(self._channel, channels))

    def _channel(self, channel: syntax.Channel) -> Channel:
        at, name, indices = channel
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
            if not indices and self._binder(name + _FAMILY):
                raise at.error(f"`{name}` is a family of private names here", f"Name one of them: `{name}[i]`.")
            if not indices and name in self._indices:
                self._uses.number_and_channel.append(syntax.Word(at, name))
        return Channel(at, binder or name, tuple(map(self._number, indices)))

    def _binder_of(self, channel: syntax.Channel) -> Binder | None:
        """None for a global channel."""
        return self._binder(channel.name + _FAMILY if channel.indices else channel.name)

    def _stochastic(self, word: str) -> Binder | None:
        return binder if (binder := self._binder(word)) and binder.is_stochastic else None

    def _binder(self, word: str) -> Binder | None:
        return binders[-1] if (binders := self._binders.get(word)) else None

    @contextmanager
    def _binding(self, binders: list[Binder]) -> Iterator[tuple[Binder, ...]]:
        words = [binder.spelling + _FAMILY * bool(binder.members) for binder in binders]
        for word, binder in zip(words, binders, strict=True):
            self._binders.setdefault(word, []).append(binder)
            self._depths[binder] = self._prefixes + self._matches
        yield tuple(binders)
        for word in words:
            self._binders[word].pop()
