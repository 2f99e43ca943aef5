"""Random JANI models with locations, arrays, functions, transient variables and assignments that take turns.

In a Markov automaton, each instantaneous edge leads to a lower location, and only a delay to a higher one.
"""

import json
import random

_ACTIONS = ("a", "b")


def _op(operator, left, right):
    return {"op": operator, "left": left, "right": right}


def _bounded(top):
    return {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": top}


def _variable(name, kind, initial, **more):
    return {"name": name, "type": kind, "initial-value": initial, **more}


def _property(name, values):
    return {
        "name": name,
        "expression": {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": values},
    }


class Model:
    """Storm lets two elements of one automaton share its variables. It also earns more than a step assigns, if that has
    several indices, or is one of an automaton's several delays. A model `for_storm` has none of these.
    """

    def __init__(self, seed, for_storm):
        self._random, self._for_storm = random.Random(seed), for_storm
        self.is_automaton = for_storm and seed % 2 == 1
        self._top = 60 if for_storm and seed % 10 == 4 else 2
        automata = [self._automaton(name) for name in ("Left", "Right")]
        automata.append(automata[1] | {"name": "Twin"})
        model = {
            "jani-version": 1,
            "name": f"seed {seed}",
            "type": "ma" if self.is_automaton else "ctmc",
            "features": ["arrays", "derived-operators", "functions"],
            "actions": [{"name": name} for name in _ACTIONS],
            "constants": [{"name": "top", "type": "int", "value": self._top}],
            "variables": [
                _variable("g", _bounded("top"), 0),
                _variable("cells", {"kind": "array", "base": _bounded(1)}, {"op": "av", "elements": [0, 1]}),
                _variable("passed", _bounded(2), 0, transient=True),
                _variable("cost", "real", 0, transient=True),
                _variable("busy", "bool", False, transient=True),
            ],
            "functions": [
                {"name": "cap", "type": "int", "parameters": [{"name": "v", "type": "int"}], "body": _op("min", "v", 2)}
            ],
            "automata": automata,
            "system": self._system(),
            "properties": list(self._properties()),
        }
        self.text = json.dumps(model, ensure_ascii=False, indent=1)

    def _system(self):
        rights = self._random.choice([1, 1, 2])
        syncs = [["a", *["a" if place == one else None for place in range(rights)]] for one in range(rights)]
        syncs += self._random.choice([[["b"] * (1 + rights)], [["b", *[None] * rights]]])
        elements = [
            {"automaton": name} for name in ["Left", "Right", "Twin" if self._for_storm else "Right"][: 1 + rights]
        ]
        return {"elements": elements, "syncs": [{"synchronise": sync, "result": sync[0]} for sync in syncs]}

    def _properties(self):
        goal = _op("∧", _op("=", "g", self._random.randint(1, 2)), self._random.choice(["busy", True]))
        until = _op("U", _op("∨", {"op": "¬", "exp": "busy"}, _op("≠", "g", 0)), goal)
        for optimum in ("min", "max") if self.is_automaton else ("min",):
            yield _property(f"until_{optimum}", {"op": f"P{optimum}", "exp": until})
            yield _property(f"time_{optimum}", {"op": f"E{optimum}", "exp": 1, "accumulate": ["time"], "reach": goal})
            gathering = {"op": f"E{optimum}", "exp": "cost", "accumulate": ["steps", "time"]}
            yield _property(f"cost_{optimum}", gathering | {"reach": goal})
            yield _property(f"busy_{optimum}", {"op": f"S{optimum}", "exp": "busy"})
        if not self.is_automaton:
            yield _property("soon", {"op": "Pmin", "exp": until | {"time-bounds": {"upper": 1.5}}})
            yield _property("spent", gathering | {"time-instant": 2})

    def _automaton(self, name):
        locations = [{"name": f"l{number}"} for number in range(3)]
        if name == "Left":
            locations[0]["transient-values"] = [{"ref": "cost", "value": _op("+", "x", 0.5)}]
            locations[self._random.randint(0, 1)].setdefault("transient-values", []).append(
                {"ref": "busy", "value": True}
            )
        edges = [self._edge(name, None, True, source, always=True) for source in range(3)]
        for action in (None, None, *_ACTIONS, *_ACTIONS):
            edges.append(self._edge(name, action, not self.is_automaton, self._random.randint(self.is_automaton, 2)))
        variables = [_variable("x", _bounded(2), 0)]
        return {
            "name": name,
            "variables": variables,
            "locations": locations,
            "initial-locations": ["l0"],
            "edges": edges,
        }

    def _edge(self, name, action, is_timed, source, always=False):
        choose = self._random
        edge = {"location": f"l{source}"} | ({"action": action} if action else {})
        if not always:
            edge["guard"] = {"exp": _op(choose.choice("≤≠≥"), self._number(), 1)}
        if is_timed:
            edge["rate"] = {"exp": choose.choice([1, 2.5, _op("+", self._number(), 0.5)])}
        edge["destinations"] = [
            {
                "location": f"l{(source + 1) % 3 if always else choose.randrange(3 if is_timed else source)}",
                "probability": {"exp": share},
                "assignments": self._assignments(name, action, is_timed),
            }
            for share in choose.choice([[1], [1], [0.25, 0.75]])
        ]
        return edge

    def _assignments(self, name, action, is_timed):
        """In a step that they share, Left writes the globals at index 0, and Right reads them at index 1."""
        choose = self._random
        if action and name == "Right":
            return [{"ref": "x", "value": choose.choice(["passed", self._number()]), "index": choose.randint(0, 1)}]
        possible = [
            {"ref": "x", "value": self._number(), "index": choose.randint(0, 1)},
            {"ref": "g", "value": _op("%", _op("+", "g", 1), _op("+", "top", 1))},
            {"ref": {"op": "aa", "exp": "cells", "index": _op("min", "x", 1)}, "value": _op("min", self._number(), 1)},
            {"ref": "passed", "value": self._number()},
            {"ref": "cost", "value": choose.choice([2, _op("+", "x", 1)])},
        ]
        chosen = [assignment for assignment in possible if choose.random() < 0.5]
        is_plain = not (action or any(one.get("index") for one in chosen) or (is_timed and self.is_automaton))
        return [one for one in chosen if one["ref"] != "cost" or is_plain or not self._for_storm]

    def _number(self):
        """From 0 to 2."""
        element = {"op": "aa", "exp": "cells", "index": self._random.choice([0, _op("%", "g", 2)])}
        capped = {"op": "call", "function": "cap", "args": [self._random.choice(["g", _op("+", "x", 1)])]}
        return self._random.choice(["x", "x", 1, 2, element, capped])
