"""`mpeg steady` against Storm's defaults, and against scipy's sparse LU on a grid.

An error is the distance from our answer at a thousandth of the tolerance.
"""

import json
import math
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import mpeg, python, side_by_side, storm, table


def run() -> str:
    return f"{_against_storm()}\n\n{_large_chains()}"


def _against_storm() -> str:
    rows: list[list[object]] = []
    for model, parameter, size in (("kanban", "t", 4), ("tandem", "c", 127)):
        setting = {parameter: size}
        ours, theirs = side_by_side(partial(mpeg, "steady", model, **setting), partial(storm, "steady", model, size))
        ((measure, their_value),) = theirs.output["measures"].items()
        value = ours.output["measures"][measure]
        reference = mpeg("steady", model, "--tolerance", "1e-13", **setting).output["measures"][measure]
        answers = [f"{number:.11g} (error {abs(number - reference):.0e})" for number in (value, their_value)]
        ratio = f"{ours.seconds / theirs.seconds:.2f}"
        rows.append(
            [f"{model} {parameter}={size}", f"{ours.output['states']:,}", ours, answers[0], theirs, answers[1], ratio]
        )
    return table(["model", "states", "mpeg", "its value", "Storm", "its value", "time ratio"], rows)


def _large_chains() -> str:
    """scipy is given the generator, while mpeg has to build it."""
    with tempfile.TemporaryDirectory() as folder:
        mpeg("ctmc", "tandem", "--out", chain := Path(folder, "Q.npz"), c=511)
        small, theirs, large = side_by_side(
            partial(mpeg, "steady", "tandem", c=511),
            partial(python, __file__, chain),
            partial(mpeg, "steady", "tandem", c=1023),
        )
    assert math.isclose(small.output["measures"]["customers"], theirs.output["customers"], rel_tol=1e-8)
    rows: list[list[object]] = []
    for name, ours, other, against in (("c=511", small, "sparse LU", theirs), ("c=1023", large, "c=511", small)):
        ratios = f"{ours.seconds / against.seconds:.2f}", f"{ours.megabytes / against.megabytes:.2f}"
        rows.append([f"tandem {name}", f"{ours.output['states']:,}", ours, f"{other}: {against}", *ratios])
    for size in (5, 6):
        ours = mpeg("steady", "kanban", "--max-states", 12_000_000, t=size)
        rows.append([f"kanban t={size}", f"{ours.output['states']:,}", ours, "", "", ""])
    return table(["model", "states", "mpeg", "against", "time ratio", "memory ratio"], rows)


def _by_sparse_lu(path: str) -> None:
    """The weight of a likely state is fixed at 1, so that the others do not overflow."""
    import numpy as np
    from scipy.sparse import load_npz
    from scipy.sparse.linalg import splu

    balance, customers = load_npz(path).T.tocsc(), np.load(path)["measure_customers"]
    others = np.arange(len(customers)) != (likely := int(np.argmax(customers == 512)))
    weights = np.ones(len(customers))
    weights[others] = splu(balance[others][:, others]).solve(-balance[:, [likely]].toarray()[others, 0])
    print(json.dumps({"customers": weights @ customers / weights.sum()}))


if __name__ == "__main__":
    _by_sparse_lu(sys.argv[1])
