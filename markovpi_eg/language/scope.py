"""What the words of a process stand for at one place in it: numbers, channels, or the state."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from markovpi_eg.language import syntax, terms
from markovpi_eg.language.expressions import (
    STATE_FIX,
    Evaluator,
    Frame,
    compile_integer,
    compile_range,
    compile_rate,
    free_words,
    in_scope,
)
from markovpi_eg.language.formulas import DEADLOCK, compile_formula, reads_state, refuse_flows
from markovpi_eg.language.references import check_readings
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Local, Name, Rate

NAMES_FIX = "Names are sent, passed, and compared by `[x=y]`. Numbers go in indices: `A[n]`, `c[n]<>`."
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
    number_and_channel: list[syntax.Word] = field(default_factory=list)
    bound_events: list[syntax.Channel] = field(default_factory=list)


@dataclass
class Features:
    """The forms that have turned up so far, in the model or in a process over it. Others pay nothing for them."""

    has_matches: bool = False
    has_coins: bool = False
    has_formulas: bool = False


@dataclass(frozen=True, eq=False)
class Site:
    """Where a name is bound. In a frame, it is the key of the name that it stands for."""

    stochastic: bool
    prefixes: int  # and matches


class Scope:
    """It follows a walk over one statement."""

    def __init__(
        self,
        constant: str,
        indices: list[str],
        statements: syntax.Statements,
        parameters: Mapping[str, Exact],
        uses: NameUses,
        features: Features,
    ) -> None:
        self._constant, self._statements, self._numbers = constant, statements, parameters
        self._uses, self._features = uses, features
        self._in_scope = Counter(indices)
        self._ranged: set[str] = set()
        self._stochastic: list[Site] = []
        self._sites: dict[str, list[Site]] = {}
        self._prefixes = self._matches = 0  # around the present place

    @contextmanager
    def _within(self, over: syntax.Range) -> Iterator[Callable[[Frame, Callable[[Frame], Any]], list[Any]]]:
        variable, first, last = over
        if self._is_stochastic(variable.text):
            raise variable.at.error(f"`{variable.text}` is already a stochastic name", "Rename one.")
        over = syntax.Range(variable, self._numeric(first), self._numeric(last))
        each = compile_range(over, self._in_scope, self._numbers)
        self._ranged.add(variable.text)
        with in_scope(variable.text, self._in_scope):
            yield each

    def _reads_state(self, node: syntax.Expression) -> bool:
        """A word that is nothing at all is left to be reported as an unknown number."""
        words = [word.text for word in free_words(node)]
        is_measure = {word: word in self._statements.measures or word == DEADLOCK for word in words}
        numbers = [word for word in words if word in self._in_scope or word in self._numbers or not is_measure[word]]
        return reads_state(node, numbers)

    def _formula(self, node: syntax.Expression) -> Callable[[Frame], Rate]:
        self._features.has_formulas = True
        self._check_words(node)
        check_readings(node, self._in_scope, self._statements)
        refuse_flows(node, {*self._in_scope, *self._numbers}, self._statements.measures, "a rate")
        for channel in syntax.nodes(node):
            if isinstance(channel, syntax.Channel) and not self._is_global(channel):
                raise channel.at.error(f"`{channel.name}` is bound here, and only a global channel can be counted")
        return compile_formula(node, self._in_scope, self._numbers)

    def _member(self, channel: syntax.Channel, site: Site) -> Callable[[Frame], Name]:
        if len(channel.indices) != 1:
            raise channel.at.error(
                f"the private names `{channel.name}[...]` take one index, not {len(channel.indices)}"
            )
        evaluate = self._integer(channel.indices[0], "an index")

        def member(frame: Frame) -> Name:
            names: dict[int, Local] = frame[site]
            if (index := evaluate(frame)) not in names:
                bound = f"only `{channel.name}[{min(names)}..{max(names)}]`" if names else "an empty range"
                cause = f"the index of `{channel.name}[{index}]` is outside its range: its `new` binds {bound}"
                raise channel.at.error(cause, "In a ring, wrap the index around with `%`.")
            return names[index]

        return member

    def _rate(self, node: syntax.Expression) -> Evaluator:
        return compile_rate(self._numeric(node), self._in_scope, self._numbers)

    def _integer(self, node: syntax.Expression, role: str) -> Callable[[Frame], int]:
        return compile_integer(self._numeric(node), self._in_scope, self._numbers, role)

    def _numeric(self, node: syntax.Expression, role: str = "this number") -> syntax.Expression:
        """The expression, once it is known to be one over parameters and indices."""
        self._check_words(node)
        if self._reads_state(node):
            raise node.at.error(f"{role} cannot depend on the state", _STATE_FIXES.get(role, STATE_FIX))
        return node

    def _check_words(self, node: syntax.Expression) -> None:
        """For words that the process binds, but not as numbers in scope."""
        for word in free_words(node):
            is_number = word.text in self._in_scope or word.text in self._numbers
            if self._site(word.text):
                if not is_number:
                    raise word.at.error(f"`{word.text}` is a name, not a number", NAMES_FIX)
                if not self._is_stochastic(word.text):
                    self._uses.number_and_channel.append(word)
            elif word.text in self._ranged and not is_number:
                fix = "A range's body ends at `+` or `|`, so bracket it: `sum i in a..b: (M + N)`."
                raise word.at.error(f"`{word.text}` stands outside its range", fix)

    def _passed(self, channels: list[syntax.Channel]) -> Callable[[Frame], tuple[Name, ...]]:
        if not channels:
            return lambda frame: ()
        self._uses.passed.update(channel.name for channel in channels if self._is_global(channel))
        names = [self._name(channel) for channel in channels]
        return lambda frame: tuple([name(frame) for name in names])

    def _name(self, channel: syntax.Channel) -> Callable[[Frame], Name]:
        if self._is_global(channel):
            self._uses.globals.add(channel.name)
            if self._constant:
                self._uses.global_in_definitions.setdefault(channel.name, self._constant)
        site = self._site_of(channel)
        if channel.indices and site:
            return self._member(channel, site)
        if channel.indices:
            return self._indexed(channel)
        if site is None and self._site(channel.name + _FAMILY):
            raise channel.at.error(
                f"`{channel.name}` is a family of private names here", f"Name one of them: `{channel.name}[i]`."
            )
        if site is None:
            if channel.name in self._in_scope:
                self._uses.number_and_channel.append(syntax.Word(channel.at, channel.name))
            return lambda frame: channel.name
        if site.stochastic:
            cause = f"the stochastic name `{channel.name}` is no channel"
            raise channel.at.error(
                cause, f"It stands only in a delay, `({channel.name}).P`. A rated channel takes `@`."
            )
        return lambda frame: frame[site]

    def _indexed(self, channel: syntax.Channel) -> Callable[[Frame], str]:
        indices = [self._integer(index, "an index") for index in channel.indices]
        return lambda frame: terms.indexed(channel.name, [index(frame) for index in indices])

    def _is_global(self, channel: syntax.Channel) -> bool:
        return self._site_of(channel) is None

    def _site_of(self, channel: syntax.Channel) -> Site | None:
        return self._site(channel.name + _FAMILY if channel.indices else channel.name)

    def _is_stochastic(self, name: str) -> bool:
        site = self._site(name)
        return site is not None and site.stochastic

    def _site(self, name: str) -> Site | None:
        sites = self._sites.get(name)
        return sites[-1] if sites else None

    def _bind(self, names: list[syntax.Word], stochastic: bool = False) -> list[Site]:
        sites = [Site(stochastic, self._prefixes + self._matches) for _ in names]
        for name, site in zip(names, sites, strict=True):
            self._sites.setdefault(name.text, []).append(site)
        if stochastic:
            self._stochastic += sites
        return sites

    def _unbind(self, names: list[syntax.Word]) -> None:
        for name in names:
            if self._sites[name.text].pop().stochastic:
                self._stochastic.pop()


def family_of(name: syntax.Word) -> syntax.Word:
    return name._replace(text=name.text + _FAMILY)
