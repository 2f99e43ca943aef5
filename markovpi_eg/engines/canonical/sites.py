"""Terms with their parallel structure flattened, over the sums that are written in the model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from markovpi_eg.engines.canonical.labelling import FormAtom
from markovpi_eg.language.terms import Call, Fault, Local, Mark, Name, Prefix, Term


@dataclass(eq=False, slots=True)
class SumSite:
    """A sum as it is written, together with which of its free names are one name and which are global.

    `P(a,a)` can be congruent to terms that `P(x,y)` is not, so each such pattern is classified by itself.
    A call outside the window is a site too, whose only summand is that call.
    """

    term: Term
    names: tuple[Local, ...]
    environment: dict[Name, Name]  # from the free names of the term to `names` and globals
    summands: list[FlatSummand] = field(default_factory=list)
    atom: FormAtom | None = None  # its class as far as that is known, over `names`
    stands_alone: bool = False  # It occurs as a component, and not only behind a match.


class FlatSummand(NamedTuple):
    term: Prefix | Fault | Mark | Call
    environment: dict[Name, Name]  # from the free names of the term to the site's names and globals
    copies: int
    then: FlatScope


class Component(NamedTuple):
    """A site applied to distinct names."""

    site: SumSite
    names: tuple[Local, ...]

    @property
    def renaming(self) -> dict[Name, Name]:
        return dict(zip(self.site.names, self.names, strict=True))

    @property
    def atom(self) -> FormAtom:
        assert self.site.atom is not None
        form, names = self.site.atom
        if not names:
            return self.site.atom
        actual = dict(zip(self.site.names, self.names, strict=True))
        return FormAtom(form, tuple([actual[name] for name in names]))


class FlatScope(NamedTuple):
    """`(new names)` around parts side by side, each with its copies. No name is bound twice in one tree of scopes."""

    names: list[Local]
    parts: list[tuple[Part, int]]


Part = Component | FlatScope


def fresh(name: Local) -> Local:
    return Local(name.spelling, name.rate)


def renamed(part: Part, renaming: dict[Local, Local]) -> Part:
    """A copy with fresh bound names, which are added to the renaming."""
    if isinstance(part, Component):
        return Component(part.site, tuple([renaming.get(name, name) for name in part.names]))
    renaming.update({name: fresh(name) for name in part.names})
    names = [renaming[name] for name in part.names]
    return FlatScope(names, [(renamed(inner, renaming), copies) for inner, copies in part.parts])


def components_of(whole: Part) -> list[tuple[Component, int]]:
    parts = [(whole, 1)]
    for part, copies in parts:
        if isinstance(part, FlatScope):
            parts += [(inner, copies * count) for inner, count in part.parts]
    return [(part, copies) for part, copies in parts if isinstance(part, Component)]
