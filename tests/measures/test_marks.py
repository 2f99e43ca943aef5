import pytest

import markovpi_eg
from markovpi_eg import InputError

SWITCH = "Left = (1).Left + (1).Right; Right = (1).Right + (1).Left; init Left;"


@pytest.mark.parametrize("engine", ["egraph", "canonical"])
def test_marks_are_never_printed(engine):
    model = markovpi_eg.parse(
        "X(p) = (1).Done; Z(p) = (1).Done; Done = 0; init X(a) | Z(a); measure x = count(X); measure d = count(Done);"
    )
    states = [sorted(part.partition("(")[0] for part in term.split(" | ")) for term in model.ctmc(engine=engine).states]
    assert sorted(states) == [["Done", "X"], ["Done", "Z"], ["Done^2"], ["X", "Z"]]


@pytest.mark.parametrize(("text", "goal"), [(SWITCH, "count(Right)"), ("Done = 0; init (1).Done;", "count(Done)")])
def test_a_built_chain_refuses_a_condition_that_needs_a_mark(text, goal):
    model = markovpi_eg.parse(text)
    chain = model.ctmc()
    for ask in (chain.passage, chain.lumped):
        with pytest.raises(InputError, match=r"model\.ctmc\(keeping=\['count"):
            ask(goal)
    assert chain.passage("1").mean == 0
    assert model.ctmc(keeping=[goal]).passage(goal).mean == pytest.approx(1)


def test_a_built_chain_answers_what_its_marks_already_tell():
    chain = markovpi_eg.parse(SWITCH + "measure left = count(Left);").ctmc()
    assert chain.passage("count(Right)").mean == pytest.approx(1)


def test_a_question_leaves_no_trace_for_the_next():
    chain = markovpi_eg.parse("A = b<>; B(x) = x<>; init (1).A | B(d);").ctmc()
    for _ in range(2):
        assert chain.passage("count(B) == 2").probability == 0
        assert chain.passage("count(A)").mean == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:all 40 runs")
def test_one_seed_gives_one_result_when_twins_show_part_way():
    model = markovpi_eg.parse(
        "A = b<>; B(x) = x<>; init A | (0.2).(new r)(r<b> | r(x).(1).B(x)); measure a = count(A); measure b = count(B);"
    )
    local = model.simulate([3], runs=40, seed=1)
    assert local.measures["a"] == [1]
    assert model.simulate([3], runs=40, seed=1, jobs=2) == local
