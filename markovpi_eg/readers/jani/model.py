"""From a JANI model to a network, after the specification of jani-model, version 1."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from markovpi_eg.language.slips import did_you_mean
from markovpi_eg.language.source import Position, Source
from markovpi_eg.language.syntax import Conditional, Exact, Expression, Number, Word
from markovpi_eg.readers.algebra import is_number, joined, operation, substituted, words_in
from markovpi_eg.readers.checks import Checks
from markovpi_eg.readers.jani.assignments import places_of
from markovpi_eg.readers.jani.automata import Automata, Instance
from markovpi_eg.readers.jani.declarations import VARIABLE, declare_constants, declare_variables
from markovpi_eg.readers.jani.document import Node, read_document
from markovpi_eg.readers.jani.expressions import Reading, Scope, Value, paired, scalars
from markovpi_eg.readers.jani.properties import Properties
from markovpi_eg.readers.names import Names
from markovpi_eg.readers.network import Measure, Network, Variable
from markovpi_eg.readers.starts import settle_start

_MODEL = (
    "jani-version", "name", "metadata", "type", "features", "actions", "constants", "variables", "restrict-initial",
    "properties", "automata", "system", "functions",
)  # fmt: skip
_AUTOMATON = ("variables", "restrict-initial", "locations", "initial-locations", "edges", "functions")
_FUNCTION = ("type", "parameters", "body")


def read_jani(source: Source, overrides: Mapping[str, Exact]) -> Network:
    """The values of the constants decide the lengths of arrays. A feature is refused where it is used."""
    model, network = read_document(source), Network(Position(source, 0))
    is_ctmc, system = _type_of(model) == "ctmc", model.only(*_MODEL).node("system").only("elements", "syncs")
    scope = Scope(Reading(network, Checks(network.truths)), {}, model.named("functions", *_FUNCTION))
    scope = declare_constants(model, scope, overrides)
    scope = scope.seeing(declare_variables(model, scope, ""))
    instances = _instances(model, system, scope)
    resting = _transient_values(instances, scope.reading)
    automata = Automata(scope.reading, model.named("actions"), is_ctmc)
    for holder, own in [(model, scope), *[(instance.automaton, instance.scope) for instance in instances]]:
        network.start += filter(None, [_in_state(own, resting).wrapped(holder, "restrict-initial", True)])
    settle_start(network)
    for instance in instances:
        automata.add(instance, _in_state(instance.scope, resting))
    network.rules = automata.rules(system)
    _add_measures(network, resting)
    network.words |= {name: resting.get(name) or Word(network.end, name) for name in (*network.variables, *resting)}
    in_state = _in_state(scope, resting)
    network.words |= {name: value for name, value in in_state.words.items() if not isinstance(value, list)}
    network.properties |= Properties(in_state, scope, is_ctmc).of(model)
    return network


def _type_of(model: Node) -> str:
    if model["jani-version"] != 1:
        raise model.at.error("only version 1 of JANI is supported")
    if (kind := model.text("type")) not in ("ctmc", "ma"):
        cause = f"a model of the type `{kind}` is not supported"
        raise model.at.error(cause, "mpeg reads those in continuous time: `ctmc`, and `ma` for a Markov automaton.")
    return kind


def _instances(model: Node, system: Node, scope: Scope) -> list[Instance]:
    """Elements that share an automaton are numbered. A local name that several have gets its element's in front."""
    automata, elements = model.named("automata", *_AUTOMATON), system.nodes("elements", "automaton", "input-enable")
    for element in elements:
        if (name := element.text("automaton")) not in automata:
            raise element.at.error(f"there is no automaton `{name}`", did_you_mean(name, automata))
    if not elements:
        raise system.at.error("the system has no element")
    copies, seen = Counter([element["automaton"] for element in elements]), Counter[str]()
    names = [name for element in elements for name in _variables_of(automata[element["automaton"]])]
    shared = {name for name, count in Counter([*names, *scope.words]).items() if count > 1}
    modules, found = Names(), []
    for element in elements:
        seen[written := element["automaton"]] += 1
        name, automaton = (
            modules.number(f"{written}{seen[written]}" if copies[written] > 1 else written),
            automata[written],
        )
        is_ambiguous = not shared.isdisjoint(_variables_of(automaton))
        outer = scope.seeing({}, automaton.named("functions", *_FUNCTION))
        locations = {location: k for k, location in enumerate(automaton.named("locations", "transient-values"))}
        instance = _with_location(Instance(name, element, automaton, locations, None, outer))
        words = declare_variables(automaton, outer, name, f"{name}_" * is_ambiguous)
        found.append(instance._replace(scope=outer.seeing(words)))
    return found


def _variables_of(automaton: Node) -> list[str]:
    return list(automaton.named("variables", *VARIABLE))


def _with_location(instance: Instance) -> Instance:
    network, automaton, at = instance.scope.reading.network, instance.automaton, instance.automaton.at
    if not (starts := [instance.number_of(automaton, name) for name in automaton.texts("initial-locations")]):
        raise at.error("an automaton needs an initial location")
    if len(instance.locations) == 1:
        return instance
    word, spelt = Word(at, network.numbers.number(f"{instance.name}_at")), Names()
    ends = Number(at, 0), Number(at, len(instance.locations) - 1)
    values = tuple([spelt.number(location) for location in instance.locations])
    network.variables[word.text] = Variable(at, word.text, instance.name, *ends, None, values)
    network.start.append(joined(at, "or", [operation(at, "==", word, start) for start in starts]))
    return instance._replace(location=word)


def _transient_values(instances: list[Instance], reading: Reading) -> dict[str, Expression]:
    """What each transient variable is between steps. If two automata give it a value at once, they must agree."""
    network = reading.network
    given: dict[str, list[tuple[str, Expression, Expression]]] = {name: [] for name in network.transients}
    for instance in instances:
        for name, location in instance.automaton.named("locations", "transient-values").items():
            for node in location.nodes("transient-values", "ref", "value"):
                value = instance.scope.value(node.needed("value"), node.at)
                for condition, place in places_of(node.needed("ref"), node.at, instance.scope):
                    is_here = operation(node.at, "and", instance.is_at(node, name), condition)
                    for target, element in paired(node.at, place, value):
                        if not (isinstance(target, Word) and target.text in given) or given.keys() & words_in(element):
                            raise node.at.error("a location gives values to transient variables, from the others")
                        reading.checks.of(element, target.text in network.truths, node.at)
                        given[target.text].append((instance.name, is_here, element))
    return {name: _one_value(own, network.transients[name], name in network.truths) for name, own in given.items()}


def _one_value(given: list[tuple[str, Expression, Expression]], initial: Expression, is_truth: bool) -> Expression:
    found = initial
    for place, (module, is_here, value) in enumerate(given):
        at = value.at
        if rivals := [other for giver, other, _ in given[:place] if giver != module]:
            one, other = [Conditional(at, v, Number(at, 1), Number(at, 0)) if is_truth else v for v in (value, found)]
            agrees = operation(at, "within", one, other, other)
            value = Conditional(at, operation(at, "and", joined(at, "or", rivals), agrees), value, value)
        found = value if is_number(is_here, 1) else Conditional(at, is_here, value, found)
    return found


def _in_state(scope: Scope, resting: Mapping[str, Expression]) -> Scope:
    def at_rest(value: Value) -> Value:
        return [at_rest(element) for element in value] if isinstance(value, list) else substituted(value, resting)

    transient = {name: v for name, v in scope.words.items() if not resting.keys().isdisjoint(words_in(*scalars(v)))}
    return scope.seeing({name: at_rest(value) for name, value in transient.items()})


def _add_measures(network: Network, resting: Mapping[str, Expression]) -> None:
    """A number is earned for each unit of time, and by each step that assigns it."""
    assigned = {name for rule in network.rules for edge in rule.edges for name in edge.written}
    for name, value in resting.items():
        if name in network.truths:
            measure = Measure(value.at, value, is_truth=True)
            network.labels.setdefault(name, measure)
        else:
            measure = network.rewards[name] = Measure(
                value.at, value, {}, Word(value.at, name) if name in assigned else None
            )
        network.measures.append((name, measure))
