"""From a PEPA file to the lowered form. An action's throughput is its apparent rate in the whole system."""

from __future__ import annotations

from collections.abc import Mapping

from markovpi_eg.language import lowered
from markovpi_eg.language.source import Source
from markovpi_eg.language.syntax import Assignment, Exact, Expression, Number, Word
from markovpi_eg.readers.algebra import joined, operation
from markovpi_eg.readers.builders import where
from markovpi_eg.readers.names import Names
from markovpi_eg.readers.pepa.apparent_rates import ApparentRates, Kind
from markovpi_eg.readers.pepa.derivatives import Derivatives
from markovpi_eg.readers.pepa.parser import SILENT, STOP, parse_model
from markovpi_eg.readers.pepa.pools import Pools
from markovpi_eg.readers.pepa.rates import Rates
from markovpi_eg.readers.pepa.system import System
from markovpi_eg.readers.translated import Translated

_NOTES = [
    "A component has a constant for each place of the system equation in which it stands.",
    "A state that was written inline is named after the definition that holds it.",
]


def translate(source: Source, overrides: Mapping[str, Exact], event: str) -> Translated:
    model = parse_model(source)
    # PEPA keeps rates and actions apart, but a parameter and a measure cannot share a name.
    wanted = {name: f"{name}_rate" if name in model.actions or name == SILENT else name for name in model.rates}
    names = Names().all_numbers([*model.actions, *model.constants, SILENT, STOP, *wanted.values()])
    rates = Rates(model, {name: names[parameter] for name, parameter in wanted.items()}, overrides)
    derivatives = Derivatives(model, rates)
    system = System(model, derivatives, rates)
    pools = Pools(system.root, derivatives, event)
    apparent = ApparentRates(system.root, pools.offers)
    for kind, offer in apparent.hidden:
        pools.add(kind, offer, has_event=event == SILENT)
    for kind, offer in apparent.visible.items():
        pools.add(kind, offer, has_event=kind.action == event)

    at, counts = model.system.at, pools.populations()
    throughputs: dict[str, Expression] = {name: Number(at, 0) for name in model.actions if name in system.root.alphabet}
    for kind, offer in [*apparent.visible.items(), *[(Kind(SILENT, False), offer) for _, offer in apparent.hidden]]:
        throughputs[kind.action] = operation(at, "+", throughputs.get(kind.action, Number(at, 0)), offer.rate)
    populations = {name: counts[name] for name in (*model.constants, STOP) if name in counts}
    statements: list[lowered.Statement] = [
        *rates.parameters.values(),
        *pools.definitions(),
        lowered.Init(at, where(joined(at, "and", system.demands), pools.start(at))),
        *[Assignment("measure", Word(at, names[name]), value) for name, value in (throughputs | populations).items()],
    ]
    spelt = [{name: names[name] for name in measures} for measures in (populations, throughputs)]
    return Translated(statements, _NOTES, spelt[0], spelt[1], pools.event)
