"""Random chains and Markov automata, as arrays and as models."""

import random

import numpy as np


class Automaton:
    """A state has choices: whether an event happens, and weights by target. Those of a timed state are its delays."""

    def __init__(self, seed, size, has_choices=True, has_cycles=True):
        rng = random.Random(seed)
        self.size, self.is_timed = size, np.array([not has_choices or rng.random() < 0.55 for _ in range(size)])
        self.is_timed[-1] = True
        self.choices = []
        for state, is_timed in enumerate(self.is_timed):
            # Without cycles, a reduction leads to a timed state or a later one.
            ends = [end for end in range(size) if is_timed or has_cycles or self.is_timed[end] or end > state]
            count = rng.choice((0, 1, 1, 2, 2, 2, 3, 3) if is_timed else (1, 2, 2, 2, 3))
            widths = [1 if is_timed else rng.choice((1, 1, 2, 3)) for _ in range(count)]
            rows = [{rng.choice(ends): rng.choice((1, 1, 2, 3, 0.5)) for _ in range(width)} for width in widths]
            self.choices.append([(rng.random() < 0.2, row) for row in rows])
        columns = {"a": (0, 1, 1, 1, 1), "b": (0, 0, 0, 1), "cost": (0, 0, 1, 2.5), "net": (-2, 0, 1, 3)}
        self.measures = {name: np.array(rng.choices(pool, k=size), float) for name, pool in columns.items()}

    def text(self):
        def summand(is_timed, has_event, row):
            event = "event e." * has_event
            if is_timed:
                return "".join(f"({rate}).{event}S[{end}]" for end, rate in row.items())
            branches = ", ".join(f"{weight}: S[{end}]" for end, weight in row.items())
            return f"{event}{{{branches}}}" if len(row) > 1 else f"{event or 'tau.'}S[{next(iter(row))}]"

        def by_index(values):
            return "".join(f"if i == {state} then ({value}) else " for state, value in enumerate(values)) + "0"

        sums = [
            " + ".join(summand(is_timed, *choice) for choice in choices) or "0"
            for is_timed, choices in zip(self.is_timed, self.choices, strict=True)
        ]
        lines = [f"measure {name} = sum S[i]: {by_index(values)};" for name, values in self.measures.items()]
        return "\n".join(
            [f"S[i] = {by_index(sums)};", "init S[0];", *lines, "measure flow = cost + 2 * throughput(e);"]
        )

    def options(self, state):
        """Each as weights by target, and the events that it brings: rates, or else probabilities."""
        found = []
        for has_event, row in self.choices[state]:
            weights = np.bincount(list(row), list(row.values()), self.size)
            weights /= 1 if self.is_timed[state] else weights.sum()
            found.append((weights, has_event * weights.sum()))
        merged = sum((weights for weights, _ in found), np.zeros(self.size)), sum(events for _, events in found)
        return [merged] if self.is_timed[state] else found
