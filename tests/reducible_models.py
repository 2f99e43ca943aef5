"""Random models that give the optional laws work, and a check that no law changes a measure.

`python tests/reducible_models.py 2000` runs a long campaign; a second number is the first seed.
"""

import random
import re
import warnings

import numpy as np

import markovpi_eg
from counted_models import counted_model
from differential import campaign, outcome
from egraph_rules.program import OPTIONAL_LAWS
from linked_models import linked_model
from markovpi_eg import LimitError, NoChainError
from random_models import random_model

_RATES = ("1", "1", "1", "2")
_TIMES = [0.3, 2]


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
    return "\n".join([*lines, *_measures(rng, counted), ""])


def _measures(rng, counted):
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


def _text(seed):
    if seed % 4 < 3:
        return (reducible_model, counted_model, linked_model)[seed % 4](seed)
    text = random_model(seed)
    sums = re.findall(r"(?m)^([ABC]'?\d)(?:\(.*?\))? = (?!\(new)", text)
    return "\n".join([text, *_measures(random.Random(seed), [*sums, "s!", "t?", "link0!"])])


def check(seed, text_of=_text):
    """What became of the seed's model, and the states of its chain. It gets all the laws, and one by itself."""
    text = text_of(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        model = markovpi_eg.parse(text)
        scheduler = None
        if isinstance(plain := outcome(model, engine="canonical"), NoChainError):
            plain = outcome(model, engine="canonical", scheduler=(scheduler := "uniform"))
        if isinstance(plain, LimitError):
            plain = None
        kind = "unchanged" if plain else "limit"
        for laws in (OPTIONAL_LAWS, [OPTIONAL_LAWS[seed // 4 % 5]]):
            if not plain and "garbage" not in laws:
                continue
            tuned = outcome(model, scheduler=scheduler, laws=laws)
            if isinstance(tuned, LimitError) or (not plain and isinstance(tuned, NoChainError)):
                kind = "limit with the laws alone" if plain else kind
                continue
            literal = outcome(model, engine="saturation", scheduler=scheduler, laws=laws)
            others = [other for other in (literal, plain) if other and not isinstance(other, LimitError)]
            assert all(isinstance(other, NoChainError) == isinstance(tuned, NoChainError) for other in others), text
            if isinstance(tuned, NoChainError):
                return "time-lock", 0
            assert isinstance(literal, LimitError) or len(literal.states) == len(tuned.states), f"{laws}\n{text}"
            for other in others:
                _assert_same_values(tuned, other, f"{laws}\n{text}")
            if not plain or len(tuned.states) != len(plain.states):
                kind = "made finite" if not plain else "smaller" if len(tuned.states) < len(plain.states) else "larger"
    return kind, len(plain.states) if plain and not isinstance(plain, NoChainError) else 0


def _assert_same_values(one, other, message):
    ours, theirs = (chain.transient(_TIMES).measures for chain in (one, other))
    assert ours.keys() == theirs.keys()
    for name, values in ours.items():
        assert np.allclose(values, theirs[name], rtol=1e-7, atol=1e-8), f"{name}: {values} {theirs[name]} {message}"


if __name__ == "__main__":
    campaign(check)
