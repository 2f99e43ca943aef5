"""A random PEPA model and its conversion must have the throughputs and populations that PEPA's rules give."""

import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply

import markovpi_eg
from generators.pepa_models import Model
from oracles.pepa_interpreter import Incomplete, Interpreter

_TIME = 1.5


def check(seed, components=None, least=1):
    """The first model of this seed that has enough states, and not too many for the interpreter."""
    for attempt in range(1000):
        source = Model(f"{seed} {attempt}", components or 3 + seed % 5)
        try:
            found = Interpreter(source.constants).chain(source.system, most=20_000)
        except Incomplete:
            if least > 1:
                continue
            found = None, None
        if found and (found[0] is None or found[0].shape[0] > least):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
                return _compare(source.text, *found)
    raise AssertionError("no model of this seed is large enough")


def _compare(text, generator, measures):
    model = markovpi_eg.parse(text, format="pepa")
    converted = markovpi_eg.parse(model.convert().text)
    if generator is None:
        with pytest.raises(markovpi_eg.ModelError, match=r"nothing drives|both actively and passively"):
            model.ctmc()
        with pytest.raises(markovpi_eg.ModelError):
            converted.ctmc()
        return "incomplete", 0
    distribution = expm_multiply(_TIME * generator.T, np.eye(1, generator.shape[0])[0])
    assert set(measures) <= set(model.measures), text
    expected = {name: distribution @ measures[name] if name in measures else 0 for name in model.measures}
    for chain in (model.ctmc(), converted.ctmc()):
        assert len(chain.states) <= generator.shape[0], text
        answers = {name: values[0] for name, values in chain.transient([_TIME]).measures.items()}
        assert answers == pytest.approx(expected, rel=1e-8, abs=1e-11), text
    return "merged" if len(chain.states) < generator.shape[0] else "complete", len(chain.states)
