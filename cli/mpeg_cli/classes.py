"""The commands about congruence classes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from mpeg_cli.options import Common, Process, WithEngine, Without, limit, output
from mpeg_cli.tables import print_table
from mpeg_cli.terminal import many, print_json, say

if TYPE_CHECKING:
    from markovpi_eg import ProofStep, Transitions


def saturate(
    *,
    depth: Annotated[int | None, Option(metavar="D", help="Stop this many steps from init.")] = None,
    without: Without = None,
    show: Annotated[bool, Option("--show", help="List every reachable class with its transitions.")] = False,
    dot: Annotated[Path | None, output("Draw the e-graph for Graphviz.")] = None,
    common: Common,
) -> None:
    """Close the e-graph under the laws and the transition rules."""
    found = common.load(dot).saturate(depth=depth, without=without or (), **common.keywords)
    if dot:
        found.save_dot(dot)
    if common.as_json:
        sizes = {"classes": found.classes, "eclasses": found.eclasses, "enodes": found.enodes}
        listing = {"reachable": [_as_json(transitions) for transitions in found]} if show else {}
        print_json(
            sizes | {"saturated": found.saturated, "laws": found.laws, "initial": _as_json(found.initial)} | listing
        )
        return
    reach = "reachable" if found.saturated else f"within {many(depth or 0, 'step')}; not saturated"
    say(f"{many(found.classes, 'class', 'classes')} {reach}")
    say(f"e-graph: {found.eclasses:,} e-classes, {found.enodes:,} e-nodes\n")
    print_table(
        ["law", "matches"], [[law, "withheld" if law in (without or ()) else n] for law, n in found.laws.items()]
    )
    for number, transitions in enumerate(found if show and depth != 0 else [found.initial]):
        _print(f"class {number}" if number else "initial class", transitions)


def equiv(
    *,
    left: Annotated[str, Argument(metavar="P", help="A process over the model's definitions.")],
    right: Annotated[str, Argument(metavar="Q", help="Another.")],
    by: Annotated[
        Literal["congruence", "strong", "weak"], Option(help="Structural congruence, or a Markovian bisimulation.")
    ] = "congruence",
    without: Without = None,
    explain: Annotated[
        bool, Option("--explain", help="Derive one from the other, a law a line, or show where they first differ.")
    ] = False,
    max_instances: Annotated[
        int | None, limit("Unfold up to this many instances whole. By default 20,000.", least=1)
    ] = None,
    common: Common,
) -> int:
    """Compare two processes."""
    found = common.load().compare(
        left, right, by=by, without=without or (), max_instances=max_instances, explain=explain, **common.keywords
    )
    relation = "congruent" if by == "congruence" else f"{by}ly bisimilar"
    if common.as_json:
        proof = {"proof": found.proof and [vars(step) for step in found.proof], "needs": found.needs} if explain else {}
        print_json({"equivalent": found.equivalent, "by": by, "reason": found.reason} | proof)
    else:
        say(relation if found else f"not {relation}\n{found.reason}")
        if found.needs:
            say(f"  by the paper's laws and {', '.join(found.needs)}")
        for step in found.proof or ():
            say(f"  {step.law or '':<12}  {_marked(step)}")
    return 0 if found else 1


def simplify(*, process: Process = None, common: Common) -> None:
    """Find a smallest term of a class."""
    term = common.load().simplify(process, **common.keywords_but("max_states"))
    common.report({"term": term}, term)


def harmony(common: WithEngine) -> int:
    """Check the Harmony theorem in every reachable state."""
    found = common.load().harmony(**common.keywords)
    classes = many(found.classes, "class", "classes")
    common.report(vars(found), f"Harmony holds in {classes}" if found else f"Harmony fails.\n{found.mismatch}")
    return 0 if found else 1


def _marked(step: "ProofStep") -> str:
    """In braces, unless the term has some of its own."""
    (start, end), (left, right) = step.changed or (0, 0), "«»" if "{" in step.term else "{}"
    return f"{step.term[:start]}{left}{step.term[start:end]}{right}{step.term[end:]}" if step.changed else step.term


def _as_json(transitions: "Transitions") -> dict[str, Any]:
    rates = [{"rate": float(r.rate), "multiplicity": r.multiplicity, "target": r.target} for r in transitions.rates]
    choices = [
        [{"probability": float(b.probability), "target": b.target} for b in choice] for choice in transitions.choices
    ]
    return vars(transitions) | {"rates": rates, "choices": choices, "clocks": [*map(vars, transitions.clocks)]}


def _print(title: str, transitions: "Transitions") -> None:
    from markovpi_eg.language.arithmetic import show_number
    from markovpi_eg.statespace.classes import describe_stuck

    say(f"\n{title}: {transitions.term}")
    for choice in transitions.choices:
        branches = ", ".join([f"{show_number(branch.probability)}: {branch.target}" for branch in choice])
        say(f"  reduces to {{{branches}}}" if len(choice) > 1 else f"  reduces to {choice[0].target}")
    note = " (pre-empted)" if transitions.reductions else ""
    delays = [(f"rate {show_number(rate.rate)}", rate.multiplicity, rate.target) for rate in transitions.rates]
    delays += [(clock.distribution, clock.multiplicity, clock.target) for clock in transitions.clocks]
    for delay, multiplicity, target in delays:
        say(f"  {delay}{f' x {multiplicity}' * (multiplicity > 1)}{note} to {target}")
    if not (transitions.reductions or delays):
        say(f"  {describe_stuck(transitions.offers)}")
