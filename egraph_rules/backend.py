"""The one module that touches egglog. It keeps to what versions 13.2 and 14 both do well.

Terms and facts go in as rows of integers, in bulk, through egglog's `input` command: a command for each would
cost fifty times as much. Answers come out by keyed look-ups, which cost nothing per row of the graph.
"""

from __future__ import annotations

import os
import tempfile
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from egraph_rules import program
from egraph_rules.extensions import compiled_core

if TYPE_CHECKING:
    from egglog.bindings import FrozenEGraph, Value

_CHUNK = 16  # names in one row
_SCHEDULES = {  # by whether transitions are asked for
    False: "(run-schedule (saturate (run vectors)) (run rows) {laws})",
    True: "(run-schedule (saturate (run vectors)) (run rows) {laws} (saturate (run transitions)) {laws})",
}
_SLOTS = " ".join(f"x{position}" for position in range(_CHUNK))
_VECTORS = [
    "(ruleset vectors)",
    "(ruleset rows)",
    f"(relation chunk# (i64 i64 {'i64 ' * _CHUNK}))",
    f"(rule ((chunk# id n {_SLOTS})) ((delete (chunk# id n {_SLOTS}))"
    f' (set (Names# id) (unstable-vec-map (unstable-fn "vec-get" (vec-of {_SLOTS})) (vec-range n)))) :ruleset vectors)',
    "(relation append# (i64 i64 i64))",
    "(rule ((append# id a b) (= v (Names# a)) (= w (Names# b))) ((set (Names# id) (vec-append v w))) :ruleset vectors)",
]
# egglog objects to being dropped on any thread but its own, and the garbage collector runs on any.
_orphans: defaultdict[int, list[object]] = defaultdict(list)  # by thread


class RuleGraph:
    """An e-graph with the rules loaded. Python adds terms and facts to it, and can never merge two classes."""

    def __init__(self, withheld: Collection[str] = (), added: Collection[str] = ()) -> None:
        self.matches: Counter[str] = Counter()  # by rule
        self.last_id = -1
        self._thread = threading.get_ident()
        _orphans.pop(self._thread, None)
        self._laws = "(saturate (saturate (run laws)) (run choosing))" if added else "(saturate (run laws))"
        self._graph = compiled_core("egglog.bindings").EGraph()
        self._lookup = self._graph.lookup_function
        self._rows: defaultdict[str, list[tuple[int, ...]]] = defaultdict(list)
        self._loadable = {"chunk", "append"}
        self._vector_ids: dict[tuple[int, ...], int] = {}
        self._vectors: dict[Value, tuple[int, ...]] = {}
        self._integers: list[Value] = []
        for command in (*program.commands(withheld, added), *_VECTORS):
            self._execute(command)

    def __del__(self, this_thread: Callable[[], int] = threading.get_ident) -> None:
        if this_thread() != self._thread:
            _orphans[self._thread].append(vars(self).get("_graph"))

    def add(self, constructor: str, *arguments: int) -> int:
        """Add a term or an action over the ids of others, and give it an id."""
        self.last_id += 1
        self._rows[constructor].append((self.last_id, *arguments))
        return self.last_id

    def fresh_id(self) -> int:
        """An id for a term that a rule will build."""
        self.last_id += 1
        return self.last_id

    def tell(self, relation: str, *arguments: int) -> None:
        self._rows[relation].append(arguments)

    def names(self, vector: tuple[int, ...]) -> int:
        """The id of a vector of names."""
        if (known := self._vector_ids.get(vector)) is not None:
            return known
        self._vector_ids[vector] = new = len(self._vector_ids)
        if len(vector) <= _CHUNK:
            self._rows["chunk"].append((new, len(vector), *vector, *[0] * (_CHUNK - len(vector))))
        else:
            middle = _CHUNK << ((len(vector) - 1) // _CHUNK).bit_length() - 1
            self._rows["append"].append((new, self.names(vector[:middle]), self.names(vector[middle:])))
        return new

    @property
    def is_behind(self) -> bool:
        """Whether something was added since the rules last ran."""
        return bool(self._rows)

    def saturate(self, transitions: bool = False) -> None:
        """Load what was added, and run the rules until nothing changes."""
        if not self._rows:
            return
        rows, self._rows = self._rows, defaultdict(list)
        for table, added in rows.items():
            self._load(table, added)
        for output in self._execute(_SCHEDULES[transitions].format(laws=self._laws)):
            self.matches.update(output.report.num_matches_per_rule)
        self._integer(self.last_id)

    def class_of(self, term: int) -> Value:
        value: Value = self._lookup("Proc#", [self._integers[term]])
        return value

    def entry(self, table: str, *key: int) -> Value | None:
        value: Value | None = self._lookup(table, [self._integer(part) for part in key])
        return value

    def has(self, table: str, eclass: Value) -> bool:
        return self._lookup(table, [eclass]) is not None

    def multiset(self, table: str, eclass: Value) -> list[Value] | None:
        """The `parts` or `summands` of a class, each as often as it occurs, if the rules have found them."""
        bag = self._lookup(table, [eclass])
        return None if bag is None else self._graph.value_to_multiset(bag)

    def form(self, eclass: Value) -> tuple[int, tuple[int, ...]] | None:
        """A class as its oldest shape at some names, if it is a single part."""
        shape = self._lookup("shape-of", [eclass])
        if shape is None:
            return None
        return self._graph.value_to_i64(shape), self.vector(self._lookup("names-of", [eclass, shape]))

    def vector(self, value: Value) -> tuple[int, ...]:
        if (known := self._vectors.get(value)) is None:
            known = self._vectors[value] = tuple(map(self._graph.value_to_i64, self._graph.value_to_vec(value)))
        return known

    def integers(self, value: Value) -> list[int]:
        return sorted(map(self._graph.value_to_i64, self._graph.value_to_set(value)))

    def nodes(self, constructors: Collection[str]) -> Iterator[tuple[Value, str, list[Any]]]:
        """Each e-node of these constructors, with its class and its arguments. This copies every table."""
        frozen: FrozenEGraph = self._graph.freeze()
        read = {"i64": self._graph.value_to_i64, "Names": self.vector, "Bag": self._graph.value_to_multiset}
        for name, table in frozen.functions.items():
            if name in constructors:
                readers = [read.get(sort, lambda eclass: eclass) for sort in table.input_sorts]
                for row in table.rows:
                    yield row.output, name, [reader(value) for reader, value in zip(readers, row.inputs, strict=True)]

    def classes_of_nodes(self, constructors: Collection[str]) -> Iterator[Value]:
        """As `nodes`, without the cost of reading arguments."""
        for name, table in self._graph.freeze().functions.items():
            if name in constructors:
                yield from (row.output for row in table.rows)

    def _integer(self, number: int) -> Value:
        """egglog's value for a number, which only egglog can make."""
        if number >= len(self._integers):
            (command,) = self._graph.parse_program(f"(vec-range {2 * number + 1024})")
            self._integers = self._graph.value_to_vec(self._graph.eval_expr(command.action.expr)[1])
        return self._integers[number]

    def _load(self, table: str, rows: list[tuple[int, ...]]) -> None:
        if table not in self._loadable:
            self._loadable.add(table)
            for command in _loader(table):
                self._execute(command)
        line = "\t".join(["%d"] * len(rows[0])) + "\n"
        with _file_holding("".join([line % row for row in rows])) as path:
            self._execute(f'(input {table}# "{path}")')

    def _execute(self, command: str) -> Any:
        return self._graph.run_program(*self._graph.parse_program(command))


def _loader(table: str) -> list[str]:
    """A relation of integers, and the rule that turns each of its rows into a term or a fact."""
    sorts, result = program.signatures()[table]
    columns = ["id"] * bool(result) + [f"x{position}" for position in range(len(sorts))]
    lookups, arguments = [], []
    for position, sort in enumerate(sorts):
        if sort == "Names":
            lookups.append(f"(= v{position} (Names# x{position}))")
        arguments.append({"i64": f"x{position}", "Names": f"v{position}"}.get(sort, f"({sort}# x{position})"))
    row, built = f"({table}# {' '.join(columns)})", f"({table} {' '.join(arguments)})"
    action = f"(union ({result}# id) {built})" if result else built
    return [
        f"(relation {table}# ({'i64 ' * len(columns)}))",
        f"(rule ({row} {' '.join(lookups)}) ({action} (delete {row})) :ruleset rows)",
    ]


@contextmanager
def _file_holding(text: str) -> Iterator[str]:
    """The path of a file with this text. On Linux it needs no disk."""
    in_memory = hasattr(os, "memfd_create") and os.path.isdir("/proc/self/fd")
    descriptor, path = (os.memfd_create("rows"), "") if in_memory else tempfile.mkstemp(prefix="mpeg")
    try:
        with open(descriptor, "wb", closefd=False) as stream:
            stream.write(text.encode())
        yield path.replace("\\", "/") or f"/proc/self/fd/{descriptor}"
    finally:
        os.close(descriptor)
        if path:
            os.unlink(path)
