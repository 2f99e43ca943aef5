import numpy as np
import pytest

import markovpi_eg
from markovpi_eg.kernel.packing import Meetings
from markovpi_eg.runtime import pages
from markovpi_eg.runtime.arguments import flattened
from markovpi_eg.runtime.pages import clear, resize
from support import EXAMPLES


@pytest.mark.parametrize("reallocates", sorted({False, pages._REALLOCATES}))
@pytest.mark.parametrize("dtype", [np.int8, np.int64])
def test_an_array_grows_by_zeros_over_used_memory(dtype, reallocates, monkeypatch):
    monkeypatch.setattr(pages, "_REALLOCATES", reallocates)
    array = np.ones(5, dtype)
    for size in (1_000, 700_001, 3_000_003, 20_000_000):
        resize(array, size)
        array[:] = 1
        resize(array, size // 7)
        resize(array, size)
        assert np.count_nonzero(array) == np.count_nonzero(array[: size // 7]) == size // 7
    clear(array)
    assert len(array) == size and not array.any()


def test_the_kernel_does_without_resize(monkeypatch):
    """Kanban with two cards has 4,600 states and 28,120 transitions, as Storm finds too."""
    model = markovpi_eg.load(EXAMPLES / "kanban.pi", {"t": 2})
    usual = model.simulate([5], runs=4, seed=1)
    monkeypatch.setattr(pages, "_REALLOCATES", False)
    chain = model.ctmc()
    assert (len(chain.states), chain.transitions) == (4_600, 28_120)
    assert model.simulate([5], runs=4, seed=1) == usual


def test_a_table_of_arrays_is_made_again_once_one_has_moved():
    meetings, tables = Meetings(np.ones(1 << 20), np.ones(3), np.ones(3)), {}
    for change in (lambda: None, lambda: clear(meetings.key), lambda: resize(meetings.first, 1 << 16)):
        change()
        (words,) = flattened([meetings], tables)[1]
        assert list(words) == [word for array in meetings for word in (array.ctypes.data, len(array))]
        assert flattened([meetings], tables)[1][0] is words
