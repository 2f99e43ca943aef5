import numpy as np
import pytest

from markovpi_eg.kernel.packing import Meetings
from markovpi_eg.runtime.arguments import flattened
from markovpi_eg.runtime.pages import clear, resize


@pytest.mark.parametrize("dtype", [np.int8, np.int64])
def test_an_array_grows_by_zeros_over_used_memory(dtype):
    array = np.ones(5, dtype)
    for size in (1_000, 700_001, 3_000_003, 20_000_000):
        array.resize(size, refcheck=False)
        array[:] = 1
        array.resize(size // 7, refcheck=False)
        resize(array, size)
        assert np.count_nonzero(array) == np.count_nonzero(array[: size // 7]) == size // 7
    clear(array)
    assert len(array) == size and not array.any()


def test_a_table_of_arrays_is_made_again_once_one_has_moved():
    meetings, tables = Meetings(np.ones(1 << 20), np.ones(3), np.ones(3)), {}
    for change in (lambda: None, lambda: clear(meetings.key), lambda: meetings.first.resize(1 << 16, refcheck=False)):
        change()
        (words,) = flattened([meetings], tables)[1]
        assert list(words) == [word for array in meetings for word in (array.ctypes.data, len(array))]
        assert flattened([meetings], tables)[1][0] is words
