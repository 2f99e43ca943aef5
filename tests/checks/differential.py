"""Compares the three ways to a chain, and the labelled semantics, on one random model.

Even seeds give the models of `random_models`, and odd ones those of `linked_models`.
"""

import warnings

import markovpi_eg
from generators.linked_models import linked_model
from generators.random_models import random_model
from markovpi_eg import LimitError, NoChainError
from support import assert_same_chain

MAX_STATES = 200
MAX_TERMS = 30_000


def outcome(model, **options):
    try:
        return model.ctmc(max_states=MAX_STATES, max_terms=MAX_TERMS, **options)
    except (NoChainError, LimitError) as error:
        return error


def check(seed):
    """What kind of model the seed gave, and the number of states of its chain."""
    text = (linked_model if seed % 2 else random_model)(seed // 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        model = markovpi_eg.parse(text)
        kind = "chain"
        for scheduler in (None, "uniform"):
            baseline = outcome(model, engine="canonical", scheduler=scheduler)
            if isinstance(baseline, LimitError):
                return "limit", 0
            tuned, literal = (outcome(model, engine=engine, scheduler=scheduler) for engine in ("egraph", "saturation"))
            assert not isinstance(tuned, LimitError), f"only the default engine meets a limit: {tuned}\n{text}"
            others = [baseline] if isinstance(literal, LimitError) else [baseline, literal]
            # With several faults, the order of exploration decides which one is met first.
            assert all(isinstance(tuned, NoChainError) == isinstance(other, NoChainError) for other in others), text
            if not isinstance(tuned, NoChainError):
                break
            kind = "chain under the uniform scheduler"
        else:
            kind, tuned = "time-lock", None
        for other in others if tuned else ():
            assert_same_chain(text, tuned, other)
        try:
            harmony = model.harmony(max_states=5 * MAX_STATES, max_terms=5 * MAX_TERMS)
        except LimitError:
            kind += ", too large for Harmony"
        else:
            assert harmony.holds, f"{text}\n{harmony.mismatch}"
    return kind, len(tuned.states) if tuned else 0
