"""Where `garbage` applies to a fragment that is about to become a shape."""

from __future__ import annotations

from typing import NamedTuple

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.encoder import Encoder
from markovpi_eg.engines.egraph.labelling import Atom
from markovpi_eg.engines.egraph.notation import NIL_ID, Scope, renamed
from markovpi_eg.engines.egraph.shapes import Shapes
from markovpi_eg.engines.garbage import Holder, Waiting, dead_names, waits_in_vain
from markovpi_eg.language.terms import Fault, Local, Mark, Sum, Term, is_offer, substitute


class _WrittenSummand(NamedTuple):
    term: Term
    numbers: dict[Local, int]
    copies: int
    channels: list[int]  # those that it waits on: slots of the sum, or global channels


class Collector:
    def __init__(self, graph: RuleGraph, encoder: Encoder, shapes: Shapes) -> None:
        self._graph, self._encoder, self._shapes = graph, encoder, shapes
        self._summands: dict[int, list[_WrittenSummand]] = {}
        self._remains: dict[tuple[int, frozenset[int]], int] = {}

    def collect(self, fragment: Scope, atoms: dict[Atom, int]) -> Scope | None:
        """What a step of the law leaves of a fragment; None if there is no step to take."""
        graph, encoder = self._graph, self._encoder
        holders = [self._holder(atom, copies) for atom, copies in atoms.items()]
        dead = dead_names(
            holders, {name: binder.channel_rate for name, binder in zip(fragment.names, fragment.binders, strict=True)}
        )
        waiting, others = [], []
        for (shape, names), holder in zip(atoms, holders, strict=True):
            channels = [summand.channels for summand in self._summands_of(shape)]
            slots = frozenset([slot for own in channels if waits_in_vain(renamed(own, names), dead) for slot in own])
            if slots:
                waiting.append((encoder.at(shape, names), holder.copies))
                if (remains := self.remains(shape, slots)) != NIL_ID:
                    others.append((encoder.renamed(remains, names), holder.copies))
        if not waiting:
            return None
        binders = encoder.binder_ids(fragment.names, fragment.binders)
        if len(waiting) == len(atoms) and not others:
            graph.tell("stuck", *binders, fragment.body)
            return Scope((), (), NIL_ID, 0)
        old, new = encoder.parallel(waiting), encoder.parallel(others)
        graph.tell("unanswered", *binders, fragment.body, old, new)
        return fragment._replace(body=graph.add("Par", graph.add("Without", fragment.body, old), new))

    def remains(self, shape: int, slots: frozenset[int]) -> int:
        """The id of a component without the summands that wait on these slots."""
        if (shape, slots) not in self._remains:
            terms: list[Term] = []
            numbers: dict[Local, int] = {}
            for term, own, copies, channels in self._summands_of(shape):
                if not waits_in_vain(channels, slots):
                    if any(numbers.get(name, number) != number for name, number in own.items()):  # as in A(x) + A(y)
                        fresh = {name: Local(name.spelling, name.rate) for name in own}
                        term, own = substitute(term, fresh), {fresh[name]: number for name, number in own.items()}
                    terms += [term] * copies
                    numbers |= own
            whole = terms[0] if len(terms) == 1 else Sum(tuple(terms))
            self._remains[shape, slots] = self._encoder.place(whole, numbers, is_summand=True) if terms else NIL_ID
        return self._remains[shape, slots]

    def _holder(self, atom: Atom, copies: int) -> Holder:
        offers, moves_alone = [], False
        for term, _, _, channels in self._summands_of(atom[0]):
            if is_offer(term):
                ports = zip(renamed(channels, atom[1]), term.ports, strict=True)
                offers += [Waiting(channel, arity, term.action.sends) for channel, (_, arity) in ports]
            else:
                moves_alone = moves_alone or not isinstance(term, Mark | Fault)
        return Holder(atom[1], copies, offers, moves_alone)

    def _summands_of(self, shape: int) -> list[_WrittenSummand]:
        if shape not in self._summands:
            found = self._summands[shape] = list[_WrittenSummand]()
            for atom, copies in sorted(self._shapes.summands(shape, self._encoder.origins[shape].slots).items()):
                term, numbers = self._encoder.written(*atom)
                channels = [self._encoder.number(name, numbers) for name, _ in term.ports] if is_offer(term) else []
                found.append(_WrittenSummand(term, numbers, copies, channels))
        return self._summands[shape]
