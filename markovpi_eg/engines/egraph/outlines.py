"""What the kernel asks of the e-graph: the moves and symmetries of shapes, with no fragment around them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from markovpi_eg.engines.egraph.labelling import Atom, Names, Symmetry
from markovpi_eg.engines.egraph.notation import renamed
from markovpi_eg.engines.egraph.sums import BRANCH, BROADCAST, EVENT, INPUT, JOINT, OUTPUT, TAU, TIMED, Summand, Sums
from markovpi_eg.engines.interface import Budget, Written
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import ModelError
from markovpi_eg.language.terms import NIL, Action, Fault, Local, Name, Prefix, Rate, Term, is_test

NOTHING = -1
# The sorts of meeting that the rules are asked about. One that is rated follows the one that is not.
PLAIN, RATED, JOINED, JOINED_RATED, HEARD = range(5)
MEETING_SORTS = HEARD + 1
# The tables in which the rules answer, each with the member that it is about.
_ANSWERS = (
    (TAU, "reacts-with", 0), (TIMED, "collides-with", 0), (TAU, "heard-by", 0),
    (TAU, "joins-with", 1), (TIMED, "joins-in-time", 1),
)  # fmt: skip
_SENT, _RECEIVED = (Prefix(Action.OUTPUT, NIL, (symbol,)) for symbol in ("#sent", "#received"))


class Group(NamedTuple):
    """Copies of some components under their own binders, which are the names after those of the outline."""

    copies: int
    binders: tuple[Local, ...]
    members: list[tuple[Atom, int]]


Outline = list[Group]  # a term over the names from 0, as far as its first prefixes


class ShapeStep(NamedTuple):
    """A summand of a shape. Its outline is over the shape's slots, and then the names that it receives."""

    action: int
    copies: int
    rate: Rate | None  # or the probability of a branch, or the weight of an offer
    # An event, a channel and a message, or each input's channel: slots, or global channels.
    names: tuple[int | str, ...]
    arity: int
    received: tuple[Local, ...]
    outline: Outline
    is_tested: bool
    arities: tuple[int, ...] = ()  # of the inputs of a joint input

    @property
    def channels(self) -> tuple[int | str, ...]:
        """Those on which it waits."""
        return self.names if self.action == JOINT else self.names[:1] if self.action in (OUTPUT, INPUT) else ()

    @property
    def is_output(self) -> bool:
        return self.action == OUTPUT


class ShapeEngine(Sums):
    def __init__(self, window: Window, budget: Budget, withheld: Collection[str] = ()) -> None:
        super().__init__(window, budget, withheld)
        self._continuations: dict[tuple[int, int], int] = {}  # of the inputs that receive names
        self._shapes_continued = 0
        self._meetings: dict[int, int] = {}
        self._specialised: list[tuple[int, int]] = []  # each after the shape that it came from

    def steps(self, shapes: Sequence[int]) -> list[list[ShapeStep] | ModelError]:
        """A faulty shape gives its error."""
        self._find_summands(shapes)
        news = list(islice(reversed(self._summands), len(self._summands) - self._shapes_continued))
        self._shapes_continued = len(self._summands)
        for shape in reversed(news):
            for j, summand in enumerate(self._summands[shape]):
                arity = summand.label[2] if summand.label[:1] == (INPUT,) else sum([n for _, n in summand.ports])
                if arity or summand.ports:
                    slots = self.slots(shape)
                    message = range(slots, slots + arity)
                    self._continuations[shape, j] = self._received(summand, tuple(range(slots)), message)
        if self.graph.is_behind:
            self._settle()
        return [self._steps(shape) for shape in shapes]

    def meetings(self, arities: Iterable[int]) -> dict[int, int]:
        """What the rules make of a sender and a receiver that meet: TAU, TIMED, or else NOTHING.

        The answer is by the arity times MEETING_SORTS, plus the sort. It is asked once for each, about terms such as
        `x<#1,...>.#sent<> | x(y,...).#received<>`, and holds whatever the names and the continuations are.
        """
        sorts = range(MEETING_SORTS if self.window.definitions.features.has_parties else JOINED)
        numbers = [arity * MEETING_SORTS + sort for arity in sorted(arities) for sort in sorts]
        asked = {number: self._ask_about_meeting(number) for number in numbers if number not in self._meetings}
        if asked:
            self._settle(transitions=True)
        for number, (target, expected) in asked.items():
            self._meetings[number] = NOTHING
            if self.graph.class_of(target) == self.graph.class_of(expected):
                for action, table, member in _ANSWERS:
                    if self.graph.entry(table, number, member, 0) is not None:
                        self._meetings[number] = action
        return self._meetings

    def _ask_about_meeting(self, number: int) -> tuple[int, int]:
        """Returns the target that the rules are to build, and what it should be."""
        arity, sort = divmod(number, MEETING_SORTS)
        graph, encoder, channel = self.graph, self.encoder, Local("x", 1 if sort in (RATED, JOINED_RATED) else None)
        message, binds = [f"#{position}" for position in range(arity)], tuple([Local("y") for _ in range(arity)])
        output = Prefix(Action.BROADCAST if sort == HEARD else Action.OUTPUT, _SENT, (channel, *message))
        answer = Prefix(Action.INPUT, _RECEIVED, (channel,), binds)
        if sort in (JOINED, JOINED_RATED):
            answer = Prefix(Action.JOINT, _RECEIVED, (channel, channel), binds, arities=(arity, 0))
        sides = [encoder.atom(prefix, {channel: 0}, is_summand=True)[0] for prefix in (output, answer)]
        for member, side in enumerate(sides):
            self._tell_summand("summand", side, 0, side, (0,))
            graph.tell("member", number, member, side, graph.names((0,)))
        graph.tell("scope", number, encoder.joined("Par", sides), encoder.binder_ids((), [channel])[1])
        sent, received = [encoder.continuation(term, {}) for term in (_SENT, _RECEIVED)]
        graph.tell("needs-summands", target := graph.fresh_id())  # This makes it a term even if no rule builds it.
        if sort >= JOINED:
            graph.tell("wanted-sender", target, sides[0], 0, graph.names((0,)))
            return target, sent
        graph.tell("wanted-reaction", target, number, 0, 0, 1, received)
        return target, encoder.joined("Par", [sent, received])

    def outlines(self, terms: Sequence[Term]) -> list[Outline]:
        """The outline of each term, over that term's free names."""
        added = self._add(terms)
        return [self._outline(self._parts(a), len(self.window.free(t))) for a, t in zip(added, terms, strict=True)]

    def specialised(self, patterns: Sequence[tuple[int, Sequence[int | str]]]) -> list[Atom | None]:
        """What shapes are with global channels in some slots, or one name in several. A mismatch may leave nothing."""
        if not patterns:
            return []
        added = []
        for shape, names in patterns:
            numbers = [self.encoder.number(name, {}) if isinstance(name, str) else name for name in names]
            added.append(self.encoder.place(*self.encoder.written(shape, numbers), is_summand=True))
        self._settle()
        atoms = [self._only_part(term) for term in added]
        self._specialised += [(shape, atom[0]) for (shape, _), atom in zip(patterns, atoms, strict=True) if atom]
        return atoms

    def collected(self, shapes: Sequence[tuple[int, Names]]) -> list[Atom | None]:
        """What `garbage` leaves of shapes, if nobody can answer on the names in some slots."""
        if not shapes:
            return []
        added = [self._guide.collector.remains(shape, frozenset(slots)) for shape, slots in shapes]
        self._settle()
        return [self._only_part(term) for term in added]

    def written(self) -> list[Written]:
        found = super().written()
        by_shape: dict[int | None, dict[Written, None]] = {}
        for entry in found if self._specialised else ():
            by_shape.setdefault(entry.shape, {})[entry] = None
        for general, special in self._specialised:
            shape = self.leader(special)
            for entry in list(by_shape.get(self.leader(general), ())):
                found.append(entry := Written(entry.term, self.slots(shape), shape))
                by_shape.setdefault(shape, {})[entry] = None
        return found

    def leader(self, shape: int) -> int:
        """The shape that stands for this one, now that the window may have grown."""
        return shape if self.window.is_complete else self._shapes.current(shape, tuple(range(self.slots(shape))))[0]

    def slots(self, shape: int) -> int:
        return self.encoder.origins[shape].slots

    def symmetry(self, shape: int) -> Symmetry | None:
        return self._shapes.symmetries.get(shape)

    def spellings(self, shape: int) -> list[str]:
        """How the names in a shape's slots are spelt where it is written."""
        term, pattern = self.encoder.origins[shape]
        by_slot = dict(zip(pattern, self.window.free(term), strict=True))
        return [by_slot[slot].spelling for slot in range(self.slots(shape))]

    def component(self, shape: int, names: Sequence[Name]) -> Term:
        return self._term(shape, names)

    def has_match(self, shape: int) -> bool:
        """Among the summands of a shape whose steps are known."""
        return any(is_test(self.encoder.origins[summand.prefix[0]].term) for summand in self._summands[shape])

    def _only_part(self, term: int) -> Atom | None:
        return next((self._shapes.normal(*atom) for atom in self._parts(term)), None)

    def _steps(self, shape: int) -> list[ShapeStep] | ModelError:
        steps: list[ShapeStep] = []
        for j, summand in enumerate(self._summands[shape]):
            if summand.label:
                steps += filter(None, [self._step(shape, j, summand)])
            elif isinstance(term := self.encoder.origins[summand.prefix[0]].term, Fault):
                return term.error
        return steps

    def _step(self, shape: int, j: int, summand: Summand) -> ShapeStep | None:
        """None if no rule says what follows it."""
        action, *label = summand.label
        rate = self.encoder.rates.keys[label[0]] if action in (TIMED, BRANCH) else summand.weight
        arities = tuple([arity for _, arity in summand.ports])
        if action == JOINT:
            numbers, arity = [channel for channel, _ in summand.ports], sum(arities)
        elif action in (OUTPUT, BROADCAST, EVENT):
            numbers, arity = label, len(label) - 1
        elif action == INPUT:
            numbers, arity = label[:1], label[1]
        else:
            numbers, arity = [], 0
        names = tuple([number if number >= 0 else self.encoder.channel(number) for number in numbers])
        received: tuple[Local, ...] = ()
        if (continuation := self._continuations.get((shape, j))) is not None:
            prefix = self.encoder.origins[summand.prefix[0]].term
            assert isinstance(prefix, Prefix)
            received, atoms = prefix.binds, self._parts(continuation)
        elif (after := self.graph.entry("after", shape, j)) is not None:
            atoms = self._expect(self._shapes.read("parts", after))
        else:
            return None
        outline = self._outline(atoms, self.slots(shape) + len(received))
        return ShapeStep(action, summand.copies, rate, names, arity, received, outline, summand.is_tested, arities)

    def _outline(self, atoms: dict[Atom, int], size: int) -> Outline:
        groups = []
        for (shape, names), copies in sorted(atoms.items()):
            if scope := self._shapes.fragments.get(shape):
                inside: Names = (*names, *range(size, size + len(scope.binders)))
                members = sorted(self._parts(scope.body).items())
                groups.append(
                    Group(
                        copies,
                        scope.binders,
                        [(self._shapes.normal(s, renamed(v, inside)), n) for (s, v), n in members],
                    )
                )
            else:
                groups.append(Group(1, (), [(self._shapes.normal(shape, names), copies)]))
        return groups
