"""Writes a constant for each state of each pool.

Of the parties to an action, one leads with a joint input, whose weight holds the apparent rates. The others have
outputs. So with `Client = (use, 2).Done` and `Server = (use, 3).Server`, the system `Client[n] <use> Server` has

    distinct Client = use_Client<> @ (2).Done;
    distinct Server = use_Client() @ (0.5 * min(2 * count(Client), 3) / count(Client)).Server;
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from markovpi_eg.language import lowered
from markovpi_eg.language.formulas import show_expression
from markovpi_eg.language.lowered import Process, Step
from markovpi_eg.language.source import Position
from markovpi_eg.language.syntax import Channel, CountConstant, Expression, Number
from markovpi_eg.language.terms import Action
from markovpi_eg.readers.algebra import below, conditional, distinct, factors, is_number, joined, operation, quotient
from markovpi_eg.readers.builders import copies_of, parallel, state, timed_step, where
from markovpi_eg.readers.demands import must_be
from markovpi_eg.readers.names import Names
from markovpi_eg.readers.pepa.apparent_rates import Kind, Offer, Offers, Party, Way, offer_of_pool, offer_of_team
from markovpi_eg.readers.pepa.derivatives import Activity, Derivative, Derivatives
from markovpi_eg.readers.pepa.system import Group


class _Constant(NamedTuple):
    name: str
    shown: str
    summands: list[Process]


class _Ability(NamedTuple):
    """The activities of one kind that a state has. In a team, their rates are their shares of the total."""

    state: Derivative
    total: Expression
    activities: list[Activity]


class Pools:
    def __init__(self, root: Group, derivatives: Derivatives, asked: str) -> None:
        self._groups = [group for group in root.groups() if group.pool]
        states = {group: derivatives.reached(group.pool) for group in self._groups}
        self._constants = _constants([(group, derivative) for group in states for derivative in states[group]])
        self._abilities = {group: _abilities(states[group], group.shared) for group in self._groups}
        self._channel_names, self._channels = Names(), dict[Party, Channel]()
        self.event = self._channel_names.channel(asked) if asked else ""

    def offers(self, group: Group) -> Offers:
        """Those of its pool alone."""
        found = {}
        for kind, abilities in self._abilities.get(group, {}).items():
            alike: dict[str, list[_Ability]] = {}
            for ability in abilities:
                alike.setdefault(show_expression(ability.total), []).append(ability)
            totals = [own[0].total for own in alike.values()]
            counts = [
                joined(own[0].state.at, "+", [self._count(group, a.state) for a in own]) for own in alike.values()
            ]
            found[kind] = (offer_of_team if kind.action in group.shared else offer_of_pool)(
                Party(group, kind), totals, counts
            )
        return found

    def add(self, kind: Kind, offer: Offer, has_event: bool) -> None:
        """The steps of an action that is shared no further."""
        for way in offer.ways:
            # A joint input costs time wherever it is on offer, so a single component leads.
            leader, *others = sorted(way.parties, key=lambda party: (not is_number(party.group.size, 1), party.kind))
            inputs = [self._channel(party) for party in others]
            for derivative, _, activities in self._abilities[leader.group][leader.kind]:
                for activity in activities:
                    at, then = activity.at, self._call(leader.group, activity)
                    then = Step(Action.TAU, at, then, event=Channel(at, self.event, [])) if has_event else then
                    weight = quotient(at, [activity.rate, *way.above], way.below)
                    if kind.is_passive:
                        weight = _undriven(activity, self._count(leader.group, derivative))
                    step = where(_has_no_zero(activity, way), timed_step(at, inputs, weight, then))
                    self._constants[leader.group, derivative].summands.append(step)

    def definitions(self) -> list[lowered.Definition]:
        return [state(derivative.at, *constant) for (_, derivative), constant in self._constants.items()]

    def start(self, at: Position) -> Process:
        starts = [(self._constants[group, one].name, n) for group in self._groups for one, n in group.pool.items()]
        return parallel(at, [copies_of(at, name, copies) for name, copies in starts])

    def populations(self) -> dict[str, Expression]:
        """Of the model's constants."""
        counts: dict[Derivative, list[Expression]] = {}
        for group, derivative in self._constants:
            counts.setdefault(derivative, []).append(self._count(group, derivative))
        return {one.constant: joined(one.at, "+", own) for one, own in counts.items() if not one.is_inline}

    def _count(self, group: Group, derivative: Derivative) -> Expression:
        return CountConstant(derivative.at, self._constants[group, derivative].name, None)

    def _call(self, group: Group, activity: Activity) -> Process:
        return lowered.Invocation(activity.at, self._constants[group, activity.then].name, (), ())

    def _channel(self, party: Party) -> Channel:
        """The first call writes the party's outputs."""
        if party not in self._channels:
            group, first = party.group, next(iter(party.group.pool))
            name = self._channel_names.channel(f"{party.kind.action}_{self._constants[group, first].name}")
            self._channels[party] = channel = Channel(first.at, name, [])
            for derivative, _, activities in self._abilities[group][party.kind]:
                for one in activities:
                    weight = None if is_number(one.rate, 1) else one.rate
                    output = Step(Action.OUTPUT, one.at, self._call(group, one), (channel,), rate=weight)
                    self._constants[group, derivative].summands.append(output)
        return self._channels[party]


def _constants(states: list[tuple[Group, Derivative]]) -> dict[tuple[Group, Derivative], _Constant]:
    """A state of several pools has a number in each, as in `P@2`."""
    pools, seen = Counter([derivative for _, derivative in states]), Counter[Derivative]()
    inline, stems = Counter[str](), dict[Derivative, str]()
    for one in pools:
        inline[one.constant] += one.is_inline
        stems[one] = f"{one.constant}_{inline[one.constant]}" if one.is_inline else one.constant
    names, found = Names(), {}
    own = names.all_constants([one.constant for one in pools if pools[one] == 1 and not one.is_inline])
    for group, one in states:
        seen[one] += 1
        place = f"@{seen[one]}" * (pools[one] > 1)
        name = names.constant(stems[one] + place.replace("@", "_at")) if one.is_inline or place else own[one.constant]
        found[group, one] = _Constant(name, (f"({one.text})" if one.is_inline and one.text else stems[one]) + place, [])
    return found


def _abilities(states: dict[Derivative, list[Activity]], shared: frozenset[str]) -> dict[Kind, list[_Ability]]:
    found: dict[Kind, list[_Ability]] = {}
    for derivative, activities in states.items():
        by_kind: dict[Kind, list[Activity]] = {}
        for activity in activities:
            if not is_number(activity.rate, 0):
                by_kind.setdefault(Kind(activity.action, activity.is_passive), []).append(activity)
        for kind, own in by_kind.items():
            total = joined(own[0].at, "+", [activity.rate for activity in own])
            weighted = [_as_share(activity, total) for activity in own] if kind.action in shared else own
            found.setdefault(kind, []).append(_Ability(derivative, total, weighted))
    return found


def _as_share(activity: Activity, total: Expression) -> Activity:
    at, rate = activity.at, activity.rate
    return activity._replace(
        rate=conditional(at, operation(at, "!=", rate, Number(at, 0)), quotient(at, [rate], [total]))
    )


def _undriven(activity: Activity, count: Expression) -> Expression:
    """It reads the state, so that it is an error only where the action has its partners."""
    cause = f"nothing drives the passive action `{activity.action}`"
    return must_be(activity.at, count, 0, cause, "Give it a rate, or a partner that has one in a cooperation on it.")


def _has_no_zero(activity: Activity, way: Way) -> Expression:
    """A parameter may switch an activity off. It then needs no driver, and has no share of an apparent rate."""
    at, divisors = activity.at, [factor for divisor in way.below for factor in factors(divisor)[0]]
    if not activity.is_passive and all(isinstance(divisor, Number) for divisor in divisors):
        return Number(at, 1)
    fixed = [
        factor
        for factor in (activity.rate, *divisors)
        if not (isinstance(factor, Number) or any(isinstance(part, CountConstant) for part in below(factor)))
    ]
    return operation(at, "!=", joined(at, "*", distinct(fixed)), Number(at, 0))
