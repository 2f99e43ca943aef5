"""Queries on random chains and Markov automata, against three independent ways to answer them.

Those are: trying every scheduler that needs no memory; integrating the equations of optimality; and Storm.
"""

import subprocess
import sys
import warnings
from functools import partial

import markovpi_eg
from generators.automata import Automaton
from markovpi_eg import InputError, TimeLockError
from oracles.optimality import optimum_by_time
from oracles.schedulers import answers_of, chains_of
from oracles.storm import ask_storm
from support import ROOT


def _assert_answers(model, expected, slack, text, **options):
    """Each value lies within the bound, and the bound is small."""
    found = model.check(list(expected), **options)
    for query, value in expected.items():
        result, bound = found.results[query], found.error_bounds[query]
        is_near = result == value or abs(result - value) <= bound + slack * max(1, abs(value))
        assert is_near and bound <= 1e-6 * max(1, abs(value)), f"{query}: {result} ± {bound}, not {value}\n{text}"


def against_all_schedulers(seed):
    automaton = Automaton(seed, 3 + seed % 5)
    text, engine = automaton.text(), "canonical" if seed % 5 == 3 else "egraph"
    model, chains = markovpi_eg.parse(text), list(chains_of(automaton))
    # A scheduler knows the time, and so may choose otherwise at the start, where no event counts.
    starts = {start.round(12).tobytes(): start for start, _, _ in chains}
    rests = {rates.round(12).tobytes() + events.round(12).tobytes(): (rates, events) for _, rates, events in chains}
    answers = [answers_of(automaton, start, *rest) for start in starts.values() for rest in rests.values()]
    if not answers:
        try:
            model.check("Pmin=? [ F b ]", engine=engine)
        except TimeLockError:
            return "time-lock"
        raise AssertionError(text)
    expected = {
        query.format(best.__name__): best(answer[query] for answer in answers)
        for query in answers[0]
        for best in (min, max)
    }
    # A probability of 0 or 1 is known for sure.
    for query, value in list(expected.items()):
        if query[0] in "PS":
            expected |= {query.replace("=?", ">0"): value > 1e-9, query.replace("=?", "<1"): value < 1 - 1e-9}
    refusable = {
        query: expected.pop(query) for query in list(expected) if "flow" in query or '"net"}min=? [ F' in query
    }
    _assert_answers(model, expected, 1e-11, text, engine=engine)
    for word, cause in (("flow", "without time passing"), ("net", "as long as it likes")):
        try:
            _assert_answers(model, {q: v for q, v in refusable.items() if word in q}, 1e-11, text, engine=engine)
        except InputError as error:
            assert cause in str(error), text
    return "choices" if len({round(answer['R{{"net"}}{}=? [ S ]'], 9) for answer in answers}) > 1 else "no difference"


def against_the_equations(seed):
    automaton, expected = Automaton(seed, 4 + seed % 6, has_cycles=False), {}
    a, b, cost, net = automaton.measures.values()
    nothing, anywhere, by_time = 0 * a, a > -1, partial(optimum_by_time, automaton)
    for optimum, sign in (("min", -1), ("max", 1)):
        until, always = by_time(sign, b, nothing, a > b, 1.5), by_time(sign, a, nothing, a > 0, 1.5)
        expected |= {
            f"P{optimum}=? [ a U<=1.5 b ]": until[0],
            f"P{optimum}=? [ a U[0.5,2] b ]": by_time(sign, until * a, nothing, a > 0, 0.5)[0],
            f"P{optimum}=? [ G<=1.5 a ]": always[0],
            f"P{optimum}=? [ G[0.5,2] a ]": by_time(sign, always, nothing, anywhere, 0.5)[0],
            f'R{{"net"}}{optimum}=? [ I=2 ]': by_time(sign, net, nothing, anywhere, 2)[0],
            f'R{{"cost"}}{optimum}=? [ C<=2 ]': by_time(sign, nothing, cost, anywhere, 2)[0],
        }
    _assert_answers(markovpi_eg.parse(automaton.text()), expected, 1e-9, automaton.text())


def against_storm(seed, has_choices):
    automaton, expected = ask_storm(seed, has_choices)
    # Storm 2.0 can miss a deadline's optimum by 5e-3, as with seed 1128, where the equations agree with us to 1e-10.
    deadlines = {
        query: expected.pop(query) for query in list(expected) if "<=" in query and not automaton.is_timed.all()
    }
    for some, slack in ((expected, 1e-5), (deadlines, 1e-2))[: 1 + bool(deadlines)]:
        _assert_answers(markovpi_eg.parse(automaton.text()), some, slack, automaton.text())


def check(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        against_the_equations(seed)
        if is_answered := _storm_answers(seed):
            against_storm(seed, has_choices=seed % 2 == 0)
        return against_all_schedulers(seed) + ", no answer from Storm" * (not is_answered), 0


def _storm_answers(seed):
    """On some automata Storm 2.0 raises an error, or does not end."""
    code = f"from oracles import storm; storm.ask_storm({seed}, {seed % 2 == 0})"
    try:
        done = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "tests", capture_output=True, timeout=15)
    except subprocess.TimeoutExpired:
        return False
    assert not done.returncode or b"InvalidArgumentException" in done.stderr, done.stderr
    return not done.returncode
