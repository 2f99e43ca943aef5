"""Terms to text that parses again, in the model's own names."""

from __future__ import annotations

from typing import assert_never

from markovpi_eg.language.arithmetic import show_number
from markovpi_eg.language.formulas import show_rate
from markovpi_eg.language.terms import (
    Action,
    Call,
    Copies,
    Fault,
    Instance,
    Local,
    Mark,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Replicated,
    Stochastic,
    Sum,
    Term,
    is_coin,
    names_used,
    substitute,
    subterms,
    without_mark,
)

_PAR, _SUM, _PREFIX, _UNIT = range(4)
_EXCERPT = 300


def show(term: Term) -> str:
    printer = _Printer(term)
    printer.write(term, _PAR)
    return "".join(printer.pieces)


def span_of(part: Term, term: Term) -> tuple[int, int]:
    """Where a subterm stands in `show(term)`. That is the whole if it is not written out, or not just once."""
    printer = _Printer(term, part)
    printer.write(term, _PAR)
    start, end = printer.marks if len(printer.marks) == 2 else (0, len(printer.pieces))
    return len("".join(printer.pieces[:start])), len("".join(printer.pieces[:end]))


def excerpt(term: Term) -> str:
    """A term for a message."""
    return shortened(show(term))


def shortened(text: str) -> str:
    return text if len(text) <= _EXCERPT else text[:_EXCERPT] + " ..."


def names_in(term: Term) -> list[Name]:
    """The channels that a term mentions, bound or free, by first occurrence."""
    names: list[Name] = []
    pending = [term]
    for subterm in pending:
        names += names_used(subterm)
        pending += subterms(subterm)
    return list(dict.fromkeys(names))


def _weight(offer: Prefix) -> str:
    return "" if offer.rate is None else f" @ ({show_rate(offer.rate)})"


class _Printer:
    def __init__(self, term: Term, marked: Term | None = None) -> None:
        self.pieces: list[str] = []
        self.marks: list[int] = []  # the pieces at which the marked subterm starts and ends
        self._marked = marked
        self._taken = {name for name in names_in(term) if isinstance(name, str)}
        self._spellings: dict[Local, str] = {}
        self._suffixes: dict[str, int] = {}

    def write(self, term: Term, tightness: int) -> None:
        term = without_mark(term) if isinstance(term, Sum) else term
        is_replicated = isinstance(term, Call) and isinstance(term.instance.constant, Replicated)
        own = (
            _PREFIX if is_replicated or is_coin(term) else {Par: _PAR, Sum: _SUM, Call: _UNIT}.get(type(term), _PREFIX)
        )
        if term is self._marked:
            self.marks.append(len(self.pieces))
        self.pieces.append("(" if own < tightness else "")
        match term:
            case Nil():
                self.pieces.append("0")
            case Mark(instance, parameters=dead) if dead:  # A mismatch may be gone only because its names are one.
                self._scope(dead[:1], Call(instance, dead[:1] * len(dead)), "@")
            case Fault(instance) | Mark(instance):
                self.pieces.append(str(instance))
            case Call(Instance(Replicated() as constant), arguments):
                self.pieces.append("!")
                self.write(substitute(constant.prefix, dict(zip(constant.parameters, arguments, strict=True))), _PREFIX)
            case Call(instance, arguments):
                self.pieces.append(f"{instance}({self._list(arguments)})" if arguments else str(instance))
            case Prefix():
                self._prefix(term)
            case Sum() if is_coin(term):
                self._coin(term)
            case Par(operands) | Sum(operands):
                for position, operand in enumerate(operands):
                    self.pieces.append("" if not position else " | " if own == _PAR else " + ")
                    self.write(operand, own + 1)
            case Copies(count, body):
                self.write(body, _UNIT)
                self.pieces.append(f"^{count}")
            case New(names, body):
                self._scope(names, body, "@")
            case Stochastic(name, body):
                self._scope((name,), body, "->")
            case _:
                assert_never(term)
        self.pieces.append(")" if own < tightness else "")
        if term is self._marked:
            self.marks.append(len(self.pieces))

    def _prefix(self, term: Prefix) -> None:
        match term.action:
            case Action.TAU if not term.event and is_coin(term.then):
                self.write(term.then, _PREFIX)
            case Action.TAU:
                self._action(f"event {term.event}" if term.event else "tau", term.then)
            case Action.BRANCH:
                self._coin(term)
            case Action.DELAY:
                assert term.rate is not None
                self.pieces.append(f"({self._spell(term.stochastic) if term.stochastic else show_rate(term.rate)}).")
                self.write(term.then, _PREFIX)
            case Action.OUTPUT | Action.BROADCAST:
                output = f"{self._spell(term.channel)}<{self._list(term.message)}>{_weight(term)}"
                self._action(output if term.action is Action.OUTPUT else f"broadcast {output}", term.then)
            case Action.INPUT | Action.JOINT:
                subjects = [(self._spell(channel), binds) for channel, binds in term.inputs]
                hidden = self._enter(term.binds)
                inputs = " & ".join([f"{subject}({self._list(binds)})" for subject, binds in subjects])
                self._action(inputs + _weight(term), term.then)
                self._leave(term.binds, hidden)
            case Action.MATCH | Action.MISMATCH:
                sign = "=" if term.action is Action.MATCH else "!="
                self.pieces.append(f"[{sign.join(map(self._spell, term.names))}] ")
                self.write(term.then, _PREFIX)
            case _:
                assert_never(term.action)

    def _coin(self, term: Term) -> None:
        for position, branch in enumerate(term.summands if isinstance(term, Sum) else [term]):
            assert isinstance(branch, Prefix)
            self.pieces.append(f"{', ' if position else '{'}{show_number(branch.probability)}: ")
            self.write(branch.then, _PAR)
        self.pieces.append("}")

    def _action(self, text: str, then: Term) -> None:
        self.pieces.append(text)
        if not isinstance(then, Nil):
            self.pieces.append(".")
            self.write(then, _PREFIX)

    def _scope(self, names: tuple[Local, ...], body: Term, sign: str) -> None:
        hidden = self._enter(names)
        binders = [self._spell(n) + ("" if n.rate is None else f" {sign} {show_rate(n.rate)}") for n in names]
        self.pieces.append(f"(new {', '.join(binders)})" + ("" if isinstance(body, Par | Sum) else " "))
        self.write(body, _PREFIX)
        self._leave(names, hidden)

    def _enter(self, names: tuple[Local, ...]) -> dict[Local, str]:
        return {name: self._spellings.pop(name) for name in names if name in self._spellings}

    def _leave(self, names: tuple[Local, ...], hidden: dict[Local, str]) -> None:
        for name in names:
            self._taken.remove(self._spellings.pop(name))
            self._suffixes.pop(name.spelling, None)
        self._spellings.update(hidden)

    def _list(self, names: tuple[Name, ...]) -> str:
        return ",".join([self._spell(name) for name in names])

    def _spell(self, name: Name) -> str:
        if isinstance(name, str):
            return name
        if name not in self._spellings:
            spelling = name.spelling
            while spelling in self._taken:
                self._suffixes[name.spelling] = self._suffixes.get(name.spelling, 1) + 1
                spelling = f"{name.spelling}_{self._suffixes[name.spelling]}"
            self._taken.add(spelling)
            self._spellings[name] = spelling
        return self._spellings[name]
