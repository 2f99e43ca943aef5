"""Models with Erlang delays, which are clocks to a simulation and phases to a chain. The two share no code for those.

The means and the integrals must agree, in either loop, and must not depend on the batches that a worker has had before.
"""

import random
import re
import warnings
from unittest import mock

import numpy as np

import markovpi_eg
from generators import extended_models, party_models
from generators.linked_models import linked_model
from markovpi_eg import LimitError, ModelError, NoChainError
from markovpi_eg.simulation import batches, simulator

TIMES, RUNS = [0.4, 1.5], 600
_DELAY = re.compile(r"(?<![\w\]@ ]) ?\((\d+(?:\.\d+|/\d+)?)\)\.|(?<=[=+|:.]) \((\d+(?:\.\d+|/\d+)?)\)\.")


def text_of(seed):
    chance = random.Random(seed)
    text = linked_model(seed) if seed % 3 == 2 else (extended_models, party_models)[seed % 3].Model(seed).text()

    def delay(found):
        rate, phases = found[1] or found[2], chance.choice([1, 2, 3, 3])
        return f" (~erlang({phases}, {phases} * {rate}))." if chance.random() < 0.7 and rate != "0" else found[0]

    return _DELAY.sub(delay, text)


def check(seed):
    with warnings.catch_warnings(), mock.patch.object(batches, "_BATCHES", 3):
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        if "~" not in (text := text_of(seed)):
            return "no clock", 0
        model, chain = markovpi_eg.parse(text), None
        for scheduler in (None, "uniform"):
            try:
                chain = model.ctmc(scheduler=scheduler, max_states=3_000, max_terms=30_000)
                break
            except (NoChainError, LimitError):
                continue
            except ModelError as error:
                assert "phases" in error.cause, text
        if not (chain and model.measures):
            return "no chain", 0
        with mock.patch.object(simulator, "_LARGEST_SPECIES", 12 * (seed % 2)):
            try:
                found = model.simulate(TIMES, runs=RUNS, seed=seed, scheduler=scheduler)
            except LimitError as error:
                assert "several inputs" in str(error), text
                return "refused", 0
            with mock.patch.object(simulator.Simulator, "is_as_new", False):
                again = model.simulate(TIMES, runs=RUNS, seed=seed, scheduler=scheduler)
            _assert_same_goal(text, model, chain, seed, scheduler)
        assert repr(found) == repr(again), text
        _assert_close(text, chain, found)
    return "agrees", len(chain.states)


def _assert_close(text, chain, found):
    """Within 4.5 standard errors. Where all runs agree, one more may not have. What is left out is NaN."""
    exact = chain.transient(TIMES)
    for name, values in chain.measures.items():
        slack = 8 * max(1, *np.abs(values)) / RUNS
        for means, widths, expected in (
            (found.measures, found.half_width, exact.measures),
            (found.cumulative, found.cumulative_half_width, exact.cumulative),
        ):
            errors = np.abs(np.subtract(means[name], expected[name]))
            assert not np.any(errors > 2.3 * np.array(widths[name]) + slack), f"{name}: {means[name]}\n{text}"


def _assert_same_goal(text, model, chain, seed, scheduler):
    """The goal is that the first measure takes its largest value."""
    name, values = next(iter(chain.measures.items()))
    query = f"P=? [ !deadlock U[0.2, 1.5] {name} >= {values.max() - 1e-9:.12f} ]"
    try:
        found = model.check(query, simulate=True, runs=RUNS, seed=seed, scheduler=scheduler)
    except ModelError as error:
        assert "reads a throughput" in error.cause, text
        return
    error = abs(found.results[query] - chain.check(query).results[query])
    assert error <= 2.3 * found.half_width[query] + 1e-9, f"{query}: {found.results[query]}\n{text}"
