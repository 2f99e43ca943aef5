"""The other ways to explore a model, on the random ones of `extended_models`.

The kernel's automaton must be the baseline's, and give its optima. A truncated chain must give the whole one's answers.
"""

import warnings
from unittest import mock

import numpy as np

import markovpi_eg
from generators.extended_models import Model
from markovpi_eg import InputError, LimitError, NoChainError
from markovpi_eg.api import widening
from support import no_limit

_LIMITS = {"max_states": 400, "max_terms": 30_000}
_QUERIES = ["Pmax=? [ F<=1 count(B) ]", "Smin=? [ count(A) > 1 ]", "Tmax=? [ F count(A) = 0 ]", "Pmin=? [ G count(A) ]"]


def _assert_near(one, other, text):
    assert np.allclose(one, other, rtol=1e-6, atol=1e-9), f"{one}, {other}\n{text}"


def _compare_automata(text):
    """A rival for the messages on `a` makes most models nondeterministic."""
    model = markovpi_eg.parse(
        text.replace("init ", "Rival = a().(2).Rival + (1).(tau.Rival + tau.a<>.Rival); init Rival | ")
    )
    baseline = model.imc(engine="canonical", **_LIMITS)
    with no_limit(text):
        kernel = model.imc(**_LIMITS)
    assert (kernel.states, kernel.vanishing) == (baseline.states, baseline.vanishing), text
    queries = _QUERIES + [f'R{{"{name}"}}max=? [ S ]' for name in model.measures]
    baseline = model.check(queries, tolerance=1e-7, engine="canonical", **_LIMITS)
    with no_limit(text):
        kernel = model.check(queries, tolerance=1e-7, **_LIMITS)
    _assert_near([*kernel.results.values()], [*baseline.results.values()], text)


def _compare_truncation(text, engine):
    model = markovpi_eg.parse(text)
    whole, part = model.ctmc(scheduler="uniform", **_LIMITS), model.truncated(scheduler="uniform", engine=engine)
    with mock.patch.object(widening, "_FIRST_STATES", 1):
        for ask in (lambda chain: chain.steady(), lambda chain: chain.transient([0.5, 3])):
            _assert_near([*ask(part).measures.values()], [*ask(whole).measures.values()], text)
    if whole.check("S>0 [ throughput(e) ]").results["S>0 [ throughput(e) ]"]:
        baseline = model.ctmc(scheduler="uniform", engine="canonical", keeping=["count(A)"], **_LIMITS)
        _assert_near(*[chain.passage("count(A)", [0, 1], after="e").cdf for chain in (part, baseline)], text)


def check(seed):
    text, kinds = Model(seed).text(), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        for compare in (
            _compare_automata,
            lambda text: _compare_truncation(text, ("egraph", "canonical")[seed % 3 == 0]),
        ):
            try:
                compare(text)
                kinds.append("same")
            except (NoChainError, LimitError) as error:
                kinds.append(type(error).__name__)
            except InputError as error:
                assert "without time passing" in str(error), text
    return ", ".join(kinds), 0
