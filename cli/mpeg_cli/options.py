"""The options that commands share, each declared once, in groups that know what to do with them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

import markovpi_eg
from markovpi_eg import InputError
from mpeg_cli.terminal import print_json, say, warn

if TYPE_CHECKING:
    from markovpi_eg import Chain, Model, TruncatedChain


def output(description: str, *flags: str) -> Any:
    """An option that names a file to write."""
    return Option(*flags, metavar="F", help=description, readable=False)


def limit(description: str, least: int | None = None) -> Any:
    """An option that sets a limit. The help lists those apart."""
    return Option(metavar="N", min=least, rich_help_panel="Limits", help=description)


def _sampling(description: str, *flags: str, metavar: str | None = None) -> Any:
    return Option(*flags, metavar=metavar, rich_help_panel="Simulation", help=description)


Without = Annotated[list[str] | None, Option(metavar="LAW", help="Withhold a law of congruence. Repeatable.")]
Process = Annotated[
    str | None, Argument(metavar="[P]", help="A process over the model's definitions. By default init.")
]
Lump = Annotated[bool, Option("--lump", help="Take the coarsest lumping that keeps every measure.")]
Truncate = Annotated[
    bool, Option("--truncate", help="For an unbounded model: explore only as far as probability flows.")
]
Exact = Annotated[bool, Option("--exact", help="Give each result as a fraction too.")]
Times = Annotated[str, Option("--time", metavar="TIMES", help="Such as 1,2,10 or 0:10:0.5.")]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What every command takes."""

    model: Annotated[
        Path,
        Argument(
            metavar="MODEL", help="A .pi, PRISM, JANI, PEPA or SBML file, or - for standard input.", readable=False
        ),
    ]
    parameters: Annotated[
        list[str] | None, Option("--param", "-p", metavar="NAME=VALUE", help="Override a parameter. Repeatable.")
    ] = None
    as_json: Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")] = False
    format: Annotated[
        str | None, Option("--from", metavar="FORMAT", help="Read the model as pi, prism, jani, pepa or sbml.")
    ] = None
    property_file: Annotated[
        Path | None,
        Option("--properties", metavar="F", help="A file of properties, in PRISM's notation.", readable=False),
    ] = None

    def report(self, keys: dict[str, Any], text: str) -> None:
        """Print a result in the form that was asked for."""
        if self.as_json:
            print_json(keys)
        else:
            say(text)

    def load(self, *outputs: Path | None) -> "Model":
        """Read the model, once it is clear that the outputs can be written and overwrite nothing that is needed."""
        self.check_outputs(*outputs)
        values = assignments(self.parameters, "-p", "N=5")
        model = markovpi_eg.load(self.model, values, format=self.format, properties=self.property_file)
        if model.imports:
            self.check_outputs(*outputs, imports=model.imports)
        return model

    def check_outputs(self, *outputs: Path | None, imports: Sequence[str] = ()) -> None:
        if chosen := [path for path in outputs if path]:
            from markovpi_eg.runtime.files import check_writable

            read = [self.model, *map(Path, imports), *filter(None, [self.property_file])]
            for position, path in enumerate(chosen):
                check_writable(path)
                if path.resolve() in [other.resolve() for other in (*read, *chosen[:position])]:
                    raise InputError(f"cannot write {path}: this command also reads or writes that file")


@dataclass(frozen=True, kw_only=True)
class Common(Reading):
    """What the commands take that run a model. The groups below add to it."""

    laws: Annotated[
        list[str] | None,
        Option(
            "--with",
            metavar="LAW",
            help="Add an optional law: garbage, rate-sum, max-progress, tau-skip or fold. Repeatable.",
        ),
    ] = None
    reduce: Annotated[bool, Option("--reduce", help="Add all the optional laws. They change no measure.")] = False
    max_states: Annotated[
        int | None,
        limit(
            "Stop at this many states. By default 10 million for a chain; 1 million for saturate and the "
            "other engines; 100,000 for harmony, equiv and lts."
        ),
    ] = None
    max_terms: Annotated[
        int | None, limit("Stop when the engine has built this many terms, or done as much work. By default 2 million.")
    ] = None

    @property
    def keywords(self) -> dict[str, Any]:
        """The options that a method of `Model` takes under the same names."""
        given = vars(self) | {"laws": self.laws or ()}
        return {name: value for name, value in given.items() if name not in Reading.__dataclass_fields__}

    def keywords_but(self, unused: str) -> dict[str, Any]:
        return {name: value for name, value in self.keywords.items() if name != unused}


@dataclass(frozen=True, kw_only=True)
class WithEngine(Common):
    engine: Annotated[
        Literal["egraph", "saturation", "canonical"],
        Option(help="The e-graph with the kernel, the e-graph alone, or the canonical-form baseline."),
    ] = "egraph"


@dataclass(frozen=True, kw_only=True)
class WithScheduler(Common):
    scheduler: Annotated[
        Literal["uniform"] | None, Option(help="Resolve nondeterminism: every enabled redex is equally likely.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class Exploring(WithEngine, WithScheduler):
    """What the commands take that build chains."""

    phases: Annotated[
        int | None, Option(metavar="K", help="Let up to K exponential phases stand for each general delay.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class Building(Exploring):
    jobs: Annotated[int | None, Option(metavar="N", help="Work on this many cores. A build takes all unasked.")] = None

    def truncated(self, model: "Model") -> "TruncatedChain":
        return model.truncated(**self.keywords_but("jobs"))

    def model_or_chain(self, *outputs: Path | None, truncate: bool = False, simulate: bool = False) -> "Model | Chain":
        """As `load`, for the commands that take a saved chain too."""
        from markovpi_eg.api.reading import CHAIN_ENDINGS

        if self.format or self.model.suffix.lower() not in CHAIN_ENDINGS:
            return self.load(*outputs)
        self.check_outputs(*outputs)
        if simulate:
            raise InputError("a saved chain is not simulated. Leave out --simulate and its options, or ask the model.")
        if self.parameters:
            raise InputError("a saved chain has no parameters. Build it again, or ask the model.")
        if self.property_file:
            raise InputError("a saved chain takes no file of properties. Give each one as an argument.")
        if truncate or self.scheduler or self.reduce or self.laws:
            warn("the chain is built already, so --truncate, --scheduler, --with and --reduce change nothing")
        return markovpi_eg.load_chain(self.model)

    def built(self, source: "Model | Chain", exact: bool = False) -> "Chain":
        from markovpi_eg.api.exactness import limit_for_fractions

        if not isinstance(source, markovpi_eg.Model):
            return source
        with limit_for_fractions(self.max_states, exact) as most:
            return source.ctmc(max_states=most, **self.keywords_but("max_states"))


@dataclass(frozen=True, kw_only=True)
class Solving:
    tolerance: Annotated[float, Option(help="The error that the solver may leave.")] = 1e-10
    lump: Lump = False
    truncate: Truncate = False

    def __post_init__(self) -> None:
        from markovpi_eg.solvers.tolerance import check_tolerance

        check_tolerance(self.tolerance)
        if self.lump and self.truncate:
            warn("a truncated chain is not lumped, so --lump changes nothing")

    def refuse_truncation(self) -> None:
        if self.truncate:
            raise InputError("--exact needs the whole chain, so it does not go with --truncate")


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """What the commands take that can answer by simulation."""

    simulate: Annotated[bool, _sampling("Answer by simulation, with no state space built.", "--simulate")] = False
    precision: Annotated[
        float | None, _sampling("Run until each half-width is this share of its value. By default 0.01.", metavar="P")
    ] = None
    runs: Annotated[int | None, _sampling("Make so many runs, in the place of --precision.", metavar="R")] = None
    seed: Annotated[int | None, _sampling("One seed gives one result. By default one is drawn.", metavar="S")] = None
    cluster: Annotated[str | None, _sampling("Work on the Dask cluster that is here.", metavar="ADDRESS")] = None
    max_events: Annotated[int | None, limit("The most events of a run: 1e9, or 1e7 with no time set.")] = None

    def keywords(self, solving: Solving) -> dict[str, Any]:
        if self.simulate and (solving.lump or solving.truncate):
            warn("a simulation builds no chain, so --lump and --truncate change nothing")
        return {"tolerance": solving.tolerance, "lump": solving.lump, **vars(self)}

    @property
    def is_given(self) -> bool:
        return self != Sampling()


@dataclass(frozen=True, kw_only=True)
class Files:
    csv: Annotated[Path | None, output("Write the table as CSV.")] = None
    plot: Annotated[Path | None, output("Draw the result as .png or .svg.")] = None
    log: Annotated[
        Literal["x", "y", "xy"] | None, Option(help="Make these axes of the plot logarithmic. Alone, it means y.")
    ] = None

    def __post_init__(self) -> None:
        if self.log and not self.plot:
            raise InputError("--log sets an axis of the plot, so it needs --plot")
        if self.plot:
            from markovpi_eg.formats.plots import check_plot_path

            check_plot_path(self.plot)

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.csv, self.plot) if path]


@dataclass(frozen=True, kw_only=True)
class MeasureFiles(Files):
    measure: Annotated[list[str] | None, Option(metavar="NAME", help="Show only this measure. Repeatable.")] = None
    histogram: Annotated[
        str | None, Option(metavar="NAME", help="Show the distribution of this measure, at the last time if any.")
    ] = None

    def picked(self, source: "Model | Chain") -> list[str]:
        from markovpi_eg.api.chain_results import known_measure, known_measures

        known_measure(self.histogram, source.measures)
        return known_measures(
            [name.strip() for given in self.measure or () for name in given.split(",")], list(source.measures)
        )


@dataclass(frozen=True, kw_only=True)
class Workers:
    jobs: Annotated[int | None, Option(metavar="N", help="Work in this many local processes, a core each.")] = None
    cluster: Annotated[
        str | None, Option(metavar="ADDRESS", help="Work on the Dask cluster whose scheduler is here.")
    ] = None


def assignments(texts: list[str] | None, option: str, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, sign, value = text.partition("=")
        if not (name and sign and value):
            raise InputError(f"`{option} {text}` sets nothing. Write it as `{option} {example}`.")
        if re.search(r",\s*\w+=[^=]", value):
            raise InputError(f"`{option} {text}` sets several. Give `{option}` once for each.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} sets `{name}` twice")
    return found
