"""Exact results must be those of Storm's exact mode, derivatives those of its results, and a way a shortest one."""

import math
import re
import warnings
from fractions import Fraction

import numpy as np
import pytest

import markovpi_eg
from generators import prism_models
from generators.automata import Automaton
from oracles.storm import ask_storm
from oracles.storm_files import ask_about_prism

_STEP = Fraction(1, 10**9)
_STORMS_INFINITY = "100000000000"


def check(seed):
    """The seeds take turns among the checks."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        return (_check_prism, _check_automaton, _check_against_the_bounds, _check_way)[seed % 4](seed // 4)


def _assert_exact(model, expected, text):
    found = model.check(list(expected), exact=True)
    for query, value in expected.items():
        if query in found.exact:
            assert found.exact[query] == str(value).replace(_STORMS_INFINITY, "inf"), f"{query}\n{text}"


def _check_prism(seed):
    sources = (prism_models.Model(1000 * seed + attempt) for attempt in range(1000))
    source = next(one for one in sources if not one.is_automaton and 4 < _states(one.text) < 60)
    # Storm earns nothing in a deadlock, where PRISM does.
    text = source.text + "module idler [idle] true -> 1 : true; endmodule"
    queries = [query for query in source.queries() if not re.search(r"[UFCI]\s*(<=|>=|=|\[)", query)]
    states, expected = ask_about_prism(text, queries, exact=True)
    model = markovpi_eg.parse(text, format="prism")
    _assert_exact(model, expected, text)
    finite = [query for query in queries if expected[query] not in ("inf", _STORMS_INFINITY)]
    beside = ask_about_prism(text.replace("r = 3/4;", f"r = 3/4 + {float(_STEP)};"), finite, exact=True)[1]
    if not re.search(r"\br\b.*\br\b", text, re.DOTALL):
        return "PRISM chain, without its parameter", states
    found = model.sensitivity(finite).derivatives
    for query in finite:
        slope = float((Fraction(beside[query]) - Fraction(expected[query])) / _STEP)
        assert found[query]["r"] == pytest.approx(slope, rel=1e-6, abs=1e-8), f"{query}\n{text}"
    return "PRISM chain", states


def _states(text):
    return ask_about_prism(text, ['P=? [ F "init" ]'])[0]


def _check_automaton(seed):
    automaton, expected = ask_storm(seed, has_choices=seed % 3 > 0, exact=True)
    _assert_exact(markovpi_eg.parse(automaton.text()), expected, automaton.text())
    return "automaton", automaton.size


def _check_against_the_bounds(seed):
    """Storm takes no cycles of reductions, no negative rewards and no events."""
    automaton = Automaton(seed, 6 + seed % 60, has_choices=seed % 5 > 0)
    model, compared = markovpi_eg.parse(automaton.text()), 0
    forms = ["P@=? [ a U b ]", "P@=? [ G a ]", "S@=? [ P@>0.37 [ F b ] ]", "filter(max, T@=? [ F b ], 1)"]
    forms += ['R{"net"}@=? [ S ]', *["P@=? [ X b ]", 'R{"cost"}@=? [ C ]'] * bool(automaton.is_timed.all())]
    # A scheduler may make the last two undefined.
    for group in (forms, ['R{"flow"}@=? [ S ]', 'R{"flow"}@=? [ F b ]'], ['R{"net"}@=? [ F b ]']):
        queries = [form.replace("@", optimum) for form in group for optimum in ("min", "max", "")]
        try:
            bounded = model.check(queries, scheduler="uniform")
        except markovpi_eg.MpegError:
            continue
        for query, exact in model.check(queries, exact=True, scheduler="uniform").results.items():
            value, compared = bounded.results[query], compared + 1
            assert exact == value or abs(exact - value) <= bounded.error_bounds[query] + math.ulp(value), query
    return "within the bounds" if compared else "with a time-lock", automaton.size


def _check_way(seed):
    automaton = Automaton(seed, 10 + seed % 40, has_choices=seed % 2 == 0, has_cycles=False)
    found = markovpi_eg.parse(automaton.text()).check("P<=0 [ a U b ]")
    # The fewest tangible states on a way to each state.
    links = np.array([sum(row for row, _ in automaton.options(state)) > 0 for state in range(automaton.size)])
    is_goal = automaton.is_timed & (automaton.measures["b"] != 0)
    links[automaton.is_timed & (is_goal | (automaton.measures["a"] == 0))] = False
    fewest = np.where(np.arange(automaton.size) == 0, automaton.is_timed[0], np.inf)
    for _ in range(automaton.size):
        fewest = np.minimum(fewest, np.where(links, fewest[:, None] + automaton.is_timed, np.inf).min(axis=0))
    if np.isinf(least := fewest[is_goal].min(initial=np.inf)):
        assert list(found.results.values()) == [True] and not found.ways
        return "no way", automaton.size
    (way,) = found.ways.values()
    assert len(way.terms) == least and None not in way.steps, automaton.text()
    return "a way", automaton.size
