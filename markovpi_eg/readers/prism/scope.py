"""Gives the names in PRISM's expressions their meanings in a network. Formulas are written out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from markovpi_eg.language.expressions import show_cycle
from markovpi_eg.language.functions import BUILT_IN, built_in
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.syntax import Assignment, Expression, NoValue, Operation, Word
from markovpi_eg.readers.algebra import parts, with_parts, words_in
from markovpi_eg.readers.checks import Checks
from markovpi_eg.readers.network import Network
from markovpi_eg.readers.prism.parser import Declarations


class Scope:
    """With a `renaming`, it is that of a module's copy. PRISM writes formulas out first, and then renames."""

    def __init__(
        self,
        network: Network,
        formulas: Mapping[str, Expression],
        checks: Checks,
        renaming: Mapping[str, str] | None = None,
    ) -> None:
        self.network, self.checks, self._formulas, self._renaming = network, checks, formulas, renaming or {}
        self._written_out: dict[str, Expression] = {}
        self._path: list[str] = []

    def renamed(self, renaming: Mapping[str, str]) -> Scope:
        return Scope(self.network, self._formulas, self.checks, renaming)

    def expression(self, node: Any, is_truth: bool | None) -> Any:
        return self.checks.of(self._resolved(node), is_truth, node.at)

    def constant(self, node: Expression, is_truth: bool | None, role: str) -> Expression:
        found: Expression = self.expression(node, is_truth)
        for name in words_in(found):
            if name not in self.network.constants:
                raise node.at.error(f"{role} cannot depend on the variable `{name}`")
        return found

    def _resolved(self, node: Any) -> Any:
        if isinstance(node, Word):
            return self._word(node)
        if isinstance(node, Operation) and node.operator.endswith("()"):
            return self._call(node, node.operator[:-2])
        return with_parts(node, [self._resolved(part) for part in parts(node)])

    def _word(self, word: Word) -> Any:
        if word.text in self._formulas and type(word) is Word:
            return self._formula(word)
        name = self._renaming.get(word.text, word.text)
        if type(word) is not Word:
            raise word.at.error("a label can stand only in a property", "Use a formula.")
        if name not in self.network.words:
            known = [*self.network.words, *self._formulas]
            raise word.at.error(f"`{name}` is no variable, constant or formula", did_you_mean(name, known))
        found = self.network.words[name]
        return found._replace(at=word.at) if isinstance(found, Word) else found

    def _formula(self, word: Word) -> Expression:
        if word.text in self._path:
            cycle = show_cycle([*self._path[self._path.index(word.text) :], word.text])
            raise word.at.error(f"`{word.text}` is computed from itself: {cycle}", "Break the cycle.")
        if word.text not in self._written_out:
            self._path.append(word.text)
            try:
                self._written_out[word.text] = self._resolved(self._formulas[word.text])
            finally:
                self._path.pop()
        return self._written_out[word.text]

    def _call(self, call: Operation, name: str) -> Any:
        arguments = call.operands
        if name == "func" and isinstance(arguments[0], Word):
            name, arguments = arguments[0].text, arguments[1:]
        if (name := self._renaming.get(name, name)) not in BUILT_IN:
            raise call.at.error(f"the function `{name}` is not supported", did_you_mean(name, BUILT_IN))
        return built_in(call.at, name, [self._resolved(argument) for argument in arguments])


def declare(name: Word, network: Network, formulas: Mapping[str, Expression], is_truth: bool) -> str:
    """Make a constant or a variable known. Returns its name in the network."""
    if name.text in network.words or name.text in formulas:
        raise name.at.error(f"`{name.text}` is declared twice", "Rename one.")
    spelt = network.numbers.number(name.text)
    network.words[name.text] = Word(name.at, spelt)
    if is_truth:
        network.truths.add(spelt)
    return spelt


def declare_constants(written: Declarations, network: Network) -> dict[str, Expression]:
    """Returns the file's formulas. A constant gets its value from `define_constants`, once all names are known."""
    formulas: dict[str, Expression] = {}
    for name, value in written.formulas:
        if name.text in formulas or name.text in network.words:
            raise name.at.error(f"`{name.text}` is declared twice", "Rename one.")
        formulas[name.text] = value
    for name, sort, _ in written.constants:
        if sort == "clock":
            raise name.at.error("a clock is not supported")
        spelt = Word(name.at, declare(name, network, formulas, sort == "bool"))
        network.constants[spelt.text] = Assignment("param", spelt, NoValue(name.at, 0))
        network.whole.update([spelt.text] * (sort == "int"))
    return formulas


def define_constants(written: Declarations, scope: Scope) -> None:
    constants = scope.network.constants
    for name, sort, value in written.constants:
        if value:
            spelt = scope.network.words[name.text].text
            constants[spelt] = constants[spelt]._replace(value=scope.constant(value, sort == "bool", "a constant"))
