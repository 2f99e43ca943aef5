"""What several test modules share."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from markovpi_eg import LimitError
from markovpi_eg.engines.window import Window
from markovpi_eg.language.source import Source
from markovpi_eg.language.texts import ModelText
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.statespace.options import Options
from mpeg_cli.app import app

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
MPEG = [sys.executable, "-m", "mpeg_cli"]


def mpeg(*arguments, stdin=None):
    """Run the command in this process. Any exception that it lets out fails the test."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], input=stdin, catch_exceptions=False)


def mpeg_json(*arguments):
    result = mpeg(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options).stdout


def hear_ctrl_c():
    """For a child process. It would ignore the signal if the tests run in the background of a script."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def definitions_of(text, **parameters):
    return ModelText(Source.of_text("model.pi", text), parameters).definitions()


@contextmanager
def no_limit(text):
    """Stands around the default engine's work on a model that the canonical engine has managed."""
    try:
        yield
    except LimitError as error:
        raise AssertionError(f"only the default engine meets a limit: {error}\n{text}") from error


@guarded()
def classes_of(text, *chains, **parameters):
    """For each state, the class of its term parsed again, and its measures: states that differ in marks print alike."""
    definitions = definitions_of(text, **parameters)
    engine = Options("canonical", max_terms=10**9).chosen_engine(Window(definitions))
    classes = engine.states([definitions.process(term) for chain in chains for term in chain.states])
    values = [
        tuple(float(f"{column[state]:.9e}") for column in chain.measures.values())
        for chain in chains
        for state in range(len(chain.states))
    ]
    return list(zip(classes, values, strict=True))


def assert_same_chain(text, one, other, **parameters):
    """The chains are equal once their states are matched by their classes."""
    assert_same_by_classes(text, one, other, classes_of(text, one, other, **parameters))


def assert_same_by_classes(text, one, other, classes):
    """Returns, for each state of the one chain, its number in the other."""
    size = len(one.states)
    assert len(set(classes[:size])) == size == len(other.states), f"the states cannot be matched one to one\n{text}"
    assert set(classes[:size]) == set(classes[size:]), f"the states differ\n{text}"
    place = {state: number for number, state in enumerate(classes[size:])}
    order = [place[state] for state in classes[:size]]
    difference = abs(one.generator - other.generator[order][:, order]) - 1e-12 * abs(one.generator)
    assert difference.max() <= 0, f"the rates differ\n{text}"
    assert np.allclose(one.initial, other.initial[order], rtol=1e-12, atol=0), f"the starts differ\n{text}"
    assert sorted(order[state] for state in one.deadlocks) == list(other.deadlocks), f"the deadlocks differ\n{text}"
    return order


def slow_after(quick, values):
    """Parameters of a test, of which all but the first few are in the slow tier."""
    return [value if at < quick else pytest.param(value, marks=pytest.mark.slow) for at, value in enumerate(values)]
