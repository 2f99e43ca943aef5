"""The commands that answer queries."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import markovpi_eg
from markovpi_eg import LimitError
from mpeg_cli.delivery import deliver, keys_of
from mpeg_cli.options import Building, Exact, Exploring, Files, Lump, Sampling, Solving, Truncate, Workers, output
from mpeg_cli.terminal import complain, many, say

_UNDECIDED = "A smaller --tolerance may decide that, unless the two are equal. Then move the threshold."
_UNEXPLORED = "If it rests on unexplored states, bound the model, or the inner operator's time and measure."


def check(
    *,
    properties: Annotated[
        list[str] | None,
        Argument(metavar="PROPERTY", help="Such as 'P=? [ F<=10 deadlock ]', or a query's name. By default all."),
    ] = None,
    policy: Annotated[Path | None, output("Write the best choice in each state as CSV.")] = None,
    exact: Exact = False,
    solving: Solving,
    sampling: Sampling,
    files: Files,
    common: Building,
) -> int:
    """Answer queries in PRISM's notation, about a model or a saved chain."""
    source = common.model_or_chain(*files.paths, policy, truncate=solving.truncate, simulate=sampling.is_given)
    if exact:
        solving.refuse_truncation()
    if not isinstance(source, markovpi_eg.Model):
        found = source.check(properties or (), solving.tolerance, lump=solving.lump, exact=exact)
    elif solving.truncate and not sampling.is_given:
        found = common.truncated(source).check(properties or (), solving.tolerance)
    else:
        found = source.check(properties or (), exact=exact, **sampling.keywords(solving), **common.keywords)
    results = {name: "undecided" if result is None else result for name, result in found.results.items()}
    keys: dict[str, Any] = {"results": results, "error_bounds": found.error_bounds, "states": found.states}
    keys |= {"exact": found.exact} if exact else {}
    keys["ways"] = {name: way.terms for name, way in found.ways.items()}
    keys["steps_of_ways"] = {name: way.steps for name, way in found.ways.items()}
    doubts = [f"`{name}` is undecided: {doubt}" for name, doubt in found.undecided.items()]
    if doubts:
        advice = f"{_UNDECIDED} {_UNEXPLORED}" if solving.truncate else _UNDECIDED
        advice = "A smaller --precision, or more --runs, may decide that." if sampling.simulate else advice
        keys |= {"error": "\n".join([*doubts, advice]), "exit": LimitError.exit_status}
    note = many(found.states, "state") if found.states and found.escaped is None else ""
    deliver(found, files, common, keys, note, (policy, found.save_policy))
    for name, way in () if common.as_json else found.ways.items():
        say(f"\n`{name}` is false, as this way shows:\n{way}")
    if doubts:
        complain("error", keys["error"])
        return LimitError.exit_status
    return int(any(result is False for result in results.values()))


def sensitivity(
    *,
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME", help="A measure, or a query by its name or text. By default all that are numbers."),
    ] = None,
    tolerance: Annotated[float, Option(help="The error that the solver may leave.")] = 1e-12,
    lump: Lump = False,
    truncate: Truncate = False,
    files: Files,
    workers: Workers,
    common: Exploring,
) -> None:
    """The derivatives of steady measures and queries by the parameters, and which of those matter most."""
    keywords = {"tolerance": tolerance, "lump": lump, "truncate": truncate, **vars(workers), **common.keywords}
    found = common.load(*files.paths).sensitivity(names or (), **keywords)
    deliver(found, files, common, keys_of(found, "values", "derivatives", "elasticities", "errors"))
