"""PEPA's operational semantics, rule by rule, on the terms of `generators.pepa_models`. It merges nothing."""

import numpy as np
from scipy import sparse


class Incomplete(Exception):
    """A passive action has no driver, or an apparent rate is both active and passive."""


class Interpreter:
    def __init__(self, constants):
        self._constants = constants

    def chain(self, system, most):
        """The generator, and each throughput and population by state. None if there are too many states."""
        states = [self._frozen(system)]
        numbers, entries, measures = {states[0]: 0}, [], {}
        for source, state in enumerate(states):
            found = [(name, 1) for name in _leaves(state) if isinstance(name, str)]
            for action, rate, is_passive, target in self._steps(state):
                if is_passive or np.isnan(rate):
                    raise Incomplete
                if numbers.setdefault(target, len(states)) == len(states):
                    states.append(target)
                entries += [(source, numbers[target], rate), (source, source, -rate)]
                found.append((action, rate))
            for name, value in found:
                measures.setdefault(name, np.zeros(most + 1))[source] += value
            if len(states) > most:
                return None
        rows, columns, rates = zip(*entries or [(0, 0, 0.0)], strict=True)
        generator = sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)
        return generator, {name: values[: len(states)] for name, values in measures.items()}

    def _frozen(self, term):
        match term:
            case "shared", left, actions, right:
                actions = self._alphabet(left) & self._alphabet(right) if actions is None else actions
                return "shared", self._frozen(left), frozenset(actions), self._frozen(right)
            case "hidden", body, actions:
                return "hidden", self._frozen(body), frozenset(actions)
        return term

    def _alphabet(self, term, seen=()):
        match term:
            case "shared", left, _, right:
                return self._alphabet(left) | self._alphabet(right)
            case "hidden", body, actions:
                return self._alphabet(body) - actions
            case "choice", summands:
                return set().union(*[self._alphabet(summand, seen) for summand in summands])
            case "prefix", action, _, _, then:
                return {action} - {"tau"} | self._alphabet(then, seen)
        return set() if term in seen else self._alphabet(self._constants[term], (*seen, term))

    def _steps(self, term):
        match term:
            case "prefix", action, rate, is_passive, then:
                return [(action, float(rate), is_passive, then)] if rate else []
            case "choice", summands:
                return [step for summand in summands for step in self._steps(summand)]
            case "hidden", body, actions:
                steps = self._steps(body)
                return [("tau" if a in actions else a, r, p, ("hidden", to, actions)) for a, r, p, to in steps]
            case "shared", left, actions, right:
                ones, others = self._steps(left), self._steps(right)
                found = [(a, r, p, ("shared", to, actions, right)) for a, r, p, to in ones if a not in actions]
                found += [(a, r, p, ("shared", left, actions, to)) for a, r, p, to in others if a not in actions]
                for action, r, _, one in ones:
                    for _, s, _, other in [step for step in others if step[0] == action and action in actions]:
                        first, second = _apparent(ones, action), _apparent(others, action)
                        is_passive, least = min(first, second)
                        rate = r / first[1] * s / second[1] * least
                        found.append((action, rate, is_passive, ("shared", one, actions, other)))
                return found
        return self._steps(self._constants[term])


def _apparent(steps, action):
    """As a pair, so that a passive rate is greater than any active one. A mixture has no value."""
    kinds = {is_passive for name, _, is_passive, _ in steps if name == action}
    total = sum(rate for name, rate, _, _ in steps if name == action)
    return kinds.pop(), np.nan if kinds else total


def _leaves(term):
    match term:
        case "shared", left, _, right:
            return _leaves(left) + _leaves(right)
        case "hidden", body, _:
            return _leaves(body)
    return [term]
