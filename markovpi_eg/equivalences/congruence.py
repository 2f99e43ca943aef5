"""Whether two processes are congruent, and what can be said if they are not."""

from __future__ import annotations

from typing import TYPE_CHECKING

from markovpi_eg.engines.window import Window
from markovpi_eg.equivalences.difference import first_difference
from markovpi_eg.equivalences.truncation import TooLarge, Truncation
from markovpi_eg.errors import LimitError, ModelError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import Fault, Term, calls_in
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.table import Table

if TYPE_CHECKING:
    from markovpi_eg.engines.egraph.engine import EGraphEngine

_DEPTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
_MOST_CALLS = 5_000


def refuse_faults(term: Term, definitions: Definitions) -> None:
    """Raise the error of a faulty instance that the term holds."""
    held = list(dict.fromkeys(call.instance for call in calls_in(term, guarded_too=False)))
    seen = set(held)
    for instance in held:
        if isinstance(body := definitions.body(instance), Fault):
            raise ModelError(*body.error.args)
        fresh = dict.fromkeys(
            s.instance for s in definitions.calls(instance) if not s.guarded and s.instance not in seen
        )
        seen.update(fresh)
        held += fresh


def why_not_congruent(
    engine: EGraphEngine, left: Term, right: Term, options: Options, withheld: tuple[str, ...], explain: bool
) -> str | None:
    window = engine.window
    if engine.congruent(left, right):
        return None
    if not window.is_complete and not _differ_early(window.definitions, left, right, options):
        raise LimitError(
            "undecided: the two call more instances than the limit lets be unfolded, and look alike so far. "
            "If the calls do end, --max-instances raises the limit."
        )
    if withheld:
        return f"They are in different classes without {' and '.join(withheld)}."
    one, other = map(Table(engine).excerpt, engine.states([left, right]))
    reason = f"They are in different classes:\n  {one}\n  {other}"
    return f"{reason}\n{first_difference(engine, left, right)}" if explain else reason


def _differ_early(definitions: Definitions, left: Term, right: Term, options: Options) -> bool:
    """Whether the two differ so few prefixes down that no further unfolding can matter."""
    truncation, engine = Truncation(definitions, _MOST_CALLS), options.egraph(Window(definitions))
    try:
        return any(not engine.congruent(truncation.of(left, depth), truncation.of(right, depth)) for depth in _DEPTHS)
    except TooLarge:
        return False
