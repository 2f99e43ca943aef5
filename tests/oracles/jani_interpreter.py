"""A JANI chain, state by state, as the specification words it. It knows what `generators.jani_models` writes."""

import itertools
import json
import math
import operator

import numpy as np
from scipy import sparse

_BINARY = {
    "+": operator.add, "%": operator.mod, "min": min, "=": operator.eq, "≠": operator.ne, "≤": operator.le,
    "≥": operator.ge, "∧": operator.and_, "∨": operator.or_,
}  # fmt: skip


class Interpreter:
    """A valuation is a dictionary. The key of a local variable or a location starts with its element's number."""

    def __init__(self, text):
        self._model = model = json.loads(text)
        automata = {automaton["name"]: automaton for automaton in model["automata"]}
        self._elements = [automata[element["automaton"]] for element in model["system"]["elements"]]
        self._constants = {constant["name"]: constant["value"] for constant in model["constants"]}
        self._transients, self._start = {}, {}
        for variable in model["variables"]:
            table = self._transients if variable.get("transient") else self._start
            table[variable["name"]] = self.value(variable["initial-value"], {})
        for own, automaton in enumerate(self._elements):
            self._start[own, "location"] = automaton["initial-locations"][0]
            self._start |= {(own, one["name"]): one["initial-value"] for one in automaton["variables"]}

    def chain(self, reward):
        """The states, the generator, and what each state earns of a transient variable for each unit of time."""
        states, numbers, entries, earnings = [self._start], {tuple(self._start.values()): 0}, [], []
        for source, state in enumerate(states):
            earnings.append(self.at_rest(state)[reward])
            for rate, after in self._steps(state):
                target = {key: after[key] for key in state}
                if numbers.setdefault(tuple(target.values()), len(states)) == len(states):
                    states.append(target)
                entries.append((source, numbers[tuple(target.values())], rate))
                earnings[-1] += rate * after[reward]
        sources, targets, rates = zip(*entries, strict=True)
        flows = sparse.csr_array((rates, (sources, targets)), shape=(len(states), len(states)))
        generator = flows - sparse.diags_array(flows.sum(axis=1))
        return [self.at_rest(state) for state in states], generator, np.array(earnings)

    def at_rest(self, state):
        found = state | self._transients
        for own, automaton in enumerate(self._elements):
            (location,) = [one for one in automaton["locations"] if one["name"] == state[own, "location"]]
            found |= {one["ref"]: self.value(one["value"], state, own) for one in location.get("transient-values", [])}
        return found

    def value(self, node, valuation, own=None):
        if isinstance(node, str):
            return valuation.get((own, node), valuation.get(node, self._constants.get(node)))
        if not isinstance(node, dict):
            return node
        parts = {key: self.value(node[key], valuation, own) for key in ("left", "right", "exp", "index") if key in node}
        match node["op"]:
            case "av":
                return tuple(node["elements"])
            case "aa":
                return parts["exp"][parts["index"]]
            case "¬":
                return not parts["exp"]
            case "call":
                (function,) = self._model["functions"]
                return self.value(function["body"], {"v": self.value(node["args"][0], valuation, own)})
        return _BINARY[node["op"]](parts["left"], parts["right"])

    def _steps(self, state):
        vectors = [{own: None} for own in range(len(self._elements))]
        vectors += [
            {own: a for own, a in enumerate(sync["synchronise"]) if a} for sync in self._model["system"]["syncs"]
        ]
        for vector in vectors:
            for moves in itertools.product(*[self._moves(state, own, action) for own, action in vector.items()]):
                after = state | self._transients | {(own, "location"): end["location"] for own, _, end in moves}
                assignments = [(own, one) for own, _, end in moves for one in end["assignments"]]
                for index in sorted({one.get("index", 0) for _, one in assignments}):
                    before = dict(after)
                    for own, one in assignments:
                        if one.get("index", 0) == index:
                            self._assign(one, own, before, after)
                yield math.prod(rate for _, rate, _ in moves), after

    def _moves(self, state, own, action):
        return [
            (own, self.value(edge["rate"]["exp"], state, own) * end["probability"]["exp"], end)
            for edge in self._elements[own]["edges"]
            if (edge["location"], edge.get("action")) == (state[own, "location"], action)
            and self.value(edge.get("guard", {"exp": True})["exp"], state, own)
            for end in edge["destinations"]
        ]

    def _assign(self, assignment, own, before, after):
        place, value = assignment["ref"], self.value(assignment["value"], before, own)
        if isinstance(place, str):
            after[(own, place) if (own, place) in before else place] = value
        else:
            index, old = self.value(place["index"], before, own), after[place["exp"]]
            after[place["exp"]] = (*old[:index], value, *old[index + 1 :])
