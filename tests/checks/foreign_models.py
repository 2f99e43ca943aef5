"""Random PRISM and JANI models must have an independent engine's answers, and so must their conversions to `.pi`."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import markovpi_eg
from generators import jani_models, prism_models
from oracles.jani_interpreter import Interpreter
from oracles.storm_files import ask_about_jani, ask_about_prism


def check(seed):
    """The seeds take turns among the three checks."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        return (_check_prism, _check_jani, _check_by_the_specification)[seed % 3](seed // 3)


def _check_prism(seed):
    source = prism_models.Model(seed)
    states, expected = ask_about_prism(source.text, source.queries())
    if not source.is_automaton:  # Storm earns nothing in a deadlock, where PRISM does.
        never_stuck = source.text + "module idler [idle] true -> 1 : true; endmodule"
        expected |= ask_about_prism(never_stuck, [query for query in expected if query.startswith("R")])[1]
    model = markovpi_eg.parse(source.text, format="prism", properties=";\n".join(expected))
    _assert_answers(model, expected, source.text)
    if source.is_automaton:
        return "PRISM automaton", states
    own = len(model.ctmc().states)
    assert own <= states, source.text
    return "PRISM chain" + ", with populations" * (own < states), states


def _check_jani(seed):
    source = jani_models.Model(seed, for_storm=True)
    states, expected = ask_about_jani(source.text)
    _assert_answers(markovpi_eg.parse(source.text, format="jani"), expected, source.text)
    return "JANI automaton" if source.is_automaton else "JANI chain", states


def _check_by_the_specification(seed):
    text = jani_models.Model(seed, for_storm=False).text
    states, generator, earnings = Interpreter(text).chain("cost")
    gathering = sparse.block_array([[generator, earnings[:, None]], [None, sparse.csr_array((1, 1))]], format="csr")
    spent = expm_multiply(2 * gathering, np.append(np.zeros(len(states)), 1))[0]
    busy = expm_multiply(2 * generator, np.array([float(state["busy"]) for state in states]))[0]
    model = markovpi_eg.parse(text, format="jani")
    _assert_answers(model, {"spent": spent}, text, 1e-9)
    assert model.check('P=? [ F[2,2] "busy" ]').results.popitem()[1] == pytest.approx(busy, rel=1e-9), text
    return "JANI chain, interpreted", len(states)


def _assert_answers(model, expected, text, accuracy=1e-5):
    """The last query is asked apart, since it may tell modules apart that the others do not."""
    *others, last = expected
    answers = model.check(others).results | model.check(last).results
    converted = markovpi_eg.parse(model.convert().text).check().results
    for name, value in expected.items():
        assert answers[name] == pytest.approx(value, rel=accuracy, abs=accuracy / 5), (
            f"{name}: {answers[name]}, {value}\n{text}"
        )
        assert converted[name] == pytest.approx(answers[name], rel=1e-7, abs=1e-10), f"converted {name}\n{text}"
