"""Restrictions that lie deep in each other through calls, as in `C[n](x) = (new y)(L(x,y) | C[n-1](y))`.

The guide would take each level to its normal form before the next: two runs of the rules a level, each renaming all
that lies within. Here the calls are given their definitions at the names that they have in the nest. So all instances
of `unfold` and `extrude` are known at once, and only the outermost restriction needs a normal form.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.notation import Scope, balanced
from markovpi_eg.engines.egraph.stochastic_names import stochastic_names
from markovpi_eg.engines.window import Window
from markovpi_eg.language.terms import Call, Instance, Local, Name, New, Par, Term
from markovpi_eg.runtime.numbering import Numbering

_DEEP = 8  # restrictions


class _Encoder(Protocol):
    """What a nest needs of the encoder that has met it."""

    instances: Numbering[Instance]

    def place(self, term: Term, names: Mapping[Local, int]) -> int: ...
    def number(self, name: Name, names: Mapping[Local, int]) -> int: ...
    def restriction(self, scope: Scope) -> int: ...
    def joined(self, constructor: str, terms: Sequence[int]) -> int: ...
    def extruded(self, left: Scope, right: Scope) -> Scope: ...
    def joined_scopes(self, outer: Scope, inner: Scope) -> Scope: ...


class Nested(NamedTuple):
    written: int  # the id of a term
    scope: Scope  # which the rules will find equal to it


class Nests:
    def __init__(self, graph: RuleGraph, window: Window, encoder: _Encoder) -> None:
        self._graph, self._window, self._encoder = graph, window, encoder
        # An instance is opened once. If it turns up again, its own normal form is worth having, and its depth is 0.
        self._depths: dict[Instance, int] = {}

    def is_deep(self, term: New) -> bool:
        return self._depth(term) >= _DEEP

    def _depth(self, term: Term) -> int:
        match term:
            case New(_, body) if not stochastic_names(body):
                return 1 + self._depth(body)
            case Par(parts):
                return max([self._depth(part) for part in parts], default=0)
            case Call(instance, _) if instance in self._window.unfolded:
                if instance not in self._depths:
                    self._depths[instance] = self._depth(self._window.definitions.body(instance))
                return self._depths[instance]
        return 0

    def opened(self, term: Term, names: dict[Local, int], size: int) -> Nested:
        """The term, with the restrictions along its deepest way extruded."""
        graph, encoder = self._graph, self._encoder
        match term if self._depth(term) else None:
            case New(binders, body):
                bound = tuple(range(size, size + len(binders)))
                written, inner = self.opened(body, names | dict(zip(binders, bound, strict=True)), size + len(bound))
                outer = Scope(bound, tuple(binders), written, inner.size)
                return Nested(encoder.restriction(outer), encoder.joined_scopes(outer, inner))
            case Par(parts):
                deepest = max(range(len(parts)), key=lambda at: self._depth(parts[at]))
                sides = [
                    self.opened(part, names, size) if at == deepest else self._whole(part, names, size)
                    for at, part in enumerate(parts)
                ]
                scope = balanced([side.scope for side in sides], encoder.extruded)
                return Nested(encoder.joined("Par", [side.written for side in sides]), scope)
            case Call(instance, arguments):
                definitions, numbers = self._window.definitions, tuple([encoder.number(n, names) for n in arguments])
                given = dict(zip(definitions.parameters_of(instance), numbers, strict=True))
                written, scope = self.opened(definitions.body(instance), given, size)
                call, self._depths[instance] = (encoder.instances(instance), graph.names(numbers)), 0
                graph.tell("definition", *call, written)
                return Nested(graph.add("Call", *call), scope)
        return self._whole(term, names, size)

    def _whole(self, term: Term, names: dict[Local, int], size: int) -> Nested:
        return Nested(placed := self._encoder.place(term, names), Scope((), (), placed, size))
