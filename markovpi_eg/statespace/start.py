"""The initial state, and which of the names restricted around it can be kept out of the fragments.

Such a *pinned* name acts as a global channel, so that the system does not become one large fragment. That changes no
class as long as no renaming could exchange it with another private name. This holds if no other name ever stands in
the same place of the same component, which is checked as fragments turn up; else the work starts over without it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from markovpi_eg.engines.interface import BudgetSpent, Engine, State, state_of
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import NoChainError
from markovpi_eg.language.bodies import Bodies
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import NIL, Call, Copies, Local, Name, New, Par, Term, parallel, restricted, substitute
from markovpi_eg.runtime.restarts import Restart, restarting
from markovpi_eg.statespace.growth import term_limit
from markovpi_eg.statespace.table import Table

if TYPE_CHECKING:
    from markovpi_eg.engines.egraph.engine import EGraphEngine

Result = TypeVar("Result")
SomeEngine = TypeVar("SomeEngine", bound=Engine)

_MOST_OPENED = 100_000  # calls at the top of `init`; the engine takes any further ones whole


class Start:
    """`init` as its outermost restrictions and the populations under them."""

    def __init__(self, definitions: Definitions) -> None:
        self.names: list[Local] = []
        self._populations: list[tuple[Term, int]] = []
        pending: list[tuple[Term, dict[Local, Name], int]] = [(definitions.init, {}, 1)]
        for term, names, copies in pending:
            match term:
                case Par(parts):
                    pending += [(part, names, copies) for part in parts]
                case Copies(count, body):
                    pending.append((body, names, copies * count))
                case New(bound, body) if copies == 1:
                    fresh = {name: Local(name.spelling, name.rate) for name in bound}
                    self.names += fresh.values()
                    pending.append((body, {**names, **fresh}, 1))
                case Call(instance, arguments) if len(pending) < _MOST_OPENED and _is_composite(term, definitions):
                    given = [names.get(name, name) if isinstance(name, Local) else name for name in arguments]
                    inner = dict(zip(definitions.parameters_of(instance), given, strict=True))
                    pending.append((definitions.body(instance), inner, copies))
                case _:
                    self._populations.append((substitute(term, names) if names else term, copies))

    def state(self, engine: Engine, pinned: Collection[Local] = ()) -> State:
        engine.window.admit(term for term, _ in self._populations)
        bound = dict.fromkeys(name for name in self.names if name not in pinned)
        apart: list[tuple[Term, int]] = []
        together: list[tuple[Term, int]] = []
        for population in self._populations:
            (apart if bound.keys().isdisjoint(engine.window.free(population[0])) else together).append(population)
        if together:
            apart.append((restricted(bound, parallel(together)), 1))
        states = engine.states([term for term, _ in apart])
        return state_of((f, n * copies) for state, (_, copies) in zip(states, apart, strict=True) for f, n in state)


class PinCheck:
    def __init__(self, engine: EGraphEngine, table: Table) -> None:
        self._engine, self._table = engine, table
        self._holders: dict[object, Local | None] = {}
        self._checked = 0

    def __call__(self) -> None:
        """Restart without each pin that a fragment loaded since the last check could exchange with another name."""
        rows = self._table.rows
        clashes: set[Local | None] = set()
        for fragment in islice(reversed(rows), len(rows) - self._checked) if self._table.pinned else ():
            for role, name in self._engine.roles(fragment):
                if (holder := self._holders.setdefault(role, name)) is not name:
                    clashes |= {holder, name}
        self._checked = len(rows)
        if clashes:
            self._table.pinned[:] = [name for name in self._table.pinned if name not in clashes]
            raise Restart("some of the names restricted around `init` can change places", keeps_engine=True)


def from_the_start(
    definitions: Definitions,
    new_engine: Callable[[Window], SomeEngine],
    work: Callable[[SomeEngine, Table, State], Result],
    *,
    may_pin: bool = False,
    whole: Term | None = None,
) -> Result:
    """Do work on the initial state, and again after each `Restart`.

    With `whole`, start from that term, as the laws alone take it apart, and keep the delays that are pre-empted.
    """
    start = None if whole else Start(definitions)
    pinned = list(start.names if start and may_pin else ())

    def attempt(engine: SomeEngine) -> Result:
        table = Table(engine, pinned, preempted=whole is not None)
        try:
            result = work(
                engine, table, start.state(engine, set(pinned)) if start else engine.states([whole or NIL])[0]
            )
        except BudgetSpent as spent:
            raise term_limit(table, spent) from None
        except NoChainError:
            _check_numbering(engine)
            raise
        _check_numbering(engine)
        return result

    return restarting(lambda: new_engine(Window(definitions)), attempt)


def _check_numbering(engine: Engine) -> None:
    if engine.has_merged():
        raise Restart("a wider window shows that two fragments are congruent", keeps_engine=True)


def _is_composite(term: Term, definitions: Definitions) -> bool:
    while isinstance(term, Call):
        term = definitions.body(term.instance)
    return isinstance(term, Par | Copies | New) and not Bodies(definitions).component(term)
