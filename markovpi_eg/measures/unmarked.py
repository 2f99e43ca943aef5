"""The model as the paper sees it, with no marks and no optional laws. What a count covers is decided here alone.

With `A = (1).A; B = (1).B;`, the law `fold` makes A and B one, and a mark on A would tell it from `(1).A`. Neither may
change what `count(A)` means, so such questions go to an engine of their own. It is made when it is first needed.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property
from typing import TypeVar

from markovpi_eg.engines.egraph.outlines import ShapeEngine
from markovpi_eg.engines.interface import Engine
from markovpi_eg.engines.window import Window
from markovpi_eg.language.bodies import Bodies
from markovpi_eg.language.definitions import Definitions, StandIns
from markovpi_eg.language.terms import Call, Fault, Instance
from markovpi_eg.runtime.restarts import Restart, restarting
from markovpi_eg.statespace.options import Options

Answer = TypeVar("Answer")


class BodyForm(Enum):
    """What an instance unfolds to."""

    ZERO = auto()
    COMPONENT = auto()
    COMPLEX = auto()  # one restriction, which is counted as a whole fragment
    SEVERAL = auto()  # parts side by side, which no class holds together


class Unmarked:
    def __init__(self, definitions: Definitions, options: Options) -> None:
        self.definitions, self.bodies, self._options = definitions, Bodies(definitions), options
        self._forms: dict[Instance, BodyForm] = {}
        self.window = Window(definitions)

    @cached_property
    def engine(self) -> Engine | ShapeEngine:
        """Use it inside `ask`. A job on the canonical engine needs no e-graph here either."""
        if self._options.engine == "canonical":
            return self._options.chosen_engine(self.window)
        return ShapeEngine(self.window, self._options.budget())

    def ask(self, question: Callable[[], Answer]) -> Answer:
        """A restart replaces `window` and `engine`, and leaves the job's own work as it is."""
        try:
            return question()
        except Restart:
            return restarting(lambda: self._start_afresh(self.window.definitions.stand_ins), lambda _: question())

    def use_stand_ins(self, stand_ins: StandIns | None) -> None:
        """Spare the engine the instances that the kernel evaluates itself."""
        if stand_ins is not self.window.definitions.stand_ins:
            self._start_afresh(stand_ins)

    def form(self, instance: Instance) -> BodyForm:
        if instance not in self._forms:
            self._forms[instance] = self.ask(lambda: self._form(instance))
        return self._forms[instance]

    def _form(self, instance: Instance) -> BodyForm:
        resolved = self.bodies.resolved(instance)
        if self.bodies.component_of(resolved) or isinstance(self.definitions.body(resolved), Fault):
            return BodyForm.COMPONENT
        if self.bodies.unfolds_to_zero(instance):
            return BodyForm.ZERO
        # Only an engine knows whether a restriction is dropped with an argument.
        call = Call(instance, tuple([f"#{name.spelling}" for name in self.definitions.parameters_of(instance)]))
        if self.engine.shapes([call]) != [None]:
            return BodyForm.COMPONENT
        (state,) = self.engine.states([call])
        return BodyForm.COMPLEX if [copies for _, copies in state] == [1] else BodyForm.SEVERAL

    def _start_afresh(self, stand_ins: StandIns | None) -> None:
        self.window = Window(self.definitions.with_stand_ins(stand_ins))
        vars(self).pop("engine", None)
