"""Serves the loops' clocks: it tells them the distributions, and gives them room."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.kernel.arrays import columns, ensure, grow, integers
from markovpi_eg.kernel.fragments.engine import FragmentEngine
from markovpi_eg.language.distributions import value_of
from markovpi_eg.language.terms import Distribution
from markovpi_eg.simulation.clocks import DRAWS_NEEDED, ERLANG, FIXED, LOGNORMAL, RUNNING, UNIFORM, WEIBULL
from markovpi_eg.simulation.runs import Clocks, Holders, Laws, Timers
from markovpi_eg.simulation.trees import TreeNodes

_FAMILIES = {"uniform": UNIFORM, "erlang": ERLANG, "weibull": WEIBULL, "lognormal": LOGNORMAL}


class Timekeeper:
    def __init__(self, engine: FragmentEngine) -> None:
        self._engine, self._rates_known = engine, 0
        self.has_clocks = engine.window.definitions.features.has_distributions
        self.clocks = Clocks(
            integers(DRAWS_NEEDED + 1), columns(Laws, 0, np.float64, family=np.int32), columns(Holders, 0, np.int32),
            columns(Timers, 64, np.int32, due=np.float64, due_low=np.float64, lot=np.float64),
            columns(TreeNodes, 64, np.int32, weight=np.float64, total=np.float64),
        )  # fmt: skip

    def catch_up(self, agents: int) -> None:
        """With the rates and the fragments so far, and with room for so many agents."""
        if not self.has_clocks:
            return
        rates, laws = self._engine.cataloguer.rates, self.clocks.laws
        ensure(self.clocks.holders, 2 * max(self._engine.count, agents) + 2)
        if self._rates_known < len(rates):
            ensure(laws, len(rates))
            for number, distribution in rates.distributions(self._rates_known).items():
                laws.family[number], laws.first[number], laws.second[number] = _law_of(distribution)
            self._rates_known = len(rates)

    def grow(self) -> None:
        if self.clocks.registers[RUNNING] > (limit := self._engine.budget.limit):
            raise LimitError(f"a state reached the limit of {limit:,} running clocks; --max-terms raises it")
        grow((self.clocks.timers, self.clocks.nodes))


def _law_of(distribution: Distribution) -> tuple[int, float, float]:
    arguments, name = distribution.arguments, distribution.name
    is_fixed = name == "fixed" or (name == "uniform" and arguments[0] == arguments[1])
    if is_fixed or (name == "lognormal" and not arguments[1]):
        time = value_of(distribution, "mean")
        return FIXED, float(time), float(time - Fraction(float(time)))
    return _FAMILIES[name], float(arguments[0]), float(arguments[1])
