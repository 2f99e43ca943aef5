"""The twins have the published sizes, and the solvers give the published values on Storm's matrices.

Values are from the Quantitative Verification Benchmark Set (Hartmanns et al. 2019, CC-BY 4.0).
"""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stormpy
from solver_chains import chain, start

import markovpi_eg
from markovpi_eg.solvers.steady import solve_steady
from markovpi_eg.solvers.transient import solve_transient
from support import EXAMPLES

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def built(model, size, measure, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    twin = stormpy.build_model(importlib.import_module("storm_twins").load_twin(model, size))
    states = twin.nr_states
    rates = {(row, entry.column): entry.value for row in range(states) for entry in twin.transition_matrix.get_row(row)}
    return chain(states, rates), start(states), np.array(twin.reward_models[measure].state_rewards)


@pytest.mark.parametrize(
    ("model", "size", "states", "transitions"),
    [("tandem", 5, 66, 189), ("polling", 5, 240, 800), ("kanban", 2, 4600, 28120)],
)
def test_the_script_prints_the_published_sizes(model, size, states, transitions):
    command = [sys.executable, BENCHMARKS / "storm_twins.py", "build", model, str(size)]
    output = subprocess.run(command, capture_output=True, check=True).stdout
    assert json.loads(output) == {"states": states, "transitions": transitions}


@pytest.mark.parametrize(
    ("model", "size", "measure", "value"),
    [
        ("tandem", 15, "customers", 15.798592927169762),
        ("polling", 5, "waiting1", 0.14492709367584383),
        ("kanban", 1, "throughput", 0.0925846346333826),
    ],
)
def test_published_values(model, size, measure, value, monkeypatch):
    generator, initial, rewards = built(model, size, measure, monkeypatch)
    assert solve_steady(generator, initial).distribution @ rewards == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(("model", "size", "measure"), [("philosophers", 5, "eating"), ("hub", 4, "thinking")])
def test_the_named_twins_give_the_values_of_the_classes(model, size, measure, monkeypatch):
    generator, initial, rewards = built(model, size, measure, monkeypatch)
    expected = solve_transient(generator, initial, rewards[None], [2]).values[0]
    ours = markovpi_eg.load(EXAMPLES / f"{model}.pi", {"N": size}).ctmc()
    assert len(ours.states) < len(initial)
    assert ours.transient([2]).measures[measure] == pytest.approx(expected, rel=1e-9)
