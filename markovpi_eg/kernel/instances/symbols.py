"""The numbers by which the programs of a model name its constants, prefixes, channels and binders."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from markovpi_eg.engines.interface import Budget
from markovpi_eg.kernel.arithmetic import is_small
from markovpi_eg.kernel.arrays import Sheet
from markovpi_eg.kernel.fragments.layout import Values
from markovpi_eg.kernel.instances import layout
from markovpi_eg.kernel.instances.real_indices import Reals, whole_indices
from markovpi_eg.kernel.instances.summands import NO_LABEL, SummandRules
from markovpi_eg.kernel.keys import add_key, keys_between, natural, new_keys, signed
from markovpi_eg.kernel.packing import KEYS
from markovpi_eg.kernel.rates import RateTable
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.syntax import Exact
from markovpi_eg.language.terms import Action, Instance, Local, indexed
from markovpi_eg.runtime.numbering import Numbering

INIT = ""  # the name of the constant that stands for `init`


def is_outsized(indices: Sequence[int]) -> bool:
    """Whether one is too large for the machine. An instance with such indices is a constant of its own to it."""
    return not all(map(is_small, indices))


class Form(NamedTuple):
    """A prefix with its rate and its channels left open."""

    action: Action | None  # None for a call
    label: int = NO_LABEL
    arity: int = 0
    is_event: bool = False
    received: tuple[str, ...] = ()  # as they are spelt
    arities: tuple[int, ...] = ()


class Symbols:
    def __init__(self, definitions: Definitions, budget: Budget) -> None:
        self.definitions, self.summands = definitions, SummandRules(definitions, budget)
        self.rates, self.channels = RateTable(), new_keys()
        self.constants: Numbering[Instance] = Numbering()  # Each has no indices, or is one *outsized* instance.
        self.spellings: Numbering[str] = Numbering()  # of channels and binders
        self.forms: Numbering[Form] = Numbering()
        self.constant_rows, self.form_rows = Sheet(layout.EntryPoints), Sheet(layout.Forms)
        self.arity_rows = Sheet(Values)
        self._texts: list[str] = []
        self._first_alike: dict[Form, int] = {}
        self._passed = definitions.uses.passed | definitions.uses.replicated  # A replication is a call with names.
        for form in (Form(None), Form(None, arity=1), Form(Action.MATCH), Form(Action.MISMATCH)):
            self.form(form)  # These are PART, SUMMAND, MATCH and MISMATCH.
        self.constant(INIT)

    def reals(self, name: str) -> Reals:
        definition = self.definitions.statements.definitions.get(name)
        return definition.reals if definition else ()

    def instance(self, name: str, indices: Sequence[Exact]) -> tuple[int, list[int]]:
        """Its constant and its indices, as the machine knows them."""
        whole = whole_indices(indices, self.reals(name))
        return (self.constant(name, indices), []) if is_outsized(whole) else (self.constant(name), whole)

    def constant(self, name: str, indices: Sequence[Exact] = ()) -> int:
        """A new one starts at instruction 0, which leaves its instances to Python. Only outsized indices are given."""
        definition = self.definitions.statements.definitions.get(name)
        instance = Instance(definition.name.text if definition else name, tuple(indices))  # That name may be labelled.
        if (number := self.constants(instance)) == self.constant_rows.size:
            self.constant_rows.add(0, len(self.parameters(number)), int(bool(definition and definition.is_distinct)))
        return number

    def parameters(self, constant: int) -> tuple[Local, ...]:
        instance = self.constants.keys[constant]
        return () if instance.constant == INIT else self.definitions.parameters_of(instance)

    def form(self, form: Form) -> int:
        if (number := self.forms(form)) == self.form_rows.size:
            alike = self._first_alike.setdefault(
                form._replace(received=(), arities=tuple(sorted(form.arities))), number
            )
            self.form_rows.add(alike, len(form.received), form.label, form.arity, self.arity_rows.size, 0)
            for arity in form.arities:
                self.arity_rows.add(arity)
        return number

    def spelling(self, channel: str) -> int:
        """The number of a global channel's spelling, which is odd if the channel can be passed."""
        return 2 * self.spellings(channel) + (channel.partition("[")[0] in self._passed)

    def channel_name(self, base: str, indices: Sequence[int]) -> int:
        """A global channel as a name in a node, just as the instruction CHANNEL makes it."""
        if is_outsized(indices):
            base, indices = indexed(base, indices), ()
        spelling = self.spelling(base)
        return -1 - 2 * add_key(self.channels, [spelling, *map(natural, indices)]) - spelling % 2

    def channel(self, name: int) -> str:
        return self.all_channels()[-1 - name >> 1]

    def all_channels(self) -> list[str]:
        """The texts of the global channels so far, by their numbers."""
        if (first := len(self._texts)) < (end := int(self.channels.registers[KEYS])):
            for spelling, *codes in keys_between(self.channels, first, end):
                self._texts.append(indexed(self.spellings.keys[spelling >> 1], map(signed, codes)))
        return self._texts
