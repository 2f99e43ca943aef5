"""Why terms are flattened: binary associativity and commutativity, against multisets, on n distinct components.

Both sides saturate, and must find a term congruent to its reverse.
"""

import functools
import json
import sys
import time

from measuring import python, table

RULES = """
(datatype Proc (Atom i64) (Par Proc Proc))
(rewrite (Par p q) (Par q p))
(rewrite (Par (Par p q) r) (Par p (Par q r)))
"""


def run() -> str:
    rows = []
    for size in (4, 6, 8, 10, 11, 1_000):
        runs = [
            python(__file__, side, size).output if size < 12 or side == "flat" else None for side in ("binary", "flat")
        ]
        cells = [[f"{run['nodes']:,}", f"{run['seconds']:.3f} s"] if run else ["not run", ""] for run in runs]
        rows.append([f"{size:,}", *cells[0], *cells[1]])
    return table(["components", "binary rules: e-nodes", "time", "multisets: e-nodes", "time"], rows)


def _binary(size: int) -> tuple[float, int]:
    from egglog import bindings

    atoms = [f"(Atom {number})" for number in range(size)]
    one, other = (functools.reduce("(Par {} {})".format, order) for order in (atoms, atoms[::-1]))
    started, graph = time.perf_counter(), bindings.EGraph()
    program = f"{RULES} (let $p {one}) (let $q {other}) (run-schedule (saturate (run))) (check (= $p $q)) (print-size)"
    sizes = graph.run_program(*graph.parse_program(program))[-1].sizes
    return time.perf_counter() - started, sum(count for _, count in sizes)


def _flat(size: int) -> tuple[float, int]:
    from markovpi_eg.engines.egraph.engine import EGraphEngine
    from markovpi_eg.engines.egraph.picture import size_of
    from markovpi_eg.engines.interface import Budget
    from markovpi_eg.engines.window import Window
    from markovpi_eg.language.source import Source
    from markovpi_eg.language.texts import ModelText

    definitions = ModelText(Source.of_text("model", ""), {}).definitions()
    terms = [definitions.process(f"par i in 1..{size}: a[{index}]<>") for index in ("i", f"{size + 1} - i")]
    started, engine = time.perf_counter(), EGraphEngine(Window(definitions), Budget())
    assert engine.congruent(*terms)
    return time.perf_counter() - started, size_of(engine)[1]


if __name__ == "__main__":
    seconds, nodes = (_binary if sys.argv[1] == "binary" else _flat)(int(sys.argv[2]))
    print(json.dumps({"seconds": seconds, "nodes": nodes}))
