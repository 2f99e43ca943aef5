"""JANI's constants and variables. An array is a variable for each of its elements."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from markovpi_eg.language.syntax import Assignment, Exact, Expression, NoValue, Number, Operation, Word
from markovpi_eg.readers.constants import values_so_far
from markovpi_eg.readers.jani.document import Node
from markovpi_eg.readers.jani.expressions import Scope, Value
from markovpi_eg.readers.network import TRUTHS, Variable

VARIABLE = ("type", "transient", "initial-value")


class _Type(NamedTuple):
    base: str
    low: Expression | None = None
    high: Expression | None = None
    dimensions: int = 0


def declare_constants(model: Node, scope: Scope, overrides: Mapping[str, Exact]) -> Scope:
    network, declared = scope.reading.network, model.named("constants", "type", "value")
    words = {name: Word(node.at, network.numbers.number(name)) for name, node in declared.items()}
    scope = scope.seeing(words)
    network.constants |= {word.text: Assignment("param", word, NoValue(word.at, 0)) for word in words.values()}
    types = {name: _type_of(node, scope) for name, node in declared.items()}
    network.truths.update([words[name].text for name, sort in types.items() if sort.base == "bool"])
    network.whole.update([words[name].text for name, sort in types.items() if sort.base == "int"])
    for name, node in declared.items():
        if types[name].dimensions:
            raise node.at.error("a constant that is an array is not supported", "Make it a variable.")
        if "value" in node:
            value = scope.expression(node, "value", types[name].base == "bool")
            network.constants[words[name].text] = Assignment("param", words[name], value)
    scope.reading.values = values_so_far(network, overrides)
    for name, (_, low, high, _) in types.items():
        if (low or high) and (word := words[name]).text in scope.reading.values:
            network.demands.append(Operation(word.at, "within", [word, low or word, high or word]))
    return scope


def declare_variables(holder: Node, scope: Scope, module: str, prefix: str = "") -> dict[str, Value]:
    """Returns the words that stand for them."""
    found = {}
    for name, node in holder.named("variables", *VARIABLE).items():
        if not module and name in scope.words:
            raise node.at.error(f"`{name}` is declared twice", "Rename one.")
        sort, is_given = _type_of(node, scope), node.get("initial-value") is not None
        if not is_given and (sort.dimensions or node.flag("transient")):
            raise node.at.error(f"`{name}` needs an initial value")
        initial = scope.value(node["initial-value"], node.at) if is_given else None
        found[name] = _declared(node, prefix + name, sort, initial, scope, module)
    return found


def _declared(node: Node, wanted: str, sort: _Type, initial: Value | None, scope: Scope, module: str) -> Value:
    at, network, is_truth = node.at, scope.reading.network, sort.base == "bool"
    if isinstance(initial, list) != (sort.dimensions > 0):
        raise at.error("the initial value is not of this variable's type")
    if isinstance(initial, list):
        inner = sort._replace(dimensions=sort.dimensions - 1)
        return [_declared(node, f"{wanted}_{k}", inner, element, scope, module) for k, element in enumerate(initial)]
    name = network.numbers.number(wanted)
    network.truths.update([name] * is_truth)
    initial = initial and scope.constant(scope.reading.checks.of(initial, is_truth, at), "an initial value")
    if initial and node.flag("transient"):
        network.transients[name] = initial
    elif is_truth:
        network.variables[name] = Variable(at, name, module, Number(at, 0), Number(at, 1), initial, TRUTHS)
    else:
        network.variables[name] = Variable(at, name, module, sort.low, sort.high, initial, (), sort.base == "real")
    return Word(at, name)


def _type_of(holder: Node, scope: Scope, key: str = "type") -> _Type:
    written = holder.needed(key)
    if written in ("bool", "int", "real"):
        return _Type(written)
    kind = written if isinstance(written, str) else holder.node(key).text("kind")
    if kind == "array" and isinstance(written, Node):
        inner = _type_of(written.only("kind", "base"), scope, "base")
        return inner._replace(dimensions=inner.dimensions + 1)
    if kind != "bounded" or not isinstance(written, Node) or written.get("base") not in ("int", "real"):
        raise holder.at.error(f"the type `{kind}` is not supported")
    written.only("kind", "base", "lower-bound", "upper-bound")
    low, high = [
        scope.constant(scope.expression(written, end, False), "a range") if end in written else None
        for end in ("lower-bound", "upper-bound")
    ]
    return _Type(written["base"], low, high)
