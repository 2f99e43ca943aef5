"""The table of commands."""

from __future__ import annotations

from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mpeg_cli import answers, chains, classes, models, queries, walks
from mpeg_cli.groups import with_groups
from mpeg_cli.terminal import reported


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer has no option whose value may be left out."""
        for place, word in enumerate(args):
            if word == "--log" and args[place + 1 : place + 2] not in (["x"], ["y"], ["xy"]):
                args[place] = "--log=y"
        return super().parse_args(ctx, args)


app = typer.Typer(
    no_args_is_help=True, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)

for panel, commands in {
    "Models": (models.convert,),
    "Classes": (classes.saturate, classes.equiv, classes.simplify, classes.harmony),
    "Walks": (walks.step, walks.explore),
    "Chains": (chains.ctmc, chains.imc, chains.lts),
    "Answers": (answers.steady, answers.transient, answers.passage, queries.check, answers.simulate),
    "Studies": (answers.sweep, queries.sensitivity),
}.items():
    for command in commands:
        app.command(cls=_Command, rich_help_panel=panel)(reported(with_groups(command)))


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"mpeg {version('mpeg')} (egglog {version('egglog')})")
        raise typer.Exit


@app.callback()
def mpeg(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Exact Markov chains from the Markovian pi-calculus.

    Exit status: 0 done or yes; 1 no; 2 a wrong model, file or option; 3 no CTMC; 4 a limit was reached.
    """
