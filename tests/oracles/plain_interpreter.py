"""The meaning of `extended_models` and `party_models`, by brute force. It shares no code with the package.

It knows no congruence. A state is a sorted tuple of terms. Names that are made on the way are numbers.
"""

import itertools
import math
import random
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

_MOST_STATES = 400


@dataclass(frozen=True)
class Call:
    name: str
    x: object
    y: object


@dataclass(frozen=True)
class Toss:
    branches: tuple  # of weights and terms


@dataclass(frozen=True)
class Event:
    name: str | None
    then: object


@dataclass(frozen=True)
class Fresh:
    name: str
    then: Call
    beside: Call | None = None


@dataclass(frozen=True)
class Pause:
    rate: float
    then: object


@dataclass(frozen=True)
class Shout:
    """A broadcast."""

    label: tuple
    then: object


class Summand(NamedTuple):
    tests: list  # two names, and whether they must differ
    kind: str
    label: tuple  # a rate; a channel and its message; or with the kind `joint`, several of those
    then: object  # with the kind `tau`, this is the summand itself: a Toss or an Event
    weight: object = None


class TooLarge(Exception):
    pass


class Stuck(Exception):
    """Time cannot pass."""


class _Move(NamedTuple):
    at: int
    kind: str
    label: tuple
    then: object
    names: dict
    weight: object


class _Step(NamedTuple):
    rate: float | None
    events: tuple
    targets: list  # of probabilities and states


class Interpreter:
    def __init__(self, bodies, channel_rates, bias_seed):
        self._bodies, self._rates = bodies, channel_rates
        self._bias = None if bias_seed is None else random.Random(bias_seed)
        self.has_race = False

    def at_time_one(self, init, measures):
        """A measure is its text, and a function of the counts or the name of an event."""
        states, steps = self._explore(_state(init))
        size, place = len(states), {state: number for number, state in enumerate(states)}
        events = [meaning for _, meaning in measures.values() if isinstance(meaning, str)]
        jumps, rates, own = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, len(events)))
        is_tangible = np.array([all(step.rate is not None for step in ways) for ways in steps])
        for source, ways in enumerate(steps):
            weights = [step.rate or (self._bias.uniform(0.1, 1) if self._bias else 1) for step in ways]
            for weight, step in zip(weights, ways, strict=True):
                weight /= 1 if is_tangible[source] else sum(weights)
                own[source] += weight * np.array([step.events.count(event) for event in events], float)
                for probability, target in step.targets:
                    (rates if is_tangible[source] else jumps)[source, place[target]] += weight * probability
        if np.abs(np.linalg.eigvals(jumps)).max() > 1 - 1e-9:
            raise Stuck
        visits = np.linalg.inv(np.eye(size) - jumps)
        ends, counts = visits * is_tangible, visits @ (own * ~is_tangible[:, None])
        self.has_race = any(len(ways) > 1 and not tangible for ways, tangible in zip(steps, is_tangible, strict=True))
        generator = rates @ ends - np.diag(rates.sum(axis=1))
        distribution, flows = ends[0] @ expm(generator), own + rates @ counts
        return {
            name: distribution
            @ (flows[:, events.index(meaning)] if meaning in events else [meaning(self._counts(s)) for s in states])
            for name, (_, meaning) in measures.items()
        }

    def _explore(self, start):
        states, seen, steps = [start], {start}, []
        for state in states:
            steps.append(self._steps(state))
            for target in dict.fromkeys(target for step in steps[-1] for _, target in step.targets):
                if target not in seen:
                    seen.add(target)
                    states.append(target)
            if len(states) > _MOST_STATES:
                raise TooLarge
        return states, steps

    def _summands(self, term):
        """Each is its kind, its label, what follows, the names to fill in there, and its weight."""
        if isinstance(term, Pause):
            return [("delay", (term.rate,), term.then, {}, None)]
        if isinstance(term, Shout):
            return [("broadcast", term.label, term.then, {}, None)]
        if not isinstance(term, Call):
            return [("tau", (), term, {}, None)]
        names = {"x": term.x, "y": term.y}

        def placed(row):
            return tuple(names.get(name, name) for name in row)

        return [
            (
                kind,
                label if kind == "delay" else tuple(map(placed, label)) if kind == "joint" else placed(label),
                then,
                names,
                weight,
            )
            for tests, kind, label, then, weight in self._bodies[term.name]
            if all((names.get(x, x) != names.get(y, y)) == differ for x, y, differ in tests)
        ]

    def _counts(self, state):
        counts = Counter([term.name for term in state if isinstance(term, Call)])
        for kind, label, *_ in [summand for term in state for summand in self._summands(term)]:
            counts.update([f"{label[0]}!"] if kind == "send" else [f"{row[0]}?" for row in _inputs(kind, label)])
        return counts

    def _steps(self, state):
        moves = [_Move(at, *summand) for at, term in enumerate(state) for summand in self._summands(term)]
        steps = []

        def after(changes):
            return _state([changes.get(at, term) for at, term in enumerate(state)])

        def value(rate):
            return rate[1](self._counts(state)) if isinstance(rate, tuple) else rate

        for move in moves:
            at, kind, label, then, names, weight = move
            if kind == "delay":
                steps.append(_Step(value(label[0]), (), [(1, after({at: _filled(then, names)}))]))
            elif isinstance(then, Toss) and kind == "tau":
                total = sum(weight for weight, _ in then.branches)
                targets = [(w / total, after({at: _filled(branch, names)})) for w, branch in then.branches if w]
                steps.append(_Step(None, (), targets))
            elif kind == "tau":
                steps.append(_Step(None, (then.name,), [(1, after({at: _filled(then.then, names)}))]))
            elif kind == "broadcast":
                inputs = [one for one in moves if one.at != at and one.kind == "receive" and _fits(one.label, label)]
                for takers in itertools.product(
                    *[list(own) for _, own in itertools.groupby(inputs, lambda one: one.at)]
                ):
                    changes = {taker.at: _received(taker, [label]) for taker in takers}
                    steps.append(_Step(None, label[:1], [(1, after(changes | {at: _filled(then, names)}))]))
            elif rows := _inputs(kind, label):
                outputs = [[one for one in moves if one.kind == "send" and _fits(row, one.label)] for row in rows]
                for senders in itertools.product(*outputs):
                    if len({at, *[sender.at for sender in senders]}) > len(senders):
                        channels = tuple(row[0] for row in rows)
                        factors = [weight, *[sender.weight for sender in senders], *map(self._rates.get, channels)]
                        factors = [value(factor) for factor in factors if factor is not None]
                        changes = {sender.at: _filled(sender.then, sender.names) for sender in senders}
                        changes[at] = _received(move, [sender.label for sender in senders])
                        steps.append(_Step(math.prod(factors) if factors else None, channels, [(1, after(changes))]))
        return [step for step in steps if step.rate is None] or [step for step in steps if step.rate]


def _inputs(kind, label):
    return label if kind == "joint" else [label] if kind == "receive" else []


def _fits(row, sent):
    return (row[0], len(row)) == (sent[0], len(sent))


def _received(move, outputs):
    pairs = zip(_inputs(move.kind, move.label), outputs, strict=True)
    return _filled(
        move.then, move.names | {z: name for row, sent in pairs for z, name in zip(row[1:], sent[1:], strict=True)}
    )


def _filled(term, names):
    match term:
        case Call(name, x, y):
            return Call(name, names.get(x, x), names.get(y, y))
        case Toss(branches):
            return Toss(tuple([(weight, _filled(then, names)) for weight, then in branches]))
        case Event(name, then):
            return Event(name, _filled(then, names))
        case Fresh(name, then, beside):
            return Fresh(name, _filled(then, names), _filled(beside, names))
        case Pause(rate, then):
            return Pause(rate, _filled(then, names))
        case Shout(label, then):
            return Shout(tuple(names.get(name, name) for name in label), _filled(then, names))
    return None


class _Numbering(dict):
    """Gives the names that were made their numbers anew, as they turn up."""

    def get(self, name, _=None):
        return self.setdefault(name, len(self)) if isinstance(name, int) else name


def _state(terms):
    opened = [term for term in terms if term and not isinstance(term, Fresh)]
    for at, term in enumerate(terms):
        if isinstance(term, Fresh):
            opened += [_filled(part, {term.name: -1 - at}) for part in (term.then, term.beside) if part]
    numbering = _Numbering()
    return tuple(sorted([_filled(term, numbering) for term in sorted(opened, key=repr)], key=repr))
