"""The generator in Matrix Market's coordinate format (math.nist.gov/MatrixMarket/formats.html)."""

from __future__ import annotations

import numpy as np

from markovpi_eg.formats.blocks import numeral
from markovpi_eg.runtime.files import FilePath, whole_file
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.chain_data import ChainData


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
