"""The meaning of `extended_models`, by brute force. It shares no code with the package, and knows no congruence.

A state is a sorted tuple of terms. Names that are made on the way are numbers.
"""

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


class Summand(NamedTuple):
    tests: list  # two names, and whether they must differ
    kind: str
    label: tuple  # a rate; or a channel and its message
    then: object  # with the kind `tau`, this is the summand itself: a Toss or an Event


class TooLarge(Exception):
    pass


class Stuck(Exception):
    """Time cannot pass."""


class _Step(NamedTuple):
    rate: float | None
    event: str | None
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
                own[source] += weight * np.array([step.event == event for event in events], float)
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
        if not isinstance(term, Call):
            return [("tau", (), term, {})]
        names = {"x": term.x, "y": term.y}
        return [
            (kind, label if kind == "delay" else tuple(names.get(name, name) for name in label), then, names)
            for tests, kind, label, then in self._bodies[term.name]
            if all((names.get(x, x) != names.get(y, y)) == differ for x, y, differ in tests)
        ]

    def _counts(self, state):
        offers = [label[0] for term in state for kind, label, _, _ in self._summands(term) if kind == "send"]
        return Counter([term.name for term in state if isinstance(term, Call)] + [f"{name}!" for name in offers])

    def _steps(self, state):
        moves = [(at, *summand) for at, term in enumerate(state) for summand in self._summands(term)]
        steps = []

        def after(changes):
            return _state([changes.get(at, term) for at, term in enumerate(state)])

        for at, kind, label, then, names in moves:
            if kind == "delay":
                rate = label[0][1](self._counts(state)) if isinstance(label[0], tuple) else label[0]
                steps += [_Step(rate, None, [(1, after({at: _filled(then, names)}))])] if rate else []
            elif isinstance(then, Toss) and kind == "tau":
                total = sum(weight for weight, _ in then.branches)
                targets = [(w / total, after({at: _filled(branch, names)})) for w, branch in then.branches if w]
                steps.append(_Step(None, None, targets))
            elif kind == "tau":
                steps.append(_Step(None, then.name, [(1, after({at: _filled(then.then, names)}))]))
            for other, other_kind, other_label, other_then, other_names in moves if kind == "send" else ():
                if (
                    other != at
                    and other_kind == "receive"
                    and (other_label[0], len(other_label)) == (label[0], len(label))
                ):
                    received = other_names | dict(zip("z", label[1:], strict=False))
                    target = after({at: _filled(then, names), other: _filled(other_then, received)})
                    steps.append(_Step(self._rates.get(label[0]), label[0], [(1, target)]))
        return [step for step in steps if step.rate is None] or steps


def _filled(term, names):
    match term:
        case Call(name, x, y):
            return Call(name, names.get(x, x), names.get(y, y))
        case Toss(branches):
            return Toss(tuple([(weight, _filled(then, names)) for weight, then in branches]))
        case Event(name, then):
            return Event(name, _filled(then, names))
        case Fresh(name, then):
            return Fresh(name, _filled(then, names))
    return None


class _Numbering(dict):
    """Gives the names that were made their numbers anew, as they turn up."""

    def get(self, name, _=None):
        return self.setdefault(name, len(self)) if isinstance(name, int) else name


def _state(terms):
    opened = [_filled(t.then, {t.name: -1 - at}) if isinstance(t, Fresh) else t for at, t in enumerate(terms) if t]
    numbering = _Numbering()
    return tuple(sorted([_filled(term, numbering) for term in sorted(opened, key=repr)], key=repr))
