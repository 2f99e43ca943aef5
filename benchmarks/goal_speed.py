"""Questions that need only a part of a chain, or only the first part of a long time."""

from functools import partial

from measuring import HERE, mpeg, side_by_side, table


def run() -> str:
    tree = HERE / "faulttree.pi"
    ours, whole = side_by_side(partial(mpeg, "check", tree), partial(mpeg, "ctmc", tree))
    against = f"`ctmc`, {whole.output['states']:,} states: {whole}", f"{ours.seconds / whole.seconds:.2f}"
    rows: list[list[object]] = [["`faulttree.pi`, both queries", f"{ours.output['states']:,}", ours, *against]]
    others = {
        "`storage.pi`, the risk in ten years": partial(mpeg, "check", "storage", "risk"),
        "`storage.pi`, the mean time to a loss": partial(mpeg, "passage", "storage", "--until", "lost"),
        "philosophers N=11, the median time to deadlock": partial(
            mpeg, "passage", "philosophers", "--until", "deadlock", "--quantile", 0.5, N=11
        ),
    }
    for name, ours in zip(others, side_by_side(*others.values()), strict=True):
        rows.append([name, f"{ours.output['states']:,}", ours, "", ""])
    return table(["work", "states", "mpeg", "against", "time ratio"], rows)
