"""Random terms, with rewritings that keep their class and mutations that change it."""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Node:
    """A process. It shares no code with the package's terms, so that it can check them."""

    kind: str  # nil, par, sum, copies, call, new, stochastic, =, !=, event, toss, or one of _PREFIXES
    parts: tuple[Node, ...] = ()
    uses: tuple[str, ...] = ()  # a channel and its message, the name of a delay, or arguments
    binds: tuple[str, ...] = ()
    number: int = 0  # a rate or a number of copies
    constant: str = ""


_PREFIXES = ("send", "receive", "tau", "delay", "named")
_BINDERS = ("new", "stochastic")
_NIL = Node("nil")
# Binders reuse free names and each other's, to provoke shadowing. None takes `g`, which definitions use as a global.
_CHANNELS = ("a", "b", "x", "y", "z")


def _par(left: Node, right: Node) -> Node:
    return Node("par", (left, right))


def _sum(left: Node, right: Node) -> Node:
    return Node("sum", (left, right))


def _delay(rate: int, then: Node) -> Node:
    return Node("delay", (then,), number=rate)


def _send(names: str, then: Node = _NIL) -> Node:
    return Node("send", (then,), tuple(names))


def _receive(channel: str, names: str, then: Node) -> Node:
    return Node("receive", (then,), (channel,), tuple(names))


def _new(name: str, body: Node, rate: int = 0) -> Node:
    return Node("new", (body,), binds=(name,), number=rate)


def _call(constant: str, arguments: str = "") -> Node:
    return Node("call", uses=tuple(arguments), constant=constant)


_BODIES = {
    "A": ("", _delay(1, _call("A"))),
    "B": ("", _delay(1, _call("B"))),
    "C": ("", _delay(1, _call("A"))),
    "Swap": ("xy", _sum(_send("xy", _call("Swap", "yx")), _delay(2, _call("Swap", "xx")))),
    "Drop": ("xy", _receive("x", "z", _call("Drop", "zx"))),
    "Carry": ("xy", _send("x", _call("Carry", "xy"))),
    "Either": ("xy", _sum(_send("x", _call("Either", "yx")), _send("y", _call("Either", "xy")))),
    "Mint": ("x", _new("y", _send("xy", _call("Mint", "y")))),
    "Pair": ("x", _new("y", _par(_call("Swap", "xy"), _call("Drop", "yg")), rate=2)),
    "Fork": ("x", _delay(3, _par(_call("Fork", "x"), _send("gx")))),
    "Alias": ("x", _call("Either", "xg")),
    "Idle": ("x", _NIL),
}
_PLAIN = list(_BODIES)
_BODIES |= {
    "If": ("xy", Node("=", (_send("g", _call("If", "yx")),), tuple("xy"))),
    "Unless": ("xyz", Node("!=", (_send("z", _call("Unless", "xxz")),), tuple("xy"))),
    "Route": ("xy", _receive("g", "z", _sum(_call("If", "zx"), _call("Unless", "zgy")))),
    "Tick": ("xy", _sum(_call("Unless", "xyy"), _delay(1, _call("Tick", "xy")))),
}


def text(term: Node) -> str:
    parts = [text(part) for part in term.parts]
    match term.kind:
        case "nil":
            return "0"
        case "par" | "sum":
            return f"({parts[0]} {'|' if term.kind == 'par' else '+'} {parts[1]})"
        case "copies":
            return f"({parts[0]})^{term.number}"
        case "call":
            return f"{term.constant}({','.join(term.uses)})"
        case "new":
            return f"(new {term.binds[0]}{f' @ {term.number}' if term.number else ''}) {parts[0]}"
        case "stochastic":
            return f"(new {term.binds[0]} -> {term.number}) {parts[0]}"
        case "send":
            return f"{term.uses[0]}<{','.join(term.uses[1:])}>.{parts[0]}"
        case "receive":
            return f"{term.uses[0]}({','.join(term.binds)}).{parts[0]}"
        case "tau":
            return f"tau.{parts[0]}"
        case "event":
            return f"event {term.constant}.{parts[0]}"
        case "=" | "!=":
            return f"[{term.uses[0]}{term.kind}{term.uses[1]}] {parts[0]}"
        case "toss":
            return f"{{{term.number % 10}: {parts[0]}, {term.number // 10}: {parts[1]}}}"
    return f"({term.uses[0] if term.kind == 'named' else term.number}).{parts[0]}"


DEFINITIONS = "".join(f"{name}({','.join(names)}) = {text(body)};\n" for name, (names, body) in _BODIES.items())


def random_term(rng: random.Random) -> Node:
    """A process over `DEFINITIONS`, with a delay somewhere."""
    while True:
        term = _random_process(rng, rng.choice((3, 4, 4, 5)))
        if any(place.term.kind == "delay" for place in places(term)):
            return term


def with_new_forms(rng: random.Random, term: Node) -> Node:
    """The term with some matches, events and probabilistic choices."""
    for _ in range(rng.randint(2, 5)):
        place = _pick(rng, term, is_sum)
        constant = rng.choice([name for name in _BODIES if name not in _PLAIN])
        forms = [
            *[Node(sign, (place.term,), tuple(_random_names(rng, 2))) for sign in ("=", "!=", "!=")],
            *[_sum(place.term, _call(constant, _random_names(rng, len(_BODIES[constant][0]))))] * 3,
            Node("event", (place.term,), constant=rng.choice("ex")),
            Node("toss", (place.term, _random_process(rng, 1)), number=rng.choice((11, 12, 21))),
        ]
        term = place.put(rng.choice(forms))
    return term


def rewrite(rng: random.Random, term: Node, steps: int, new_forms: bool = False) -> Node:
    """A congruent term. Each step picks a law and a direction first, so that those with few matches get their turn."""
    laws = _LAWS + [_test, _decide, _decide, _turn] * new_forms
    for _ in range(steps):
        shuffled = list(places(term))
        rng.shuffle(shuffled)
        term = next(
            place.put(result)
            for law in rng.sample(laws, len(laws))
            for place in shuffled
            if (result := law(rng, place.term)) and (not place.is_summand or is_sum(result))
        )
    return term


# Every law keeps, for each depth, the multiset of prefixes under that many others in the full unfolding.
# Both mutations change it.


def change_rate(rng: random.Random, term: Node) -> Node:
    """The term with another rate in one delay."""

    def has_rate(node: Node) -> bool:
        return node.kind == "delay" or (node.kind == "stochastic" and node.binds[0] in _free(node.parts[0]))

    place = _pick(rng, term, has_rate)
    return place.put(replace(place.term, number=rng.choice([rate for rate in (1, 2, 3) if rate != place.term.number])))


def double_summand(rng: random.Random, term: Node) -> Node:
    """The term with `M + M` for one prefixed `M`."""
    place = _pick(rng, term, lambda node: node.kind in _PREFIXES)
    if place.term.kind == "named":  # a stochastic name can stand in one delay only
        return place.put(_sum(place.term, _delay(1, place.term.parts[0])))
    return place.put(_sum(place.term, place.term))


def _random_names(rng: random.Random, count: int) -> str:
    return "".join(rng.choices((*_CHANNELS, "g"), (2, 1, 4, 4, 2, 1), k=count))


def _random_process(rng: random.Random, depth: int) -> Node:
    kinds = ("par", "new", "sum", "call", "copies") if depth > 0 else ("call", "sum")
    match rng.choices(kinds, (5, 4, 4, 1, 0.5)[: len(kinds)])[0]:
        case "par":
            return _par(_random_process(rng, depth - 1), _random_process(rng, depth - 1))
        case "new":
            return _new(rng.choice(_CHANNELS[1:]), _random_process(rng, depth - 1), rng.choice((0, 0, 0, 2)))
        case "copies":
            return Node("copies", (_random_process(rng, depth - 2),), number=rng.choice((2, 3)))
        case "call":
            call = _random_call(rng)
            return _unfolded(call) if rng.random() < 0.3 else call
    return _random_sum(rng, depth)


def _random_call(rng: random.Random) -> Node:
    constant = rng.choice(_PLAIN)
    return _call(constant, _random_names(rng, len(_BODIES[constant][0])))


def _random_sum(rng: random.Random, depth: int) -> Node:
    if depth > 0 and rng.random() < 0.35:
        return _sum(_random_sum(rng, depth - 1), _random_sum(rng, depth - 1))
    if rng.random() < 0.15 and is_sum(call := _random_call(rng)):
        return call
    then = _random_process(rng, depth - 1) if depth > 0 else _NIL
    return rng.choice(
        [
            _send(_random_names(rng, rng.randint(1, 3)), then),
            _receive(_random_names(rng, 1), "".join(rng.sample(_CHANNELS, rng.randint(0, 2))), then),
            _delay(rng.randint(1, 3), then),
            _delay(1, then) if rng.random() < 0.5 else Node("tau", (then,)),
        ]
    )


@dataclass(frozen=True)
class _Place:
    term: Node
    is_summand: bool
    put: Callable[[Node], Node]  # gives the whole term, with another in this place


def places(term: Node, is_summand: bool = False, put: Callable[[Node], Node] = lambda node: node) -> Iterator[_Place]:
    yield _Place(term, is_summand, put)
    for at, part in enumerate(term.parts):

        def put_part(node: Node, at: int = at) -> Node:
            return put(replace(term, parts=(*term.parts[:at], node, *term.parts[at + 1 :])))

        yield from places(part, term.kind in ("sum", "=", "!="), put_part)


def _pick(rng: random.Random, term: Node, is_wanted: Callable[[Node], bool]) -> _Place:
    """A wanted place. Rewriting may have folded them all into calls."""
    while not (wanted := [place for place in places(term) if is_wanted(place.term)]):
        call = rng.choice([place for place in places(term) if place.term.kind == "call"])
        term = call.put(_unfolded(call.term))
    return rng.choice(wanted)


def is_sum(term: Node) -> bool:
    return is_sum(_BODIES[term.constant][1]) if term.kind == "call" else term.kind not in ("par", "copies", *_BINDERS)


def _free(term: Node) -> set[str]:
    return set(term.uses) | ({name for part in term.parts for name in _free(part)} - set(term.binds))


def _unused(stem: str, taken: set[str]) -> str:
    return next(name for number in itertools.count() if (name := f"{stem}{number}") not in taken)


def _renamed(term: Node, names: dict[str, str]) -> Node:
    """Substitution for free names, which renames a binder only where it would capture."""
    inside = {name: names.get(name, name) for part in term.parts for name in _free(part) if name not in term.binds}
    for name in term.binds:
        taken = set(inside.values())
        inside[name] = _unused(name[0], taken | set(term.binds)) if name in taken else name
    return replace(
        term,
        parts=tuple(_renamed(part, inside) for part in term.parts),
        uses=tuple(names.get(name, name) for name in term.uses),
        binds=tuple(inside[name] for name in term.binds),
    )


def _rebound(term: Node, binds: tuple[str, ...]) -> Node:
    names = dict(zip(term.binds, binds, strict=True))
    return replace(term, binds=binds, parts=tuple(_renamed(part, names) for part in term.parts))


def _standardised(term: Node, depth: int = 0) -> Node:
    """One term for all that differ only in their bound names."""
    term = _rebound(term, tuple(f"#{depth}.{at}" for at in range(len(term.binds)))) if term.binds else term
    return replace(term, parts=tuple(_standardised(part, depth + 1) for part in term.parts))


def _unfolded(call: Node) -> Node:
    parameters, body = _BODIES[call.constant]
    return _renamed(body, dict(zip(parameters, call.uses, strict=True)))


# The laws. Each gives None where it does not apply.


def _extrude(rng: random.Random, term: Node) -> Node | None:
    if term.kind == "par" and (binder := term.parts[0]).kind in _BINDERS:
        if binder.binds[0] in _free(term.parts[1]):
            binder = _rebound(binder, (_unused(binder.binds[0][0], _free(term)),))
        return replace(binder, parts=(_par(binder.parts[0], term.parts[1]),))
    return None


def _intrude(rng: random.Random, term: Node) -> Node | None:
    if term.kind in _BINDERS and (body := term.parts[0]).kind == "par" and term.binds[0] not in _free(body.parts[1]):
        return _par(replace(term, parts=body.parts[:1]), body.parts[1])
    return None


def _swap(rng: random.Random, term: Node) -> Node | None:
    if term.kind in _BINDERS and (inner := term.parts[0]).kind in _BINDERS and inner.binds != term.binds:
        return replace(inner, parts=(replace(term, parts=inner.parts),))
    return None


def _new_nil(rng: random.Random, term: Node) -> Node | None:
    if term == _NIL:
        return rng.choice([_new(rng.choice(_CHANNELS), _NIL), Node("stochastic", (_NIL,), binds=("q",), number=2)])
    return _NIL if term.kind in _BINDERS and term.parts == (_NIL,) else None


def _commute(rng: random.Random, term: Node) -> Node | None:
    return replace(term, parts=term.parts[::-1]) if term.kind in ("par", "sum") else None


def _associate_right(rng: random.Random, term: Node) -> Node | None:
    if term.kind in ("par", "sum") and (left := term.parts[0]).kind == term.kind:
        return Node(term.kind, (left.parts[0], Node(term.kind, (left.parts[1], term.parts[1]))))
    return None


def _associate_left(rng: random.Random, term: Node) -> Node | None:
    if term.kind in ("par", "sum") and (right := term.parts[1]).kind == term.kind:
        return Node(term.kind, (Node(term.kind, (term.parts[0], right.parts[0])), right.parts[1]))
    return None


def _add_unit(rng: random.Random, term: Node) -> Node:
    return _sum(term, _NIL) if is_sum(term) and rng.random() < 0.5 else _par(term, _NIL)


def _drop_unit(rng: random.Random, term: Node) -> Node | None:
    return term.parts[0] if term.kind in ("par", "sum") and term.parts[1] == _NIL else None


def _unfold(rng: random.Random, term: Node) -> Node | None:
    return _unfolded(term) if term.kind == "call" else None


def _fold(rng: random.Random, term: Node) -> Node | None:
    constants = [
        name for name in _PLAIN if (_BODIES[name][1].kind, _BODIES[name][1].number) == (term.kind, term.number)
    ]
    if not constants or len(free := _free(term) - {"g"}) > 2 or any(name.startswith("q") for name in free):
        return None
    # One more name, for the parameters that a body drops.
    names, standard = sorted({*free, "g", rng.choice(_CHANNELS)}), _standardised(term)
    calls = [
        Node("call", uses=arguments, constant=constant)
        for constant in constants
        for arguments in itertools.product(names, repeat=len(_BODIES[constant][0]))
    ]
    calls = [call for call in calls if _standardised(_unfolded(call)) == standard]
    return rng.choice(calls) if calls else None


def _name_delay(rng: random.Random, term: Node) -> Node | None:
    delay, rest = term.parts if term.kind == "sum" else (term, _NIL)
    if delay.kind != "delay":
        return None
    name = _unused("q", _free(term))
    return Node("stochastic", (_sum(Node("named", delay.parts, (name,)), rest),), binds=(name,), number=delay.number)


def _unname_delay(rng: random.Random, term: Node) -> Node | None:
    if term.kind == "stochastic" and term.parts[0].kind == "sum":
        delay, rest = term.parts[0].parts
        if delay.kind == "named" and delay.uses == term.binds:
            return _sum(_delay(term.number, delay.parts[0]), rest)
    return None


def _alpha(rng: random.Random, term: Node) -> Node | None:
    pool = ("q", "q0", "q1", "q2") if term.kind == "stochastic" else _CHANNELS
    available = sorted(set(pool) - _free(replace(term, uses=())))
    return (
        _rebound(term, tuple(rng.sample(available, len(term.binds)))) if 0 < len(term.binds) <= len(available) else None
    )


def _split_copies(rng: random.Random, term: Node) -> Node | None:
    if term.kind == "copies":
        return _par(term.parts[0], replace(term, number=term.number - 1) if term.number > 2 else term.parts[0])
    return None


def _test(rng: random.Random, term: Node) -> Node | None:
    if not is_sum(term) or any(name.startswith("q") for name in _free(term)):
        return None
    names = tuple(_random_names(rng, 1) * 2)
    return rng.choice([Node("=", (term,), names), _sum(term, Node("!=", (_random_sum(rng, 1),), names))])


def _decide(rng: random.Random, term: Node) -> Node | None:
    is_decided = term.kind in ("=", "!=") and term.uses[0] == term.uses[1]
    return (term.parts[0] if term.kind == "=" else _NIL) if is_decided else None


def _turn(rng: random.Random, term: Node) -> Node | None:
    """The branches in the other order, and with other weights if those stay digits."""
    first, second = divmod(term.number, 10)
    scale = 2 if max(first, second) < 5 else 1
    return Node("toss", term.parts[::-1], number=scale * (10 * second + first)) if term.kind == "toss" else None


_LAWS: list[Callable[[random.Random, Node], Node | None]] = [
    *(_extrude, _intrude, _swap, _new_nil),
    *(_commute, _commute, _associate_right, _associate_left, _add_unit, _drop_unit),
    *(_unfold, _fold, _name_delay, _unname_delay, _alpha, _split_copies),
]
