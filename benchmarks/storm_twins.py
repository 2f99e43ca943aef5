"""Runs Storm's sparse engine, with its defaults, which are sound, on the twin of an example. Prints one JSON object."""

from __future__ import annotations

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import stormpy

from prism.philosophers import philosophers_program
from prism.polling import polling_program

TWINS = Path(__file__).parent / "prism"
SIZE_CONSTANTS = {"tandem": "c", "kanban": "t", "hub": "N", "queue": "K", "fms": "n", "balancer": "K"}
WRITERS = {"polling": polling_program, "philosophers": philosophers_program}


def load_twin(model: str, size: int) -> Any:
    if model in WRITERS:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"{model}.prism")
            path.write_text(WRITERS[model](size))
            return stormpy.parse_prism_program(str(path), prism_compatibility=True)
    program = stormpy.parse_prism_program(str(TWINS / f"{model}.prism"), prism_compatibility=True)
    return stormpy.instantiate_constants(program, {SIZE_CONSTANTS[model]: size})[0]


def answer(chain: Any, query: Any) -> float:
    result = stormpy.model_checking(chain, query, only_initial_states=True)
    return float(result.get_value(chain.initial_states[0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", choices=["build", "steady", "check"])
    parser.add_argument("model", choices=[*SIZE_CONSTANTS, *WRITERS])
    parser.add_argument("size", type=int)
    parser.add_argument("--measure", action="append", help="what `steady` solves for (default: the first measure)")
    parser.add_argument("--query", help="what `check` answers")
    arguments = parser.parse_args()

    # Storm logs to standard output, which must hold the JSON object alone.
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as output:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        program = load_twin(arguments.model, arguments.size)
        measures = [rewards.name for rewards in program.reward_models]
        if arguments.work == "steady":
            # Storm solves once for each measure, and is slow on tandem's rare `blocked`, so all would be unfair.
            measures = arguments.measure or measures[:1]
        queries = {name: stormpy.parse_property(f'R{{"{name}"}}=? [LRA]', program) for name in measures}
        if arguments.work == "check":
            queries = {arguments.query: stormpy.parse_property(arguments.query, program)}
        # Given queries, Storm builds their rewards and nothing else.
        chain = stormpy.build_model(program, list(queries.values()))
        result = {"states": chain.nr_states, "transitions": chain.nr_transitions}
        if arguments.work != "build":
            result["measures"] = {name: answer(chain, query) for name, query in queries.items()}
        print(json.dumps(result), file=output)


if __name__ == "__main__":
    main()
