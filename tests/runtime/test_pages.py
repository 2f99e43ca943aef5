import numpy as np
import pytest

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
