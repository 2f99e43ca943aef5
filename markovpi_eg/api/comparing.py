"""The answers that rest on an equivalence: whether two processes have it, and a transition system up to it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from egraph_rules.program import OPTIONAL_LAWS
from markovpi_eg.api.process_results import Comparison, ProofStep, TransitionSystem
from markovpi_eg.engines.interface import Engine
from markovpi_eg.engines.window import Window
from markovpi_eg.equivalences.congruence import why_not_congruent
from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.language import limits
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import Term
from markovpi_eg.runtime.restarts import restarting
from markovpi_eg.statespace.growth import CHECKED_STATES
from markovpi_eg.statespace.options import Options

if TYPE_CHECKING:
    from collections.abc import Callable

    from markovpi_eg.engines.egraph.engine import EGraphEngine


@dataclass(frozen=True)
class Comparing:
    definitions: Definitions
    left: Term
    right: Term
    options: Options
    max_instances: int | None

    def compare(self, by: str, withheld: tuple[str, ...], explain: bool) -> Comparison:
        left, right, options = self.left, self.right, self.options
        if by not in ("congruence", "strong", "weak"):
            raise InputError(f"there is no equivalence `{by}`. Choose congruence, strong or weak.")
        if withheld and by != "congruence":
            raise InputError("--without goes with congruence only: the labelled semantics uses no law")
        if explain and (withheld or by != "congruence"):
            raise InputError(
                "--explain derives a congruence by all the laws, so it goes with neither --by nor --without"
            )

        if by == "congruence":
            reason = restarting(
                self._engines(options.laws, withheld),
                lambda engine: why_not_congruent(engine, left, right, options, withheld, explain),
            )
        else:
            from markovpi_eg.equivalences.bisimulation.decision import distinguish

            reason = restarting(
                partial(_open_engine, self.definitions, options, self.max_instances),
                lambda engine: distinguish(engine, left, right, by == "weak", options.max_states or CHECKED_STATES),
            )
        if reason or not explain:
            return Comparison(reason is None, reason or "")
        if needed := self._needed_laws():
            return Comparison(True, "", needs=needed)
        from markovpi_eg.equivalences.proofs.derivation import derive

        lines = derive(left, right, self.definitions, options.budget())
        return Comparison(True, "", tuple([ProofStep(line.law, line.text, line.changed) for line in lines]))

    def _needed_laws(self) -> tuple[str, ...]:
        """Optional laws that suffice, and of which none can be left out."""
        needed = self.options.laws
        for law in [law for law in reversed(OPTIONAL_LAWS) if law in needed]:
            with suppress(LimitError):
                if restarting(self._engines(needed - {law}), lambda engine: engine.congruent(self.left, self.right)):
                    needed -= {law}
        return tuple([law for law in OPTIONAL_LAWS if law in needed])

    def _engines(self, laws: frozenset[str], withheld: tuple[str, ...] = ()) -> Callable[[], EGraphEngine]:
        definitions, most = self.definitions.with_laws(laws), self.max_instances or limits.MAX_INSTANCES
        return lambda: self.options.egraph(Window(definitions, most), withheld)


def transition_system(definitions: Definitions, term: Term, options: Options, minimise: str | None) -> TransitionSystem:
    from markovpi_eg.equivalences.bisimulation.systems import open_system

    if minimise not in (None, "strong", "weak"):
        raise InputError(f"there is no bisimilarity `{minimise}`. Choose strong or weak.")
    work = partial(open_system, term=term, minimise=minimise, max_states=options.max_states or CHECKED_STATES)
    return TransitionSystem(restarting(partial(_open_engine, definitions, options), work))


def _open_engine(definitions: Definitions, options: Options, max_instances: int | None = None) -> Engine:
    """For open systems. By default it is the kernel's, with no name pinned and every move listed."""
    window = Window(definitions.with_laws(options.laws), max_instances or limits.MAX_INSTANCES)
    if options.engine != "egraph":
        return options.chosen_engine(window)
    from markovpi_eg.engines.egraph.outlines import ShapeEngine
    from markovpi_eg.kernel.fragments.catalogue import Cataloguer
    from markovpi_eg.kernel.fragments.engine import FragmentEngine

    return FragmentEngine(Cataloguer(ShapeEngine(window, options.budget()), ()), lists_all=True)
