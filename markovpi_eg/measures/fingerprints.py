"""A cheap test that rules out most lookalikes of a component, whatever names it will be given.

A *fingerprint* is a hash of a term's first prefixes, without their names. `a<>.(1).0 + b()` and `x() + y<>.(1).0` have
the same one, so they could be congruent. `a<>.(2).0 + b()` has another.
"""

from __future__ import annotations

from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import Action, Call, Copies, Instance, Prefix, Term, rate_of, subterms
from markovpi_eg.measures.coverage import Coverage, Lookalike

_DEPTH = 4  # in prefixes


class Fingerprints:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._hashes: dict[tuple[Term | Instance, int], int] = {}
        self._counted: dict[int, dict[Instance | None, list[Lookalike]]] = {}  # by fingerprint and `body_of`

    def index(self, coverage: Coverage) -> None:
        self._counted = {}
        for instance in coverage.counted:
            by_body = self._counted.setdefault(self._hash(Call(instance, ()), _DEPTH), {})
            for lookalike in coverage.as_lookalikes(instance):
                by_body.setdefault(lookalike.body_of, []).append(lookalike)

    def candidates(self, term: Term, owner: Instance | None) -> list[Lookalike]:
        """At least the lookalikes that could make a component count."""
        by_body = self._counted.get(self._hash(term, _DEPTH), {})
        return [lookalike for body in ((owner, None) if owner else by_body) for lookalike in by_body.get(body, ())]

    def _hash(self, term: Term, depth: int) -> int:
        key = term.instance if isinstance(term, Call) else term, depth
        if key not in self._hashes:
            if isinstance(term, Call):
                found = self._hash(self._definitions.body(term.instance), depth)
            elif isinstance(term, Prefix):
                action = term.action is Action.OUTPUT, term.action is Action.TAU, term.arity, rate_of(term)
                found = hash((*action, self._hash(term.then, depth - 1) if depth else 0))
            else:
                found = sum([self._hash(part, depth) for part in subterms(term)])
                found *= term.count if isinstance(term, Copies) else 1
            self._hashes[key] = found
        return self._hashes[key]
