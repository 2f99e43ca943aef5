"""No optional law may change a measure of a random model."""

import random
import re
import warnings

import numpy as np

import markovpi_eg
from checks.differential import outcome
from egraph_rules.program import OPTIONAL_LAWS
from generators.counted_models import counted_model
from generators.linked_models import linked_model
from generators.random_models import random_model
from generators.reducible_models import count_measures, reducible_model
from markovpi_eg import LimitError, NoChainError

_TIMES = [0.3, 2]


def _text(seed):
    if seed % 4 < 3:
        return (reducible_model, counted_model, linked_model)[seed % 4](seed)
    text = random_model(seed)
    sums = re.findall(r"(?m)^([ABC]'?\d)(?:\(.*?\))? = (?!\(new)", text)
    return "\n".join([text, *count_measures(random.Random(seed), [*sums, "s!", "t?", "link0!"])])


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
