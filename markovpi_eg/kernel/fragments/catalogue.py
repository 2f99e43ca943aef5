"""Keeps what the e-graph has said about shapes in the arrays of a `Catalogue`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from markovpi_eg.engines.egraph.labelling import Atom, Names, Symmetry
from markovpi_eg.engines.egraph.outlines import Group, ShapeEngine, ShapeStep
from markovpi_eg.engines.egraph.sums import OUTPUT, SENDING, TIMED
from markovpi_eg.errors import ModelError
from markovpi_eg.kernel.arrays import Sheet, ensure, integers
from markovpi_eg.kernel.fragments import layout
from markovpi_eg.kernel.fragments.layout import MAY_RECEIVE, MAY_SEND
from markovpi_eg.kernel.keys import add_key, key_of, new_keys
from markovpi_eg.kernel.packing import KEYS
from markovpi_eg.kernel.rates import RateTable
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Formula, Local, Name, Term
from markovpi_eg.runtime.compiled import Warming
from markovpi_eg.runtime.numbering import Numbering

_BATCH = 500  # shapes in one question, so that Ctrl-C and the limits get their turn
_FEWEST_GUESSES = 64
_MOST_FORESEEN = 2_000  # patterns


class Cataloguer:
    loop: Warming[Any] | None = None  # if it has one of its own

    def __init__(self, engine: ShapeEngine, pins: Iterable[Local], rates: RateTable | None = None) -> None:
        self.engine = engine
        self.shapes: dict[int, int] = {}  # by kind
        self.names: Numbering[Name] = Numbering()  # the fixed ones
        self.rates = rates or RateTable()
        self.steps: dict[int, list[ShapeStep]] = {}  # by kind
        self.faults: dict[int, ModelError] = {}
        self.widest = 0  # the most names that a summand or a kind has
        self._kind_of: dict[int, int] = {}  # by shape
        self._symmetries: dict[int, Symmetry | None] = {}  # by shape
        self._first_slots: dict[int, int] = {}
        self._unguessed: list[int] = []
        self._spellings: dict[tuple[int, int], str] = {}  # of a binder whose name can stand in a slot of a kind
        self.patterns, self.patterns_answered = new_keys(), 0
        self.pins = set(pins)
        self._kinds, self._slots, self._cosets = Sheet(layout.Kinds), Sheet(layout.Slots), Sheet(layout.Cosets)
        self._colours, self._edges, self._fixed = Sheet(layout.Values), Sheet(layout.Links), Sheet(layout.Fixed)
        self._summands, self._groups, self._parts = Sheet(layout.Summands), Sheet(layout.Groups), Sheet(layout.Parts)
        self._operands = Sheet(layout.Values)
        self._parts.add(0, 0, 0)  # so that 0 can stand for no part
        self.arrays = layout.Catalogue(
            self._kinds.arrays, self._slots.arrays, self._cosets.arrays, self._colours.arrays.value, self._edges.arrays,
            self._summands.arrays, self._groups.arrays, self._parts.arrays, self._operands.arrays.value,
            self._fixed.arrays, np.zeros(0, np.int8), integers(),
        )  # fmt: skip
        self._learn_meetings(engine.window.definitions.features.arities)

    @property
    def size(self) -> tuple[int, int]:
        """How many shapes the e-graph has given, and for how many of them it has given the steps."""
        return len(self.shapes), len(self.steps) + len(self.faults)

    @property
    def kinds(self) -> int:
        return self._kinds.size

    @property
    def is_complete(self) -> bool:
        """Whether calls are known to lead to finitely many instances."""
        return self.engine.window.is_complete

    def load(self, kinds: Iterable[int], ahead: int = 0) -> None:
        """Get the moves of these kinds, and of as many more as are known already, or up to `ahead` in all."""
        self._load(list(kinds))
        most = ahead or 2 * len(self.steps) + _FEWEST_GUESSES
        while self._unguessed and len(self.steps) < most:
            guesses, self._unguessed = self._unguessed, []
            self._load(guesses)
        self._write()

    @property
    def is_worth_forgetting(self) -> bool:
        return False

    def forget(self) -> None:
        """Drop what is quick to make again."""

    def release(self) -> None:
        """Give back the memory that only further exploring would use."""

    def foresee_messages(self) -> None:
        """Ask now what each input leads to if it receives a global name, or one that it has, up to a limit."""
        steps = [(kind, step) for kind, known in self.steps.items() for step in known]
        sent = dict.fromkeys(name for _, step in steps if step.action in SENDING for name in step.names[1:])
        channels = [self.fixed(name) for name in sent if isinstance(name, str)]
        for kind, step in steps:
            first = self.engine.slots(self.shapes[kind])
            for (shape, names), _ in [member for group in step.outline if step.received for member in group.members]:
                choices = [[*names, *channels] if first <= name < first + step.arity else [name] for name in names]
                if math.prod(map(len, choices)) + self.patterns.registers[KEYS] <= _MOST_FORESEEN:
                    for given in itertools.product(*choices):
                        self._add_pattern(*self._resolved(shape, given))
        self.specialise()

    def _add_pattern(self, kind: int, names: Sequence[int]) -> None:
        """As the loops do for a component with these names, if it has one twice or a global one."""
        codes = [-2 * name - 1 if name < 0 else 2 * names.index(name) for name in names]
        if codes != list(range(0, 2 * len(names), 2)):
            add_key(self.patterns, [kind, *codes])

    def specialise(self) -> bool:
        """Answer the new patterns. False if there are none."""
        patterns = [
            key_of(self.patterns, number) for number in range(self.patterns_answered, self.patterns.registers[KEYS])
        ]
        if not patterns:
            return False
        self._write()
        names, slots = self.names.keys, self.arrays.kinds.slots
        filled: dict[int, tuple[int, Sequence[int | str]]] = {}
        dead: dict[int, tuple[int, Names]] = {}
        for number, (kind, *codes) in enumerate(patterns):
            if len(codes) > slots[kind]:
                dead[number] = self.shapes[kind], tuple([slot for slot, is_dead in enumerate(codes) if is_dead])
            else:
                filled[number] = kind, [str(names[code >> 1]) if code & 1 else code >> 1 for code in codes]
        answers = [*self._specialised(list(filled.values())), *self.engine.collected(list(dead.values()))]
        ensure(self.arrays.specials, self.patterns_answered + len(patterns))
        for number, atom in zip([*filled, *dead], answers, strict=True):
            kind = patterns[number][0]
            spellings = [self._spellings.get((kind, slot)) for slot in range(slots[kind])]
            part = self._add_part(*atom, 1, spellings) if atom else self._parts.add(kind, 0, 0)
            self.arrays.specials[self.patterns_answered + number] = part
        self.patterns_answered += len(patterns)
        self._write()
        return True

    @contextmanager
    def borrowing(self, outlines: Iterable[list[tuple[Group, int]]]) -> Iterator[list[tuple[int, int]]]:
        """The first and the end group of each outline, for a while. Each group comes with its `base`."""
        sheets: list[Sheet[Any]] = [self._groups, self._parts, self._operands]
        before, known = [sheet.size for sheet in sheets], (self.size, self.patterns_answered)
        ranges = []
        for outline in outlines:
            first, spellings = self._groups.size, list[str | None]()
            for group, base in outline:
                spellings = self._add_group(group, spellings[:base])
            ranges.append((first, self._groups.size))
        self._write()
        yield ranges
        if (self.size, self.patterns_answered) == known:  # else an answer has rows among them
            for sheet, size in zip(sheets, before, strict=True):
                sheet.size = size

    def kind(self, shape: int) -> int:
        if (kind := self._kind_of.get(shape)) is None:
            self._symmetries[shape], first_slot = self.engine.symmetry(shape), self._slots.size
            kind = self._kind_of[shape] = self._add_kind(self.engine.slots(shape), self._symmetries[shape])
            self.shapes[kind], self._first_slots[kind] = shape, first_slot
            self._unguessed.append(kind)
        return kind

    def shape(self, kind: int) -> int:
        return self.shapes[kind]

    def component(self, kind: int, names: Sequence[Name]) -> Term:
        return self.engine.component(self.shapes[kind], names)

    def parameters(self, kind: int) -> list[str]:
        """The spellings of the names in its slots, where it is written."""
        return self.engine.spellings(self.shapes[kind])

    def fixed(self, name: Name) -> int:
        number = self.names(name)
        if number == self._fixed.size:
            rate = self.rates.number(self.engine.window.definitions.rate_of(name))
            self._fixed.add(rate, isinstance(name, str), name in self.pins)
        return -1 - number

    def spelling(self, kind: int, slot: int) -> str | None:
        return self._spellings.get((kind, slot))

    def has_merged(self) -> bool:
        """Whether a wider window has joined two kinds, or given one more symmetry."""
        engine = self.engine
        return not engine.window.is_complete and any(
            engine.leader(shape) != shape or engine.symmetry(shape) is not symmetry
            for shape, symmetry in self._symmetries.items()
        )

    def _specialised(self, filled: Sequence[tuple[int, Sequence[int | str]]]) -> list[Atom | None]:
        """What kinds are with a global channel or an earlier slot in the place of each slot."""
        return self.engine.specialised([(self.shapes[kind], names) for kind, names in filled])

    def _load(self, kinds: Iterable[int]) -> None:
        missing = [kind for kind in kinds if kind not in self.steps and kind not in self.faults]
        for start in range(0, len(missing), _BATCH):
            batch = missing[start : start + _BATCH]
            for kind, steps in zip(batch, self.engine.steps([self.shapes[k] for k in batch]), strict=True):
                if isinstance(steps, ModelError):
                    self.faults[kind] = steps
                    self._kinds.change(kind, fault=1)
                else:
                    self._add_steps(kind, steps)
            # A process that is parsed later may have messages of other lengths.
            talking = [step for kind in batch for step in self.steps.get(kind, ()) if step.action >= OUTPUT]
            self._learn_meetings({arity for step in talking for arity in step.arities or [step.arity]})

    def _learn_meetings(self, arities: Iterable[int]) -> None:
        for number, action in self.engine.meetings(arities).items():
            ensure(self.arrays.meetings, number + 1)
            self.arrays.meetings[number] = action

    def _add_steps(self, kind: int, steps: list[ShapeStep]) -> None:
        slots, first = self.engine.slots(self.shapes[kind]), self._summands.size
        spellings, threats = [self._spellings.get((kind, slot)) for slot in range(slots)], [0] * slots
        for step in steps:
            first_group = self._groups.size
            for group in step.outline:
                self._add_group(group, spellings + [name.spelling for name in step.received])
            names = [self.fixed(name) if isinstance(name, str) else name for name in step.names]
            if step.arities:
                names = [len(names), *itertools.chain(*zip(names, step.arities, strict=True))]
            operands = self._add_operands(names)
            rate = self.rates.number(step.rate)
            self._summands.add(step.action, step.copies, rate, step.arity, operands, first_group, self._groups.size)
            self.widest = max(self.widest, slots + step.arity + 2)
            if slots and step.action != TIMED:
                _note_threats(step, threats)
        self.steps[kind] = steps
        self._kinds.change(kind, first_summand=first, end_summand=self._summands.size)
        if self.engine.has_match(self.shapes[kind]):
            self._kinds.change(kind, has_match=True, tested=sum(step.is_tested for step in steps))
        for slot, threat in enumerate(threats):
            self._slots.change(self._first_slots[kind] + slot, threat=threat)

    def _add_group(self, group: Group, spellings: list[str | None]) -> list[str | None]:
        """Add a group, whose fresh names follow those in `spellings`. Returns the spellings of them all."""
        base, first = len(spellings), self._parts.size
        spellings = spellings + [binder.spelling for binder in group.binders]
        for (shape, names), copies in group.members:
            self._add_part(shape, names, copies, spellings)
        rates = self._add_operands([self.rates.number(binder.rate) for binder in group.binders])
        self._groups.add(group.copies, base, len(group.binders), rates, first, self._parts.size)
        return spellings

    def channel_rate(self, number: int) -> Exact | None:
        rate = self.rates[number]
        assert not isinstance(rate, Formula)
        return rate

    def _add_part(self, shape: int, names: Sequence[int], copies: int, spellings: Sequence[str | None]) -> int:
        kind, names = self._resolved(shape, names)
        for slot, name in enumerate(names):
            if name >= 0 and (spelling := spellings[name]):
                self._spellings.setdefault((kind, slot), spelling)
        return self._parts.add(kind, copies, self._add_operands(names))

    def _resolved(self, shape: int, names: Sequence[int]) -> tuple[int, Sequence[int]]:
        """The kind of a component, and the names in its slots."""
        return self.kind(shape), names

    def _add_operands(self, operands: Iterable[int]) -> int:
        first = self._operands.size
        for operand in operands:
            self._operands.add(operand)
        return first

    def _add_kind(self, slots: int, symmetry: Symmetry | None, node: int = -1, pattern: int = 0) -> int:
        first_slot, first_coset = self._slots.size, self._cosets.size
        first_vertex, first_edge = self._colours.size, self._edges.size
        orbits = symmetry.orbits if symmetry else range(slots)
        colours, edges, vertex_of = _drawing(orbits, symmetry)
        for slot in range(slots):
            self._slots.add(first_slot + orbits[slot], vertex_of[slot], MAY_SEND | MAY_RECEIVE)
        for level, permutation in symmetry.cosets() if symmetry else ():
            self._cosets.add(level, self._add_operands(permutation))
        for colour in colours:
            self._colours.add(first_vertex + colour)
        for edge in edges:
            self._edges.add(min(edge), max(edge))
        self.widest = max(self.widest, slots + 2)
        return self._kinds.add(
            node, pattern, 0, False, slots, first_slot, -1, -1, 0, False, 0, symmetry is not None, first_coset,
            self._cosets.size, first_vertex, len(colours), first_edge, self._edges.size,
        )  # fmt: skip

    def _write(self) -> None:
        for sheet in vars(self).values():
            if isinstance(sheet, Sheet):
                sheet.write()


def placed(group: Group, free: list[int], base: int, copies: int) -> Group:
    """Copies of a group with these names for its free ones, and its own from `base` on."""
    names = [*free, *range(base, base + len(group.binders))]
    members = [((shape, tuple([names[name] for name in held])), count) for (shape, held), count in group.members]
    return in_copies(group._replace(members=members), copies)


def in_copies(group: Group, copies: int) -> Group:
    if group.binders:
        return group._replace(copies=group.copies * copies)
    return group._replace(members=[(atom, count * copies) for atom, count in group.members])


def _drawing(orbits: Sequence[int], symmetry: Symmetry | None) -> tuple[list[int], list[tuple[int, int]], list[int]]:
    """The colours and edges of a kind's graph, and the vertex that each slot hangs from."""
    if symmetry and symmetry.graph:
        colours, edges = symmetry.graph
        spokes = [(0, 1 + vertex) for vertex in range(len(colours))]
        ranks = [0, *[1 + colours.index(colour) for colour in colours]]
        return ranks, spokes + [(1 + a, 1 + b) for a, b in edges], [1 + slot for slot in range(len(orbits))]
    vertices: Numbering[int] = Numbering(0)
    vertex_of = [vertices(orbit) for orbit in orbits]
    return list(range(len(vertices.keys))), [(0, vertex) for vertex in range(1, len(vertices.keys))], vertex_of


def _note_threats(step: ShapeStep, threats: list[int]) -> None:
    kept = [*step.names[1:], *[name for group in step.outline for (_, names), _ in group.members for name in names]]
    for name in kept:
        if isinstance(name, int) and name < len(threats):
            threats[name] = MAY_SEND | MAY_RECEIVE
    if step.action >= OUTPUT and isinstance(channel := step.names[0], int):
        threats[channel] |= MAY_SEND if step.action in SENDING else MAY_RECEIVE
