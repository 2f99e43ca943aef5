"""Marks, which keep apart what is congruent but must be counted apart.

*Twins* are instances that have congruent bodies of their own, such as `X = (1).Y` and `Z = (1).Y`. A state cannot tell
which of the two it holds, yet `count(X)` must leave out the components that are at `Z`. So Z's body gets a *mark*: one
more summand, which never fires and is never printed. A counted instance that is 0 gets one too, and so stays.

Only a twin that some count must leave out is marked. A model without such twins keeps the paper's classes.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import partial

from markovpi_eg.engines.interface import Engine
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import InputError
from markovpi_eg.language.bodies import Bodies
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import (
    Action,
    Call,
    Fault,
    Instance,
    Mark,
    Nil,
    Prefix,
    Sum,
    Term,
    action_of,
    is_test,
    subterms,
)
from markovpi_eg.measures.subjects import Constants, Count, Counted, Level, Naming, Pattern, Summed
from markovpi_eg.runtime.restarts import Restart, restarting
from markovpi_eg.statespace.options import Options


class NeedsMark(InputError):
    """A count needs a mark that a finished chain lacks."""


class Marking:
    """The marks of one job. They are added to `definitions` as its attempts find twins."""

    def __init__(self, plain: Definitions, counted: Mapping[Counted, Position], options: Options) -> None:
        self.counted = dict(counted)
        self.bodies = Bodies(plain)
        self.is_final = False
        self.plain, self.options, self.new_engine = plain, options, options.chosen_engine
        self._marked_bodies: dict[Instance, Term] = {}
        self._plain_engine: Engine | None = None
        self._marks: dict[Hashable, Mark] = {}
        self._components: dict[Instance, Sum] = {}
        self._complexes: dict[Instance, bool] = {}
        self._served: set[Instance] = set()
        self._naming = Naming([subject for subject in counted if isinstance(subject, Pattern)])
        self._mark_zeros([subject for subject in counted if isinstance(subject, Pattern)])
        features = plain.features
        is_lazy = features.has_matches or features.has_formulas or any(isinstance(its, Summed) for its in counted)
        self.definitions = plain.with_bodies(self._marked_body if is_lazy else self._marked_bodies.get)
        self.sees_fragments = False  # then no name may be pinned, and no optional law may drop one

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

    def keep_zeros(self, patterns: Iterable[Pattern]) -> None:
        """Mark the zeros among instances that a long sum names."""
        if not self.is_final and (zeros := self._mark_zeros(patterns)):
            raise Restart(f"`{zeros[0]}` is 0, and is counted")

    def add(self, counted: Mapping[Counted, Position]) -> None:
        """Take in counts that depend on the indices of an instance, and so show only with that."""
        if news := {subject: at for subject, at in counted.items() if subject not in self.counted}:
            self.counted |= news
            self._naming = Naming([subject for subject in self.counted if isinstance(subject, Pattern)])
            self.keep_zeros([subject for subject in news if isinstance(subject, Constants)])

    def is_complex(self, instance: Instance) -> bool:
        """Whether it unfolds to one restriction, so that a count of it is one of fragments."""
        if instance not in self._complexes:
            call = Call(instance, tuple([f"#{name.spelling}" for name in self.plain.parameters_of(instance)]))
            is_one = not (self.component_of(self.resolved(instance)) or self.bodies.is_zero(call))
            if is_one := is_one and not isinstance(self.plain.body(self.resolved(instance)), Fault):
                is_one = restarting(lambda: self.new_engine(Window(self.plain)), partial(_is_one_restriction, call))
            self._complexes[instance] = is_one
        return self._complexes[instance]

    def summed_zeros(self, naming: Naming, unfolded: Iterable[Instance]) -> list[tuple[Mark, Level]]:
        """What stays of the instances that are 0, with what each adds to a sum."""
        found = []
        for instance in dict.fromkeys([*unfolded, *self._marked_bodies]):
            if (levels := naming.levels(instance)) and (zero := self._summed_zero(instance)):
                if zero not in self._marks:
                    if self.is_final:
                        raise NeedsMark(f"`{zero}` is 0, so this chain has kept no trace of it")
                    self._mark(zero, zero)
                    if zero in self._served:
                        raise Restart(f"`{zero}` is 0, and is counted")
                found += [(self._marks[zero], level) for level in levels]
        return found

    def resolved(self, instance: Instance) -> Instance:
        """What an alias unfolds to. Any other instance stands for itself."""
        return self.bodies.callee(self.plain.body(instance)) or instance

    def component_of(self, instance: Instance) -> Sum | Prefix | None:
        """The sum in an instance's body, as an engine on the marked definitions sees it."""
        return self._components.get(instance) or self.bodies.component(self.plain.body(instance))

    def mark_of_zero(self, pattern: Pattern) -> Mark | None:
        """What stays of the instance that the pattern names, if that is 0."""
        if (zero := self._zero_of(pattern)) and zero not in self._marks:
            raise NeedsMark(f"`{zero}` is 0, so this chain has kept no trace of it")
        return zero and self._marks[zero]

    def keep_apart(self, twins: Mapping[Instance, frozenset[Count]], reason: str) -> None:
        """Mark instances after the counts that cover them, so that those which no count tells apart stay one."""
        if self.is_final:
            raise NeedsMark(f"{reason}, and this chain does not tell them apart")
        # Calls that are summands pass their marks on, which can make two marked sums alike again.
        is_stuck = self._marked_bodies.keys() >= twins.keys()
        for instance, counts in twins.items():
            if is_stuck or instance not in self._marked_bodies:
                self._mark(instance, instance if is_stuck else counts)
        raise Restart(f"{reason}; further twins keep turning up, past the limit of attempts to keep them apart")

    def _marked_body(self, instance: Instance) -> Term | None:
        """What a sum or a mismatch would lose is marked when an engine first asks for it."""
        if instance not in self._served:
            self._served.add(instance)
            if instance not in self._marked_bodies and (counts := self._naming(instance)):
                if self._naming.levels(instance) and self._summed_zero(instance) == instance:
                    self._mark(instance, instance)
                elif self._may_vanish(instance) and not self.options.laws:  # tags would keep it
                    self._mark(instance, counts)
        return self._marked_bodies.get(instance)

    def _summed_zero(self, instance: Instance) -> Instance | None:
        """Whose mark stays of an instance that is 0. An alias within the family is no instance of its own."""
        resolved = self.resolved(instance)
        if not self.bodies.is_zero(Call(instance, ())) or (resolved != instance and resolved[0] == instance[0]):
            return None
        return resolved if resolved in self._marks and instance not in self._marks else instance

    def _may_vanish(self, instance: Instance) -> bool:
        """Whether it is 0 at some names only."""
        summands: list[Term] = [component] if (component := self.component_of(instance)) else []
        for summand in summands:  # which grow meanwhile
            if isinstance(summand, Call):
                summands.append(self.plain.body(summand.instance))
            elif isinstance(summand, Sum) or action_of(summand) is Action.MATCH:
                summands += subterms(summand)
            elif not (is_test(summand) or isinstance(summand, Nil)):
                return False
        return any(is_test(summand) for summand in summands)

    def _mark_zeros(self, patterns: Iterable[Pattern]) -> list[Instance]:
        """Returns those that had no mark yet."""
        zeros = [zero for pattern in patterns if (zero := self._zero_of(pattern)) and zero not in self._marks]
        for zero in zeros:
            self._mark(zero, zero)
        return zeros

    def _zero_of(self, pattern: Pattern) -> Instance | None:
        named = pattern.instance
        return self.resolved(named) if named and self.bodies.is_zero(Call(named, ())) else None

    def _mark(self, instance: Instance, name: Hashable) -> None:
        mark = self._marks.setdefault(name, Mark(instance, parameters=self.plain.parameters_of(instance)))
        body = self.plain.body(instance)
        self._marked_bodies[instance] = marked = self.bodies.marked(body, mark)
        if isinstance(component := self.bodies.component(marked), Sum):
            self._components[instance] = component


def _is_one_restriction(call: Call, engine: Engine) -> bool:
    (state,) = engine.states([call])
    return [copies for _, copies in state] == [1] and engine.shapes([call]) == [None]
