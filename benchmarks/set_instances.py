"""The instances of the Quantitative Verification Benchmark Set, and their published values."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

TOLERANCE = 1e-5  # relative, since many published values have been found to 1e-6


class Instance(NamedTuple):
    path: Path
    constants: dict[str, Any]
    states: Any  # a number, "∞", or None if the set gives none
    published: dict[str, Any]


def family_of(index: Path) -> dict[str, Any]:
    return json.loads(index.read_text(encoding="utf-8-sig"))


def instances_of(folder: Path, family: dict[str, Any]) -> list[Instance]:
    return [
        Instance(
            folder / file["file"],
            {given["name"]: given["value"] for given in entry.get("values", ())},
            next((count["number"] for count in entry.get("states", ())), None),
            {result["property"]: result["value"] for result in entry.get("results", ())},
        )
        for file in family["files"]
        for entry in file["open-parameter-values"] or [{}]
        if (folder / file["file"]).exists()
    ]


def agrees(value: float, expected: Any) -> bool:
    low, high = ends(expected)
    return low <= value <= high or any(math.isclose(value, end, rel_tol=TOLERANCE) for end in (low, high))


def ends(value: Any) -> tuple[float, float]:
    """The set gives a number, a truth, a fraction with its approximation, or an interval."""
    if isinstance(value, dict):
        return ends(value["approx"]) if "approx" in value else (ends(value["lower"])[0], ends(value["upper"])[1])
    number = math.nan if value is None else math.inf if value == "∞" else float(value)
    return number, number


def spelt(constants: dict[str, Any]) -> str:
    return ",".join(f"{name}={json.dumps(value)}" for name, value in constants.items())
