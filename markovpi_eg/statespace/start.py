"""The initial state, and one attempt at the work that starts from it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TypeVar

from markovpi_eg.engines.interface import BudgetSpent, Engine, State, state_of
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import NoChainError
from markovpi_eg.language.bodies import Bodies
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import Call, Copies, Local, Name, New, Par, Term, parallel, restricted, substitute
from markovpi_eg.runtime.restarts import Restart, restarting
from markovpi_eg.statespace.growth import term_limit
from markovpi_eg.statespace.table import Table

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


def from_the_start(
    definitions: Definitions,
    new_engine: Callable[[Window], SomeEngine],
    work: Callable[[SomeEngine, Table, State], Result],
    *,
    whole: Term | None = None,
) -> Result:
    """Do work on the initial state, and again after each `Restart`.

    With `whole`, start from that term, as the laws alone take it apart, and keep the delays that are pre-empted.
    """

    def attempt_with(engine: SomeEngine) -> Result:
        table = Table(engine, preempted=whole is not None)
        return attempt(
            table, lambda: work(engine, table, engine.states([whole])[0] if whole else Start(definitions).state(engine))
        )

    return restarting(lambda: new_engine(Window(definitions)), attempt_with)


def attempt(table: Table, work: Callable[[], Result]) -> Result:
    """Neither a result nor a race is final before the numbers of the fragments are known to stand."""
    try:
        result = work()
    except BudgetSpent as spent:
        raise term_limit(table, spent) from None
    except NoChainError:
        check_numbering(table.engine)
        raise
    check_numbering(table.engine)
    return result


def check_numbering(engine: Engine) -> None:
    if engine.has_merged():
        raise Restart("a wider window shows that two fragments are congruent", keeps_engine=True)


def _is_composite(term: Term, definitions: Definitions) -> bool:
    while isinstance(term, Call):
        term = definitions.body(term.instance)
    return isinstance(term, Par | Copies | New) and not Bodies(definitions).component(term)
