"""What a kinetic law says about the molecules that meet."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping

from markovpi_eg.language.formulas import filled, show_expression
from markovpi_eg.language.syntax import Conditional, Exact, Expression, Number, Operation, Word
from markovpi_eg.readers.algebra import factors, quotient, words_in
from markovpi_eg.readers.sbml.model import Reaction

_MOST_PARTIES = 2  # With more, a simulation is faster if it reads the amounts.


def check_law(reaction: Reaction, values: Mapping[str, Exact]) -> None:
    at, name = reaction.at, reaction.identifier
    # In mass action, a factor such as `A - 1` is no difference of two rates.
    meeting_factors = _ways(reaction, _named(reaction, reaction.reactants) & reaction.reactants)
    if reaction.is_reversible and _may_be_negative(quotient(at, [reaction.law], meeting_factors)):
        fix = (
            "Split it into a forward and a backward reaction, as COPASI's `Convert to irreversible` does. "
            'If it only runs forwards, say `reversible="false"`.'
        )
        raise at.error(f"`{name}` is reversible, and its law is a net rate. A chain needs that of each direction", fix)
    for species, needed in reaction.reactants.items():
        too_few = {0, needed - 1} if needed else ()
        if not all(_is_zero(filled(reaction.law, {**values, species: amount})) for amount in too_few):
            cause = f"the law of `{name}` may not be 0 where there is too little `{species}`"
            return at.warn(cause, "The reaction then waits for its reactants.")
    return None


def meeting(
    reaction: Reaction, populations: Collection[str], fixed: Collection[str]
) -> tuple[Counter[str], Expression]:
    """The molecules that meet, and the rate of each way to pick them in order. `fixed` words do not read the state.

    The reactants must take part. Others do if the law is then mass action, which is much the fastest.
    """
    needed = Counter({name: count for name, count in reaction.reactants.items() if name in populations})
    parties = needed | _named(reaction, populations)
    weight = quotient(reaction.at, [reaction.law], _ways(reaction, parties))
    if parties.total() <= _MOST_PARTIES and all(word in fixed for word in words_in(weight)):
        return parties, weight
    return needed, quotient(reaction.at, [reaction.law], _ways(reaction, needed))


def _named(reaction: Reaction, species: Collection[str]) -> Counter[str]:
    """For each, how many of the factors `A`, `A - 1` and so on the law has."""
    written = {show_expression(factor) for factor in factors(reaction.law)[0]}
    named = Counter[str]()
    for name in [word for word in words_in(reaction.law) if word in species]:
        while show_expression(_less(reaction, name, named[name])) in written:
            named[name] += 1
    return named


def _ways(reaction: Reaction, molecules: Mapping[str, int]) -> list[Expression]:
    """The factors of the number of ways to pick them in order."""
    return [_less(reaction, name, taken) for name, count in molecules.items() for taken in range(count)]


def _less(reaction: Reaction, name: str, taken: int) -> Expression:
    amount = Word(reaction.at, name)
    return Operation(reaction.at, "-", [amount, Number(reaction.at, taken)]) if taken else amount


def _may_be_negative(node: Expression) -> bool:
    """By its form, where parameters and denominators are positive."""
    match node:
        case Number(_, value):
            return value < 0
        case Operation(_, "+" | "*" | "min" | "max", operands):
            return True in [_may_be_negative(operand) for operand in operands]
        case Operation(_, "/", [dividend, _]):
            return _may_be_negative(dividend)
        case Conditional(_, _, then, otherwise):
            return _may_be_negative(then) or _may_be_negative(otherwise)
    return isinstance(node, Operation) and node.operator == "-"


def _is_zero(node: Expression) -> bool:
    """Whatever its words are."""
    match node:
        case Operation(_, "*" | "min", operands):
            return True in [_is_zero(operand) for operand in operands]
        case Operation(_, "/" | "**", [first, _]):
            return _is_zero(first)
        case Operation(_, "+" | "-", [left, right]) | Conditional(_, _, left, right):
            return _is_zero(left) and _is_zero(right)
    return isinstance(node, Number) and not node.value
