"""Compares the three ways to a chain, and the labelled semantics on one random model.

`python tests/differential.py 5000` runs a long campaign; a second number is the first seed. Even seeds give the
models of `random_models`, and odd ones those of `linked_models`.
"""

import gc
import os
import sys
import warnings
from collections import Counter
from functools import partial
from multiprocessing import get_context

import markovpi_eg
from linked_models import linked_model
from markovpi_eg import LimitError, NoChainError
from random_models import random_model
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
            if isinstance(tuned, LimitError):
                return "limit of the kernel alone", 0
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


def _check_or_report(its_check, seed):
    gc.set_threshold(200_000, 50, 100)
    try:
        return its_check(seed)
    except Exception as error:
        print(f"seed {seed}: {type(error).__name__}: {str(error)[:300]}", flush=True)
        return "failed", 0


def campaign(its_check):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a worker already
    count, first = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    with get_context("spawn").Pool() as pool:
        seeds = range(first, first + count)
        results = list(pool.imap_unordered(partial(_check_or_report, its_check), seeds, chunksize=10))
    print(dict(Counter(kind for kind, _ in results)), "with over ten states:", sum(size > 10 for _, size in results))
    sys.exit(any(kind == "failed" for kind, _ in results))


if __name__ == "__main__":
    campaign(check)
