"""The `Engine` protocol over canonical forms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, assert_never

from markovpi_eg.engines.canonical.congruence import CongruenceClosure
from markovpi_eg.engines.canonical.flattening import Flattener
from markovpi_eg.engines.canonical.forms import CanonicalForms
from markovpi_eg.engines.canonical.gathering import hearings, joinings
from markovpi_eg.engines.canonical.labelling import CanonicalForm
from markovpi_eg.engines.canonical.redexes import (
    Capability,
    beside,
    capabilities_of,
    is_input,
    is_offered_output,
    partners_in,
)
from markovpi_eg.engines.canonical.representatives import Representatives
from markovpi_eg.engines.canonical.scopes import split
from markovpi_eg.engines.canonical.sites import Component, FlatScope, Part, SumSite, components_of, fresh
from markovpi_eg.engines.interface import (
    Budget,
    Gathering,
    Hearing,
    Lead,
    Meeting,
    Moves,
    Offer,
    Outcome,
    Reduction,
    State,
    Timed,
    Written,
    state_of,
)
from markovpi_eg.engines.window import Window
from markovpi_eg.language.formulas import product
from markovpi_eg.language.terms import Action, EventNames, Fault, Port, Prefix, Rate, Sum, Term, action_of, event_names


class _Redex(NamedTuple):
    multiplicity: int
    capability: Capability
    partner: Capability | None = None  # the input that takes the output, among the rest of the fragment

    @property
    def events(self) -> EventNames:
        return event_names([self.capability.port[0]]) if self.partner else ()


class CanonicalEngine:
    def __init__(self, window: Window, budget: Budget) -> None:
        self.window = window
        self.budget = budget
        self._flattener = Flattener(window, budget)
        self._forms = CanonicalForms(window, budget)
        self._congruence = CongruenceClosure(window, self._flattener, self._forms)
        self._representatives = Representatives(window.definitions, self._flattener, self._congruence)
        self._forget_numbers()

    def states(self, terms: Sequence[Term]) -> list[State]:
        self.window.admit(terms)
        return [self._state(self._flattener.scope(term, {})) for term in terms]

    def moves(self, fragments: Sequence[int], preempted: bool) -> list[Moves]:
        self._look_ahead(fragments)
        return [self._moves(capabilities_of(self._fragments[fragment]), preempted) for fragment in fragments]

    def meet(self, meetings: Sequence[Meeting]) -> list[list[Reduction]]:
        results = []
        for sender, position, receiver in meetings:
            output = self._outputs_of(sender)[position]
            inputs = self._inputs_of(receiver).get(output.port, [])
            results.append([Reduction(i.multiplicity, self._exchange(output, i, output.rest())) for i in inputs])
        return results

    def gather(self, gatherings: Sequence[Gathering]) -> list[list[Outcome]]:
        self._look_ahead([f for plan in gatherings for f in (plan.leader, *[other for other, _ in plan.others])])
        found = []
        for leader, lead, others, seats in gatherings:
            capability = [one for one in capabilities_of(self._fragments[leader]) if self._lead(one)][lead]
            scopes = [FlatScope([], [(self._fragments[fragment], copies)]) for fragment, copies in others]
            found.append(self._outcomes(capability, scopes, seats))
        return found

    def hear(self, heard: Sequence[Hearing]) -> list[list[Outcome]]:
        self._look_ahead([hearing.listener for hearing in heard])
        found = []
        for channel, message, listener in heard:
            whole = FlatScope([], [(self._fragments[listener], 1)])
            scopes = hearings(whole, (channel, len(message)), message, self._flattener)
            found.append([Outcome(None, ways, self._target(FlatScope([], []), scope)) for ways, scope in scopes])
        return found

    def term(self, fragment: int) -> Term:
        return self._representatives.term(self._fragments[fragment])

    def components(self, fragment: int) -> list[tuple[int, int]]:
        components = components_of(self._fragments[fragment])
        return list(state_of([(self._shape(component), copies) for component, copies in components]))

    def shapes(self, terms: Sequence[Term]) -> list[int | None]:
        self.window.admit(terms)
        shapes: list[int | None] = []
        for term in terms:
            scope = self._flattener.scope(term, {})
            match split(scope):
                case [(Component() as component, 1)]:
                    self._classify(scope)
                    shapes.append(self._shape(component))
                case _:
                    shapes.append(None)
        return shapes

    def shape_term(self, shape: int) -> Term:
        site = self._shapes[shape]
        return self._representatives.term(Component(site, tuple([fresh(name) for name in site.names])))

    def written(self) -> list[Written]:
        return [
            Written(site.term, len(site.names), site.atom and self._shape(Component(site, site.names)))
            for site in self._flattener.sites.values()
            if isinstance(site.term, Sum | Prefix) and site.stands_alone
        ]

    def has_merged(self) -> bool:
        self._classify()
        if not self._has_merged:
            return False
        self._forget_numbers()
        return True

    def _forget_numbers(self) -> None:
        self._fragments: list[Part] = []
        self._fragment_numbers: dict[CanonicalForm, int] = {}
        self._shapes: list[SumSite] = []
        self._shape_numbers: dict[CanonicalForm, int] = {}
        self._outputs: dict[int, list[Capability]] = {}
        self._inputs: dict[int, dict[Port, list[Capability]]] = {}
        self._has_merged = False

    def _classify(self, scope: FlatScope | None = None) -> None:
        """Catch up with the window, and classify the scope's components."""
        retired = self._congruence.classify(scope or FlatScope([], []))
        if not self._shape_numbers.keys().isdisjoint(retired):
            self._shape_numbers = self._renumbered([Component(site, site.names) for site in self._shapes])
            self._fragment_numbers = self._renumbered(self._fragments)

    def _renumbered(self, parts: Sequence[Part]) -> dict[CanonicalForm, int]:
        numbers: dict[CanonicalForm, int] = {}
        for number, part in enumerate(parts):
            (fragment,) = self._forms.fragments(FlatScope([], [(part, 1)]))
            if numbers.setdefault(fragment.atom.form, number) != number:
                self._has_merged = True
        return numbers

    def _state(self, scope: FlatScope) -> State:
        self._classify(scope)
        entries = []
        for atom, copies, part in self._forms.fragments(scope):
            if atom.form not in self._fragment_numbers:
                self._fragment_numbers[atom.form] = len(self._fragments)
                self._fragments.append(part)
                # The shapes are how `_classify` sees that a replaced form is part of a numbered fragment.
                for component, _ in components_of(part):
                    self._shape(component)
            entries.append((self._fragment_numbers[atom.form], copies))
        return state_of(entries)

    def _shape(self, component: Component) -> int:
        form = component.atom.form
        if form not in self._shape_numbers:
            self._shape_numbers[form] = len(self._shapes)
            self._shapes.append(component.site)
        return self._shape_numbers[form]

    def _look_ahead(self, fragments: Sequence[int]) -> None:
        if not self.window.is_complete:
            sites = {part.site: None for number in fragments for part, _ in components_of(self._fragments[number])}
            self.window.admit([summand.term for site in sites for summand in site.summands])
            self._classify()

    def _outputs_of(self, fragment: int) -> list[Capability]:
        if fragment not in self._outputs:
            self._look_ahead([fragment])
            self._outputs[fragment] = list(filter(is_offered_output, capabilities_of(self._fragments[fragment])))
        return self._outputs[fragment]

    def _inputs_of(self, fragment: int) -> dict[Port, list[Capability]]:
        if fragment not in self._inputs:
            self._look_ahead([fragment])
            inputs = self._inputs[fragment] = {}
            for capability in filter(is_input, capabilities_of(self._fragments[fragment])):
                inputs.setdefault(capability.port, []).append(capability)
        return self._inputs[fragment]

    def _moves(self, capabilities: list[Capability], preempted: bool) -> Moves:
        moves = Moves()
        for capability in capabilities:
            if isinstance(term := capability.term, Prefix) and term.action is Action.BRANCH:
                target = self._fire(_Redex(capability.multiplicity, capability))
                moves.branches.append(Timed(term.probability, capability.multiplicity, target))
        if moves.branches:
            return moves
        timed: list[tuple[Rate | None, _Redex]] = []
        listening = {capability.port for capability in capabilities if is_input(capability)}
        for capability in capabilities:
            term, alone = capability.term, _Redex(capability.multiplicity, capability)
            if isinstance(term, Fault):
                moves.fault = moves.fault or term.error
            if not isinstance(term, Prefix):
                continue
            match term.action:
                case Action.DELAY:
                    timed.append((term.rate, alone))
                case Action.TAU:
                    is_sole, events = capability.is_only_untimed, event_names([term.event])
                    moves.reductions.append(Reduction(capability.multiplicity, self._fire(alone), is_sole, events))
                case Action.INPUT:
                    if isinstance(capability.port[0], str):
                        after = None if term.binds else self._fire(alone)
                        moves.inputs.append(Offer(*capability.port, capability.multiplicity, after))
                case Action.OUTPUT:
                    if is_offered_output(capability):
                        moves.outputs.append(self._output(capability))
                    for partner in (
                        partners_in(capability.rest(), capability.port) if capability.port in listening else []
                    ):
                        pair = _Redex(capability.multiplicity * partner.multiplicity, capability, partner)
                        if (rate := self._rate(capability)) is None:
                            moves.reductions.append(Reduction(pair.multiplicity, self._fire(pair), events=pair.events))
                        else:
                            timed.append((rate, pair))
                case Action.JOINT | Action.BROADCAST:
                    self._add_many_parties(capability, moves)
                case Action.BRANCH | Action.MATCH | Action.MISMATCH:
                    raise AssertionError("branches are taken above, and a match is no capability")
                case _:
                    assert_never(term.action)
        if preempted or not moves.reductions:
            moves.delays += [
                Timed(rate, redex.multiplicity, self._fire(redex), redex.events) for rate, redex in timed if rate
            ]
        return moves

    def _output(self, capability: Capability) -> Offer:
        offer = Offer(*capability.port, capability.multiplicity, None, rate=self._rate(capability))
        if all(isinstance(name, str) for name in capability.message):
            target = self._fire(_Redex(capability.multiplicity, capability))
            return offer._replace(target=target, message=capability.message)
        return offer

    def _rate(self, output: Capability) -> Rate | None:
        return product([output.weight, self.window.definitions.rate_of(output.port[0])])

    def _add_many_parties(self, capability: Capability, moves: Moves) -> None:
        """Add the lead of a joint input or a broadcast, and the steps that it can take inside its fragment."""
        lead = self._lead(capability)
        moves.leads += [lead] if lead else []
        if lead and lead.is_broadcast:
            return
        events = event_names([channel for channel, _ in capability.ports])
        for outcome in self._outcomes(capability, [], ()):
            moves.add(capability.multiplicity, events, outcome)

    def _lead(self, capability: Capability) -> Lead | None:
        action, rate_of = action_of(capability.term), self.window.definitions.rate_of
        if action is Action.JOINT:
            rate = product([capability.weight, *[rate_of(channel) for channel, _ in capability.ports]])
            ports = tuple([port for port in capability.ports if isinstance(port[0], str)])
            return Lead(ports, capability.multiplicity, rate is not None) if ports and rate != 0 else None
        if action is Action.BROADCAST:
            channel, message = capability.port[0], capability.message
            if isinstance(channel, str) or rate_of(channel) is not None:
                fixed = message if all(isinstance(name, str) for name in message) else None
                return Lead((capability.port,), capability.multiplicity, rate_of(channel) is not None, True, fixed)
        return None

    def _outcomes(self, leader: Capability, others: list[FlatScope], seats: Sequence[int]) -> list[Outcome]:
        flattener = self._flattener
        if action_of(leader.term) is Action.BROADCAST:
            heard = hearings(beside(leader.rest(), *others), leader.port, leader.message, flattener)
            return [Outcome(None, ways, self._target(leader.then(flattener), rest)) for ways, rest in heard]
        found = []
        for ways, outputs, rests in joinings(leader, others, seats):
            if (rate := product([leader.weight, *map(self._rate, outputs)])) != 0:
                received = leader.then(flattener, tuple([name for output in outputs for name in output.message]))
                continuations = beside(received, *[output.then(flattener) for output in outputs])
                found.append(Outcome(rate, ways, self._target(continuations, beside(*rests))))
        return found

    def _fire(self, redex: _Redex) -> State:
        if redex.partner:
            return self._exchange(redex.capability, redex.partner)
        return self._target(redex.capability.then(self._flattener), redex.capability.rest())

    def _exchange(self, output: Capability, partner: Capability, *others: FlatScope) -> State:
        sent, received = output.then(self._flattener), partner.then(self._flattener, output.message)
        return self._target(beside(sent, received), beside(partner.rest(), *others))

    def _target(self, continuations: FlatScope, rest: FlatScope) -> State:
        # Flattening has paid for the continuations.
        self.budget.spend(len(components_of(rest)))
        return self._state(beside(rest, continuations))
