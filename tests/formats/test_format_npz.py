import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

from markovpi_eg.errors import InputError
from markovpi_eg.formats.endings import CHAIN_FORMATS
from markovpi_eg.formats.npz import read_chain, write_chain
from oracles.known_chains import awkward_ring, chain_of, fork, generator_of, queue


@pytest.fixture
def saved(tmp_path):
    write_chain(tmp_path / "Q.npz", queue())
    return tmp_path / "Q.npz"


def arrays_of(data):
    return [data.indptr, data.indices, data.rates, data.initial, data.deadlocks, *data.measures.values()]


def test_scipy_and_numpy_read_it(saved):
    generator = scipy.sparse.load_npz(saved)
    assert (generator.format, generator.dtype) == ("csr", np.float64)
    assert (generator != generator_of(queue())).nnz == 0
    with np.load(saved) as arrays:
        assert arrays["format_version"] == 1
        assert arrays["initial"].tolist() == arrays["measure_μ'"].tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize(
    "data", [queue(5000), awkward_ring(), fork(initial={0: 0.25, 2: 0.75}), chain_of(1, {}, deadlocks=[0])]
)
def test_a_chain_reads_back(tmp_path, data, index_type):
    data = replace(data, indptr=data.indptr.astype(index_type), indices=data.indices.astype(index_type))
    CHAIN_FORMATS.write(tmp_path / "Q.NPZ", data)
    loaded = read_chain(tmp_path / "Q.NPZ").data
    for found, expected in zip(arrays_of(loaded), arrays_of(data), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)
    assert list(loaded.measures) == list(data.measures)
    assert loaded.describe(0) == "state 0"


def test_the_bytes_do_not_depend_on_the_clock(saved, monkeypatch):
    first = saved.read_bytes()
    monkeypatch.setattr(time, "time", lambda: 1e9)
    write_chain(saved, queue())
    assert saved.read_bytes() == first


def test_writing_copies_no_array(saved):
    data = replace(queue(), rates=np.ones(1_000_000))
    tracemalloc.start()
    try:
        write_chain(saved, data)
        assert tracemalloc.get_traced_memory()[1] < data.rates.nbytes / 10
    finally:
        tracemalloc.stop()


def test_scipy_is_not_imported(saved):
    script = (
        "import sys; from markovpi_eg.formats.npz import *; write_chain(sys.argv[1], read_chain(sys.argv[1]).data);"
        "assert not {'scipy', 'numba', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, saved], check=True)


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", times=[1, 2])
    (tmp_path / "text.npz").write_text("init 0;")
    (tmp_path / "empty.npz").touch()
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="not a chain that"):
            read_chain(path)
    with pytest.raises(InputError, match="no such file"):
        read_chain(tmp_path / "missing.npz")


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("format_version", 2, "newer mpeg"),
        ("format_version", "one", "not a chain"),
        ("format", b"csc", "no square CSR"),
        ("deadlocks", None, "missing"),
        ("measure_jobs", [1.0], "wrong length"),
        ("initial", [0.5, 0, 0, 0], "not a distribution"),
        ("indptr", [0, 5, 2, 8, 10], "indptr"),
        ("indices", [0, 1, 0, 1, 2, 1, 2, 3, 2, 4], "out of range"),
        ("indices", [1, 0, 0, 1, 2, 1, 2, 3, 2, 3], "out of order"),
        ("data", [np.nan] * 10, "not finite"),
        ("data", [1.0] * 10, "sum to zero"),
    ],
)
def test_wrong_arrays_are_refused(saved, name, value, cause):
    with np.load(saved) as archive:
        arrays = {**archive, name: value}
    np.savez(saved, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(InputError, match=cause):
        read_chain(saved)


def test_damage_never_gives_another_chain(saved):
    whole = saved.read_bytes()
    expected = [array.tolist() for array in arrays_of(queue())]
    for position in range(0, len(whole), 3):
        flipped = whole[:position] + bytes([whole[position] ^ 0x55]) + whole[position + 1 :]
        for damaged in (whole[:position], flipped):
            saved.write_bytes(damaged)
            try:
                loaded = read_chain(saved).data
            except InputError:
                continue
            assert [array.tolist() for array in arrays_of(loaded)] == expected
