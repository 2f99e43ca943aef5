"""The initial states of a network. Where there are several, the model starts with a toss among them."""

from __future__ import annotations

from collections.abc import Callable

from markovpi_eg.language import lowered
from markovpi_eg.language.lowered import Process, Step
from markovpi_eg.language.queries import over_starts
from markovpi_eg.language.syntax import Expression, Number, Operation, Range, Word, WrittenFilter
from markovpi_eg.language.terms import Action
from markovpi_eg.readers.algebra import joined, operands_of, operation, substituted, words_in
from markovpi_eg.readers.network import Measure, Network, Question, Variable


def settle_start(network: Network) -> None:
    """Add the label "init", and the initial values that conjuncts fix, such as `x = 1`, `b` or `!b`."""
    left = []
    for conjunct in [conjunct for condition in network.start for conjunct in operands_of(condition, "and")]:
        name, value = _fixed_by(conjunct, network)
        if name in network.variables and not network.variables[name].initial:
            network.variables[name] = network.variables[name]._replace(initial=value)
        else:
            left.append(conjunct)
    network.start = left
    fixed = [Operation(v.at, "==", [Word(v.at, v.name), v.initial]) for v in network.variables.values() if v.initial]
    network.labels["init"] = Measure(network.end, joined(network.end, "and", [*fixed, *left]), is_truth=True)


def _fixed_by(conjunct: Expression, network: Network) -> tuple[str, Expression | None]:
    match conjunct:
        case Word(at, name):
            return name, Number(at, 1)
        case Operation(at, "not", [Word(_, name)]):
            return name, Number(at, 0)
        case Operation(_, "==", sides):
            for side, value in (sides, sides[::-1]):
                if isinstance(side, Word) and network.variables.keys().isdisjoint(words_in(value)):
                    return side.text, value
    return "", None


def free_variables(network: Network) -> list[Variable]:
    return [variable for variable in network.variables.values() if not variable.initial]


def from_the_start(question: Question, is_truth: bool, network: Network) -> Question:
    return over_starts(question, is_truth, network.labels["init"]) if free_variables(network) else question


def filtered(written: WrittenFilter, network: Network) -> Question:
    """A filter as `.pi` has it. One over the only initial state needs no other state's value."""
    states: Question
    at, kind, value, states = written
    is_start = states is network.labels["init"] and not free_variables(network)
    if is_start and kind in ("min", "max", "sum", "avg", "forall", "exists", "state", "first", "values"):
        return value
    if kind == "first":  # The states are in the order of their variables' values.
        for variable in network.variables.values():
            number = Operation(at, "+", [Word(at, variable.name), Number(at, 0)])
            states = WrittenFilter(at, "argmin", number, states)
    return WrittenFilter(at, kind, value, states)


def initial_process(network: Network, system: Callable[[dict[str, Expression]], Process]) -> Process:
    """`system` makes the process in which the variables have the given values, or else those of their own names."""
    at, values = network.end, {name: v.initial for name, v in network.variables.items() if v.initial}
    is_initial, process = substituted(joined(at, "and", network.start), values), system(values)
    if free := free_variables(network):
        process = Step(Action.BRANCH, is_initial.at, process, rate=is_initial)
        for variable in reversed(free):
            if variable.is_real or not (variable.low and variable.high):
                raise variable.at.error(f"`{variable.name}` could start at infinitely many values", "Give it one.")
            process = lowered.Iteration(
                at, True, Range(Word(variable.at, variable.name), variable.low, variable.high), process
            )
        process = Step(Action.TAU, at, lowered.Coin(is_initial.at, process))
    elif network.start:
        process = lowered.Condition(
            operation(is_initial.at, "within", is_initial, Number(at, 1), Number(at, 1)), process, None
        )
    return lowered.Condition(joined(at, "and", network.demands), process, None) if network.demands else process
