"""Whether two terms are equal by the monoid laws of `|` and `+`, `join-comm`, `swap` and `alpha` alone.

Each is drawn as a coloured graph that has lost order, brackets, zeros and spellings. BLISS compares the two.
"""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple, assert_never

from egraph_rules.extensions import compiled_core
from markovpi_eg.errors import LimitError
from markovpi_eg.language.terms import (
    Action,
    Call,
    Copies,
    Fault,
    Mark,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Stochastic,
    Sum,
    Term,
    bound_by,
    subterms,
)
from markovpi_eg.runtime.numbering import Numbering

REARRANGE = "rearrange"
_MOST_COPIES = 1_000  # BLISS takes cubic time in the number of copied private names.


class _Private(NamedTuple):
    number: int
    colour: object


class _Form(NamedTuple):
    label: object
    names: tuple[object, ...] = ()
    bound: frozenset[_Private] = frozenset()
    children: frozenset[tuple[int, int]] = frozenset()  # each with its copies


_ZERO = 0


def is_rearrangement(one: Term, other: Term) -> bool:
    """Copies that have private names are drawn one by one only if they cannot be matched as they stand."""
    forms = _Forms(splits_copies=False)
    return _are_alike(one, other, forms) or (forms.has_copied_names and _are_alike(one, other, _Forms(True)))


def _are_alike(one: Term, other: Term, forms: _Forms) -> bool:
    left, right = forms.of(one, {}, 0), forms.of(other, {}, 0)
    if left == right or not forms.privates:
        return left == right
    colours: Numbering[object] = Numbering()
    (graph, ours), (other_graph, theirs) = forms.graph(left, colours), forms.graph(right, colours)
    return sorted(ours) == sorted(theirs) and bool(graph.isomorphic_bliss(other_graph, color1=ours, color2=theirs))


class _Forms:
    def __init__(self, splits_copies: bool) -> None:
        self._splits_copies, self.has_copied_names = splits_copies, False
        self._forms = Numbering(_Form(Nil))
        self.privates = 0

    def of(self, term: Term, names: dict[Name, object], received: int) -> int:
        """A received name stands for the number of those that were received before it."""
        used: tuple[Name, ...] = ()
        label: object
        inside = names
        match term:
            case Nil():
                return _ZERO
            case Par() | Sum() | Copies():
                return self._composition(term, names, received)
            case New() | Stochastic():
                return self._restriction(term, names, received)
            case Prefix(Action.JOINT):
                return self._joint(term, names, received)
            case Prefix():
                label, used = term.label, (term.stochastic,) if term.stochastic else term.names
                if term.binds:
                    inside = names | {name: received + at for at, name in enumerate(term.binds)}
                    received += len(term.binds)
            case Call():
                label, used = term.instance, term.arguments
            case Fault(instance):
                label = Fault, instance
            case Mark():
                label = Mark
            case _:
                assert_never(term)
        children = frozenset([(self.of(then, inside, received), 1) for then in subterms(term)])
        return self._forms(_Form(label, tuple([names.get(name, name) for name in used]), children=children))

    def graph(self, root: int, colours: Numbering[object]) -> tuple[Any, list[int]]:
        """A vertex for each form and private name, and one on each edge that has a number."""
        vertices: Numbering[object] = Numbering(root)
        painted, edges = [], []
        for source, vertex in enumerate(vertices.keys):  # which grow meanwhile
            targets: list[object] = []
            if isinstance(vertex, int):
                label, names, bound, children = self._forms.keys[vertex]
                colour: object = label, tuple([None if isinstance(name, _Private) else name for name in names])
                targets += [("name", at, vertex, name) for at, name in enumerate(names) if isinstance(name, _Private)]
                targets += [*bound, *[("child", copies, vertex, child) for child, copies in children]]
            elif isinstance(vertex, _Private):
                colour = vertex.colour
            else:
                assert isinstance(vertex, tuple)
                colour, targets = vertex[:2], [vertex[3]]
            painted.append(colours((type(vertex), colour)))
            edges += [(source, vertices(target)) for target in targets]
        return compiled_core("igraph._igraph").GraphBase(len(painted), edges, True), painted

    def _composition(self, term: Par | Sum | Copies, names: dict[Name, object], received: int) -> int:
        label, before = Sum if isinstance(term, Sum) else Par, self.privates
        operands = [(self.of(operand, names, received), 1) for operand in subterms(term)]
        if isinstance(term, Copies) and (self.privates == before or not self._splits_copies):
            self.has_copied_names |= self.privates > before
            operands = [(operands[0][0], term.count)]
        elif isinstance(term, Copies):
            if term.count * (self.privates - before) > _MOST_COPIES:
                raise LimitError(f"a derivation is past the limit of {_MOST_COPIES:,} copies of private names")
            operands += [(self.of(term.body, names, received), 1) for _ in range(term.count - 1)]
        counts: Counter[int] = Counter()
        for operand, copies in operands:
            form = self._forms.keys[operand]
            for child, times in form.children if form.label in (label, Nil) else [(operand, 1)]:
                counts[child] += copies * times
        if counts.total() < 2:
            return next(iter(counts), _ZERO)
        return self._forms(_Form(label, children=frozenset(counts.items())))

    def _joint(self, term: Prefix, names: dict[Name, object], received: int) -> int:
        """Its inputs have no order, so the names that they receive are drawn as private ones are."""
        bound = [_Private(self.privates + at, Action.JOINT) for at in range(len(term.binds))]
        self.privates += len(bound)
        inside = names | dict(zip(term.binds, bound, strict=True))
        rows = [(names.get(channel, channel), *[inside[name] for name in binds]) for channel, binds in term.inputs]
        children = Counter([self._forms(_Form(Action.JOINT, row)) for row in rows])
        children[self.of(term.then, inside, received)] += 1
        return self._forms(_Form(term.label, (), frozenset(bound), frozenset(children.items())))

    def _restriction(self, term: New | Stochastic, names: dict[Name, object], received: int) -> int:
        binders = bound_by(term)
        bound = [_Private(self.privates + at, (type(term), name.rate)) for at, name in enumerate(binders)]
        self.privates += len(bound)
        body = self.of(term.body, names | dict(zip(binders, bound, strict=True)), received)
        if (inner := self._forms.keys[body]).label is New:
            return self._forms(inner._replace(bound=inner.bound.union(bound)))
        return self._forms(_Form(New, (), frozenset(bound), frozenset([(body, 1)])))
