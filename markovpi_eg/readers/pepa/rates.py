"""Tells passive rates from active ones, and makes the defined rates parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from markovpi_eg.language.expressions import dependency_order
from markovpi_eg.language.parameters import evaluate_parameters
from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.syntax import Assignment, Exact, Expression, Number, Operation, Word
from markovpi_eg.readers.algebra import operation
from markovpi_eg.readers.pepa.parser import IMMEDIATE, PASSIVE, Model

_NO_COMMENT = "This line is read as the definition of a rate. If it is a comment, start it with `//`."


class Rate(NamedTuple):
    value: Expression  # of a passive one, its weight
    is_passive: bool


class Rates:
    """`spellings` has the parameter of each defined rate."""

    def __init__(self, model: Model, spellings: Mapping[str, str], overrides: Mapping[str, Exact]) -> None:
        self._model, self._spellings = model, spellings
        self._defined: dict[str, Rate] = {}
        for name in dependency_order(model.rates):
            self._defined[name] = self.of(model.rates[name].value)
        self.parameters = {
            spellings[name]: Assignment("param", Word(at, spellings[name]), self._defined[name].value)
            for _, (at, name), _ in model.rates.values()
        }
        self.values, _ = evaluate_parameters(self.parameters, overrides)

    def of(self, written: Expression) -> Rate:
        match written:
            case Word(at, name) if name in self._defined:
                return Rate(Word(at, self._spellings[name]), self._defined[name].is_passive)
            case Word(at, name) if name in PASSIVE:
                return Rate(Number(at, 1), True)
            case Word(at, name) if name in self._model.constants:
                raise at.error("a functional rate is not supported", "In a .pi model, a rate can use `count`.")
            case Word(at, name) if name.partition(":")[0] == "immediate":
                raise at.error(*IMMEDIATE)
            case Word(at, name):
                error = at.error(f"there is no rate `{name}`", did_you_mean(name, self._model.rates))
                is_marked = at.source.text[: at.offset].rpartition("\n")[2].lstrip().startswith("%")
                raise at.error(error.cause, _NO_COMMENT) if is_marked else error
            case Operation(at, operator, operands):
                rates = [self.of(operand) for operand in operands]
                passive = [rate.is_passive for rate in rates]
                if (operator == "*" and all(passive)) or (operator == "/" and passive[1]):
                    raise at.error("a passive rate can be scaled only by a number", "Write `2 * infty`.")
                if operator not in ("*", "/") and any(passive) and not all(passive):
                    raise at.error("this mixes a passive rate with an active one")
                return Rate(operation(at, operator, *[rate.value for rate in rates]), any(passive))
        return Rate(written, False)
