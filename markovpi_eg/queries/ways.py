"""A shortest way that shows a threshold to be false.

One finite way can show that a probability is not 0, or not 1, and that a mean time or a sum until a goal is infinite.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from markovpi_eg.language.queries import Atom, Compound, Filter, Operator, Query, Start
from markovpi_eg.language.syntax import Number
from markovpi_eg.queries.checker import Checker, System, Undecided
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.solvers.arrays import Mask
from markovpi_eg.solvers.graph import rates_of, reaching
from markovpi_eg.statespace.traces import Way

_LONGEST = 10_000  # states
_UNSEEN = 1e-9  # the length of a step into a state that no way lists
_NEGATED = {">=": "<", ">": "<=", "<=": ">", "<": ">="}


class Ways(Checker):
    def __init__(self, system_for: Callable[[Query], System]) -> None:
        super().__init__(lambda part: system_for(part).unlumped())

    def against(self, query: Query, claim: bool = True, system: System | None = None) -> Way | None:
        """A way which shows that the query does not have the truth `claim`, if there is one."""
        match query:
            case Compound(_, "not", [operand]):
                return self.against(operand, not claim, system)
            case Compound(_, operator, operands) if operator == ("and" if claim else "or"):
                return next(filter(None, (self.against(operand, claim, system) for operand in operands)), None)
            case Compound(_, sign, [Operator() as operator, Atom(Number(_, bound))]) if sign in _NEGATED:
                sign = sign if claim else _NEGATED[sign]
                return self._against_threshold(operator, sign, float(bound), system or self._system_for(operator))
            case Filter(_, kind, [value, states]) if kind == ("forall" if claim else "exists"):
                system = system or self._system_for(query)
                if isinstance(states, Start) and (found := self.against(value, claim, system)):
                    return found
                return self._to_a_counterexample(query, claim, system)
        return None

    def _to_a_counterexample(self, query: Filter, claim: bool, system: System) -> Way | None:
        try:
            values, picked = self._filtered(query, system)
        except Undecided:
            return None
        return _shortest(system, np.ones(system.size, bool), picked & (values.value != claim))

    def _against_threshold(self, operator: Operator, sign: str, bound: float, system: System) -> Way | None:
        is_certain = (operator.path, sign[0]) == ("F", "<") or (operator.path in "UG" and (sign, bound) == (">=", 1))
        is_impossible = operator.path in "UG" and (sign, bound) == ("<=", 0)
        # One way says nothing of what the best scheduler does.
        is_about_all = operator.optimum == ("min" if sign[0] == ">" else "max") or not system.graph.has_choices
        if not ((is_certain or is_impossible) and is_about_all) or operator.is_late or operator.after:
            return None
        try:
            operands = self._operands(operator, system)
        except Undecided:
            return None
        # `G a` fails just where `F !a` holds.
        goal = ~operands[0] if operator.path == "G" else operands[-1]
        through = ~goal & (operands[0] | (operator.path != "U"))
        if is_certain != (operator.path == "G"):
            goal = ~reaching(*_graph(system, through, goal))[system.graph.seen]
        return _shortest(system, through & (operator.end > 0), goal)


def _graph(system: System, through: Mask, goal: Mask) -> tuple[csr_array, Mask]:
    """The steps that leave a state `through` which a way may lead, and the goal among all states."""
    links, seen, *_ = system.graph
    stops, ends = np.zeros((2, links.shape[0]), bool)
    stops[seen], ends[seen] = ~through, goal
    return rates_of(links, stops), ends


def _shortest(system: System, through: Mask, goal: Mask) -> Way | None:
    (links, ends), (_, seen, starts, _) = _graph(system, through, goal), system.graph
    lengths = np.full(len(ends), _UNSEEN)
    lengths[seen] = 1
    weighted = csr_array((lengths[links.indices], links.indices, links.indptr), links.shape)
    distances, came_from, _ = dijkstra(weighted, indices=starts, min_only=True, return_predecessors=True)
    way = [int(np.argmin(np.where(ends, distances, np.inf)))]
    if not (ends[way[0]] and np.isfinite(distances[way[0]])):
        return None
    if distances[way[0]] > _LONGEST:
        warn(f"the shortest way to a violation has {distances[way[0]]:,.0f} steps, and is left out")
        return None
    while came_from[way[-1]] >= 0:
        way.append(int(came_from[way[-1]]))
    return system.trace(way[::-1])
