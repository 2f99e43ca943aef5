"""Terms into the e-graph, as they are written. The encoder numbers names and instantiates definitions; no more."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import assert_never

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.joints import JointHead
from markovpi_eg.engines.egraph.labelling import Atom, Names, Symmetry
from markovpi_eg.engines.egraph.marks import OpenMark
from markovpi_eg.engines.egraph.nests import Nests
from markovpi_eg.engines.egraph.notation import NIL_ID, NumberedTerm, OpenShape, Scope, balanced, renamed, split_names
from markovpi_eg.engines.egraph.stochastic_names import stochastic_labels, stochastic_names
from markovpi_eg.engines.egraph.widths import Widths
from markovpi_eg.engines.interface import Budget
from markovpi_eg.engines.window import Window
from markovpi_eg.language.terms import (
    LOST,
    Action,
    Call,
    Copies,
    Fault,
    Instance,
    Local,
    Mark,
    Name,
    New,
    Nil,
    Par,
    Prefix,
    Rate,
    Stochastic,
    Sum,
    Term,
    in_base_calculus,
    is_test,
)
from markovpi_eg.runtime.numbering import Numbering

_LOST = -1  # stands for a name that is not free in the class, such as an argument that unfolding loses
_COST_OF_A_TERM, _COST_OF_AN_INSTANCE = 3, 15  # in time, where one component of a fragment costs 1


class Encoder:
    def __init__(self, graph: RuleGraph, window: Window, budget: Budget, withheld: Collection[str]) -> None:
        self.rates: Numbering[Rate | None] = Numbering(None)
        self.origins: dict[int, NumberedTerm] = {NIL_ID: NumberedTerm(Nil(), ())}
        self.calls: dict[int, tuple[Instance, Names]] = {}
        self.unfolded: list[int] = []
        self.components: list[tuple[int, Sum | Prefix]] = []  # the sums and prefixes that are no summands
        self.has_stochastic_binders = False
        self.has_rated_channels = bool(window.definitions.statements.channels)
        # The guide and the renamer take these over as they turn up.
        self.scopes: list[tuple[int, Scope]] = []
        self.open_shapes: list[tuple[int, OpenShape]] = []
        self.symmetries: dict[int, Symmetry] = {}  # those of the marks that have names
        # Kept only for the optional laws.
        self.laws = window.definitions.laws
        self.prefixes: dict[int, OpenShape] = {}
        self.sums: list[int] = []
        self.continuations: list[tuple[int, int]] = []  # each `Then` with the term that is written there
        self._graph, self._window, self._budget = graph, window, budget
        self._withheld, self._widths = withheld, Widths(window.definitions)
        self._nests = Nests(graph, window, self)
        self._channels: Numbering[str] = Numbering("_")
        self.instances: Numbering[Instance] = Numbering()
        self._ids: dict[Hashable, int] = {}
        self._folded: list[int] = []
        graph.add("Nil")
        graph.saturate()
        # A unit law that is in force has already said that 0 has no parts, or no summands.
        self.make_opaque(NIL_ID, 0)

    def place(self, term: Term, names: Mapping[Local, int], is_summand: bool = False) -> int:
        """The id of a term with these numbers for its free names."""
        if isinstance(term, Nil):
            return NIL_ID
        return self.renamed(*self.atom(term, names, is_summand))

    def atom(self, term: Term, names: Mapping[Local, int], is_summand: bool) -> Atom:
        """The id of the term over slots numbered from 0, and the name that stands in each slot."""
        free = self._window.free(term) if names or self.laws else ()
        pattern, vector = self._split(term, [names.get(name, _LOST) for name in free]) if free else ((), ())
        if (shape := self._ids.get((term, pattern))) is None:
            slots = dict(zip(free, pattern, strict=True)) if free else {}
            shape = self._ids[term, pattern] = self._add(term, slots, len(vector))
            self.origins.setdefault(shape, NumberedTerm(term, pattern))
            if not is_summand and isinstance(term, Sum | Prefix):
                self.components.append((shape, term))
        return shape, vector

    def continuation(self, term: Term, names: Mapping[Local, int]) -> int:
        """As `place`, for a term right after a prefix."""
        placed = self.place(term, names)
        if placed == NIL_ID or "tau-skip" not in self.laws:
            return placed
        if ("Then", placed) not in self._ids:
            self.continuations.append((self._once("Then", placed), placed))
        return self._ids["Then", placed]

    def written(self, shape: int, names: Sequence[int]) -> tuple[Term, dict[Local, int]]:
        """A term of the shape, and the numbers of its free names when these are in the slots."""
        term, pattern = self.origins[shape]
        return term, dict(zip(self._window.free(term), renamed(pattern, names), strict=True))

    def term(self, shape: int, names: Sequence[Name]) -> Term:
        """A term of the shape in the base calculus, with these names in its slots."""
        term, numbers = self.written(shape, range(len(names)))
        if not numbers and not self.has_stochastic_binders:
            return term
        return in_base_calculus(term, {name: self.name(number, names) for name, number in numbers.items()})

    def unfold_calls(self) -> bool:
        """Supply the definitions of the calls that the window admits. True if there were any."""
        waiting, before = [], len(self.unfolded)
        for call in self._folded:  # which grows meanwhile
            instance, arguments = self.calls[call]
            if instance not in self._window.unfolded:
                waiting.append(call)
                continue
            self._budget.spend(0, revisited=_COST_OF_AN_INSTANCE)
            definitions = self._window.definitions
            names = dict(zip(definitions.parameters_of(instance), arguments, strict=True))
            body = self.place(definitions.body(instance), names)
            self._graph.tell("definition", self.instances(instance), self._graph.names(arguments), body)
            self.unfolded.append(call)
        self._folded = waiting
        return len(self.unfolded) > before

    def renamed(self, term: int, vector: Names) -> int:
        if not vector or vector == tuple(range(len(vector))):
            return term
        return self._once("Rename", self._graph.names(vector), term)

    def restriction(self, scope: Scope) -> int:
        return self._graph.add("New", *self.binder_ids(scope.names, scope.binders), scope.body)

    def extruded(self, left: Scope, right: Scope) -> Scope:
        """Two scopes side by side as one. Bound names always ascend, so sorting them restores their order."""
        both = sorted(zip(left.names + right.names, left.binders + right.binders, strict=True), key=lambda b: b[0])
        names, binders = tuple([name for name, _ in both]), tuple([binder for _, binder in both])
        ids = self.binder_ids
        sides = (*ids(left.names, left.binders), left.body, *ids(right.names, right.binders), right.body)
        self._graph.tell("apart", *sides, *ids(names, binders))
        return Scope(names, binders, self._graph.add("Par", left.body, right.body), max(left.size, right.size))

    def joined_scopes(self, outer: Scope, inner: Scope) -> Scope:
        """One scope for two, of which the inner is equal to the body of the outer."""
        ids = self.binder_ids
        self._graph.tell(
            "worth-joining", *ids(outer.names, outer.binders), *ids(inner.names, inner.binders), inner.body
        )
        return Scope(outer.names + inner.names, outer.binders + inner.binders, inner.body, inner.size)

    def rate_numbers(self, binders: Sequence[Local]) -> Names:
        return tuple([0 if binder.rate is None else self.rates(binder.rate) for binder in binders])

    def binder_colours(self, scope: Scope) -> dict[int, int]:
        return dict(zip(scope.names, self.rate_numbers(scope.binders), strict=True))

    def binder_ids(self, names: Names, binders: Sequence[Local]) -> tuple[int, int]:
        rates = self.rate_numbers(binders)
        self.has_rated_channels = self.has_rated_channels or any(rates)
        return self._graph.names(names), self._graph.names(rates)

    def joined(self, constructor: str, terms: Sequence[int]) -> int:
        return balanced(terms, lambda left, right: self._once(constructor, left, right)) if terms else NIL_ID

    def at(self, shape: int, names: Names) -> int:
        return self._graph.add("At", shape, self._graph.names(names)) if names else shape

    def parallel(self, terms: Iterable[tuple[int, int]]) -> int:
        """Terms side by side, each with its copies."""
        return self.joined("Par", [self._graph.add("Copies", n, term) if n > 1 else term for term, n in terms])

    def joint(self, head: JointHead) -> int:
        """The action of a joint input."""
        return self._once("Joint", head.weight, self.joined("And", self._inputs(head)))

    def inputs_of(self, prefix: int) -> list[int]:
        """The actions of the inputs of a joint input, as it is written. Any other summand has none."""
        term, numbers = self.written(prefix, range(slots := self.origins[prefix].slots))
        if not (isinstance(term, Prefix) and term.action is Action.JOINT):
            return []
        return self._inputs(self._joint_head(term, [self.number(name, numbers) for name in term.names], slots))

    def make_opaque(self, term: int, slots: int) -> None:
        self._graph.tell("shape", term, slots)
        self._graph.tell("atom", term)
        self._graph.tell("needs-summands", term)

    def channel(self, number: int) -> str:
        return self._channels.keys[-1 - number]

    def name(self, number: int, names: Sequence[Name]) -> Name:
        return names[number] if number >= 0 else LOST if number == _LOST else self.channel(number)

    def number(self, name: Name, names: Mapping[Local, int]) -> int:
        if isinstance(name, Local):
            return names.get(name, _LOST)
        known = len(self._channels.keys)
        number = -1 - self._channels(name)
        if len(self._channels.keys) > known:
            self._graph.tell("global-channel", number, self.rates(self._window.definitions.rate_of(name)))
        return number

    def _split(self, term: Term, numbers: list[int]) -> tuple[Names, Names]:
        """As `split_names`. A shape can never lose a slot, so a name that the law `match` will drop gets none."""
        pattern, vector = split_names(numbers)
        if vector and self._window.definitions.features.has_matches and "match" not in self._withheld:
            live = self._window.live(term, tuple([slot if slot >= 0 else self.channel(slot) for slot in pattern]))
            if len(live) < len(vector):
                return split_names(
                    [n if n < 0 or slot in live else _LOST for n, slot in zip(numbers, pattern, strict=True)]
                )
        return pattern, vector

    def _add(self, term: Term, names: dict[Local, int], slots: int) -> int:
        self._budget.spend(_COST_OF_A_TERM)
        if isinstance(term, Call):
            return self._call(term, names, slots)
        if is_test(term) and "match" not in self._withheld:
            left, right = [self.number(name, names) for name in term.names]
            if left == right:
                then = self.place(term.then, names, is_summand=True)
                return self._graph.add("Match" if term.action is Action.MATCH else "Mismatch", left, right, then)
        if isinstance(term, Prefix):
            return self._prefix(term, names, slots)
        if not isinstance(term, Sum) or any(isinstance(summand, Call) for summand in term.summands):
            self._widths.check(term)
        match term:
            case Sum(summands):
                added = self._sum(summands, names)
                self._graph.tell("sum-shape", added, slots)
                if slots:
                    self.open_shapes.append((added, OpenShape(slots)))
                if self.laws:
                    self.sums.append(added)
                return added
            case Par(parts):
                return self.joined("Par", [self.place(part, names) for part in parts])
            case Copies(count, body):
                return self._graph.add("Copies", count, self.place(body, names))
            case New() if not (self.laws or self._withheld) and self._nests.is_deep(term):
                added, scope = self._nests.opened(term, names, slots)
                self.scopes.append((added, scope))
                return added
            case New():
                return self._new(term, names, slots, None)
            case Stochastic():
                self.has_stochastic_binders = True
                base = self._stochastic(term, names, slots, None)
                # An optional law may have shortened the sum that `delay-binder` would have to lead back to.
                return base if self.laws else self._stochastic(term, names, slots, stochastic_labels(term))
            case OpenMark():
                return self._open_mark(term, names)
            case Fault() | Mark() | Nil():
                added = self._graph.fresh_id()
                self.make_opaque(added, 0)
                return added
            case _:
                assert_never(term)

    def _open_mark(self, term: OpenMark, names: dict[Local, int]) -> int:
        numbers = [self.number(name, names) for name in term.names]
        mark, slots, symmetry = term.at_names([number if number >= 0 else self.channel(number) for number in numbers])
        if not slots:
            return self.place(mark, {})
        if mark not in self._ids:
            self._ids[mark] = shape = self._graph.fresh_id()
            self.origins[shape] = NumberedTerm(mark, tuple(range(len(slots))))
            self.make_opaque(shape, len(slots))
            self.symmetries |= {shape: symmetry} if symmetry else {}
        return self.renamed(self._ids[mark], slots)

    def _sum(self, summands: tuple[Term, ...], names: dict[Local, int]) -> int:
        placed = [self.place(summand, names, is_summand=True) for summand in summands]
        middle = len(placed) // 2
        return self._graph.add("Plus", self.joined("Plus", placed[:middle]), self.joined("Plus", placed[middle:]))

    def _call(self, term: Call, names: dict[Local, int], slots: int) -> int:
        arguments = tuple([self.number(name, names) for name in term.arguments])
        call = self._once("Call", self.instances(term.instance), self._graph.names(arguments))
        if call not in self.calls:
            self.calls[call] = term.instance, arguments
            if "unfold" in self._withheld:
                self.make_opaque(call, slots)
            else:
                self._folded.append(call)
        return call

    def _prefix(self, term: Prefix, names: dict[Local, int], slots: int, stochastic_name: int | None = None) -> int:
        head, received = [self.number(name, names) for name in term.names], term.binds
        action = self._action(term, head, slots) if stochastic_name is None else self._once("Named", stochastic_name)
        if received:
            names = names | dict(zip(received, range(slots, slots + len(received)), strict=True))
        then = self.place(term.then, names, True) if term.action.is_test else self.continuation(term.then, names)
        added = self._graph.add("Prefix", action, then)
        self._graph.tell("shape", added, slots)
        if slots or received or self.laws:
            opened = OpenShape(slots, action, then, max([-1, *head]) + 1, len(received))
            if term.action is Action.JOINT and "join-comm" not in self._withheld:
                opened = opened._replace(head=0, joint=self._joint_head(term, head, slots))
            if slots or received:
                self.open_shapes.append((added, opened))
            if self.laws:
                self.prefixes[added] = opened
        return added

    def _action(self, term: Prefix, head: list[int], slots: int) -> int:
        """The node of a prefix's action, given the numbers of its names."""
        match term.action:
            case Action.DELAY:
                return self._once("Delay", self.rates(term.rate))
            case Action.OUTPUT:
                return self._once("Output", *map(self._graph.names, _positions(head)), self.rates(term.rate))
            case Action.BROADCAST:
                return self._once("Broadcast", *map(self._graph.names, _positions(head)))
            case Action.INPUT:
                return self._input(head[0], slots, len(term.binds))
            case Action.JOINT:
                return self.joint(self._joint_head(term, head, slots))
            case Action.TAU:
                return self._once("Event", self.number(term.event, {})) if term.event else self._once("Tau")
            case Action.BRANCH:
                return self._once("Branch", self.rates(term.rate))
            case Action.MATCH:
                return self._once("Same", *map(self._graph.names, _positions(head)))
            case Action.MISMATCH:
                return self._once("Different", *map(self._graph.names, _positions(head)))
            case _:
                assert_never(term.action)

    def _input(self, channel: int, first: int, arity: int) -> int:
        channels, (position,) = _positions([channel])
        return self._once("Input", self._graph.names(channels), position, first, arity)

    def _joint_head(self, term: Prefix, channels: list[int], slots: int) -> JointHead:
        return JointHead(self.rates(term.rate), tuple(zip(channels, term.arities, strict=True)), slots)

    def _inputs(self, head: JointHead) -> list[int]:
        return [self._input(channel, names[0] if names else head.first, len(names)) for channel, names in head.inputs]

    def _new(self, term: New, names: dict[Local, int], size: int, stochastic: dict[Local, int] | None) -> int:
        binders, body = list(term.names), term.body
        while isinstance(body, New):
            binders += body.names
            body = body.body
        bound = tuple(range(size, size := size + len(binders)))
        names = names | dict(zip(binders, bound, strict=True))
        inside = self._stochastic(body, names, size, stochastic) if stochastic_names(body) else self.place(body, names)
        added = self.restriction(scope := Scope(bound, tuple(binders), inside, size))
        if stochastic is None:
            self.scopes.append((added, scope))
            if self._withheld and isinstance(body, Par) and not stochastic_names(body):
                self._extrude_as_written(scope, body.parts, names)
        return added

    def _extrude_as_written(self, scope: Scope, parts: tuple[Term, ...], names: dict[Local, int]) -> None:
        """The guide's instances of `extrude` rest on the laws of parallel. This one needs none of them."""
        middle = 1 << (len(parts) - 1).bit_length() - 1  # where `balanced` splits
        if set(scope.binders).isdisjoint(self._window.free(Par(parts[middle:]))):
            left, right = (
                self.joined("Par", [self.place(p, names) for p in side]) for side in (parts[:middle], parts[middle:])
            )
            binders = self.binder_ids(scope.names, scope.binders)
            self._graph.tell("apart", *binders, left, *self.binder_ids((), ()), right, *binders)
            narrowed = scope._replace(body=left)
            self.scopes.append((self.restriction(narrowed), narrowed))

    def _stochastic(self, term: Term, names: dict[Local, int], size: int, bound: dict[Local, int] | None) -> int:
        """A term with stochastic binders; or with `bound` None, the base term that the laws should lead it to."""
        match term:
            case Stochastic(name, body) if bound is not None:
                inside = self._stochastic(body, names, size, bound)
                if name not in stochastic_names(body):
                    self._graph.tell("lacks", bound[name], inside)
                return self._graph.add("Stochastic", bound[name], self.rates(name.rate), inside)
            case Stochastic(_, body):
                return self._stochastic(body, names, size, None)
            case _ if not stochastic_names(term):
                return self.place(term, names)
            case Par(parts):
                return self.joined("Par", [self._stochastic(part, names, size, bound) for part in parts])
            case New():
                return self._new(term, names, size, bound)
            case Sum(summands) if bound is not None:
                return self.joined("Plus", [self._stochastic(summand, names, size, bound) for summand in summands])
            case Prefix(stochastic=Local() as name) if bound is not None:
                free = self._window.free(term)
                pattern, vector = self._split(term, [names[name] for name in free])
                shape = self._prefix(term, dict(zip(free, pattern, strict=True)), len(vector), bound[name])
                self._graph.tell("holds", bound[name], *[self.renamed(shape, vector)] * 2)
                return self.renamed(shape, vector)
        self._graph.tell("needs-summands", placed := self.place(term, names))
        return placed

    def _once(self, *node: int | str) -> int:
        if (known := self._ids.get(node)) is None:
            known = self._ids[node] = self._graph.add(*node)  # type: ignore[arg-type]
        return known


def _positions(names: list[int]) -> tuple[Names, Names]:
    channels = tuple(dict.fromkeys(name for name in names if name < 0))
    return channels, tuple([channels.index(name) if name < 0 else len(channels) + name for name in names])
