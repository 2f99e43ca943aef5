"""The commands that write chains."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mpeg_cli.options import Building, Exploring, Lump
from mpeg_cli.terminal import many, print_json, say, warn


def ctmc(
    *,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="F", help="Write .npz, .mtx, .tra, .drn or .dot.", readable=False)
    ] = None,
    states: Annotated[Path | None, Option(metavar="F", help="Write each state's term as CSV.", readable=False)] = None,
    lump: Lump = False,
    show_deadlock: Annotated[bool, Option("--show-deadlock", help="Show a shortest way to a deadlock.")] = False,
    common: Building,
) -> None:
    """Build the generator of the CTMC."""
    from markovpi_eg.formats.chains import check_chain_path
    from markovpi_eg.runtime.files import whole_files

    if out:
        check_chain_path(out)
    chain = common.load(out, states).ctmc(**common.keywords)
    way = (
        [chain.states[state] for state in chain.way_to(chain.deadlocks[0])]
        if show_deadlock and len(chain.deadlocks)
        else []
    )
    if lump:
        chain = chain.lumped()
    with whole_files():
        if out:
            chain.save(out)
        if states:
            chain.save_states(states)
    sizes = {"states": len(chain.states), "transitions": chain.transitions, "deadlocks": len(chain.deadlocks)}
    if common.as_json:
        print_json(sizes | ({"way_to_deadlock": way or None} if show_deadlock else {}))
        return
    say(", ".join(many(count, noun[:-1]) for noun, count in sizes.items()))
    if way:
        say("The way to a deadlock:\n     " + "\n  -> ".join(way))
    elif sizes["deadlocks"]:
        say("--show-deadlock shows the way to one")
    for path in filter(None, (out, states)):
        say(f"wrote {path}")


def imc(
    *,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="F", help="Write .drn, .aut or .dot.", readable=False)
    ] = None,
    common: Exploring,
) -> None:
    """Write the Interactive Markov Chain, vanishing states and choices included."""
    from markovpi_eg.formats.automata import check_automaton_path

    if common.scheduler:
        warn("an Interactive Markov Chain keeps its choices, so --scheduler changes nothing")
    if out:
        check_automaton_path(out)
    found = common.load(out).imc(**{name: value for name, value in common.keywords.items() if name != "scheduler"})
    if out:
        found.save(out)
    if common.as_json:
        print_json({"states": found.states, "vanishing": found.vanishing})
    else:
        say(f"{many(found.states, 'state')}, {found.vanishing:,} vanishing" + (f"\nwrote {out}" if out else ""))
