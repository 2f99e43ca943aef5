"""How a model is explored: by which engine, under which scheduler and laws, and within which limits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from markovpi_eg.engines.interface import MAX_TERMS, Budget, Engine
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import InputError

if TYPE_CHECKING:
    from markovpi_eg.engines.egraph.engine import EGraphEngine


@dataclass(frozen=True)
class Options:
    """None stands for the default."""

    engine: str = "egraph"
    scheduler: str | None = None
    max_states: int | None = None
    max_terms: int | None = None
    jobs: int | None = None  # the cores that a build may use
    laws: frozenset[str] = frozenset()  # the optional ones
    phases: int | None = None  # the most that stand for a general delay
    is_exact: bool = False  # whether the answers are to be fractions

    def __post_init__(self) -> None:
        if self.engine not in ("egraph", "saturation", "canonical"):
            raise InputError(f"there is no engine `{self.engine}`. The engines are egraph, saturation and canonical.")
        if self.scheduler not in (None, "uniform"):
            raise InputError(f"there is no scheduler `{self.scheduler}`. The only one is uniform.")
        if self.laws and self.engine == "canonical":
            raise InputError("the canonical engine knows only the paper's laws. --with and --reduce need the e-graph.")
        for option, value in (
            ("--max-states", self.max_states),
            ("--max-terms", self.max_terms),
            ("--jobs", self.jobs),
            ("--phases", self.phases),
        ):
            if value is not None and value < 1:
                raise InputError(f"{option} must be at least 1")

    @property
    def is_uniform(self) -> bool:
        return self.scheduler == "uniform"

    def budget(self) -> Budget:
        return Budget(self.max_terms or MAX_TERMS)

    def egraph(self, window: Window, withheld: tuple[str, ...] = ()) -> EGraphEngine:
        from markovpi_eg.engines.egraph.engine import EGraphEngine

        return EGraphEngine(window, self.budget(), withheld)

    def chosen_engine(self, window: Window) -> Engine:
        """The engine that decides each whole fragment by itself, without the kernel."""
        if self.engine != "canonical":
            return self.egraph(window)
        from markovpi_eg.engines.canonical.engine import CanonicalEngine

        return CanonicalEngine(window, self.budget())
