"""The options that commands share, and the model and the chain that they describe."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

import markovpi_eg
from markovpi_eg import InputError

if TYPE_CHECKING:
    from markovpi_eg import Model

_LIMITS = "Limits"

ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A .pi file, or - for standard input.", readable=False)]
Parameters = Annotated[
    list[str] | None, Option("--param", "-p", metavar="NAME=VALUE", help="Override a parameter. Repeatable.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
MaxStates = Annotated[
    int | None,
    Option(
        metavar="N",
        rich_help_panel=_LIMITS,
        help="Stop at this many states. By default 10 million for a chain; 1 million for saturate, imc and the "
        "canonical engine; 100,000 for harmony and equiv.",
    ),
]
MaxTerms = Annotated[
    int | None,
    Option(
        metavar="N",
        rich_help_panel=_LIMITS,
        help="Stop when the engine has built this many terms. By default 2 million.",
    ),
]
MaxInstances = Annotated[
    int | None,
    Option(
        metavar="N", min=1, rich_help_panel=_LIMITS, help="Unfold up to this many instances whole. By default 20,000."
    ),
]
MaxEvents = Annotated[
    int | None, Option(metavar="N", rich_help_panel=_LIMITS, help="Stop a run at this many events. By default 1e9.")
]
Engine = Annotated[Literal["egraph", "canonical"], Option(help="The e-graph, or the canonical-form baseline.")]
Scheduler = Annotated[
    Literal["uniform"] | None, Option(help="Resolve nondeterminism: every enabled redex is equally likely.")
]
Without = Annotated[list[str] | None, Option(metavar="LAW", help="Withhold a law of congruence. Repeatable.")]
Lump = Annotated[bool, Option("--lump", help="Take the coarsest lumping that keeps every measure.")]
Tolerance = Annotated[float, Option(help="The error that the solver may leave.")]
Times = Annotated[str, Option("--time", metavar="TIMES", help="Such as 1,2,10 or 0:10:0.5.")]
Csv = Annotated[Path | None, Option(metavar="F", help="Write the table as CSV.", readable=False)]
Plot = Annotated[Path | None, Option(metavar="F", help="Draw the result as .png or .svg.", readable=False)]
Jobs = Annotated[int, Option(metavar="N", help="Work on this many local cores.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Work on the Dask cluster whose scheduler is here.")]


def load(model: Path, parameters: list[str] | None, *outputs: Path | None) -> Model:
    """Read the model, once it is clear that the outputs can be written and would overwrite nothing that is needed."""
    if chosen := [path for path in outputs if path]:
        from markovpi_eg.runtime.files import check_writable

        for position, path in enumerate(chosen):
            check_writable(path)
            if path.resolve() in [other.resolve() for other in (model, *chosen[:position])]:
                raise InputError(f"cannot write {path}: this command also reads or writes that file")
    return markovpi_eg.load(model, assignments(parameters, "-p", "N=5"))


def assignments(texts: list[str] | None, option: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, sign, value = text.partition("=")
        if not (name and sign and value):
            raise InputError(f"`{option} {text}` sets nothing. Write it as `{option} {example}`.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} sets `{name}` twice")
    return found
