"""Builds on several cores, and the narrow words that states are kept in."""

import numpy as np
import pytest

import markovpi_eg
from markovpi_eg.api import sweep
from markovpi_eg.kernel import builder, rows, thread_pool
from markovpi_eg.runtime import compiled
from support import EXAMPLES, assert_same_chain

_RACE = """channel c @ 1; A = (1).B + c<>.A; B = (2).(tau.A + tau.C + tau.C) + c().C; C = (1/3).A;
    init A^20 | B^10; measure a = count(A);"""


@pytest.fixture
def blocks_written(monkeypatch):
    """Makes small models go to the thread_pool, and notes each block that comes back."""
    sizes, write = [], builder.Builder._write
    monkeypatch.setattr(compiled, "_PATIENCE", {True: 0, False: 0})
    monkeypatch.setitem(rows.EFFORT, True, 100)
    monkeypatch.setattr(thread_pool, "_FEWEST_WORDS", 16)
    monkeypatch.setattr(thread_pool, "_USUAL_WORDS", 1024)

    def noting(self, scratch, block):
        sizes.append(block.registers[rows.SOURCES])
        write(self, scratch, block)

    monkeypatch.setattr(builder.Builder, "_write", noting)
    return sizes


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        *[
            pytest.param((EXAMPLES / f"{name}.pi").read_text(encoding="utf-8"), parameters, id=name)
            for name, parameters in {
                "kanban": {"t": 2},
                "polling": {"N": 7},
                "ring": {"N": 9},
                "tandem": {"c": 40},
            }.items()
        ],
        pytest.param(_RACE, {}, id="race"),
    ],
)
def test_the_file_does_not_depend_on_the_cores(blocks_written, tmp_path, text, parameters):
    model = markovpi_eg.parse(text, parameters)
    for jobs in (1, 2, 5):
        model.ctmc(jobs=jobs, scheduler="uniform" if text is _RACE else None).save(tmp_path / f"{jobs}.npz")
        assert any(blocks_written) == (jobs > 1)
    assert len({path.read_bytes() for path in tmp_path.iterdir()}) == 1


@pytest.mark.parametrize("copies", [3, 2**14, 2**30, 10**11])
def test_words_widen_as_a_build_goes_on(copies):
    text = f"""P[n] = if n < 150 then ((1).P[n + 1] + (2).P[0]) else (3).P[0];
        init (1).P[0] | (b<>)^{copies}; measure b = count(b!); measure late = count(P[149]);"""
    model = markovpi_eg.parse(text)
    assert_same_chain(text, chain := model.ctmc(), model.ctmc(engine="canonical"))
    assert np.all(chain.measures["b"] == copies)


@pytest.mark.parametrize(("jobs", "shares"), [(None, None), (1, 1), (2, 1), (7, 2)])
def test_the_workers_of_a_sweep_share_the_cores(monkeypatch, jobs, shares):
    monkeypatch.setattr(sweep, "run_all", lambda solve, points, *others: [solve.__self__.options.jobs for _ in points])
    assert markovpi_eg.load(EXAMPLES / "tandem.pi").sweep({"c": "1..3"}, jobs=jobs).points == [shares] * 3


def test_no_cores_is_an_error():
    with pytest.raises(markovpi_eg.InputError, match="--jobs must be at least 1"):
        markovpi_eg.load(EXAMPLES / "tandem.pi").ctmc(jobs=0)
