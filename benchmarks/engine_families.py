"""Saturation against canonical forms, on families of growing size.

Three ways to the chain are timed: the e-graph with the kernel, which is the default; `--engine saturation`, which
shares its explorer with the canonical engine and so compares the engines alone; and that one. Times leave out start-up.
"""

import json
import pickle
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

from measuring import RESULTS, ROOT, python, table

WAYS = {"egraph": "e-graph and kernel", "saturation": "saturation", "canonical": "canonical"}
WRITTEN = {
    "wide parallel": "param n = 1; init (1).(par i in 1..n: a[i]<>) + (2).(par i in 1..n: a[n+1-i]<>);",
    "deep unfolding": """param n = 1; P[i] = if i > 0 then (1).P[i-1]; Q[i] = if i > 0 then (1).Q[i-1];
        init (1).P[n] + (2).Q[n];""",
    "private names": """param n = 1; Link(x,y) = x<y> + (1).Link(x,y);
        Chain[i](x,z) = if i == 1 then Link(x,z) else (new y)(Link(x,y) | Chain[i-1](y,z));
        init (1).(new x) Chain[n](x,x);""",
}
FAMILIES = {
    "kanban": ("t", [1, 2]),
    "wide parallel": ("n", [100, 2_000]),
    "deep unfolding": ("n", [50, 1_000]),
    "private names": ("n", [8, 48]),
    "tandem": ("c", [7, 15]),
    "polling": ("N", [4, 6]),
    "repair": ("N", [10, 40]),
    "sessions": ("N", [10, 300]),
    "ring": ("N", [4, 7]),
    "handover": ("N", [3, 8]),
    "enzyme": ("S", [10, 100]),
}


def run() -> str:
    records, checks = [], []
    # Comparing costs more than building, so it goes on beside the next builds.
    with tempfile.TemporaryDirectory() as root, ThreadPoolExecutor(1) as beside:
        for family, (_, sizes) in FAMILIES.items():
            for size in sizes:
                folder = tempfile.mkdtemp(dir=root)
                runs = {way: python(__file__, "build", family, size, way, Path(folder, way)).output for way in WAYS}
                checks.append(beside.submit(python, __file__, "compare", family, size, folder))
                records.append({"family": family, "size": size, **runs})
        for check in checks:
            check.result()
    (data := RESULTS / "engines.json").write_text(json.dumps(records))
    python(__file__, "plot", data)
    rows = [
        [
            f"{r['family']} {FAMILIES[r['family']][0]}={r['size']:,}",
            f"{r['saturation']['states']:,}",
            f"{r['saturation']['enodes']:,}",
            *[f"{r[way]['seconds']:.2f} s, {r[way]['megabytes']:.0f} MB" for way in WAYS],
        ]
        for r in records
    ]
    return table(["model", "states", "e-nodes", *WAYS.values()], rows)


def _text(family: str) -> str:
    return WRITTEN.get(family) or (ROOT / "examples" / f"{family}.pi").read_text(encoding="utf-8")


def _build(family: str, size: str, way: str, path: str) -> None:
    import resource

    from markovpi_eg.api.chain import build_chain
    from markovpi_eg.api.construction import with_space
    from markovpi_eg.engines.egraph.picture import size_of
    from markovpi_eg.language.definitions import ModelText
    from markovpi_eg.language.source import Source
    from markovpi_eg.measures.evaluation import marking_for
    from markovpi_eg.runtime.guard import guarded
    from markovpi_eg.statespace.options import Options

    options = Options(way)
    with guarded():
        definitions = ModelText(Source.of_text(family, _text(family)), {FAMILIES[family][0]: int(size)}).definitions()
        started = time.perf_counter()
        space = with_space(marking_for(definitions, options), options, lambda space, _: space)
        found = {"seconds": time.perf_counter() - started, "states": len(space.states)}
        found["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        found["enodes"] = size_of(space.states.table.engine)[1] if way == "saturation" else 0
        chain = build_chain(definitions, options)
    parts = {name: getattr(chain, name) for name in ("generator", "initial", "deadlocks", "measures")}
    Path(path).write_bytes(pickle.dumps(SimpleNamespace(states=chain.states[:], **parts)))
    print(json.dumps(found))


def _compare(family: str, size: str, folder: str) -> None:
    sys.path.append(str(ROOT / "tests"))
    from support import assert_same_chain

    *ours, baseline = (pickle.loads(Path(folder, way).read_bytes()) for way in WAYS)
    for chain in ours:
        assert_same_chain(_text(family), chain, baseline, **{FAMILIES[family][0]: int(size)})


def _plot(data: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    records = json.loads(Path(data).read_text())
    quantities = {"seconds": "time (s)", "megabytes": "peak memory (MB)", "enodes": "e-nodes"}
    figure = Figure(figsize=(9, 1.7 * len(FAMILIES)), layout="constrained")
    for row, (family, (parameter, sizes)) in zip(figure.subplots(len(FAMILIES), 3), FAMILIES.items(), strict=True):
        for axes, (quantity, title) in zip(row, quantities.items(), strict=True):
            for way in ["saturation"] if quantity == "enodes" else WAYS:
                axes.plot(sizes, [r[way][quantity] for r in records if r["family"] == family], "o-", label=WAYS[way])
            axes.set(xscale="log", xlabel=parameter)
            axes.set(yscale="log") if quantity == "seconds" else axes.set_ylim(0, axes.get_ylim()[1] * 1.1)
            axes.set_title(f"{family}: {title}", fontsize=9)
            axes.set_xticks(sizes, map(str, sizes))
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(RESULTS / "engines.png", dpi=80)


if __name__ == "__main__":
    {"build": _build, "compare": _compare, "plot": _plot}[sys.argv[1]](*sys.argv[2:])
