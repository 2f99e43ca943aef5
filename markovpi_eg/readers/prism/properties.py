"""Properties in PRISM's notation, about any network: those of a file, and those that are given as texts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from markovpi_eg.errors import ModelError
from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.expressions import compile_expression, show_cycle
from markovpi_eg.language.formulas import DEADLOCK
from markovpi_eg.language.parameters import no_value
from markovpi_eg.language.slips import NO_LTL, did_you_mean
from markovpi_eg.language.source import Source
from markovpi_eg.language.syntax import (
    Channel,
    Exact,
    Expression,
    Label,
    Number,
    Operation,
    Path,
    Throughput,
    Word,
    WrittenFilter,
    WrittenOperator,
)
from markovpi_eg.readers.algebra import parts, with_parts, words_in
from markovpi_eg.readers.checks import Checks
from markovpi_eg.readers.network import Measure, Network, Question
from markovpi_eg.readers.paths import without_negation
from markovpi_eg.readers.prism.model import add_labels
from markovpi_eg.readers.prism.parser import Declarations, parse_file, parse_question
from markovpi_eg.readers.prism.scope import Scope, declare_constants, define_constants
from markovpi_eg.readers.prism.tokens import property_tokens
from markovpi_eg.readers.starts import filtered


def declare_properties(source: Source, network: Network) -> tuple[Declarations, dict[str, Expression]]:
    """Read a file, and add its constants. Returns it with its formulas, for `add_properties`."""
    written = parse_file(source, property_tokens(source, network.words, is_file=True), "properties")
    formulas = declare_constants(written, network)
    define_constants(written, Scope(network, formulas, Checks(network.truths)))
    return written, formulas


def add_properties(
    written: Declarations, formulas: dict[str, Expression], network: Network, values: Mapping[str, Exact]
) -> None:
    scope = _PropertyScope(network, formulas, values)
    for name, question in written.properties:
        if name.text in network.properties or name.text in scope.waiting:
            if isinstance(question, Word) or name.at.source.text[name.at.offset] != '"':
                continue  # A text that is repeated is one property.
            raise name.at.error(f'there is a property "{name.text}" already', "Rename one.")
        scope.waiting[name.text] = question
    add_labels(written, scope)
    network.words |= {name.text: scope.expression(name, None) for name, _ in written.formulas}
    found: dict[str, Question | ModelError] = {}
    for text in list(scope.waiting):
        try:
            found[text] = scope.named(Word(network.end, text))
        except ModelError as error:
            found[text] = error
    network.properties |= found


def read_question(source: Source, network: Network, values: Mapping[str, Exact]) -> Question:
    written = parse_question(source, property_tokens(source, network.words, is_file=False))
    return _PropertyScope(network, {}, values).expression(written, None)


class _PropertyScope(Scope):
    def __init__(self, network: Network, formulas: Mapping[str, Expression], values: Mapping[str, Exact]) -> None:
        super().__init__(network, formulas, Checks(network.truths))
        self._values = values
        self.waiting: dict[str, Any] = {}  # the properties of the file, as they are written
        self._read: dict[str, Question] = {}
        self._asking: list[str] = []

    def named(self, word: Word) -> Question:
        name = word.text
        if name in self._asking:
            cycle = show_cycle([*self._asking[self._asking.index(name) :], name])
            raise word.at.error(f"`{name}` is computed from itself: {cycle}", "Break the cycle.")
        if name in self.waiting and name not in self._read:
            self._asking.append(name)
            try:
                self._read[name] = self.expression(self.waiting[name], None)
            finally:
                self._asking.pop()
        if isinstance(found := self._read.get(name) or self.network.properties[name], ModelError):
            raise found
        return found

    def _resolved(self, node: Any) -> Any:
        match node:
            case Path():
                raise node.at.error(*NO_LTL)
            case WrittenOperator():
                return self._operator(node)
            case WrittenFilter():
                found = super()._resolved(node)
                self.checks.is_truth(found)  # Its sorts are checked before it may lose its form.
                return filtered(found, self.network)
            case Operation(at, "throughput()", [Word() as action]):
                return Measure(at, None, {self._action(action): Number(at, 1)})
            case Operation(at, "after()", [Word() as action, query]):
                event = Throughput(at, Channel(action.at, self._action(action), []))
                return WrittenFilter(at, "after", self._resolved(query), event)
        return super()._resolved(node)

    def _action(self, word: Word) -> str:
        if word.text not in (actions := {rule.action for rule in self.network.rules}):
            raise word.at.error(f"no step has the action `{word.text}`", did_you_mean(word.text, actions))
        return word.text

    def _word(self, word: Word) -> Any:
        """A name without quotes may be a label, a reward or a property too, if the model has no other use for it."""
        network, name = self.network, word.text
        if not isinstance(word, Label) and (name in network.words or name in self._formulas):
            return super()._word(word)
        if name in network.labels:
            return network.labels[name]
        is_own_text = self._asking[-1:] == [name] and isinstance(self.waiting[name], Word)
        if (name in self.waiting and not is_own_text) or name in network.properties:
            return self.named(word)
        if name in network.rewards or name == DEADLOCK:
            return network.rewards.get(name) or Word(word.at, DEADLOCK)
        known = [*network.labels, *self.waiting, *network.properties]
        if isinstance(word, Label):
            raise word.at.error(f'there is no label "{name}"', did_you_mean(name, known))
        cause = f"`{name}` is no variable, constant, formula, label or property"
        raise word.at.error(cause, did_you_mean(name, [*network.words, *known]))

    def _operator(self, node: WrittenOperator) -> WrittenOperator:
        if node.letter in "EA":
            raise node.at.error(f"`{node.letter} [ ]` is not supported", "Ask `P>0 [ F b ]` or `P>=1 [ G a ]`.")
        if (path := without_negation(node.path)).sign == "reward":
            raise path.at.error("a bound on a reward is not supported")
        if node.reward and node.letter != "R":
            raise node.at.error("only `R` takes a reward structure")
        path = with_parts(path, [self._resolved(part) for part in parts(path)])
        threshold = node.threshold and self._resolved(node.threshold)
        reward: Any = self._reward(node) if node.letter == "R" else None
        if path.letter == "I" and reward and (reward.before_step or reward.after_step):  # No step takes that instant.
            reward = replace(reward, before_step={}, after_step=None)
        return node._replace(threshold=threshold, path=path, reward=reward)

    def _reward(self, node: WrittenOperator) -> Measure:
        rewards = self.network.rewards
        known = f"There are: {', '.join(rewards)}." if rewards else "The model has none."
        if isinstance(name := node.reward, Label):
            if not (found := rewards.get(name.text) or self.network.labels.get(name.text)):
                raise name.at.error(
                    f'there is no reward structure "{name.text}"', did_you_mean(name.text, rewards) or known
                )
            return found
        index = self.constant(node.reward, False, "this number") if node.reward else Number(node.at, 1)
        for word in words_in(index):
            if word not in self._values:
                raise no_value(self.network.constants[word].name)
        if (number := compile_expression(index, (), self._values)({})) not in range(1, len(rewards) + 1):
            raise index.at.error(f"there is no reward structure number {show_number(number)}", known)
        return list(rewards.values())[int(number) - 1]
