"""Congruence classes as e-classes: terms in, fragments out, and terms back for display."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from egraph_rules.backend import RuleGraph
from markovpi_eg.engines.egraph.encoder import Encoder
from markovpi_eg.engines.egraph.guide import Guide
from markovpi_eg.engines.egraph.labelling import Atom, Names
from markovpi_eg.engines.egraph.shapes import Shapes
from markovpi_eg.engines.interface import Budget, State, Written, state_of
from markovpi_eg.engines.window import Window
from markovpi_eg.errors import InputError
from markovpi_eg.language.terms import LOST, Call, Instance, Local, Name, New, Sum, Term, calls_in, parallel
from markovpi_eg.runtime.numbering import Numbering


class Congruence:
    """A free `Local` of a term is *pinned*: it is kept as a name of the fragments that hold it."""

    def __init__(self, window: Window, budget: Budget, withheld: Collection[str] = ()) -> None:
        self.window = window
        self.graph = RuleGraph(withheld, window.definitions.laws)
        self.budget, self._withheld = budget, withheld
        self.encoder = Encoder(self.graph, window, budget, withheld)
        self._shapes = Shapes(self.graph)
        self._guide = Guide(self.graph, self.encoder, self._shapes, budget, may_stall=bool(withheld))
        self._pins: Numbering[Local] = Numbering()
        self._fragments: Numbering[Atom] = Numbering()  # each a shape at some pins
        self._constants: dict[int, tuple[Instance, Names, Names]] = {}  # shapes that a call unfolds to
        self.first_term = 0  # the id of the first term that was added
        self._calls_read = 0
        self._stalled_read = 0

    def congruent(self, left: Term, right: Term) -> bool:
        one, other = self._add([left, right])
        return self.graph.class_of(one) == self.graph.class_of(other)

    def states(self, terms: Sequence[Term]) -> list[State]:
        pins = [tuple([self._pins(name) for name in self.window.free(term)]) for term in self._admitted(terms)]
        return [self._state(self._parts(added), names) for added, names in zip(self._add(terms), pins, strict=True)]

    def term(self, fragment: int) -> Term:
        shape, pins = self._fragments.keys[fragment]
        return self._term(shape, [self._pins.keys[pin] for pin in pins])

    def opened(self, fragment: int) -> Term:
        """The fragment's normal form down to its first prefixes, with no call in their place: a `New`, or a `Sum`."""
        shape, pins = self._fragments.keys[fragment]
        names = [self._pins.keys[pin] for pin in pins]
        if shape in self._shapes.fragments:
            return self._restriction(shape, names)
        atoms = sorted(self._shapes.summands(shape, len(names)).items())
        terms = [(self.encoder.term(prefix, [names[slot] for slot in slots]), n) for (prefix, slots), n in atoms]
        return Sum(tuple([term for term, copies in terms for _ in range(copies)]))

    def eclass(self, fragment: int) -> object:
        return self.graph.class_of(self._fragments.keys[fragment][0])

    def components(self, fragment: int) -> list[tuple[int, int]]:
        return [(self._shapes.current(*atom)[0], copies) for atom, copies in self._members(fragment).items()]

    def shapes(self, terms: Sequence[Term]) -> list[int | None]:
        found: list[int | None] = []
        for added in self._add(terms):
            atoms = self._parts(added)
            shape = self._shapes.normal(*next(iter(atoms)))[0] if sum(atoms.values()) == 1 else None
            found.append(None if shape in self._shapes.fragments else shape)
        return found

    def shape_term(self, shape: int) -> Term:
        return self._term(shape, [Local("x") for _ in range(self.encoder.origins[shape].slots)])

    def written(self) -> list[Written]:
        found = []
        for added, term in self.encoder.components:
            form = self.graph.form(self.graph.class_of(added))
            found.append(Written(term, self.encoder.origins[added].slots, form and self._shapes.normal(*form)[0]))
        return found

    def has_merged(self) -> bool:
        if self.window.is_complete:
            return False
        if len({self._shapes.current(*atom) for atom in self._fragments.keys}) == len(self._fragments.keys):
            return False
        self._fragments = Numbering()
        return True

    def _members(self, fragment: int) -> dict[Atom, int]:
        """A fragment's components. Its pins are the names from 0, and its bound names follow."""
        shape, pins = self._fragments.keys[fragment]
        if scope := self._shapes.fragments.get(shape):
            return self._parts(scope.body)
        return {(shape, tuple(range(len(pins)))): 1}

    def _admitted(self, terms: Sequence[Term]) -> Sequence[Term]:
        if "unfold" not in self._withheld:
            self.window.admit(terms)
        return terms

    def _add(self, terms: Sequence[Term]) -> list[int]:
        added = []
        for term in self._admitted(terms):
            added.append(self.encoder.place(term, {name: slot for slot, name in enumerate(self.window.free(term))}))
        self._settle()
        self.first_term = self.first_term or next(iter(added), 0)
        return added

    def _settle(self, transitions: bool = False) -> None:
        is_final = self.window.is_complete and not self._withheld
        self._guide.settle(is_final, transitions)
        while self._withheld and self._make_a_stalled_term_opaque():
            self._guide.settle(is_final)

    def _make_a_stalled_term_opaque(self) -> bool:
        """Take the next term that a withheld law has left without parts as a component that does nothing."""
        for added, origin in list(self.encoder.origins.items())[self._stalled_read :]:
            self._stalled_read += 1
            if not isinstance(origin.term, Call | New) and self._shapes.parts(added) is None:
                calls = calls_in(origin.term, guarded_too=False)
                if "unfold" in self._withheld or all(call.instance in self.window.unfolded for call in calls):
                    self.encoder.make_opaque(added, origin.slots)
                    return True
        return False

    def _parts(self, term: int) -> dict[Atom, int]:
        return self._expect(self._shapes.parts(term))

    def _expect(self, atoms: dict[Atom, int] | None) -> dict[Atom, int]:
        if atoms is None and self._withheld:
            raise InputError(f"without {' and '.join(self._withheld)}, the rules cannot take this model's states apart")
        assert atoms is not None, "the laws have left a term without parts"
        return atoms

    def _state(self, atoms: dict[Atom, int], pins: Names) -> State:
        entries = []
        for (shape, names), copies in sorted(atoms.items()):
            atom = self._shapes.normal(shape, tuple([pins[name] for name in names])) if names else (shape, names)
            entries.append((self._fragments(atom), copies))
        return state_of(entries) if len(entries) > 1 else tuple(entries)

    def _term(self, shape: int, names: Sequence[Name]) -> Term:
        self._read_constants()
        if constant := self._constants.get(shape):
            instance, arguments, slots = constant
            given = [name for _, name in sorted(zip(slots, names, strict=True), key=lambda pair: pair[0])]
            definitions = self.window.definitions
            # A match may have lost two arguments because they are equal, so all lost ones must be spelt alike.
            lost = [
                LOST if definitions.features.has_matches else p.spelling for p in definitions.parameters_of(instance)
            ]
            return Call(
                instance, tuple([lost[i] if n == -1 else self.encoder.name(n, given) for i, n in enumerate(arguments)])
            )
        return self._restriction(shape, names) if shape in self._shapes.fragments else self.encoder.term(shape, names)

    def _restriction(self, shape: int, names: Sequence[Name]) -> New:
        scope = self._shapes.fragments[shape]
        bound = tuple([Local(binder.spelling, binder.rate) for binder in scope.binders])
        inside, atoms = [*names, *bound], sorted(self._parts(scope.body).items())
        return New(bound, parallel([(self._term(s, [inside[n] for n in v]), copies) for (s, v), copies in atoms]))

    def _read_constants(self) -> None:
        """Note which shapes are instances of constants. One with a body of its own is preferred to an alias."""
        self.graph.saturate()  # a spent budget may have left the last terms unloaded
        if self._calls_read == len(self.encoder.unfolded):
            return
        calls, self._calls_read = self.encoder.unfolded[self._calls_read :], len(self.encoder.unfolded)
        body = self.window.definitions.body
        for call in sorted(calls, key=lambda call: (isinstance(body(self.encoder.calls[call][0]), Call), call)):
            instance, arguments = self.encoder.calls[call]
            form = self.graph.form(self.graph.class_of(call))
            if form and len(form[1]) == max([-1, *arguments]) + 1:
                shape, slots = self._shapes.normal(*form)
                self._constants.setdefault(shape, (instance, arguments, slots))
