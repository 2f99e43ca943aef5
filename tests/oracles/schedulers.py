"""Answers about a random automaton, by trying every scheduler that needs no memory."""

import itertools
import math

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path


def chains_of(automaton):
    """For each scheduler that lets time pass: over the timed states, the start, the rates and the throughput."""
    timed, instant = automaton.is_timed, ~automaton.is_timed
    reached = np.isfinite(
        shortest_path(np.array([sum(w for w, _ in automaton.options(s)) for s in range(automaton.size)]))[0]
    )
    for chosen in itertools.product(*map(automaton.options, range(automaton.size))):
        weights, events = (np.array(column) for column in zip(*chosen, strict=True))
        weights *= reached[:, None]
        if not (np.isfinite(shortest_path(weights))[:, timed].any(axis=1) | ~reached).all():
            continue
        visits = np.linalg.inv(np.eye(instant.sum()) - weights[instant][:, instant])
        ends, counts = np.eye(automaton.size)[:, timed], np.zeros(automaton.size)
        ends[instant], counts[instant] = visits @ weights[instant][:, timed], visits @ events[instant]
        ends[ends < 1e-13] = 0
        yield ends[0], weights[timed] @ ends, events[timed] + weights[timed] @ counts


def _solved(rates, unknown, sources):
    """x = 0 outside `unknown`, and Qx + sources = 0 inside."""
    generator, values = rates - np.diag(rates.sum(axis=1)), np.zeros(len(rates))
    values[unknown] = np.linalg.solve(-generator[unknown][:, unknown], sources[unknown])
    return values


def _until(rates, stay, goal):
    rates = rates * (stay & ~goal)[:, None]
    hopeful = np.isfinite(shortest_path(rates))[:, goal].any(axis=1)
    return goal + _solved(rates, hopeful & ~goal, rates @ goal)


def _gathered(start, rates, goal, rewards):
    is_sure = _until(rates, ~goal, goal) > 1 - 1e-9
    return start @ _solved(rates, is_sure & ~goal, rewards) if is_sure[start > 0].all() else math.inf


def _average(start, rates, rewards):
    total, labels = 0, connected_components(rates > 0, connection="strong")[1]
    for members in (labels == label for label in set(labels)):
        if not rates[members][:, ~members].any():
            inner = rates[members][:, members]
            balance = np.vstack([(inner - np.diag(inner.sum(axis=1))).T, np.ones(len(inner))])
            shares = np.linalg.lstsq(balance, np.eye(len(inner) + 1)[-1])[0]
            total += start @ _until(rates, ~members, members) * (shares @ rewards[members])
    return total


def answers_of(automaton, start, rates, events):
    a, b, cost, net = (values[automaton.is_timed] for values in automaton.measures.values())
    return {
        "P{}=? [ a U b ]": start @ _until(rates, a > 0, b > 0),
        "P{}=? [ G a ]": 1 - start @ _until(rates, a > 0, a == 0),
        "S{}=? [ a ]": _average(start, rates, a),
        "T{}=? [ F b ]": _gathered(start, rates, b > 0, np.ones(len(b))),
        'R{{"net"}}{}=? [ S ]': _average(start, rates, net),
        'R{{"flow"}}{}=? [ S ]': _average(start, rates, cost + 2 * events),
        'R{{"cost"}}{}=? [ F b ]': _gathered(start, rates, b > 0, cost),
        'R{{"flow"}}{}=? [ F b ]': _gathered(start, rates, b > 0, cost + 2 * events),
        'R{{"net"}}{}=? [ F b ]': _gathered(start, rates, b > 0, net),
    }
