"""Counts on random models that are rich in twins.

The reference is the same model with an output of its own added to each body, whose offers are counted instead.
"""

import random
import re
import warnings

import numpy as np
import pytest

import markovpi_eg
from generators.random_models import random_model
from markovpi_eg import LimitError, ModelWarning, NoChainError
from support import no_limit

TIME = 0.7


def twin_model(seed):
    """The bodies by their headings, and the rest of the text. Few rates and channels make many bodies congruent."""
    rng = random.Random(seed)
    names = {name: ["x"] * (rng.random() < 0.4) for name in "ABCDE"[: rng.randint(3, 5)]}

    def call(scope):
        name = rng.choice(list(names))
        return name + "".join(f"({rng.choice(['a', 'b', *scope])})" for _ in names[name])

    def then(scope):
        return rng.choices([call(scope), "0", f"(1).{call(scope)}", f"Alias({rng.choice('ab')})"], [12, 3, 1, 1])[0]

    def summand(scope):
        channel = rng.choice(["a", *scope, *scope])
        options = [f"(1).{then(scope)}", f"{channel}<>.{then(scope)}", f"{channel}().{then(scope)}"]
        return rng.choices([*options, f"c(y).{then(['y'])}", f"c<{channel}>.{then(scope)}"], [6, 2, 1, 1, 1])[0]

    bodies = {}
    for name, scope in names.items():
        body = " + ".join(summand(scope) for _ in range(rng.choice((1, 1, 2))))
        if bodies and rng.random() < 0.5:
            body = rng.choice(list(bodies.values()))
            body = re.sub(r"\b[ax]\b", lambda _, scope=scope: rng.choice(["a", *scope]), body)
        bodies[name + "".join(f"({x})" for x in scope)] = body
    system = " | ".join(call(["p"]) for _ in range(3))
    return bodies, f"channel a @ 1; channel b @ 2; channel c @ 1; Alias(x) = {call(['x'])}; init (new p @ 1)({system});"


def cyclic_model(seed):
    """A model of the differential tests, less the bodies that are restrictions and so cannot be counted."""
    text = random_model(seed)
    definition = r"(?m)^([A-Z]\S*) = (?!\(new)(.*);$"
    return dict(re.findall(definition, text)), re.sub(definition, "", text)


def values(bodies, rest, measures, engine="egraph"):
    """The measures at one time, and whether one of them counts a term only because that is congruent."""
    text = "".join(f"{heading} = {body};\n" for heading, body in bodies.items()) + rest
    text += "".join(f"measure m{number} = {measure};\n" for number, measure in enumerate(measures))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        chain = markovpi_eg.parse(text).ctmc(engine=engine, scheduler="uniform", max_states=400, max_terms=60_000)
    found = [curve[0] for curve in chain.transient([TIME]).measures.values()]
    return np.array(found), any("is congruent to" in str(warning.message) for warning in caught), len(chain.states)


def check(bodies, rest):
    """Whether marks were needed, or None if the model has no small chain."""
    names = [heading.partition("(")[0] for heading in bodies]
    counts = [f"count({name})" for name in names]
    try:
        baseline, _, baseline_states = values(bodies, rest, counts, "canonical")
        with no_limit(rest):
            together, has_strangers, states = values(bodies, rest, counts)
        alone = [values(bodies, rest, [count])[0][0] for count in counts]
        probed = {heading: f"{body} + probe[{number}]<>" for number, (heading, body) in enumerate(bodies.items())}
        reference = values(probed, rest, [f"count(probe[{number}]!)" for number in range(len(names))])[0]
        plain_states = values(bodies, rest, [])[2]
    except (LimitError, NoChainError):
        return None
    assert together == pytest.approx(alone, rel=1e-9), "adding a measure has changed another"
    assert (together, states) == (pytest.approx(baseline, rel=1e-9), baseline_states)
    if has_strangers:
        assert (together >= reference * (1 - 1e-9)).all()
    else:
        assert together == pytest.approx(reference, rel=1e-9), "counts overlap, or miss a component"
    return not has_strangers and states > plain_states


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::markovpi_eg.ModelWarning")
@pytest.mark.parametrize(
    ("model", "seeds"), [(twin_model, range(25)), (twin_model, range(25, 50)), (cyclic_model, range(24, 36))]
)
def test_counts_never_overlap_and_do_not_change_each_other(model, seeds):
    assert sum(bool(check(*model(seed))) for seed in seeds) > 0
