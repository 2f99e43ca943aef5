"""Chains without a model: from a file, or from a matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from markovpi_eg.api.chain import Chain, Origin
from markovpi_eg.errors import InputError
from markovpi_eg.formats.endings import read_chain
from markovpi_eg.formats.stored import Floats, StoredChain, assembled, off_the_diagonal
from markovpi_eg.language.definitions import Condition
from markovpi_eg.language.functions import Functions
from markovpi_eg.language.parser import parse_expression, parse_query
from markovpi_eg.language.queries import Property, QueryReader, over_starts
from markovpi_eg.language.source import Source
from markovpi_eg.language.substitution import Scope, Substitution
from markovpi_eg.language.syntax import Label
from markovpi_eg.measures.evaluation import evaluate_stored
from markovpi_eg.runtime.files import FilePath
from markovpi_eg.runtime.guard import guarded

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

    from markovpi_eg.solvers.quotient import ScaledRates


@guarded()
def load_chain(path: FilePath) -> Chain:
    """A chain from a `.npz`, `.mtx`, `.tra`, `.drn` or `.umb` file. Its states have numbers in the place of terms."""
    return _chain_of(read_chain(path))


@guarded()
def from_generator(
    generator: ArrayLike | sparray[Any, Any] | spmatrix[Any],
    initial: int | ArrayLike = 0,
    measures: Mapping[str, ArrayLike] | None = None,
) -> Chain:
    """The chain of a dense or sparse matrix whose rows sum to 0.

    `initial` is a state or a distribution, and each measure has a value for each state.
    """
    measures = {} if measures is None else measures
    if not (isinstance(measures, Mapping) and all(isinstance(name, str) and name for name in measures)):
        raise InputError("`measures` must map names to values, as in `{'busy': [0, 1]}`")
    matrix = generator if hasattr(generator, "tocoo") else _array("the matrix", generator)
    steps = off_the_diagonal("the matrix", matrix)
    if isinstance(initial, int | np.integer):
        if not 0 <= initial < steps.states:
            raise InputError(f"there is no state {initial} to start in: the states go from 0 to {steps.states - 1}")
        initial = np.arange(steps.states) == initial
    columns = {name: _by_state(f"the measure `{name}`", values, steps.states) for name, values in measures.items()}
    start = _by_state("`initial`", initial, steps.states)
    return _chain_of(assembled("the matrix", steps, rewards=columns, initial=start))


def _array(subject: str, values: object) -> Any:
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{subject} has rows of different lengths") from None


def _by_state(subject: str, values: object, states: int) -> Floats:
    if (found := _array(subject, values)).shape != (states,) or found.dtype.kind not in "biuf":
        raise InputError(f"{subject} must have a number for each of the {states:,} states")
    return np.array(found, np.float64)


class _Labels(Substitution):
    """In a condition, a quoted name means the label, and not a reward of that name."""

    def __init__(self, measures: Mapping[str, str]) -> None:
        self._measures = measures

    def visit(self, node: Any, scope: Scope) -> Any:
        if isinstance(node, Label):
            return node._replace(text=self._measures.get(node.text, node.text))
        return super().visit(node, scope)


def _chain_of(stored: StoredChain) -> Chain:
    data, loops = stored.data, stored.loops
    functions = Functions({}, data.measures)
    reader = QueryReader({}, list(data.measures), {}, functions, lambda expression: None)

    def column(condition: Condition) -> Floats:
        if isinstance(condition, str):
            condition = parse_expression(Source.of_text("--until", condition), functions)
        expression = _Labels(stored.labels).visit(condition, Scope({}))
        known = {"state": np.arange(data.states, dtype=np.float64), **stored.variables, **data.measures}
        return evaluate_stored(replace(data, measures=known), expression)

    def from_each_start(text: str) -> Property:
        query = parse_query(text, functions)
        return reader.read(over_starts(query, reader.read(query).is_truth, Label(query.at, "init")))

    def properties(texts: list[str]) -> dict[str, Property]:
        if not texts:
            raise InputError("a saved chain holds no queries. Give one, such as 'P=? [ F<=10 deadlock ]'.")
        return {text: from_each_start(text) if stored.has_open_start else reader.parse(text) for text in texts}

    def exactly(chain: Chain) -> tuple[Chain, ScaledRates]:
        from markovpi_eg.solvers.quotient import decimal_rates

        return chain, decimal_rates(data.rates)

    origin = Origin(column, properties, exactly, has_open_start=stored.has_open_start)
    return Chain(data, origin if loops is None else origin._replace(loops=lambda: loops))
