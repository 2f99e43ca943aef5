"""On each of `extended_models`, the three engines must build one chain, and Harmony must hold.

The measures must be those that `plain_interpreter` finds.
"""

import warnings
from unittest import mock

import numpy as np

import markovpi_eg
from generators.extended_models import Model
from markovpi_eg import LimitError, NoChainError, NondeterminismError
from markovpi_eg.kernel.instances import family
from oracles.plain_interpreter import Interpreter, Stuck, TooLarge
from support import assert_same_by_classes, classes_of

MAX_STATES, MAX_TERMS = 60, 15_000


def _outcome(model, room=1, **options):
    try:
        return model.ctmc(max_states=room * MAX_STATES, max_terms=room * MAX_TERMS, **options)
    except (NoChainError, LimitError) as error:
        return error
    except markovpi_eg.ModelWarning as warning:
        return LimitError(str(warning))


def _assert_same(text, one, *others):
    """States that differ only in where their marks are cannot be matched by their terms."""
    size, classes = len(one.states), classes_of(text, one, *others)
    for number, other in enumerate(others, 1):
        assert (size, one.transitions) == (len(other.states), other.transitions), text
        if len(set(classes[:size])) == size:
            assert_same_by_classes(text, one, other, classes[:size] + classes[number * size : (number + 1) * size])
        else:
            assert np.allclose(*[[*chain.transient([1.0]).measures.values()] for chain in (one, other)], rtol=1e-8), (
                text
            )


def _assert_measures(source, chain, seed):
    """With a seed, the interpreter's scheduler is biased at random."""
    try:
        expected = Interpreter(source.bodies, source.channel_rates, seed).at_time_one(source.init, source.measures)
    except TooLarge:
        return False
    found = chain.transient([1.0]).measures
    for name, value in expected.items():
        assert np.isclose(found[name][0], value, rtol=1e-7, atol=1e-9), (
            f"{name}: {found[name]}, {value}\n{source.text()}"
        )
    return True


def _assert_refused_rightly(source, error):
    interpreter = Interpreter(source.bodies, source.channel_rates, None)
    try:
        interpreter.at_time_one(source.init, source.measures)
    except (TooLarge, Stuck):
        return
    assert isinstance(error, NondeterminismError) and interpreter.has_race, source.text()


def check(seed, generator=Model):
    """What kind of model the seed gave, and the number of states of its chain."""
    with mock.patch.object(family, "FEW_INSTANCES", 0 if seed % 4 == 1 else family.FEW_INSTANCES):
        return _check(generator(seed), seed)


def _check(source, seed):
    text = source.text()
    with warnings.catch_warnings(record=True) as noted:
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        warnings.filterwarnings("always", ".*this term is congruent to")  # The interpreter counts calls alone.
        warnings.filterwarnings("error", "reductions go round in loops")
        model = markovpi_eg.parse(text)
        for scheduler in (None, "uniform"):
            chains = [_outcome(model, engine="canonical", scheduler=scheduler)]
            if isinstance(chains[0], LimitError):
                return "limit", 0
            chains += [_outcome(model, engine=engine, scheduler=scheduler) for engine in ("egraph", "saturation")]
            if isinstance(chains[1], LimitError):  # It may see a race a few states later.
                chains[1] = _outcome(model, room=10, scheduler=scheduler)
            assert not isinstance(chains[1], LimitError), f"only the default engine meets a limit: {chains[1]}\n{text}"
            if isinstance(chains[2], LimitError):
                return "limit of saturation alone", 0
            assert len({isinstance(chain, NoChainError) for chain in chains}) == 1, text
            if not isinstance(chains[0], NoChainError):
                break
            _assert_refused_rightly(source, chains[0])
        kind, size = "time-lock", 0
        if not isinstance(chains[0], NoChainError):
            kind, size = f"chain under the {scheduler} scheduler" if scheduler else "chain", len(chains[0].states)
            _assert_same(text, chains[1], *chains[::2])
            if noted or not _assert_measures(source, chains[1], None if scheduler else seed):
                kind += ", not interpreted"
            if seed % 4 == 0 and not isinstance(
                reduced := _outcome(model, scheduler=scheduler, reduce=True), LimitError
            ):
                assert not isinstance(reduced, NoChainError), text
                if not noted:
                    _assert_measures(source, reduced, None)
        try:
            harmony = model.harmony(max_states=10 * MAX_STATES, max_terms=10 * MAX_TERMS)
        except LimitError:
            return f"{kind}, too large for Harmony", size
        assert harmony.holds, f"{text}\n{harmony.mismatch}"
    return kind, size


def deviations(seed, runs, generator=Model):
    """How many standard errors the simulated measures are from the chain's. Where all runs agree, one more may not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        model = markovpi_eg.parse(generator(seed).text())
        for scheduler in (None, "uniform"):
            if not isinstance(chain := _outcome(model, scheduler=scheduler), Exception):
                exact = chain.transient([0.4, 1.5]).measures
                found = model.simulate([0.4, 1.5], runs=runs, seed=seed, scheduler=scheduler, jobs=1)
                return [
                    abs(mean - value) / (sd / runs**0.5 + 4 * max(1, *chain.measures[name]) / runs)
                    for name in exact
                    for mean, value, sd in zip(found.measures[name], exact[name], found.sd[name], strict=True)
                ]
    return []
