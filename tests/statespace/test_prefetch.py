import pytest

import markovpi_eg
from markovpi_eg.engines.egraph.engine import EGraphEngine
from support import EXAMPLES


@pytest.fixture
def questions(monkeypatch):
    sizes, moves = [], EGraphEngine.moves
    monkeypatch.setattr(
        EGraphEngine, "moves", lambda self, asked, preempted: sizes.append(len(asked)) or moves(self, asked, preempted)
    )
    return sizes


def test_the_egraph_is_asked_about_a_level_at_a_time(questions):
    chain = markovpi_eg.load(EXAMPLES / "ring.pi", {"N": 6}).ctmc(engine="saturation")
    assert len(chain.states) == 3 * 2**5
    assert len(questions) < sum(questions) / 4


def test_fragments_that_no_state_holds_are_not_followed_far(questions):
    text = """P[n] = if n < 50 then ((1).P[n + 1] + never().Tree[n, 0]); init P[0];
        Tree[n, k] = if k < 20 then ((1).Tree[n, 2*k + 1] + (2).Tree[n, 2*k + 2] + ((n + 1)/(k + 1)).0);"""
    chain = markovpi_eg.parse(text).ctmc(engine="saturation")
    assert len(chain.states) == 51
    assert sum(questions) < 250
