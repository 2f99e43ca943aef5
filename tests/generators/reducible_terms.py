"""Random terms, padded by the optional laws from right to left."""

import re
from dataclasses import replace

from generators.random_terms import (
    DEFINITIONS,
    Node,
    is_sum,
    places,
    rewrite,
    text,
)

_CONSTANT = re.compile(r"\b([A-Z][a-z]*)\(")
# Each constant has a twin that calls only twins, so that nothing but `fold` joins their cycles.
DEFINITIONS_WITH_TWINS = DEFINITIONS + _CONSTANT.sub(r"\g<1>2(", DEFINITIONS)


def _litter(rng, name):
    then = Node("send", (Node("nil"),), tuple(rng.choices("abxyz", k=2)))
    return rng.choice([Node("send", (then,), (name, rng.choice("axy"))), Node("receive", (then,), (name,))])


def _garbage(rng, place):
    term, name = place.term, f"w{rng.getrandbits(32)}"
    if place.is_summand:
        return None
    if is_sum(term) and rng.random() < 0.6:
        return Node("new", (Node("sum", (term, _litter(rng, name))),), binds=(name,))
    stuck = Node("par", (_litter(rng, name), Node("copies", (_litter(rng, name),), number=2)))
    return Node("new", (Node("par", (stuck, term)),), binds=(name,))


def _rate_sum(rng, place):
    if place.term.kind == "delay":
        return Node("sum", tuple(replace(place.term, number=place.term.number * share) for share in (0.25, 0.75)))
    return None


def _max_progress(rng, place):
    if place.term.kind == "tau":
        return Node(
            "sum",
            (place.term, Node("delay", (Node("send", (Node("nil"),), tuple(rng.choices("axyz", k=2))),), number=2)),
        )
    return None


def _tau_skip(rng, place):
    if place.term.kind in ("send", "receive", "tau", "delay", "named"):
        return replace(place.term, parts=(Node("tau", place.term.parts),))
    return None


_PADDINGS = {"garbage": _garbage, "rate-sum": _rate_sum, "max-progress": _max_progress, "tau-skip": _tau_skip}


def padded(rng, term, laws):
    """The text of a term that these laws join with the given one."""
    for law in rng.choices(laws, k=rng.choice((1, 3, 6))):
        term = rewrite(rng, term, rng.choice((0, 3)))
        found = [(place, new) for place in places(term) if law != "fold" and (new := _PADDINGS[law](rng, place))]
        if found:
            place, new = rng.choice(found)
            term = place.put(new)
    return _CONSTANT.sub(lambda call: call[1] + rng.choice(("(", "2(") if "fold" in laws else "("), text(term))
