"""The layout of `scipy.sparse.save_npz`, with the rest of the chain in further arrays."""

from __future__ import annotations

import os
import zipfile
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from markovpi_eg.errors import InputError
from markovpi_eg.formats.blocks import spans
from markovpi_eg.formats.lines import reading
from markovpi_eg.formats.stored import ROUNDING, StoredChain, assembled, is_distribution, off_the_diagonal
from markovpi_eg.runtime.files import FilePath, whole_file
from markovpi_eg.statespace.chain_data import ChainData

Arrays: TypeAlias = dict[str, NDArray[Any]]

FORMAT_VERSION = 1
_MEASURE = "measure_"


def write_chain(path: FilePath, data: ChainData) -> None:
    arrays: Arrays = {
        "format": np.array(b"csr"),
        "shape": np.array([data.states, data.states], dtype=np.int64),
        "indptr": data.indptr,
        "indices": data.indices,
        "data": data.rates,
        "initial": data.initial,
        "deadlocks": data.deadlocks,
    }
    arrays |= {_MEASURE + name: np.asarray(values, dtype=np.float64) for name, values in data.measures.items()}
    # Last, so that an archive whose directory has lost its end cannot pass for a chain with fewer measures.
    arrays["format_version"] = np.array(FORMAT_VERSION, dtype=np.int64)
    # numpy.savez would copy every array on its way into the archive.
    with whole_file(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            contiguous = np.asarray(array, order="C")
            # A bare ZipInfo has a fixed date, so the bytes are the same on every run.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(contiguous))
                member.write(contiguous.reshape(-1).view(np.uint8).data)


def read_chain(path: FilePath) -> StoredChain:
    """One that mpeg saved, or a generator that scipy did. It is checked: the compiled solvers trust every index."""
    with reading(path), open(path, "rb") as stream:
        arrays = _unpack(path, stream)
    # scipy does not write `format` first, so an archive that does is one of ours, and has lost its end.
    if "format_version" not in arrays and "format" in list(arrays)[1:] and "initial" not in arrays:
        return assembled(path, off_the_diagonal(path, _plain_matrix(path)))
    version = arrays.get("format_version")
    if version is None or version.shape != () or version.dtype.kind not in "iu" or version < 1:
        raise _foreign(path)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is from a newer mpeg: it has format version {version}, and this one reads {FORMAT_VERSION}. "
            "Upgrade mpeg, or build the chain again."
        )
    if fault := _layout_fault(arrays) or _generator_fault(arrays):
        raise _damaged(path, fault)
    generator = arrays["indptr"], arrays["indices"], arrays["data"]
    data = ChainData(*generator, arrays["initial"], _measures_in(arrays), arrays["deadlocks"], "state {}".format)
    return StoredChain(data)


def _plain_matrix(path: FilePath) -> Any:
    from scipy.sparse import load_npz

    try:
        matrix: Any = load_npz(os.fspath(path))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except Exception as error:  # scipy checks little, and raises whatever a wrong array leads to.
        raise InputError(f"{path} holds no sparse matrix that scipy can read: {error}") from error
    return matrix


def _measures_in(arrays: Arrays) -> Arrays:
    return {name.removeprefix(_MEASURE): array for name, array in arrays.items() if name.startswith(_MEASURE)}


def _unpack(path: FilePath, stream: BinaryIO) -> Arrays:
    if stream.read(2) != b"PK":
        raise _foreign(path)
    arrays = {}
    try:
        with zipfile.ZipFile(stream) as archive:
            is_chain = not {"format.npy", "format_version.npy"}.isdisjoint(archive.namelist())
            for name in archive.namelist() if is_chain else ():
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = npy.read_array(member, allow_pickle=False)
                    # The checksum is compared only at a member's end.
                    member.read()
    except MemoryError as error:
        raise InputError(f"cannot read {path}: its arrays do not fit in memory") from error
    except Exception as error:  # zipfile, its codecs and numpy's header parser raise a dozen kinds.
        raise _damaged(path, "it is cut short, or its bytes have changed") from error
    return arrays


def _layout_fault(arrays: Arrays) -> str | None:
    for name in ("format", "shape", "indptr", "indices", "data", "initial", "deadlocks"):
        if name not in arrays:
            return f"the array `{name}` is missing"
    states, entries = arrays["initial"].size, arrays["data"].size
    if arrays["format"].tolist() not in (b"csr", "csr") or arrays["shape"].tolist() != [states, states]:
        return "it holds no square CSR matrix with a row for each state"
    integers, floats = ("int32", "int64"), ("float64",)
    expected: dict[str, tuple[int, tuple[str, ...]]] = {
        "indptr": (states + 1, integers),
        "indices": (entries, integers),
        "data": (entries, floats),
        "initial": (states, floats),
        "deadlocks": (states, ("bool",)),
    }
    expected |= {_MEASURE + name: (states, floats) for name in _measures_in(arrays)}
    for name, (length, types) in expected.items():
        if arrays[name].shape != (length,) or arrays[name].dtype not in types:
            return f"the array `{name}` has the wrong length or type"
    return None


def _generator_fault(arrays: Arrays) -> str | None:
    indptr, initial = arrays["indptr"], arrays["initial"]
    if not is_distribution(initial):
        return "`initial` is not a distribution"
    if indptr[0] != 0 or indptr[-1] != arrays["data"].size or (indptr[1:] < indptr[:-1]).any():
        return "`indptr` does not divide the entries into rows"
    for span in spans(initial.size):
        bounds = indptr[span.start : span.stop + 1]
        rows = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        targets, rates = (arrays[name][bounds[0] : bounds[-1]] for name in ("indices", "data"))
        unsorted = (rows[1:] == rows[:-1]) & (targets[1:] <= targets[:-1])
        if (targets < 0).any() or (targets >= initial.size).any() or unsorted.any():
            return "`indices` is out of range or out of order"
        if not np.isfinite(rates).all() or (rates[targets != rows + span.start] < 0).any():
            return "a rate is negative or not finite"
        if (abs(np.bincount(rows, rates)) > ROUNDING * np.bincount(rows, abs(rates))).any():
            return "a row of the generator does not sum to zero"
    return None


def _foreign(path: FilePath) -> InputError:
    return InputError(f"{path} is not a chain that `mpeg ctmc --out` or `scipy.sparse.save_npz` has saved")


def _damaged(path: FilePath, fault: str) -> InputError:
    return InputError(f"{path} is damaged: {fault}. Build the chain again.")
