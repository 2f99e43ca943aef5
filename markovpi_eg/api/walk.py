"""A walk through a model: by calls, or in a browser."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

from markovpi_eg.errors import ModelError, MpegError
from markovpi_eg.language.terms import Distribution
from markovpi_eg.measures.evaluation import IN_SOME_STATE
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.statespace.classes import describe_stuck

if TYPE_CHECKING:
    from collections.abc import Callable

    from markovpi_eg.configurations.quotient import ClassTransition
    from markovpi_eg.language.source import Source
    from markovpi_eg.walks.walker import Walker, WalkPosition


class Step:
    """A transition of a walk. It stands for all that lead to the same class in the same way."""

    def __init__(self, source: WalkPosition, transition: ClassTransition) -> None:
        self._configuration, self._option = source.configuration, transition
        #: The component that acts, or the sender or joint input and then its partners; and what each becomes.
        self.actors: list[str] = transition.actor_texts
        self.results: list[str] = transition.results
        self.channel: str | None = transition.channel
        self.event: str | None = transition.event
        rate = transition.rate
        #: None for a reduction, and for a general delay. That has a distribution, such as `~fixed(1)`.
        self.rate: Fraction | None = None if rate is None or isinstance(rate, Distribution) else Fraction(rate)
        self.distribution: str | None = rate.text if isinstance(rate, Distribution) else None
        self.multiplicity: int = transition.multiplicity
        #: Below 1 for a branch of a probabilistic choice.
        self.probability: Fraction = Fraction(transition.probability)
        self.is_preempted: bool = source.is_preempted(transition)

    @cached_property
    @guarded()
    def target(self) -> str:
        return self._option.after(self._configuration).text

    @guarded()
    def __repr__(self) -> str:
        return self._option.text() + " (pre-empted)" * self.is_preempted


class Walk:
    """A way from `init`, in which private names keep their spelling. Get one from `Model.walk`."""

    def __init__(self, walker: Walker, source: Source) -> None:
        self._walker, self._source = walker, source

    @property
    @guarded()
    def term(self) -> str:
        return self._here.configuration.text

    @property
    @guarded()
    def transitions(self) -> list[Step]:
        """Reductions first. `take` numbers them from 1."""
        return [Step(self._here, transition) for transition in self._here.transitions]

    @property
    @guarded()
    def trace(self) -> list[Step]:
        positions = self._walker.positions
        return [Step(last, here.came_by) for last, here in pairwise(positions) if here.came_by]

    @property
    def measures(self) -> dict[str, float | None]:
        """None in a vanishing state, and where a measure has no value."""
        return self._walker.measures(self._here)

    @property
    def offers(self) -> list[str]:
        """What an environment could answer: `a!` is an output on a global channel, and `a?` an input."""
        return list(self._here.offers)

    @guarded()
    def take(self, number: int) -> Step:
        self._walker.take(number)
        return self._last_step()

    @guarded()
    def random(self) -> Step:
        """Take a delay as the race would, or any redex with equal probability."""
        self._walker.take_any()
        return self._last_step()

    def back(self) -> None:
        self._walker.go_back(1)

    def explore(self, port: int = 0, on_ready: Callable[[str], object] = print) -> None:
        """Serve a page for this walk on loopback, until Ctrl-C or the page's button. `on_ready` gets its address."""
        from markovpi_eg.walks.server import serve
        from markovpi_eg.walks.view import View

        with guarded():
            serve(View(self._walker, self._source), port, on_ready)

    def __repr__(self) -> str:
        """The state, its measures and its numbered transitions."""
        lines, steps = [self.term], self.transitions
        if known := [f"{name} = {value:.10g}" for name, value in self.measures.items() if value is not None]:
            lines.append(f"  {', '.join(known)}")
        for name, value in self._here.values.items():
            if isinstance(value, MpegError):
                cause = value.cause if isinstance(value, ModelError) else str(value).partition("\n")[0]
                lines.append(f"  {name} has no value: {cause.removesuffix(IN_SOME_STATE)}")
        lines += [f"{number:>{len(str(len(steps))) + 2}}. {step}" for number, step in enumerate(steps, 1)]
        return "\n".join(lines if steps else [*lines, f"  {describe_stuck(self.offers)}"])

    @property
    def _here(self) -> WalkPosition:
        return self._walker.positions[-1]

    def _last_step(self) -> Step:
        last, here = self._walker.positions[-2:]
        assert here.came_by
        return Step(last, here.came_by)
