"""The values of a model's parameters. One that is declared as `param T;` needs a value only where it is used."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from markovpi_eg.errors import InputError, ModelError
from markovpi_eg.language import syntax
from markovpi_eg.language.expressions import compile_expression, dependency_order, free_words
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.syntax import Exact

Lacking = Mapping[str, syntax.Word]  # the parameters and measures without a value, each with the parameter to blame


class NoValueError(ModelError):
    """Work needs a parameter that has not been given a value."""


def check_parameters(names: Iterable[str], declared: Mapping[str, object]) -> None:
    for name in names:
        if name not in declared:
            listed = f"It has: {', '.join(declared)}." if declared else "It has none."
            raise InputError(f"the model has no parameter `{name}`. {did_you_mean(name, declared) or listed}")


def evaluate_parameters(
    declared: Mapping[str, syntax.Assignment], overrides: Mapping[str, Exact]
) -> tuple[dict[str, Exact], Lacking]:
    check_parameters(overrides, declared)
    values: dict[str, Exact] = dict.fromkeys(declared, 0)
    lacking: dict[str, syntax.Word] = {}
    for name in dependency_order(declared):
        _, word, value = declared[name]
        evaluate = compile_expression(value, (), values)
        if name in overrides:
            values[name] = overrides[name]
        elif culprit := word if isinstance(value, syntax.NoValue) else _culprit(value, lacking):
            lacking[name] = culprit
        else:
            values[name] = evaluate({})
    return {name: value for name, value in values.items() if name not in lacking}, lacking


def with_measures(lacking: Lacking, measures: Mapping[str, syntax.Assignment]) -> Lacking:
    """Add the measures that use what is lacking."""
    found = dict(lacking)
    for name in dependency_order(measures):
        if culprit := _culprit(measures[name].value, found):
            found[name] = culprit
    return found


def require_values(expression: syntax.Expression, lacking: Lacking, indices: Collection[str] = ()) -> None:
    if culprit := _culprit(expression, lacking, frozenset(indices)):
        raise no_value(culprit)


def no_value(parameter: syntax.Word) -> NoValueError:
    error = parameter.at.error(f"`{parameter.text}` has no value", f"Give it one, as in `-p {parameter.text}=1`.")
    return NoValueError(*error.args)


def _culprit(
    expression: syntax.Expression, lacking: Lacking, bound: frozenset[str] = frozenset()
) -> syntax.Word | None:
    words = free_words(expression, bound) if lacking else []
    return next((lacking[word.text] for word in words if word.text in lacking), None)
