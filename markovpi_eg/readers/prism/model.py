"""From a PRISM model to a network, after the chapter "The PRISM Language" of its manual."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.syntax import Expression, Number, Truth, Word
from markovpi_eg.readers.algebra import conditional, joined, operands_of
from markovpi_eg.readers.checks import Checks
from markovpi_eg.readers.network import TRUTHS, Edge, Measure, Network, Outcome, Variable
from markovpi_eg.readers.prism.composition import syncs_of
from markovpi_eg.readers.prism.parser import Copy, Declaration, Declarations, Module, Rewards, parse_file, wrong_type
from markovpi_eg.readers.prism.scope import Scope, declare, declare_constants, define_constants
from markovpi_eg.readers.prism.tokens import CONTINUOUS, model_tokens
from markovpi_eg.readers.products import rules_of
from markovpi_eg.readers.starts import settle_start


class _Instance(NamedTuple):
    """A module, or a copy of one."""

    name: Word
    text: Module
    renaming: dict[str, Word]


def read_prism(source: Source) -> Network:
    written = parse_file(source, model_tokens(source), "model")
    network = Network(Position(source, len(source.text.rstrip())))
    is_automaton = _type_of(written, source) == "ma"
    formulas, instances = declare_constants(written, network), _instances(written, network.end)
    scope = Scope(network, formulas, Checks(network.truths))
    scopes = [scope.renamed({old: new.text for old, new in instance.renaming.items()}) for instance in instances]
    declared = [(variable, "", scope) for variable in written.globals]
    for (name, text, renaming), own in zip(instances, scopes, strict=True):
        declared += [(v._replace(name=renaming.get(v.name.text, v.name)), name.text, own) for v in text.variables]
    names = [declare(variable.name, network, formulas, variable.sort == "bool") for variable, _, _ in declared]
    define_constants(written, scope)
    for spelt, (variable, module, own) in zip(names, declared, strict=True):
        network.variables[spelt] = _variable(spelt, variable, module, own, bool(written.starts))
    for keyword, _ in written.starts[1:]:
        raise keyword.at.error("a second `init`", "Join the two with `&`.")
    network.start = [scope.expression(condition, True) for _, condition in written.starts]
    settle_start(network)
    edges = {one.name.text: _edges(one, own, is_automaton) for one, own in zip(instances, scopes, strict=True)}
    for action, parts in syncs_of(edges, written.systems, network.end):
        network.rules += rules_of(action, [edges[module][own] for module, own in parts])
    _add_measures(written, scope, {action for by_action in edges.values() for action in by_action})
    network.words |= {name.text: scope.expression(name, None) for name, _ in written.formulas}
    return network


def add_labels(written: Declarations, scope: Scope) -> list[tuple[str, Measure]]:
    labels = scope.network.labels
    for name, condition in written.labels:
        if name.text in labels or name.text in ("init", "deadlock"):
            raise name.at.error(f'there is a label "{name.text}" already', "Rename one.")
        labels[name.text] = Measure(name.at, scope.expression(condition, True), is_truth=True)
    return [(name.text, labels[name.text]) for name, _ in written.labels]


def _type_of(written: Declarations, source: Source) -> str:
    if not written.types:
        cause = "this model does not give its type, so to PRISM it is an `mdp`, which is not supported"
        raise Position(source, 0).error(cause, "If its weights are rates, start it with `ctmc`.")
    for kind in written.types[1:]:
        raise kind.at.error("the model has a type already")
    if written.types[0].text not in CONTINUOUS:
        raise wrong_type(written.types[0])
    return written.types[0].text


def _instances(written: Declarations, end: Position) -> list[_Instance]:
    modules: dict[str, Module | Copy] = {}
    for module in written.modules:
        if modules.setdefault(module.name.text, module) is not module:
            raise module.name.at.error(f"there is a module `{module.name.text}` already", "Rename one.")
    if not modules:
        raise end.error("the model has no module")
    return [_Instance(m.name, m, {}) if isinstance(m, Module) else _copied(m, modules) for m in written.modules]


def _copied(copy: Copy, modules: Mapping[str, Module | Copy]) -> _Instance:
    original = modules.get(copy.original.text)
    if not isinstance(original, Module):
        cause = "is a copy itself" if original else "is no module"
        raise copy.original.at.error(
            f"`{copy.original.text}` {cause}", did_you_mean(copy.original.text, modules) * (not original)
        )
    renaming: dict[str, Word] = {}
    for old, new in copy.renaming:
        if renaming.setdefault(old.text, new) is not new:
            raise old.at.error(f"`{old.text}` is renamed twice")
    for variable in original.variables:
        if variable.name.text not in renaming:
            raise copy.name.at.error(f"this copy must rename the variable `{variable.name.text}`")
    return _Instance(copy.name, original, renaming)


def _variable(name: str, written: Declaration, module: str, scope: Scope, has_start: bool) -> Variable:
    at, is_truth = written.name.at, written.sort == "bool"
    if written.sort in ("clock", "double"):
        raise at.error(f"a variable of the type `{written.sort}` is not supported")
    if written.initial and has_start:
        raise at.error("a variable cannot have an initial value beside `init ... endinit`")
    low, high = [end and scope.constant(end, False, "a range") for end in (written.low, written.high)]
    least = Truth(at, 0) if is_truth else low or Number(at, 0)
    initial = scope.constant(written.initial, is_truth, "an initial value") if written.initial else least
    ends = (Number(at, 0), Number(at, 1)) if is_truth else (low, high)
    return Variable(at, name, module, *ends, None if has_start else initial, TRUTHS if is_truth else ())


def _edges(instance: _Instance, scope: Scope, is_automaton: bool) -> dict[str, list[Edge]]:
    """By action. A command with rates is an edge for each of its updates."""
    found: dict[str, list[Edge]] = {}
    for command in instance.text.commands:
        if command.is_rated and not is_automaton:
            raise command.at.error("only a Markov automaton has commands with `<>`", "In a `ctmc`, write `[]`.")
        at, module, guard = command.at, instance.name.text, operands_of(scope.expression(command.guard, True), "and")
        outcomes = [
            Outcome(scope.expression(weight, False), _updates(update, instance, scope))
            for weight, update in command.branches
        ]
        edges = [
            Edge(at, module, tuple(guard), rate, (Outcome(Number(at, 1), updates),)) for rate, updates, _ in outcomes
        ]
        action = instance.renaming[command.action].text if command.action in instance.renaming else command.action
        is_timed = command.is_rated or not is_automaton
        found.setdefault(action, []).extend(
            edges if is_timed else [Edge(at, module, tuple(guard), None, tuple(outcomes))]
        )
    return found


def _updates(update: list[tuple[Word, Expression]], instance: _Instance, scope: Scope) -> dict[str, Expression]:
    network, found = scope.network, {}
    for word, value in update:
        target = scope.expression(word, None)
        if not (isinstance(target, Word) and (variable := network.variables.get(target.text))):
            raise word.at.error(f"`{word.text}` is no variable, and cannot be updated")
        if variable.module not in ("", instance.name.text):
            raise word.at.error(
                f"`{variable.name}` belongs to the module `{variable.module}`, which alone can update it"
            )
        if variable.name in found:
            raise word.at.error(f"`{variable.name}` is updated twice")
        found[variable.name] = scope.expression(value, variable.name in network.truths)
    return found


def _add_measures(written: Declarations, scope: Scope, actions: set[str]) -> None:
    """Rewards come first, so that `R{2}` means the same in a converted model."""
    network = scope.network
    actions |= {rule.action for rule in network.rules}
    for number, rewards in enumerate(written.rewards, 1):
        name = rewards.name or f"reward{number}"
        while not rewards.name and name in [other.name for other in written.rewards]:
            name += "_"
        if name in network.rewards:
            raise rewards.at.error(f'there is a reward structure "{name}" already', "Rename one.")
        network.rewards[name] = _reward(rewards, scope, actions)
    labels = add_labels(written, scope)
    network.measures = [*network.rewards.items()]
    network.measures += [(f"label_{name}" if name in network.rewards else name, label) for name, label in labels]


def _reward(rewards: Rewards, scope: Scope, actions: set[str]) -> Measure:
    terms: dict[str | None, list[Expression]] = {None: []}
    for action, guard, value in rewards.items:
        if action and action.text and action.text not in actions:
            action.at.warn(f"no command has the action `{action.text}`", did_you_mean(action.text, actions))
        term = conditional(value.at, scope.expression(guard, True), scope.expression(value, False))
        terms.setdefault(action.text if action else None, []).append(term)
    sums = {action: joined(rewards.at, "+", own) for action, own in terms.items()}
    return Measure(rewards.at, sums.pop(None), sums)
