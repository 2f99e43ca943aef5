"""Which optional law would have helped a job that has reached a limit. Each is tried on the state found last."""

from __future__ import annotations

from contextlib import suppress

from egraph_rules.program import OPTIONAL_LAWS
from markovpi_eg.engines.interface import Budget, State
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import MpegError
from markovpi_eg.language.terms import New, Term
from markovpi_eg.runtime.model_warnings import held_warnings
from markovpi_eg.statespace.table import Table

_MOST_COMPONENTS, _MOST_TERMS = 1_000, 60_000


def law_hint(table: Table, state: State) -> str:
    """A line that names the option to try, or an empty text if no law would shrink this state."""
    sample: list[tuple[int, int]] = []
    components: list[tuple[int, int]] = []
    for fragment, copies in sorted(state, key=lambda entry: -entry[1])[:_MOST_COMPONENTS]:
        more = [(shape, count * min(copies, 2)) for shape, count in table.engine.components(fragment)]
        if sum(count for _, count in components + more) <= _MOST_COMPONENTS:
            sample.append((fragment, min(copies, 2)))
            components += more
    term, laws = table.term(tuple(sorted(sample))), table.engine.window.definitions.laws
    is_private = isinstance(term, New) or any(isinstance(table.fragment_term(fragment), New) for fragment, _ in sample)
    size, shapes = sum(count for _, count in components), len(dict(components))
    with held_warnings(), suppress(MpegError):
        if is_private and "garbage" not in laws and sum(_components(table, term, laws | {"garbage"}).values()) < size:
            return "\nSome components wait where nobody can answer. --with garbage removes those."
        # Where calls go on and on, an answer would take long, and those laws seldom end that.
        trials = {"--with fold": laws | {"fold"}, "--reduce": frozenset(OPTIONAL_LAWS)} if table.is_complete else {}
        for option, added in trials.items():
            if shapes > 1 and added != laws and len(_components(table, term, added)) < shapes:
                return f"\nSome components behave alike. {option} makes those one."
    return ""


def _components(table: Table, term: Term, laws: frozenset[str]) -> dict[int, int]:
    """How many components of each shape the term has under these laws."""
    from markovpi_eg.engines.egraph.congruence import Congruence

    if table.readings:
        definitions, term = table.readings.under_laws(laws, term)
    else:
        definitions = table.engine.window.definitions.with_laws(laws)
    engine, found = Congruence(Window(definitions), Budget(_MOST_TERMS)), dict[int, int]()
    for fragment, copies in engine.states([term])[0]:
        for shape, count in engine.components(fragment):
            found[shape] = found.get(shape, 0) + copies * count
    return found
