"""The commands that write chains and transition systems."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from mpeg_cli.options import Building, Exploring, Lump, Process, WithEngine, output
from mpeg_cli.terminal import many, print_json, say, warn


def ctmc(
    *,
    out: Annotated[Path | None, output("Write .npz, .mtx, .tra, .drn, .umb or .dot.", "--out", "-o")] = None,
    states: Annotated[Path | None, output("Write each state's term as CSV.")] = None,
    lump: Lump = False,
    show_deadlock: Annotated[bool, Option("--show-deadlock", help="Show a shortest way to a deadlock.")] = False,
    common: Building,
) -> None:
    """Build the generator of the CTMC, or convert a saved one."""
    from markovpi_eg.formats.endings import CHAIN_FORMATS
    from markovpi_eg.runtime.files import whole_files

    if out:
        CHAIN_FORMATS.check(out)
    chain = common.built(common.model_or_chain(out, states))
    way = chain.steps_to(chain.deadlocks[0]) if show_deadlock and len(chain.deadlocks) else None
    if lump:
        chain = chain.lumped()
    with whole_files():
        if out:
            chain.save(out)
        if states:
            chain.save_states(states)
    sizes = {"states": len(chain.states), "transitions": chain.transitions, "deadlocks": len(chain.deadlocks)}
    if common.as_json:
        told = {"way_to_deadlock": way and way.terms, "steps_to_deadlock": way and way.steps}
        print_json(sizes | (told if show_deadlock else {}))
        return
    say(", ".join(many(count, noun[:-1]) for noun, count in sizes.items()))
    if way:
        say(f"The way to a deadlock{', before lumping' * lump}:\n{way}")
    elif sizes["deadlocks"]:
        say("--show-deadlock shows the way to one")
    for path in filter(None, (out, states)):
        say(f"wrote {path}")


def imc(
    *,
    out: Annotated[Path | None, output("Write .drn, .aut or .dot.", "--out", "-o")] = None,
    common: Exploring,
) -> None:
    """Write the Interactive Markov Chain, vanishing states and choices included."""
    from markovpi_eg.formats.endings import AUTOMATON_FORMATS

    if common.scheduler:
        warn("an Interactive Markov Chain keeps its choices, so --scheduler changes nothing")
    if out:
        AUTOMATON_FORMATS.check(out)
    found = common.load(out).imc(**common.keywords_but("scheduler"))
    if out:
        found.save(out)
    sizes = f"{many(found.states, 'state')}, {found.vanishing:,} vanishing"
    common.report({"states": found.states, "vanishing": found.vanishing}, f"{sizes}\nwrote {out}" if out else sizes)


def lts(
    *,
    process: Process = None,
    minimise: Annotated[
        Literal["strong", "weak"] | None, Option(help="Merge the states that are bisimilar in this sense.")
    ] = None,
    out: Annotated[Path | None, output("Write .aut or .dot.", "--out", "-o")] = None,
    common: WithEngine,
) -> None:
    """Write the labelled transitions of the open system, inputs and outputs included."""
    from markovpi_eg.formats.endings import OPEN_SYSTEM_FORMATS

    if out:
        OPEN_SYSTEM_FORMATS.check(out)
    found = common.load(out).lts(process, minimise=minimise, **common.keywords)
    if out:
        found.save(out)
    sizes = f"{many(found.states, 'state')}, {many(found.transitions, 'transition')}"
    common.report({"states": found.states, "transitions": found.transitions}, f"{sizes}\nwrote {out}" if out else sizes)
