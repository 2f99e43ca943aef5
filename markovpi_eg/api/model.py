"""A model, and all that can be done with it. Heavy libraries are imported only by the methods that need them."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, Unpack

from markovpi_eg.api.keywords import (
    ForAnswers,
    ForAutomata,
    ForBuilds,
    ForChains,
    ForClasses,
    ForRuns,
    ForWalks,
    WithLaws,
    WithLimits,
    WithTermLimit,
    options_of,
    sampling_of,
    taking,
)
from markovpi_eg.api.laws import withholding
from markovpi_eg.api.process_results import (
    Comparison,
    Conversion,
    Harmony,
    InteractiveChain,
    Saturation,
    Transitions,
    TransitionSystem,
    transitions_of,
)
from markovpi_eg.api.reading import format_of, most_bytes, read_source, text_of
from markovpi_eg.engines.interface import Engine, State
from markovpi_eg.engines.window import Window
from markovpi_eg.equivalences.congruence import refuse_faults
from markovpi_eg.errors import InputError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.grids import Number, Numbers, exact, grid, level_grid, listed, time_grid
from markovpi_eg.language.lint import name_warnings, unmentioned_in, unused_definitions
from markovpi_eg.language.parameters import check_parameters, evaluate_parameters
from markovpi_eg.language.printer import show
from markovpi_eg.language.queries import conditions_of
from markovpi_eg.language.source import Source
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Term
from markovpi_eg.language.texts import MEASURES, Asking, ModelText
from markovpi_eg.language.tokens import spelling
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.classes import explore_classes
from markovpi_eg.statespace.growth import CHECKED_STATES, INTERPRETED_STATES
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.start import Result, SomeEngine, from_the_start
from markovpi_eg.statespace.table import Table

if TYPE_CHECKING:
    from markovpi_eg.api.chain import Chain
    from markovpi_eg.api.chain_results import Passage, Simulation, Sweep
    from markovpi_eg.api.check_results import Check
    from markovpi_eg.api.sensitivity import Sensitivity
    from markovpi_eg.api.simulating import Simulating
    from markovpi_eg.api.truncated import TruncatedChain
    from markovpi_eg.api.walk import Walk
    from markovpi_eg.engines.egraph.engine import EGraphEngine
    from markovpi_eg.simulation.sampler import Sampling

_MOST_WARNINGS = 20


def load(
    path: str | os.PathLike[str],
    parameters: Mapping[str, Number] | None = None,
    *,
    format: str | None = None,
    properties: str | os.PathLike[str] | None = None,
) -> Model:
    """Read a model from a file, or from standard input if the path is `-`.

    The `format` is `pi`, `prism`, `jani`, `pepa` or `sbml`, by default after the ending. A PRISM or JANI model takes a
    file of `properties`.
    """
    format = format_of(os.fspath(path), format)
    source = read_source(path, most_bytes(format))
    return _model_of(source, format, parameters, None if properties is None else read_source(properties))


def parse(
    text: str,
    parameters: Mapping[str, Number] | None = None,
    name: str = "<model>",
    *,
    format: str | None = None,
    properties: str | None = None,
) -> Model:
    """Read a model from its text. `name` stands for the file: in messages, and as the place where imports start.

    The rest is as in `load`, but `properties` is a text too.
    """
    format = format_of(name, format)
    source = Source.of_text(name, text, most=most_bytes(format))
    return _model_of(
        source, format, parameters, None if properties is None else Source.of_text("<properties>", properties)
    )


class Model:
    """A checked model with its parameters fixed. Get one from `load` or `parse`.

    A process is given as text, written over the model's definitions. Every `max_` argument defaults to the limit
    that the command of the same name has. `laws` names optional laws to add, and `reduce` adds them all.
    """

    @guarded()
    def __init__(self, text: ModelText) -> None:
        self._text = text
        self._outline = text.outline()
        self._has_run = False

    @cached_property
    def _definitions(self) -> Definitions:
        return self._outline.definitions or self._text.definitions()

    @property
    def parameters(self) -> dict[str, Fraction]:
        """Those that have values."""
        values, _ = evaluate_parameters(self._outline.parameters, self._text.overrides)
        return {name: Fraction(value) for name, value in values.items()}

    @property
    def measures(self) -> list[str]:
        return list(self._outline.measures)

    @property
    def queries(self) -> list[str]:
        return list(self._outline.queries)

    @property
    def imports(self) -> list[str]:
        """The paths of the files that the model imports, directly or not; or that of its properties."""
        return [library.name for library in self._text.libraries]

    def with_parameters(self, parameters: Mapping[str, Number]) -> Model:
        """The model with other values. Parameters that are computed from these follow."""
        return Model(self._text.overriding(_values(parameters)))

    @taking(WithLaws)
    def congruent(self, left: str, right: str, *, without: Iterable[str] = (), **given: Unpack[WithLaws]) -> bool:
        return self.compare(left, right, without=without, **given).equivalent

    @taking(WithLimits, last="max_instances explain")
    def compare(
        self,
        left: str,
        right: str,
        *,
        by: Literal["congruence", "strong", "weak"] = "congruence",
        without: Iterable[str] = (),
        max_instances: int | None = None,
        explain: bool = False,
        **given: Unpack[WithLimits],
    ) -> Comparison:
        """Whether two processes are equivalent. What cannot be decided within the limits is a `LimitError`.

        With `explain`, a yes has a `proof`, or the optional laws that it `needs`. The `reason` of a no then says
        where the two first differ.
        """
        from markovpi_eg.api.comparing import Comparing

        options, withheld = withholding(options_of(given, sees_taus=by == "strong"), without)
        one, other = self._process(left, "<first process>"), self._process(right, "<second process>")
        return Comparing(self._definitions, one, other, options, max_instances).compare(by, withheld, explain)

    @taking(WithTermLimit)
    def simplify(self, process: str | None = None, **given: Unpack[WithTermLimit]) -> str:
        """A smallest term in the class of a process, by default that of `init`, in the model's own constants."""
        from markovpi_eg.equivalences.extraction import smallest

        term, options = self._process_or_init(process), options_of(given)
        return show(smallest(term, self._definitions.with_laws(options.laws), options))

    @taking(WithLaws)
    def transitions(self, process: str | None = None, **given: Unpack[WithLaws]) -> Transitions:
        """The reductions and the rate multiset of a process's class, by default that of `init`."""
        term = self._definitions.init if process is None else self._definitions.process(process)
        definitions, options = self._definitions.starting_from(term), options_of(given)
        return _on_classes(definitions, options, options.egraph, lambda _, table, start: transitions_of(table, start))

    @taking(WithLimits)
    def saturate(
        self, *, depth: int | None = None, without: Iterable[str] = (), **given: Unpack[WithLimits]
    ) -> Saturation:
        """Close the e-graph under the laws and the transition rules, to `depth` steps from `init` if given."""
        if depth is not None and depth < 0:
            raise InputError("--depth cannot be negative")
        options, withheld = withholding(options_of(given), without)
        definitions = self._system()
        if "par-comm" in withheld:
            _warn(["a state is a multiset of fragments, so par-comm is withheld only under prefixes and binders"])

        def work(engine: EGraphEngine, table: Table, start: State) -> Saturation:
            return Saturation(engine, explore_classes(table, start, options.max_states or INTERPRETED_STATES, depth))

        return _on_classes(definitions, options, lambda window: options.egraph(window, withheld), work)

    @taking(ForBuilds, last="keeping jobs")
    def ctmc(self, *, keeping: Iterable[str] = (), **given: Unpack[ForBuilds]) -> Chain:
        """The chain of the reachable tangible states, built on `jobs` cores or on all.

        It tells apart the twins that the measures count apart, and those that the conditions in `keeping` do.
        """
        from markovpi_eg.api.origins import build_chain

        options, conditions = options_of(given), listed(keeping)
        return build_chain(self._markovian(options, Asking(conditions=tuple(conditions))), options, conditions)

    @taking(ForChains)
    def truncated(self, **given: Unpack[ForChains]) -> TruncatedChain:
        """The chain of a model that may be unbounded. Each question explores it as far as probability flows."""
        from markovpi_eg.api.truncated import TruncatedChain

        return TruncatedChain(partial(self._markovian, options := options_of(given)), options)

    @taking(ForAnswers, last="tolerance lump max_states max_terms jobs exact")
    def check(
        self,
        properties: str | Iterable[str] = (),
        *,
        tolerance: float = 1e-10,
        lump: bool = False,
        exact: bool = False,
        **given: Unpack[ForAnswers],
    ) -> Check:
        """Answer queries, each given by its text or its name; by default the model's own.

        To `simulate` is to run until each half-width is `precision` (0.01) of its value, or for so many `runs`.
        If `exact`, each number is a fraction too.
        """
        from markovpi_eg.api.checking import Checking
        from markovpi_eg.api.exactness import limit_for_fractions

        options, texts, sampling = options_of(given), listed(properties) or self.queries, sampling_of(given)
        if exact and sampling:
            raise InputError("a simulation gives estimates, so --simulate does not go with --exact")
        asking = Asking(measures=False, queries=tuple(texts))
        definitions = self._system(asking) if sampling else self._markovian(options, asking)
        asked = definitions.properties(texts)
        if not definitions.notation:
            _warn(unmentioned_in(conditions_of(asked), definitions.statements))
        if sampling:
            return self._simulating(definitions, options, sampling).check(asking)
        with limit_for_fractions(options.max_states, exact) as most:
            return Checking(
                definitions, replace(options, max_states=most, is_exact=exact), asked, tolerance, lump
            ).check()

    @taking(ForAnswers, last="tolerance lump max_states max_terms jobs")
    def passage(
        self,
        until: str,
        times: Numbers = (),
        *,
        quantiles: Numbers = (),
        after: str | None = None,
        tolerance: float = 1e-10,
        lump: bool = False,
        **given: Unpack[ForAnswers],
    ) -> Passage:
        """As `Chain.passage`, but no state is explored that lies behind the goal. `simulate` is as in `check`."""
        from markovpi_eg.api.origins import passage_chain
        from markovpi_eg.solvers.tolerance import check_tolerance

        points, levels = time_grid(times), level_grid(quantiles)  # wrong ones are refused before any long work
        check_tolerance(tolerance)
        options, asking = options_of(given), Asking(conditions=(until,))
        if sampling := sampling_of(given):
            return self._simulating(self._system(asking), options, sampling).passage(until, points, levels, after)
        chain = passage_chain(self._markovian(options, asking), options, until, after)
        return (chain.lumped(until) if lump else chain).passage(until, points, tolerance, quantiles=levels, after=after)

    @guarded()
    def convert(self) -> Conversion:
        """Another tool's model as `.pi`. The values that the parameters have now become their defaults."""
        from markovpi_eg.language.writer import write_model

        notes, statements = self._text.converted()
        notes = [f"Converted from {os.path.basename(self._text.source.name)}.", *notes]
        return Conversion(write_model(notes, statements, self._text.overrides))

    @taking(ForAutomata)
    def imc(self, **given: Unpack[ForAutomata]) -> InteractiveChain:
        from markovpi_eg.api.construction import with_choices
        from markovpi_eg.measures.jobs import marking_for

        definitions = self._markovian(options := options_of(given))
        if definitions.notation and definitions.notation.has_open_start:
            warn("the model leaves its initial state open, and the automaton makes those that it allows equally likely")
        return with_choices(marking_for(definitions, options), options, InteractiveChain, wants_all=True)

    @taking(ForClasses)
    def lts(
        self,
        process: str | None = None,
        *,
        minimise: Literal["strong", "weak"] | None = None,
        **given: Unpack[ForClasses],
    ) -> TransitionSystem:
        """The labelled transitions of a process, by default `init`, with inputs and outputs that nobody answers."""
        from markovpi_eg.api.comparing import transition_system

        options = options_of(given, sees_taus=minimise == "strong")
        return transition_system(self._definitions, self._process_or_init(process), options, minimise)

    @taking(ForClasses)
    def harmony(self, **given: Unpack[ForClasses]) -> Harmony:
        """Check in every reachable state that the labelled semantics agrees with the engine."""
        from markovpi_eg.equivalences.harmony import find_mismatch

        def work(engine: Engine, table: Table, start: State) -> Harmony:
            classes = explore_classes(table, start, options.max_states or CHECKED_STATES)
            mismatch = find_mismatch(classes)
            return Harmony(mismatch is None, len(classes.states), mismatch or "")

        options = options_of(given, sees_taus=True)
        return _on_classes(self._system(), options, options.chosen_engine, work)

    @taking(ForWalks)
    def walk(self, *, seed: int | None = None, **given: Unpack[ForWalks]) -> Walk:
        """A walk that stands at `init`. The seed is for its random steps."""
        from markovpi_eg.api.walk import Walk
        from markovpi_eg.walks.walker import Walker

        return Walk(Walker(self._system(), options_of(given), seed), self._text.source)

    @taking(ForRuns, last="jobs cluster max_events max_states max_terms histogram")
    def simulate(
        self,
        times: Numbers,
        *,
        runs: int = 100,
        seed: int | None = None,
        jobs: int | None = None,
        cluster: str | None = None,
        max_events: int | None = None,
        histogram: str | None = None,
        **given: Unpack[ForRuns],
    ) -> Simulation:
        """Gillespie's exact method, with clocks. Without a seed, one is drawn, and the result holds it."""
        from markovpi_eg.api.chain_results import known_measure
        from markovpi_eg.simulation.sampler import Sampling

        sampling, measure = (
            Sampling(runs, seed, None, max_events, jobs, cluster),
            known_measure(histogram, self.measures),
        )
        return self._simulating(self._system(), options_of(given), sampling).measures(time_grid(times), measure)

    @taking(ForChains, last="tolerance lump jobs cluster max_states max_terms queries truncate histogram")
    def sweep(
        self,
        vary: Mapping[str, Numbers],
        *,
        tolerance: float = 1e-10,
        lump: bool = False,
        jobs: int | None = None,
        cluster: str | None = None,
        queries: str | Iterable[str] = (),
        truncate: bool = False,
        histogram: str | None = None,
        **given: Unpack[ForChains],
    ) -> Sweep:
        """The steady measures, or some queries, for each combination of values. A point that fails holds its error."""
        from markovpi_eg.api.chain_results import known_measure
        from markovpi_eg.api.sweep import Sweeping

        axes = {spelling(name): grid(values, f"--vary {name}") for name, values in vary.items()}
        check_parameters(axes, self._outline.parameters)
        options, asked = options_of(given), listed(queries)
        unset = {name: values[0] for name, values in axes.items() if values and name not in self.parameters}
        definitions = (Model(self._text.overriding(unset)) if unset else self)._system(Asking(not asked, tuple(asked)))
        if asked:
            definitions.properties(asked)
        if (measure := known_measure(histogram, self.measures)) and asked:
            raise InputError("--query puts queries in the place of the measures, so it does not go with --histogram")
        return Sweeping(self._text, options, asked, tolerance, lump, truncate, measure).sweep(axes, jobs, cluster)

    @taking(ForChains)
    def sensitivity(
        self,
        names: str | Iterable[str] = (),
        *,
        tolerance: float = 1e-12,
        lump: bool = False,
        truncate: bool = False,
        jobs: int | None = None,
        cluster: str | None = None,
        **given: Unpack[ForChains],
    ) -> Sensitivity:
        """The derivatives of some steady measures and queries, by default of all that are numbers.

        They are taken by each parameter that sets only rates, weights or times.
        """
        from markovpi_eg.api.differentiating import sensitivity_of
        from markovpi_eg.api.sweep import Sweeping

        named = listed(names)
        measures = [name for name in map(spelling, named) if name in self.measures] if named else self.measures
        texts = [text for text in named if spelling(text) not in self.measures] if named else self.queries
        definitions = self._system(Asking(bool(measures), tuple(texts)))
        sweeping = Sweeping(self._text, options_of(given), texts, tolerance, lump, truncate)
        return sensitivity_of(sweeping, definitions, measures, bool(named), jobs, cluster)

    def __repr__(self) -> str:
        return f"<Model {self._text.source.name}>"

    def _process(self, text: str, name: str) -> Term:
        refuse_faults(term := self._definitions.process(text, name), self._definitions)
        return term

    def _process_or_init(self, text: str | None) -> Term:
        if text is not None:
            return self._process(text, "<process>")
        refuse_faults(self._definitions.init, self._definitions)
        return self._definitions.init

    def _system(self, asking: Asking = MEASURES) -> Definitions:
        """The definitions, for work that starts from `init`."""
        definitions = self._outline.definitions or (
            self._definitions if asking == MEASURES else self._text.definitions(asking)
        )
        if asking.measures:
            definitions.require_measures()
        refuse_faults(definitions.init, definitions)
        if not (self._has_run or definitions.notation):
            self._has_run = True
            _warn(unused_definitions(definitions.statements))
        return definitions

    def _simulating(self, definitions: Definitions, options: Options, sampling: Sampling) -> Simulating:
        from markovpi_eg.api.simulating import Simulating

        return Simulating(self._text, definitions, options, sampling)

    def _markovian(self, options: Options, asking: Asking = MEASURES) -> Definitions:
        """The definitions, for work that needs a chain."""
        definitions = self._system(asking)
        if not definitions.features.has_distributions:
            return definitions
        from markovpi_eg.language.phases import with_phases

        return with_phases(definitions, options.phases)


def _on_classes(
    definitions: Definitions,
    options: Options,
    new_engine: Callable[[Window], SomeEngine],
    work: Callable[[SomeEngine, Table, State], Result],
) -> Result:
    """Work on the paper's classes. Only what a rate counts is marked, since the rate would have no value otherwise."""
    if not definitions.features.has_formulas:
        return from_the_start(definitions.with_laws(options.laws), new_engine, work, whole=definitions.init)

    from markovpi_eg.measures.jobs import marking_for
    from markovpi_eg.measures.rates import attach_census

    def with_rates(engine: SomeEngine, table: Table, start: State) -> Result:
        attach_census(table, marking)
        return work(engine, table, start)

    marking = marking_for(definitions, options, with_measures=False)
    return from_the_start(marking.definitions, new_engine, with_rates, whole=marking.definitions.init)


@guarded()
def _values(parameters: Mapping[str, Number] | None) -> dict[str, Exact]:
    return {spelling(name): exact(value, f"parameter {name}") for name, value in (parameters or {}).items()}


def _model_of(source: Source, format: str, parameters: Mapping[str, Number] | None, properties: Source | None) -> Model:
    with guarded():
        model = Model(text_of(source, format, _values(parameters), properties))
    _warn(name_warnings(definitions) if (definitions := model._outline.definitions) else ())
    return model


def _warn(messages: Iterable[str]) -> None:
    for _, message in zip(range(_MOST_WARNINGS), messages, strict=False):
        warn(message, stacklevel=4)
