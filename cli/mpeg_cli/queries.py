"""The command that answers queries."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import markovpi_eg
from markovpi_eg import LimitError
from mpeg_cli.delivery import deliver
from mpeg_cli.options import Building, Files, Sampling, Solving, output
from mpeg_cli.terminal import complain, many

_UNDECIDED = "A smaller --tolerance may decide that, unless the two are equal. Then move the threshold."
_UNEXPLORED = "If it rests on unexplored states, bound the model, or the inner operator's time and measure."


def check(
    *,
    properties: Annotated[
        list[str] | None,
        Argument(metavar="PROPERTY", help="Such as 'P=? [ F<=10 deadlock ]', or a query's name. By default all."),
    ] = None,
    policy: Annotated[Path | None, output("Write the best choice in each state as CSV.")] = None,
    solving: Solving,
    sampling: Sampling,
    files: Files,
    common: Building,
) -> int:
    """Answer queries in PRISM's notation, about a model or a saved chain."""
    source = common.model_or_chain(*files.paths, policy, truncate=solving.truncate, simulate=sampling.is_given)
    if not isinstance(source, markovpi_eg.Model):
        found = source.check(properties or (), solving.tolerance, lump=solving.lump)
    elif solving.truncate and not sampling.is_given:
        found = common.truncated(source).check(properties or (), solving.tolerance)
    else:
        found = source.check(properties or (), **sampling.keywords(solving), **common.keywords)
    results = {name: "undecided" if result is None else result for name, result in found.results.items()}
    keys: dict[str, Any] = {"results": results, "error_bounds": found.error_bounds, "states": found.states}
    doubts = [f"`{name}` is undecided: {doubt}" for name, doubt in found.undecided.items()]
    if doubts:
        advice = f"{_UNDECIDED} {_UNEXPLORED}" if solving.truncate else _UNDECIDED
        advice = "A smaller --precision, or more --runs, may decide that." if sampling.simulate else advice
        keys |= {"error": "\n".join([*doubts, advice]), "exit": LimitError.exit_status}
    note = many(found.states, "state") if found.states and found.escaped is None else ""
    deliver(found, files, common, keys, note, (policy, found.save_policy))
    if doubts:
        complain("error", keys["error"])
        return LimitError.exit_status
    return int(any(result is False for result in results.values()))
