"""Walks by the API and in a terminal, and their pictures."""

import math
import os
import pty
import subprocess

import pytest

import markovpi_eg
from checks import walked_models
from markovpi_eg import InputError, ModelError
from markovpi_eg.walks.layout import STRIDE
from markovpi_eg.walks.view import View
from support import EXAMPLES, MPEG, mpeg


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_models(seed):
    assert walked_models.check(seed)[0] in ("Chain", "NondeterminismError", "TimeLockError", "LimitError")


def test_a_conversation_survives_wrong_answers(tmp_path):
    (path := tmp_path / "m.pi").write_text("A = (1).B; B = (2).a<>; init A; measure b = count(B);")
    result = mpeg("step", path, stdin="7\nwhat\n\n1\nback\nr\n1\nquit\n1\n")
    assert result.exit_code == 0
    assert result.stderr.count("error:") == 2
    assert result.stdout.split("\n\n") == [
        "A\n  b = 0\n  1. A --rate 1--> B",
        "step 1: A --rate 1--> B\nB\n  b = 1\n  1. B --rate 2--> a<>",
        "back to step 0\nA\n  b = 0\n  1. A --rate 1--> B",
        "step 1: A --rate 1--> B\nB\n  b = 1\n  1. B --rate 2--> a<>",
        "step 2: B --rate 2--> a<>\na<>\n  b = 0\n  waits for its environment: a!\n",
    ]


def test_a_terminal_gets_a_prompt():
    ours, theirs = pty.openpty()
    os.write(ours, b"1\nq\n")
    done = subprocess.run([*MPEG, "step", EXAMPLES / "queue.pi"], stdin=theirs, capture_output=True, timeout=60)
    os.close(ours), os.close(theirs)
    assert done.returncode == 0
    assert done.stdout.count(b"q(uit)> ") == 2 and b"step 1: Queue[0]" in done.stdout


def test_random_steps_follow_the_race():
    walk = markovpi_eg.parse("A = (1).a<>; init A^3 | (1).b<>;").walk(seed=1, engine="canonical")
    firsts = 0
    for _ in range(400):
        firsts += walk.random().actors == ["A"]
        walk.back()
    assert abs(firsts - 300) < 4 * math.sqrt(400 * 0.75 * 0.25)


def test_a_failed_step_leaves_the_walk_where_it_was():
    walk = markovpi_eg.parse("Q[n] = (n).Q[n-2] + (5).Q[n]; init Q[1];").walk()
    with pytest.raises(ModelError):
        walk.take(1)
    assert (walk.term, walk.trace) == ("Q[1]", [])
    assert walk.take(2).rate == 5


def test_twins_that_show_late_are_counted_apart():
    text = "Q[n] = if n < 30 then (1).Q[n+1] else (1).X[n]; X[n] = (2).Y[n]; Y[n] = (3).Z[n]; Z[n] = (2).Y[n] "
    far = "+ if n < 0 then far<>.Far[0]; Far[n] = (1).Far[n+1]; init Q[0] | stop().Far[0]; measure x = count(X);"
    walk = markovpi_eg.parse(text + far).walk()
    counts = [(walk.take(1), walk.measures["x"])[1] for _ in range(34)]
    assert counts == [0] * 30 + [1, 0, 0, 0]
    assert len(walk.trace) == 34


def test_only_a_models_own_chain_knows_steps():
    chain = markovpi_eg.parse("A = (1).B; B = (2).0; init A;").ctmc()
    assert chain.steps_to(2).steps == [[], ["A --rate 1--> B"], ["B --rate 2--> 0"]]
    assert repr(chain.states) == "0: A\n1: B\n2: 0"
    with pytest.raises(InputError, match="way_to"):
        chain.lumped().steps_to(0)


def test_saturate_tells_waiting_from_a_deadlock():
    assert "deadlock" not in (waiting := mpeg("saturate", "-", stdin="init a().b<>;").stdout)
    assert waiting.endswith("waits for its environment: a?\n")
    assert mpeg("saturate", "-", stdin="init (new a) a().b<>;").stdout.endswith("  deadlock\n")


@pytest.mark.parametrize("name", ["philosophers", "handover", "polymer", "actin"])
def test_the_layout_is_steady_and_has_room(name):
    walk = markovpi_eg.load(EXAMPLES / f"{name}.pi").walk(seed=1, engine="canonical")
    view = View(walk._walker, walk._source)
    first = last = view.draw()
    for _ in range(15):
        walk.random()
        picture = view.draw()
        moved = [math.dist(picture.places[key], last.places[key]) for key in picture.places.keys() & last.places.keys()]
        assert sum(distance > STRIDE + 1e-9 for distance in moved) <= 2  # the actors
        places = list(picture.places.values())
        assert min(math.dist(one, other) for at, one in enumerate(places) for other in places[:at]) > 0.4
        last = picture
    walk._walker.go_back(15)
    assert view.draw() is first


def test_a_measure_without_a_value_says_why():
    walk = markovpi_eg.parse("A = (1).B; B = (2).A; init A; measure r = 1 / count(B); measure a = count(A);").walk()
    assert walk.measures == {"r": None, "a": 1}
    assert "a = 1\n  r has no value: division by zero\n" in str(walk)
    with pytest.raises(InputError, match="number"):
        walk.take(walk.transitions[0])


def test_the_chain_so_far_loses_no_rate():
    walk = markovpi_eg.parse("A = (1).B + (5).C + (2).0; B = (2).A; C = (3).A; init A;").walk()
    walk.take(1)
    chain = View(walk._walker, walk._source).state()["chain"]
    assert chain["edges"] == [{"from": 0, "to": 1, "label": "1"}, {"from": 1, "to": 0, "label": "2"}]
    assert [node.get("beyond") for node in chain["nodes"]] == ["7", None]
