"""The limits on a state space, and messages that say what keeps growing."""

from __future__ import annotations

from markovpi_eg.engines.interface import BudgetSpent, State
from markovpi_eg.errors import LimitError
from markovpi_eg.language import limits
from markovpi_eg.language.printer import excerpt
from markovpi_eg.statespace.law_hints import law_hint
from markovpi_eg.statespace.table import Table

COMPILED_STATES = 10_000_000
INTERPRETED_STATES = 1_000_000
CHECKED_STATES = 100_000  # by the labelled semantics
# States can be wide, or have many transitions. These bound the memory that each allowed state may bring.
ENTRIES_PER_STATE = 25
FEWEST_ENTRIES = 20_000_000


class Growth(LimitError):
    """The tangible states have met a limit."""


def most_entries(max_states: int) -> int:
    """How many transitions and fragments, together, the states may hold."""
    return max(FEWEST_ENTRIES, ENTRIES_PER_STATE * max_states)


def state_limit(table: Table, max_states: int, first: State, last: State, is_vanishing: bool = False) -> LimitError:
    what = "reductions go on without time passing, past the limit" if is_vanishing else "the model reached the limit"
    return (LimitError if is_vanishing else Growth)(
        f"{what} that --max-states {max_states} sets. {_diagnosis(table, first, last)}"
    )


def term_limit(table: Table, spent: BudgetSpent) -> LimitError:
    """Where the instances have cost the terms, the model may well be finite, and is not said to grow."""
    if (instances := len(table.engine.window.unfolded)) > limits.WINDOW_INSTANCES and not table.plain_instances:
        return LimitError(f"{spent}. The engine has built a term for each of {instances:,} instances, one by one.")
    ends = table.ends()
    return Growth(f"{spent}. {_diagnosis(table, *ends)}") if ends else spent


def check_copies(table: Table, state: State) -> None:
    for fragment, copies in state:
        if copies > limits.COPIES:
            raise copies_limit(table, fragment)


def copies_limit(table: Table, fragment: int) -> LimitError:
    name = excerpt(table.fragment_term(fragment))
    return LimitError(f"the population of {name} keeps growing, past the limit of {limits.COPIES:,} copies")


def _diagnosis(table: Table, first: State, last: State) -> str:
    return what_grows(table, first, last) + law_hint(table, last)


def what_grows(table: Table, first: State, last: State) -> str:
    def size(fragment: int) -> int:
        return sum(copies for _, copies in table.engine.components(fragment))

    if last and size(largest := max((f for f, _ in last), key=size)) > max([3, *[2 * size(f) for f, _ in first]]):
        return f"One fragment keeps growing, to {size(largest):,} components: {excerpt(table.fragment_term(largest))}"
    if sum(copies for _, copies in last) > 2 * sum(copies for _, copies in first):
        before = dict(first)
        fragment, copies = max(last, key=lambda entry: entry[1] - before.get(entry[0], 0))
        if copies > 1:
            return f"The population of {excerpt(table.fragment_term(fragment))} keeps growing, to {copies:,} copies."
    growing = "" if table.is_complete else "An index keeps growing, and may or may not have an end. "
    return f"{growing}The last state found is {table.excerpt(last)}"
