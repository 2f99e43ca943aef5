"""The kernel against the canonical engine on `indexed_models`, whose small families it is made to take for large."""

import warnings
from unittest import mock

import numpy as np

import markovpi_eg
from generators.indexed_models import indexed_model
from markovpi_eg import LimitError, ModelError, NoChainError
from markovpi_eg.kernel.instances import family
from support import assert_same_chain, classes_of


@mock.patch.object(family, "FEW_INSTANCES", 0)
def check(seed, generate=indexed_model):
    """What kind of model it was, and the number of states."""

    def outcome(engine):
        try:
            return model.ctmc(engine=engine, max_states=1_500, max_terms=200_000, scheduler="uniform")
        except (ModelError, NoChainError, LimitError) as error:
            return error

    text = generate(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
        model = markovpi_eg.parse(text)
        if isinstance(baseline := outcome("canonical"), LimitError):
            return "limit", 0
        tuned = outcome("egraph")
        assert type(tuned) is type(baseline), f"{tuned}\n{baseline}\n{text}"
        if isinstance(tuned, Exception):
            return "error", 0
        if len(set(classes_of(text, baseline))) == len(baseline.states):
            assert_same_chain(text, tuned, baseline)
        else:  # some differ in marks alone, and cannot be matched
            assert (len(tuned.states), tuned.transitions) == (len(baseline.states), baseline.transitions), text
            values = [list(chain.transient([0.3, 2]).measures.values()) for chain in (tuned, baseline)]
            assert np.allclose(*values, rtol=1e-8), text
    return "chain", len(tuned.states)
