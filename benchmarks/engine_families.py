"""Saturation against canonical forms, as whole processes, on families of growing size.

`mpeg saturate` is held against the canonical engine under the same explorer, which finds the same classes with the
same moves. Then each of the three engines builds the chain of the larger size.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import RESULTS, ROOT, mpeg, python, side_by_side, table

ENGINES = {"egraph": "e-graph and kernel", "saturation": "saturation", "canonical": "canonical"}
WRITTEN = {
    "wide parallel": "param n = 1; init (1).(par i in 1..n: a[i]<>) + (2).(par i in 1..n: a[n+1-i]<>);",
    "deep unfolding": """param n = 1; P[i] = if i > 0 then (1).P[i-1]; Q[i] = if i > 0 then (1).Q[i-1];
        init (1).P[n] + (2).Q[n];""",
    "private names": """param n = 1; Link(x,y) = x<y> + (1).Link(x,y);
        Chain[i](x,z) = if i == 1 then Link(x,z) else (new y)(Link(x,y) | Chain[i-1](y,z));
        init (1).(new x) Chain[n](x,x);""",
}
FAMILIES = {
    "ring": ("N", [7, 10]),
    "philosophers": ("N", [5, 7]),
    "handover": ("N", [6, 14]),
    "hub": ("N", [5, 13]),
    "private names": ("n", [40, 150]),
    "wide parallel": ("n", [2_000, 15_000]),
    "deep unfolding": ("n", [1_000, 9_000]),
    "kanban": ("t", [1, 2]),
    "tandem": ("c", [31, 127]),
    "polling": ("N", [7, 10]),
    "repair": ("N", [60, 280]),
    "sessions": ("N", [3_000, 25_000]),
    "enzyme": ("S", [1_000, 10_000]),
}


def run() -> str:
    records, classes, chains = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        for family, (parameter, sizes) in FAMILIES.items():
            path = Path(folder, "model.pi") if family in WRITTEN else ROOT / "examples" / f"{family}.pi"
            if family in WRITTEN:
                path.write_text(WRITTEN[family], encoding="utf-8")
            for size in sizes:
                ours, theirs = side_by_side(
                    partial(mpeg, "saturate", path, **{parameter: size}),
                    partial(python, __file__, "canonical", path, parameter, size),
                )
                assert ours.output["classes"] == theirs.output["classes"], family
                records.append([family, {"saturate": [*ours[:2], ours.output["enodes"]], "canonical": theirs[:2]}])
            name, ratio = f"{family} {parameter}={size:,}", f"{ours.seconds / theirs.seconds:.2f}"
            classes.append([name, f"{ours.output['classes']:,}", f"{ours.output['enodes']:,}", ours, theirs, ratio])
            built = [mpeg("ctmc", path, "--engine", engine, **{parameter: size}) for engine in ENGINES]
            assert len({(one.output["states"], one.output["transitions"]) for one in built}) == 1, family
            chains.append([name, f"{built[0].output['states']:,}", *built])
    (data := RESULTS / "engines.json").write_text(json.dumps(records))
    python(__file__, "plot", data)
    first = table(["model", "classes", "e-nodes", "saturate", "canonical", "time ratio"], classes)
    return first + "\n\n" + table(["model", "states", *ENGINES.values()], chains)


def _canonical(path: str, parameter: str, size: str) -> None:
    import gc

    gc.set_threshold(200_000, 50, 100)  # as the command does
    from markovpi_eg.api.model import _on_classes
    from markovpi_eg.language.source import Source
    from markovpi_eg.language.texts import ModelText
    from markovpi_eg.runtime.guard import guarded
    from markovpi_eg.statespace.classes import explore_classes
    from markovpi_eg.statespace.growth import INTERPRETED_STATES
    from markovpi_eg.statespace.options import Options

    def explore(_, table, start):
        return explore_classes(table, start, INTERPRETED_STATES)

    with guarded():
        source = Source.of_text(path, Path(path).read_text(encoding="utf-8"))
        definitions = ModelText(source, {parameter: int(size)}).definitions()
        found = _on_classes(definitions, options := Options("canonical"), options.chosen_engine, explore)
    print(json.dumps({"classes": len(found.states)}))
    gc.freeze()


def _plot(data: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    records = json.loads(Path(data).read_text())
    figure = Figure(figsize=(9, 1.7 * len(FAMILIES)), layout="constrained")
    for row, (family, (parameter, sizes)) in zip(figure.subplots(len(FAMILIES), 3), FAMILIES.items(), strict=True):
        for column, (axes, title) in enumerate(zip(row, ("time (s)", "peak memory (MB)", "e-nodes"), strict=True)):
            for side in ["saturate"] if title == "e-nodes" else ["saturate", "canonical"]:
                axes.plot(sizes, [sides[side][column] for name, sides in records if name == family], "o-", label=side)
            axes.set(xscale="log", xlabel=parameter)
            axes.set(yscale="log") if column == 0 else axes.set_ylim(0, axes.get_ylim()[1] * 1.1)
            axes.set_title(f"{family}: {title}", fontsize=9)
            axes.set_xticks(sizes, map(str, sizes))
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.savefig(RESULTS / "engines.png", dpi=80)


if __name__ == "__main__":
    {"canonical": _canonical, "plot": _plot}[sys.argv[1]](*sys.argv[2:])
