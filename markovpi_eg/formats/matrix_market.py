"""The generator in Matrix Market's coordinate format (math.nist.gov/MatrixMarket/formats.html)."""

from __future__ import annotations

import io
import re

import numpy as np

from markovpi_eg.errors import InputError
from markovpi_eg.formats.blocks import numeral
from markovpi_eg.formats.lines import DECIMAL, bad_line, read_text
from markovpi_eg.formats.stored import Floats, StoredChain, assembled, check_size, off_the_diagonal
from markovpi_eg.runtime.files import FilePath, whole_file
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.chain_data import ChainData

_HEAD = re.compile(
    r"%%MatrixMarket((?:[ \t]+\S+){4})[ \t]*\n(?:[ \t]*(?:%.*)?\n)*"
    r"[ \t]*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t]*\n"
)
_ENTRIES = {"real": DECIMAL, "double": DECIMAL, "integer": r"-?\d+"}


def write_chain(path: FilePath, data: ChainData) -> None:
    from scipy.io import mmwrite
    from scipy.sparse import csr_array

    starts = np.flatnonzero(data.initial).tolist()
    if len(starts) > 1:
        warn(
            f"{path}: the chain starts in one of {len(starts):,} states, and this format has no initial "
            "distribution. It is in the file's comments, which other programs skip; .npz holds it as an array."
        )
    comments = [" The generator of a CTMC. It starts in each `initial` row with the probability given."]
    comments += [f" initial {state + 1} {numeral(data.initial[state])}" for state in starts]
    generator = csr_array((data.rates, data.indices, data.indptr), shape=(data.states, data.states))
    with whole_file(path) as stream:
        mmwrite(stream, generator, comment="\n".join(comments), field="real", symmetry="general")


def read_chain(path: FilePath) -> StoredChain:
    from scipy.io import mmread

    text = read_text(path).strip() + "\n"
    if not (head := _HEAD.match(text)):
        raise InputError(f"{path} is not in Matrix Market's format, which starts with `%%MatrixMarket` and the sizes")
    field, rows = head[1].split()[-2].lower(), int(head[2])
    check_size(path, max(rows, int(head[3])))
    if field not in _ENTRIES:
        raise InputError(f"{path} is no generator: its entries are `{field}`, and not real numbers")
    # scipy stops reading a number at the first sign that it does not know, and so would take `0,5` for 0.
    place = r"\d+[ \t]+\d+[ \t]+" * bool(head[4])
    if found := re.compile(rf"(?m)^(?![ \t]*(?:{place}{_ENTRIES[field]}[ \t]*)?$).+", re.ASCII).search(
        text, head.end()
    ):
        raise bad_line(path, text.count("\n", 0, found.start()), found[0], f"an entry of the type `{field}`")
    if int(head[4] or rows) > len(text):
        raise InputError(f"{path} is damaged: it is too short for the size that it declares")
    try:
        matrix = mmread(io.BytesIO(text.encode()))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    return assembled(path, off_the_diagonal(path, matrix, first_row=1), initial=_initial(path, head[0], rows))


def _initial(path: FilePath, comments: str, rows: int) -> Floats | None:
    initial = np.zeros(rows)
    for row, probability in (listed := re.findall(rf"(?m)^% *initial +(\d{{1,18}}) +({DECIMAL}) *$", comments)):
        if not 1 <= int(row) <= rows:
            raise InputError(f"{path} starts in row {row}, which it does not have")
        initial[int(row) - 1] += float(probability)
    return initial if listed else None
