"""Random models that give the optional laws work."""

import random
import re

_RATES = ("1", "1", "1", "2")


def reducible_model(seed):
    """Constants with few rates and with copies of their own, so that many are alike, and counts of every kind."""
    rng = random.Random(seed)
    arities = {name: rng.choice((0, 1, 1, 2)) for name in "ABC"[: rng.choice((1, 2, 2, 3))]}
    lines = ["channel g @ 1;", "channel h @ 2;", "Stuck(x) = x().0;", "Never = (3).0;", "Done = 0;"]
    bodies = {name: _sum(rng, arities, ["x", "y"][:arity], 1, may_call=False) for name, arity in arities.items()}
    for name, body in bodies.items():
        head = ",".join("xy"[: arities[name]])
        lines.append(f"{name}({head}) = {body};")
        twin = re.sub(r"\b([ABC])\(", lambda call: call[1] + rng.choice(("2(", "2(", "(")), body)
        if rng.random() < 0.5:
            twin = re.sub(r"\(2\)\.(\w+\([\w,]*\))(?= \+|$)", r"(0.5).\1 + (1.5).tau.\1", twin, count=1)
        lines.append(f"{name}2({head}) = {twin};")
    arities |= {name + "2": arity for name, arity in arities.items()}
    parts = [_process(rng, arities, ["m", "n"], rng.choice((0, 0, 1))) for _ in range(rng.choice((1, 2, 2, 3)))]
    lines.append(f"init (new m @ 1, {rng.choice(('n @ 1', 'n @ 1', 'n'))})({' | '.join(parts)});")
    counted = [*arities, "Stuck", "Never", "Done", "g!", "h?", "Alias", "Alias"]
    name = rng.choice(list(arities))
    lines.append(f"Alias(x) = {name}({','.join(rng.choices('xg', k=arities[name]))});")
    return "\n".join([*lines, *count_measures(rng, counted), ""])


def count_measures(rng, counted):
    return [f"measure m{at} = count({name});" for at, name in enumerate(rng.sample(counted, rng.choice((1, 1, 2, 3))))]


def _sum(rng, arities, names, depth, may_call=True):
    summands = [_summand(rng, arities, names, depth) for _ in range(rng.choice((1, 1, 2, 2, 3)))]
    if may_call and rng.random() < 0.15:
        summands.append(rng.choice(["Never", "Done", f"Stuck({rng.choice([*names, 'g'])})"]))
    return " + ".join(summands + summands[:1] * (rng.random() < 0.1))


def _summand(rng, arities, names, depth):
    channel = rng.choice([*names, *names, "g", "h"])
    match rng.choices(("delay", "tau", "send", "receive"), (5, 0.4, 2, 2))[0]:
        case "delay":
            action = f"({rng.choice(_RATES)})"
        case "tau":
            action = "tau.(1)"
        case "send":
            action = f"{channel}<{rng.choice(['', rng.choice([*names, 'g'])])}>"
        case _:
            received = rng.choice(([], [f"u{depth}"]))
            action, names = f"{channel}({''.join(received)})", names + received * 2
    return f"{action}.{'tau.' * (rng.random() < 0.15)}{_process(rng, arities, names, depth)}"


def _process(rng, arities, names, depth):
    match rng.choices(("call", "sum", "new", "litter", "end"), (6, 1.5 * depth, 1.5 * depth, 0.7 * depth, 0.5))[0]:
        case "sum":
            return f"({_sum(rng, arities, names, depth - 1)})"
        case "new":
            inside = _process(rng, arities, [*names, "z", "z"], depth - rng.choice((0, 1)))
            return f"(new z{rng.choice(('', ' @ 1', ' @ 1', ' @ 0'))}) {inside}"
        case "litter":
            litter = rng.choice(("z<>", "(z<>)^2", "z<> | z().Never", "Stuck(z)", f"z<{rng.choice([*names, 'g'])}>"))
            return f"(new z @ 2)({litter} | {_process(rng, arities, [*names, 'z'], depth - 1)})"
        case "end":
            return rng.choice(("0", "Done", "(3).0", f"{rng.choice([*names, 'g'])}().0"))
    name = rng.choice(list(arities))
    return f"{name}({','.join(rng.choices([*names, *names, 'g'], k=arities[name]))})"
