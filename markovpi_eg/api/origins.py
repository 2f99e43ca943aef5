"""Builds the `Chain` of a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from markovpi_eg.api.chain import INSTANTS, Chain, Origin
from markovpi_eg.api.construction import with_space, without_idle_laws
from markovpi_eg.api.exactness import check_size, refuse_rounding
from markovpi_eg.api.zero_warnings import explain_zeros
from markovpi_eg.errors import InputError, LimitError
from markovpi_eg.language.definitions import Condition, Definitions
from markovpi_eg.language.endings import Ending, ending_at
from markovpi_eg.language.syntax import Word
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import (
    evaluate_condition,
    evaluate_measures,
)
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.solvers.tolerance import SMALLEST_TOLERANCE
from markovpi_eg.statespace.chain_data import ChainData
from markovpi_eg.statespace.growth import Growth
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.retracing import Retracing
from markovpi_eg.statespace.space import Space, States
from markovpi_eg.statespace.throughputs import arrivals, self_loops, throughputs

if TYPE_CHECKING:
    from markovpi_eg.queries.exact_models import ExactModel
    from markovpi_eg.solvers.quotient import ScaledRates

_Column = NDArray[np.float64]
_NOTED_STATES = 20_000
_BUILT_AGAIN = (
    "the chain is built again in Python, which is slow: lumping needs exact rates, and these are irrational or have no "
    "small common denominator"
)
_UNBOUNDED = (
    "If the model is unbounded, --truncate lets steady, transient, passage and check explore only as far as "
    "probability flows, and `mpeg simulate` needs no chain."
)


class NoArrivals(InputError):
    """The event of `--after` does not happen in the long run."""


def build_chain(
    definitions: Definitions,
    options: Options,
    keeping: Sequence[Condition] = (),
    ending: Ending | None = None,
    in_fractions: bool = False,
) -> Chain:
    """With an ending, the chain is good only for the questions that it settles, and has only their measures."""

    def chain_of(space: Space, census: Census) -> Chain:
        def exactly(chain: Chain) -> tuple[Chain, ScaledRates]:
            if space.scale is None:
                if data.states > _NOTED_STATES:
                    warn(_BUILT_AGAIN)
                exact = build_chain(definitions, options, keeping, ending, in_fractions=True)
                return exact._origin.exactly(exact)
            return chain, (_scaled_rates(space, space.scale), space.scale)

        states = replace(space.states, deadlocks=space.deadlocks)
        asked = [word for word in keeping if isinstance(word, Word) and word.text in definitions.statements.measures]
        measures = evaluate_measures(states, census, only=asked if ending else None)
        arrays = space.indptr, space.indices, space.rates, space.initial, measures, space.deadlocks
        data = ChainData(*arrays, lambda state: states.table.show(states[state]))
        explain = partial(explain_zeros, definitions, options, states.table)
        origin = Origin(
            partial(evaluate_condition, states, census),
            definitions.properties,
            exactly,
            lambda goal: explain({goal: f"the goal `{goal}` holds"}),
            partial(after_event, data, states, census),
            trace=lambda way: Retracing(states, options).way(way),
            exact_model=partial(_exact_model, states, census),
            refuse_rounding=partial(refuse_rounding, definitions, options),
            is_rounded=space.scale is None,
            loops=partial(self_loops, states, options),
            misses_instants=definitions.statements.observed is not None,
            for_passage=chain_for_passage,
            jobs=options.jobs,
            has_open_start=bool(
                definitions.notation and definitions.notation.has_open_start and np.count_nonzero(space.initial) > 1
            ),
        )
        if not in_fractions:
            zeros = [name for name, values in measures.items() if not values.any()]
            explain({name: f"the measure `{name}` differs from 0" for name in zeros})
        return Chain(data, origin)

    def chain_for_passage(goal: str, event: str | None) -> Chain | None:
        other = for_passage(definitions, goal, event)
        return passage_chain(other, options, goal, event) if other else None

    options = without_idle_laws(definitions, options)
    marking = marking_for(definitions, options, keeping)
    try:
        chain = with_space(marking, options, chain_of, in_fractions, ending)
    except Growth as growth:
        raise LimitError(f"{growth}\n{_UNBOUNDED}") from None
    marking.is_final = True
    return chain


def passage_chain(definitions: Definitions, options: Options, goal: str, event: str | None) -> Chain:
    """A passage after an event needs the long run, and so the whole chain."""
    definitions = for_passage(definitions, goal, event) or definitions
    ending = ending_at(definitions.condition(goal), definitions) if event is None else None
    return build_chain(definitions, options, [goal], ending)


def for_passage(definitions: Definitions, goal: str, event: str | None) -> Definitions | None:
    """Other definitions, if this passage needs them."""
    if definitions.notation:
        return definitions.notation.for_passage(goal, event)
    if definitions.statements.observed:
        raise InputError(f"{INSTANTS}. Ask `mpeg check` for `T=? [ F {goal} ]` instead.")
    return None


def after_event(data: ChainData, states: States, census: Census, text: str, tolerance: float) -> tuple[_Column, float]:
    """The distribution of the states that an event leads to in the long run, and its summed error."""
    from scipy.sparse import csr_array

    from markovpi_eg.solvers.steady import solve_steady

    definitions, options = census.marking.plain, census.marking.options
    event = definitions.event(text)
    flows = throughputs(states, [event], options).T
    generator = csr_array((data.rates, data.indices, data.indptr), shape=(data.states, data.states))
    solution = solve_steady(generator, data.initial, max(tolerance / 8, SMALLEST_TOLERANCE), flows)
    weights = arrivals(states, event, solution.distribution * (flows[0] > 0), options)
    if not (total := weights.sum()):
        when = "does not happen in the long run" if flows.any() else "never happens after a delay"
        raise NoArrivals(f"the event `{event}` {when}, so no passage starts there")
    return weights / total, 2 * float(flows[0] @ solution.errors / total)


def _exact_model(states: States, census: Census) -> ExactModel:
    from markovpi_eg.queries.exact_models import of_chain

    check_size(len(states))
    return of_chain(states, census)


def _scaled_rates(space: Space, scale: int) -> NDArray[np.int64]:
    return np.rint(space.rates * scale).astype(np.int64) if space.scaled_rates is None else space.scaled_rates
