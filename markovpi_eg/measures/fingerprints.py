"""A cheap test that rules out most lookalikes of a component, whatever names it will be given.

A *fingerprint* is a hash of a term's first prefixes, without their names. `a<>.(1).0 + b()` and `x() + y<>.(1).0` have
the same one, so they could be congruent. `a<>.(2).0 + b()` has another.

Names can decide a match, and so change the hash: `[x=y] a<>` may become `a<>`. Near a match, two terms could be
congruent if each may have all the actions that the other is sure to have.
"""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import NIL, Action, Call, Copies, Instance, Prefix, Term, is_test, rate_of, subterms
from markovpi_eg.measures.coverage import Coverage, Lookalike

_DEPTH = 4  # in prefixes


class _Fingerprint(NamedTuple):
    hashed: int | None  # It is None near a match.
    # Actions with their depths. They are kept only in a model that has matches.
    sure: frozenset[object] = frozenset()
    possible: frozenset[object] = frozenset()

    def could_be(self, other: _Fingerprint) -> bool:
        if None in (self.hashed, other.hashed):
            return self.sure <= other.possible and other.sure <= self.possible
        return self == other


class Fingerprints:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions, self._has_matches = definitions, definitions.features.has_matches
        self._known: dict[tuple[Term | Instance, int], _Fingerprint] = {}
        self._counted: dict[_Fingerprint, dict[Instance | None, list[Lookalike]]] = {}  # and then by `body_of`
        self._by_action: dict[object, list[_Fingerprint]] = {}  # those that may have it

    def index(self, coverage: Coverage) -> None:
        self._counted, self._by_action = {}, {}
        for instance in coverage.counted:
            if coverage.unmarked.bodies.unfolds_to_zero(instance):
                continue  # It has no shape to look like.
            by_body = self._counted.setdefault(self._of(Call(instance, ()), _DEPTH), {})
            for lookalike in coverage.as_lookalikes(instance):
                by_body.setdefault(lookalike.body_of, []).append(lookalike)
        for fingerprint in self._counted:
            for action in fingerprint.possible:
                self._by_action.setdefault(action, []).append(fingerprint)

    def candidates(self, term: Term, owner: Instance | None) -> list[Lookalike]:
        """At least the lookalikes that could make a component count."""
        own, found = self._of(term, _DEPTH), []
        sharing_action = min([self._by_action.get(action, []) for action in own.sure], key=len, default=self._counted)
        for fingerprint in filter(own.could_be, sharing_action) if self._has_matches else [own]:
            by_body = self._counted.get(fingerprint, {})
            for body in (owner, None) if owner else by_body:
                found += by_body.get(body, [])
        return found

    def _of(self, term: Term, depth: int) -> _Fingerprint:
        key = term.instance if isinstance(term, Call) else term, depth
        if key not in self._known:
            self._known[key] = self._new(term, depth)
        return self._known[key]

    def _new(self, term: Term, depth: int) -> _Fingerprint:
        if isinstance(term, Call):
            return self._of(self._definitions.body(term.instance), depth)
        if is_test(term):  # A decided match leaves what follows it, and a decided mismatch leaves nothing.
            left = term.then if term.action is Action.MATCH else NIL
            return _Fingerprint(None, possible=self._of(left, depth).possible)
        if isinstance(term, Prefix):
            hashed, sure, possible = self._of(term.then, depth - 1) if depth else _Fingerprint(0)
            if self._has_matches:
                own = {(depth, term.label, term.arity)}
                sure, possible = sure | own, possible | own
            action = term.action is Action.OUTPUT, term.action is Action.TAU, term.arity, rate_of(term)
            return _Fingerprint(None if hashed is None else hash((action, hashed)), sure, possible)
        copies = term.count if isinstance(term, Copies) else 1
        hashed, sure, possible = _Fingerprint(0)
        for part in [self._of(subterm, depth) for subterm in subterms(term)]:
            hashed = None if hashed is None or part.hashed is None else hashed + copies * part.hashed
            sure, possible = sure | part.sure, possible | part.possible
        return _Fingerprint(hashed, sure, possible)
