"""Random models in which private names do the work: they are passed, dropped, made anew and permuted.

The number of agents never grows, so every model is finite up to renaming.
"""

import itertools
import random

_RATES = ("1", "2", "0.5", "3")


def linked_model(seed):
    rng = random.Random(seed)
    arities = {name: rng.choice((1, 2, 2, 2, 3, 3, 4)) for name in "ABC"[: rng.choice((1, 2, 2, 3))]}
    instant = rng.choice((0, 0, 0.3, 0.7))  # the share of names without a rate
    mobility = rng.choice((0, 0.15, 0.4))
    lines = [f"channel g @ {rng.choice(_RATES)};"] * (rng.random() > instant / 2)
    for name, arity in arities.items():
        slots = [f"x{slot}" for slot in range(arity)]
        summands = [_summand(rng, arities, arity, mobility, instant) for _ in range(rng.choice((1, 2, 2, 3)))]
        summands.append(f"({rng.choice(_RATES)}).{_next(rng, arities, _holes(arity), mobility / 2, instant)}")
        body = [text.format(*order) for order in _group(rng, slots) for text in summands]
        lines += [f"{name}({','.join(slots)}) = {' + '.join(body)};", f"measure at{name} = count({name});"]
    return "\n".join([*lines, f"init {_system(rng, arities, instant)};", ""])


def _holes(arity):
    return [f"{{{slot}}}" for slot in range(arity)]


def _binder(rng, name, instant):
    return name if rng.random() < instant else f"{name} @ {rng.choice(_RATES[:2])}"


def _group(rng, slots):
    """The arrangements of the slots under which a body is to be symmetric."""
    turns = [slots[at:] + slots[:at] for at in range(len(slots))]
    groups = [[slots], [slots], turns, turns + [turn[::-1] for turn in turns], [slots, slots[::-1]]]
    return rng.choice(groups + [list(itertools.permutations(slots))] * (len(slots) < 4))


def _next(rng, arities, names, mobility, instant):
    constant = rng.choice(list(arities))
    names = rng.sample(names, len(names)) if rng.random() < 0.3 else names
    arguments = [names[slot % len(names)] for slot in range(arities[constant])]
    if rng.random() < mobility:
        arguments[rng.randrange(len(arguments))] = rng.choice(["fresh", "fresh", "fresh", "g", rng.choice(names)])
    call = f"{constant}({','.join(arguments)})"
    return f"(new {_binder(rng, 'fresh', instant)}) {call}" if "fresh" in arguments else call


def _summand(rng, arities, arity, mobility, instant):
    holes = _holes(arity)
    channel = rng.choice([*holes, *holes, "g"])
    passes = rng.random() < 2 * mobility
    # A delay after an immediate exchange keeps cycles of reductions rare.
    pause = f"({rng.choice(_RATES)})." if instant and rng.random() < 0.85 else ""
    if rng.random() < 0.5:
        return f"{channel}<{rng.choice(holes) * passes}>.{pause}{_next(rng, arities, holes, mobility, instant)}"
    names = ["y", *holes[1:]] if passes else holes
    return f"{channel}({'y' * passes}).{pause}{_next(rng, arities, names, mobility, instant)}"


def _system(rng, arities, instant):
    """Agents in a ring, look-alike branches around a hub, or any others."""

    def call(names):
        constant = rng.choice(list(arities))
        return f"{constant}({','.join(rng.choice(names) for _ in range(arities[constant]))})"

    names = [f"n{at}" for at in range(rng.choice((2, 3, 3, 4)))]
    binder = _binder(rng, "{}", instant)
    layout = rng.choice(("ring", "hub", "any"))
    if layout == "ring":
        constant = rng.choice(list(arities))
        turns = [(names[at:] + names[:at]) * 2 for at in range(len(names))]
        parts = [f"{constant}({','.join(turn[: arities[constant]])})" for turn in turns]
    elif layout == "hub":
        branch = " | ".join(call(["own", "own", "n0"]) for _ in range(rng.choice((1, 1, 2))))
        parts = [f"((new {_binder(rng, 'own', instant)})({branch}))^{rng.choice((2, 2, 3))}", call(names)]
    else:
        parts = [call(names) + rng.choice(("", "", "", "^2")) for _ in range(rng.choice((2, 3)))]
    return f"(new {', '.join(map(binder.format, names))})({' | '.join(parts)})"
