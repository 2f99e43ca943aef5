"""The errors and warnings about counts: what cannot be seen in a class, and what is counted though it is not named.

`count(A)` is an error if `A = a<> | b<>`, since a state does not remember that the two belong together.
"""

from __future__ import annotations

from collections.abc import Mapping

from markovpi_eg.language.bodies import Bodies
from markovpi_eg.language.source import Position
from markovpi_eg.language.terms import Instance
from markovpi_eg.measures.coverage import Coverage, ShapeSource
from markovpi_eg.measures.subjects import Pattern, Summed, written_as
from markovpi_eg.measures.unmarked import BodyForm

_MOST_WARNINGS = 20


def check_patterns(coverage: Coverage) -> list[tuple[Position, str, str]]:
    """Raises the first error. Returns the warnings about what wildcards leave out, each with its cause and its fix."""
    forms: dict[Pattern, dict[Instance, BodyForm]] = {pattern: {} for pattern in coverage.patterns}
    for instance, counts in coverage.counted.items():
        for count in counts:
            forms[written_as(count)][instance] = coverage.unmarked.form(instance)
    warnings = []
    for pattern, at in coverage.patterns.items():
        name, is_sum = pattern.name, isinstance(pattern, Summed)
        for instance, form in forms[pattern].items():
            if form is BodyForm.SEVERAL or (is_sum and form is BodyForm.COMPLEX):
                whole = "one sum" if is_sum else "one sum, nor to one restriction"
                cause = f"`{instance}` does not unfold to {whole}, so it cannot be seen in a congruence class"
                raise at.error(cause, f"Put an output beside it, as in `{name} = c<> | ...`, and use `count(c!)`.")
        if name in coverage.uncalled and not pattern.instance:
            cause = f"nothing calls `{name}`, so it is counted only at the indices that other constants have"
            warnings.append((at, cause, f"For others, name them: `sum i in a..b: count({name}[i])`."))
        if isinstance(pattern, Summed):
            _check_aliases(pattern, at, coverage)
        elif not pattern.instance and (zeros := [i for i, form in forms[pattern].items() if form is BodyForm.ZERO]):
            if len(zeros) == len(forms[pattern]):
                cause = f"each instance of `{name}` that this matches is 0, so it cannot be seen by a wildcard"
                raise at.error(cause, f"Name it with all its indices: `count({zeros[0]})`.")
            cause = f"`{zeros[0]}` is 0, so it cannot be seen by a wildcard; the other instances are counted"
            warnings.append((at, cause, f"To count it, name it with all its indices: `count({zeros[0]})`."))
    return warnings


def _check_aliases(summed: Summed, at: Position, coverage: Coverage) -> None:
    """Aliases of one instance of another family must add the same value."""
    bodies, first = coverage.unmarked.bodies, dict[Instance, Instance]()
    for alias in [instance for instance in coverage.window.unfolded if instance.constant == summed.name]:
        body = bodies.resolved(alias)
        if body.constant != summed.name and not bodies.unfolds_to_zero(body):
            other = first.setdefault(body, alias)
            if summed.level(other.indices) != summed.level(alias.indices):
                cause = f"`{other}` and `{alias}` are both just `{body}`, so this sum cannot tell them apart"
                raise at.error(cause, f"Give `{summed.name}` a body of its own there.")


class LookalikeWarnings:
    """Says once what is counted only because it is congruent."""

    def __init__(self, bodies: Bodies) -> None:
        self._bodies = bodies
        self._warned: set[object] = set()

    def warn(self, source: ShapeSource, patterns: Mapping[Pattern, Position]) -> None:
        for count, instance, body_of in source.lookalikes:
            for place in source.places:
                cause = f"this term is congruent to `{instance}`, so `{count}` counts it"
                fix = "If that is meant, call the constant here. If not, give the term a constant of its own."
                self._warn(place, place, cause, fix)
            for twin in source.owners:
                if body_of is None and twin != self._bodies.resolved(instance):
                    cause = f"`{twin}` is congruent to `{instance}`, so this counts it"
                    fix = f"Since nothing calls `{instance.constant}`, it stands for all that is congruent to it."
                    self._warn((instance.constant, twin.constant), patterns[written_as(count)], cause, fix)

    def _warn(self, subject: object, at: Position, cause: str, fix: str) -> None:
        if subject not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(subject)
            at.warn(cause, fix)
