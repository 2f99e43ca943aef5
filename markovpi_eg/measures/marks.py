"""Marks, which keep apart what is congruent but must be counted apart.

*Twins* are instances that have congruent bodies of their own, such as `X = (1).Y` and `Z = (1).Y`. A state cannot tell
which of the two it holds, yet `count(X)` must leave out the components that are at `Z`. So Z's body gets a *mark*: one
more summand, which never fires and is never printed. A counted instance that is 0 gets one too, and so stays.

Only a twin that some count must leave out is marked. A model without such twins keeps the paper's classes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping

from markovpi_eg.engines.interface import Engine
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import InputError
from markovpi_eg.language.bodies import Bodies
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Call, Instance, Mark, Prefix, Sum, Term
from markovpi_eg.measures.subjects import Constants, Counted
from markovpi_eg.runtime.restarts import Restart


class NeedsMark(InputError):
    """A count needs a mark that a finished chain lacks."""


class Marking:
    """The marks of one job. They are added to `definitions` as its attempts find twins."""

    def __init__(
        self, plain: Definitions, counted: Mapping[Counted, Position], new_engine: Callable[[Window], Engine]
    ) -> None:
        self.counted = counted
        self.bodies = Bodies(plain)
        self.is_final = False
        self._marked_bodies: dict[Instance, Term] = {}
        self.definitions = plain.with_bodies(self._marked_bodies.get)
        self.plain, self.new_engine = plain, new_engine
        self._plain_engine: Engine | None = None
        self._marks: dict[Hashable, Mark] = {}
        self._components: dict[Instance, Sum] = {}
        self._mark_zeros([subject for subject in counted if isinstance(subject, Constants)])

    @property
    def has_marks(self) -> bool:
        return bool(self._marked_bodies)

    def plain_engine(self, like: Window) -> Engine:
        """An engine for the paper's congruence, in which no mark exists."""
        stand_ins = like.definitions.stand_ins
        if not self._plain_engine or self._plain_engine.window.definitions.stand_ins is not stand_ins:
            self._plain_engine = self.new_engine(Window(self.plain.with_stand_ins(stand_ins)))
        return self._plain_engine

    def forget_plain_engine(self) -> None:
        self._plain_engine = None

    def keep_zeros(self, patterns: Iterable[Constants]) -> None:
        """Mark the zeros among instances that a long sum names."""
        if not self.is_final and (zeros := self._mark_zeros(patterns)):
            raise Restart(f"`{zeros[0]}` is 0, and is counted")

    def resolved(self, instance: Instance) -> Instance:
        """What an alias unfolds to. Any other instance stands for itself."""
        return self.bodies.callee(self.plain.body(instance)) or instance

    def component_of(self, instance: Instance) -> Sum | Prefix | None:
        """The sum in an instance's body, as an engine on the marked definitions sees it."""
        return self._components.get(instance) or self.bodies.component(self.plain.body(instance))

    def mark_of_zero(self, pattern: Constants) -> Mark | None:
        """What stays of the instance that the pattern names, if that is 0."""
        if (zero := self._zero_of(pattern)) and zero not in self._marks:
            raise NeedsMark(f"`{zero}` is 0, so this chain has kept no trace of it")
        return zero and self._marks[zero]

    def keep_apart(self, twins: Mapping[Instance, frozenset[Constants]], reason: str) -> None:
        """Mark instances after the counts that cover them, so that those which no count tells apart stay one."""
        if self.is_final:
            raise NeedsMark(f"{reason}, and this chain does not tell them apart")
        # Calls that are summands pass their marks on, which can make two marked sums alike again.
        is_stuck = self._marked_bodies.keys() >= twins.keys()
        for instance, counts in twins.items():
            if is_stuck or instance not in self._marked_bodies:
                self._mark(instance, instance if is_stuck else counts)
        raise Restart(f"{reason}; further twins keep turning up, past the limit of attempts to keep them apart")

    def _mark_zeros(self, patterns: Iterable[Constants]) -> list[Instance]:
        """Returns those that had no mark yet."""
        zeros = [zero for pattern in patterns if (zero := self._zero_of(pattern)) and zero not in self._marks]
        for zero in zeros:
            self._mark(zero, zero)
        return zeros

    def _zero_of(self, pattern: Constants) -> Instance | None:
        named = pattern.instance
        return self.resolved(named) if named and self.bodies.is_zero(Call(named, ())) else None

    def _mark(self, instance: Instance, name: Hashable) -> None:
        body, mark = self.plain.body(instance), self._marks.setdefault(name, Mark(instance))
        self._marked_bodies[instance] = marked = self.bodies.marked(body, mark)
        if isinstance(component := self.bodies.component(marked), Sum):
            self._components[instance] = component
