"""The command that writes another tool's model as `.pi`."""

from pathlib import Path
from typing import Annotated

from mpeg_cli.options import Reading, output


def convert(
    *,
    out: Annotated[Path | None, output("Write the model here, and do not print it.", "--out", "-o")] = None,
    common: Reading,
) -> None:
    """Write a PRISM, JANI, PEPA or SBML model as a .pi model, with the same answers."""
    found = common.load(out).convert()
    if out:
        found.save(out)
    common.report({"text": found.text}, f"wrote {out}" if out else found.text.rstrip())
