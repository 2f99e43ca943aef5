"""Answers with deadlines about a random automaton, by numerical integration."""

import numpy as np
from scipy.integrate import solve_ivp


def optimum_by_time(automaton, sign, final, rewards, is_moving, time):
    """The equations of optimality, integrated. The reductions must have no cycle."""
    options = [np.array([weights for weights, _ in automaton.options(state)]) for state in range(automaton.size)]
    rates = np.array([rows[0] for rows in options]) * (automaton.is_timed & is_moving)[:, None]

    def settled(values):
        values = values.copy()
        for state in np.flatnonzero(~automaton.is_timed)[::-1]:
            values[state] = sign * max(sign * options[state] @ values)
        return values

    def change(_, values):
        return rates @ settled(values) - rates.sum(axis=1) * values + rewards * automaton.is_timed

    return settled(solve_ivp(change, (0, time), final * 1.0, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1])
