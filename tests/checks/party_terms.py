"""Random terms with joint inputs, against their shuffles and near misses.

Two of them are congruent exactly if the least of all the ways to write them are the same, which brute force finds.
"""

import itertools
import random
from typing import NamedTuple

import markovpi_eg
from markovpi_eg.engines.window import Window
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.statespace.options import Options
from support import definitions_of

MODEL = markovpi_eg.parse("init 0;")
_PRIVATE = ("p", "q", "s")


class Joint(NamedTuple):
    inputs: tuple  # each a channel and the names that it binds
    weight: str
    then: tuple  # outputs as rows of names, and further joint inputs


def _random_joint(rng, names, depth):
    channels = rng.choices(names, k=rng.choice((2, 2, 3)) if depth else 2)
    inputs = tuple(
        (channel, *[f"v{depth}{at}{n}" for n in range(rng.choice((0, 1, 1, 2) if depth else (0, 1)))])
        for at, channel in enumerate(channels)
    )
    inside = [*names, *[name for _, *binds in inputs for name in binds] * 2]
    then = [tuple(rng.choices(inside, k=rng.choice((1, 1, 2)))) for _ in range(rng.choice((0, 1, 2, 3)))]
    then += [_random_joint(rng, inside, depth - 1)] if depth and rng.random() < 0.4 else []
    return Joint(inputs, rng.choice(("", "", " @ (2)")), tuple(then))


def _writings(part, names, depth, orders):
    """The texts of a part, for the orders of inputs that `orders` gives. Bound names are spelt by their places."""
    if not isinstance(part, Joint):
        return [f"{names.get(part[0], part[0])}<{','.join(names.get(name, name) for name in part[1:])}>"]
    texts = []
    for inputs in orders(part.inputs):
        inside = names | {name: f"y{depth}_{at}" for at, name in enumerate(n for _, *binds in inputs for n in binds)}
        head = " & ".join(f"{names.get(c, c)}({','.join(inside[name] for name in binds)})" for c, *binds in inputs)
        then = sorted(min(_writings(inner, inside, depth + 1, orders)) for inner in part.then)
        texts.append(f"{head}{part.weight}.({' | '.join(then) or 0})")
    return texts


def _text(parts, private, orders):
    names = dict(zip(_PRIVATE, private, strict=True))
    return f"(new p, q, s)({' | '.join(sorted(min(_writings(part, names, 0, orders)) for part in parts))})"


def _least(parts):
    return min(_text(parts, private, itertools.permutations) for private in itertools.permutations(_PRIVATE))


def _shuffled(rng, parts):
    return _text(parts, rng.sample(_PRIVATE, 3), lambda inputs: [rng.sample(inputs, len(inputs))])


def _near_miss(rng, joint):
    """The channels change places, or what the inputs bind does."""
    channels = rng.sample([channel for channel, *_ in joint.inputs], len(joint.inputs))
    return joint._replace(inputs=tuple((new, *old[1:]) for new, old in zip(channels, joint.inputs, strict=True)))


@guarded()
def _by_the_baseline(texts):
    definitions = definitions_of("init 0;")
    return Options("canonical").chosen_engine(Window(definitions)).states([*map(definitions.process, texts)])


def check(seed):
    rng = random.Random(seed)
    names = rng.choice((["a", "b"], ["a", "p", "q"], ["p", "q", "s"], ["p", "q"]))
    parts = [_random_joint(rng, names, 1), *[tuple(rng.choices(names, k=2)) for _ in range(rng.choice((0, 1, 2)))]]
    near = [_near_miss(rng, parts[0]), *parts[1:]]
    one, same, other = texts = [_shuffled(rng, parts), _shuffled(rng, parts), _shuffled(rng, near)]
    is_congruent, classes = _least(parts) == _least(near), _by_the_baseline(texts)
    assert classes[0] == classes[1] and (classes[0] == classes[2]) == is_congruent, texts
    assert MODEL.compare(one, same, explain=True).proof, texts
    assert bool(MODEL.compare(one, other, explain=True)) == is_congruent, texts
    assert MODEL.congruent(MODEL.simplify(one), same) if seed % 2 else MODEL.congruent(one, same, reduce=True), texts
    return "congruent" if is_congruent else "apart", 0
