"""Fragments back to terms of the base calculus, with calls in place of their bodies."""

from __future__ import annotations

from markovpi_eg.engines.canonical.congruence import CongruenceClosure
from markovpi_eg.engines.canonical.flattening import Flattener
from markovpi_eg.engines.canonical.labelling import CanonicalForm
from markovpi_eg.engines.canonical.sites import FlatScope, Part, SumSite
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.terms import Call, Name, Term, in_base_calculus, parallel, restricted


class Representatives:
    def __init__(self, definitions: Definitions, flattener: Flattener, congruence: CongruenceClosure) -> None:
        self._definitions, self._instances, self._members = definitions, flattener.instances, congruence.members
        # For each form: how many of its members were searched, and one of them that is the body of an instance.
        self._named: dict[CanonicalForm, tuple[int, SumSite | None]] = {}

    def term(self, part: Part) -> Term:
        if isinstance(part, FlatScope):
            return restricted(part.names, parallel([(self.term(inner), copies) for inner, copies in part.parts]))
        form, names = part.atom
        site = part.site
        if site.term not in self._instances:
            searched, named = self._named.get(form, (0, None))
            named = named or next((s for s in self._members[form][searched:] if s.term in self._instances), None)
            self._named[form] = len(self._members[form]), named
            site = named or site
        assert site.atom is not None
        renaming: dict[Name, Name] = dict(zip(site.atom.names, names, strict=True))
        instance = self._instances.get(site.term)
        term = Call(instance, self._definitions.parameters_of(instance)) if instance else site.term
        return in_base_calculus(term, {name: renaming.get(value, value) for name, value in site.environment.items()})
