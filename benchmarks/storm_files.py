"""Runs Storm's sparse engine, with its defaults, on a PRISM or a JANI file. Prints one JSON object."""

from __future__ import annotations

import argparse
import json
import os
import sys
from typing import Any

import stormpy


def load(path: str, constants: str) -> tuple[Any, list[Any]]:
    if path.endswith(".jani"):
        description, properties = stormpy.parse_jani_model(path)
    else:
        description, properties = stormpy.parse_prism_program(path, prism_compatibility=True), []
    return stormpy.instantiate_constants(description, constants, properties) if constants else (description, properties)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("constants", help="such as N=3,p=0.5; or nothing")
    parser.add_argument(
        "--property", help="the name of one in a JANI file, or for PRISM its text (default: only build the model)"
    )
    parser.add_argument("--exact", action="store_true", help="compute in fractions")
    arguments = parser.parse_args()

    # Storm logs to standard output, which must hold the JSON object alone.
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as output:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        description, properties = load(arguments.file, arguments.constants)
        asked = [one for one in properties if one.get_name() == arguments.property]
        if arguments.property and not asked:
            asked = stormpy.parse_properties(arguments.property, description)
        build = stormpy.build_model[stormpy.Rational if arguments.exact else float]
        model = build(description, asked) if asked else build(description)
        result = {"states": model.nr_states, "transitions": model.nr_transitions}
        if asked:
            values = stormpy.model_checking(model, asked[0], only_initial_states=True)
            start = model.initial_states[0]
            result["value"] = (
                values.get_truth_values_vector().get(start) if values.is_qualitative() else values.get_value(start)
            )
        print(json.dumps(result, default=str), file=output)


if __name__ == "__main__":
    main()
