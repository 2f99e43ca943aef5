"""The command that answers queries."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import markovpi_eg
from markovpi_eg import InputError, LimitError
from mpeg_cli.delivery import deliver
from mpeg_cli.options import Building, Files, Sampling, Solving, output
from mpeg_cli.terminal import complain, many, warn

if TYPE_CHECKING:
    from markovpi_eg import Check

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
    """Answer queries in PRISM's notation, about a model or a saved .npz chain."""
    common.check_outputs(*files.paths, policy)
    if common.model.suffix.lower() == ".npz" and not common.format:
        if sampling.is_given:
            raise InputError(
                "a saved chain is not simulated. Leave out --simulate and its options, or check the model."
            )
        found = _on_saved_chain(properties or [], solving, common)
    elif solving.truncate and not sampling.is_given:
        found = common.truncated(common.load()).check(properties or (), solving.tolerance)
    else:
        found = common.load().check(properties or (), **sampling.keywords(solving), **common.keywords)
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


def _on_saved_chain(properties: list[str], solving: Solving, common: Building) -> "Check":
    if common.parameters:
        raise InputError("a saved chain has no parameters. Build it again, or check the model.")
    if common.property_file:
        raise InputError("a saved chain takes no file of properties. Give each one as an argument.")
    if solving.truncate or common.scheduler or common.reduce or common.laws:
        warn("the chain is built already, so --truncate, --scheduler, --with and --reduce change nothing")
    chain = markovpi_eg.load_chain(common.model)
    return (chain.lumped("deadlock") if solving.lump else chain).check(properties, solving.tolerance)
