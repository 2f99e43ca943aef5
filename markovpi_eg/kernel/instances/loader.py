"""Keeps the machine's program: the code of all definitions, and after it that of one term which Python has expanded."""

from __future__ import annotations

from collections import Counter

from markovpi_eg.kernel.arrays import columns, ensure, integers, new_registers
from markovpi_eg.kernel.bytecode import FAIL
from markovpi_eg.kernel.instances.layout import Program
from markovpi_eg.kernel.instances.programs import Stop, Translator
from markovpi_eg.kernel.instances.real_indices import with_whole_indices
from markovpi_eg.kernel.instances.symbols import INIT, Symbols
from markovpi_eg.kernel.packing import Instructions
from markovpi_eg.language import lowered
from markovpi_eg.language.lifting import Lifting
from markovpi_eg.language.terms import Fault, Instance, Term

_NOTED_STOPS = 2_000  # at one place in the model, which is then told that it is slow


class Loader:
    def __init__(self, symbols: Symbols) -> None:
        self.program = Program(
            columns(Instructions, 0),
            integers(),
            symbols.constant_rows.arrays,
            symbols.form_rows.arrays,
            symbols.arity_rows.arrays.value,
            new_registers(),
        )
        self.widest = 0
        self._symbols = symbols
        definitions = {name: with_whole_indices(name, symbols.definitions) for name in symbols.definitions.resolved}
        self._stopped: Counter[Stop] = Counter()
        symbols.summands.take_apart([definition.body for definition in definitions.values()])
        self._lasting = code = Translator(symbols, lowered.composite_constants(definitions), 0, 0, 0)
        code.emit(FAIL)  # A constant with no definition of its own starts here.
        for _ in range(indices := max([0, *[len(definition.indices) for definition in definitions.values()]])):
            code.register()
        for name, definition in definitions.items():
            symbols.constant_rows.change(symbols.constant(name), start=code.definition(definition))
        self._write(code, 0)
        self.widest = max(self.widest, indices)

    def body(self, instance: Instance) -> Term:
        definitions = self._symbols.definitions
        return definitions.init if instance.constant == INIT else definitions.unmarked_body(instance)

    def load(self, instance: Instance, stopped_at: int) -> int | None:
        """Where the code of its term starts, once the machine has stopped in it. None if the instance is faulty."""
        lasting, symbols = self._lasting, self._symbols
        assert stopped_at < lasting.end, "the machine has failed on a term that has only literals"
        if isinstance(term := self.body(instance), Fault):
            return None
        stop = lasting.stops[stopped_at]
        self._stopped[stop] += 1
        if stopped_at and self._stopped[stop] == _NOTED_STOPS:
            cause = (
                f"the instances of `{instance.constant}` are expanded one by one, which is slow: here is {stop.form}"
            )
            stop.at.warn(cause, "The other constants keep the kernel's speed.")
        parameters = symbols.parameters(symbols.constant(instance.constant))
        code = Translator(symbols, set(), lasting.end, lasting.end_register, len(lasting.lists))
        start = code.definition(Lifting(stop.at, {}).definition(parameters, term))
        self._write(code, len(lasting.lists))
        return start

    def _write(self, code: Translator, first_list: int) -> None:
        program = self.program
        code.write(program.instructions, program.numbers, code.first_register)
        ensure(program.lists, first_list + len(code.lists))
        program.lists[first_list : first_list + len(code.lists)] = code.lists
        self._symbols.constant_rows.write()
        self._symbols.form_rows.write()
        self._symbols.arity_rows.write()
        self.widest = max(self.widest, code.widest)
