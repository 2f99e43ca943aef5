"""The nodes of one job, which outlast its attempts, and the decision which of them the e-graph gets to see."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from markovpi_eg.engines.interface import Budget
from markovpi_eg.kernel.arithmetic import LARGEST
from markovpi_eg.kernel.instances.layout import (
    IS_BLIND,
    IS_COMPONENT,
    IS_REFERRED,
    IS_SETTLED,
    IS_USED,
    IS_ZERO,
    ITEMS,
    MISMATCH,
    PART,
)
from markovpi_eg.kernel.instances.matching import Matches, matches
from markovpi_eg.kernel.instances.real_indices import whole_columns
from markovpi_eg.kernel.instances.screening import Screening
from markovpi_eg.kernel.instances.store import ROOT, NodeStore
from markovpi_eg.kernel.instances.terms import NodeTerms
from markovpi_eg.language import limits
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.expansion import Expansion
from markovpi_eg.language.terms import CallSite, Instance, calls_in
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.runtime.restarts import GiveUp, Restart
from markovpi_eg.statespace.families import Numbers, Patterns

FEW_INSTANCES = 400  # up to here, the e-graph is about as fast as loading the loops
_ALWAYS_SCREENED = 30_000  # nodes
_COST_OF_A_SUSPECT = 10  # in terms
_WHY_REFERRED = "could be twins, could be symmetric, or have an index past 2^61"


def has_many_instances(definitions: Definitions) -> bool:
    return len(definitions.first_instances(FEW_INSTANCES)) > FEW_INSTANCES


def note_slow_path(definitions: Definitions, cause: str) -> None:
    if len(definitions.first_instances(limits.WINDOW_INSTANCES)) > limits.WINDOW_INSTANCES:
        warn(f"every instance of this model goes through the e-graph, which is slow: {cause or 'see docs/limits.md'}")


class Families:
    """Evaluates as many instances at first as any engine unfolds, so that the same models are decided completely."""

    def __init__(self, definitions: Definitions, budget: Budget) -> None:
        self.store = store = NodeStore(definitions, budget)
        self.budget = budget
        self.called = 1 << 62  # the nodes from here on may have turned up only because a count names them
        self.definitions, self._terms = definitions, NodeTerms(store, has_stand_ins=True)
        self._watched: dict[Patterns, None] = {}
        self._newly_watched: list[Patterns] = []
        self._matches: dict[Patterns, tuple[int, Matches]] = {}
        self._screened = self._suspected = self.screenings = 0
        store.settle([ROOT], more=limits.MAX_INSTANCES)
        written = [definitions.resolved.get(name) for name, _ in store.symbols.constants.keys]
        unindexed = [not (definition and definition.indices) for definition in written] + [False]
        settled = store.having(IS_SETTLED)
        self._refer(settled[np.array(unindexed)[store.records.constant[settled]]].tolist(), [ROOT])

    @property
    def is_complete(self) -> bool:
        return not len(self.store.having(0, among=IS_SETTLED))

    def view(self) -> Definitions:
        """For a new engine: the definitions with other bodies for the plain instances."""
        self.store.records.flags[: self.store.count] &= ~IS_USED
        bodies: dict[Instance, Expansion | None] = {}

        def expansion(instance: Instance) -> Expansion | None:
            if instance not in bodies:
                bodies[instance] = self._expansion(instance)
            return bodies[instance]

        return self.definitions.with_stand_ins(expansion)

    def matches(self, patterns: Patterns) -> Matches:
        if self._matches.get(patterns, (-1,))[0] != self.store.evaluated:
            self._matches[patterns] = self.store.evaluated, matches(self.store, patterns)
        return self._matches[patterns][1]

    def watch(self, all_patterns: Iterable[Patterns], is_last: bool) -> None:
        """Refer what these count, unless it is a plain sum. An instance that nothing calls may describe a class.

        A screening passes over all nodes. So while many are still being found, it waits until their number has doubled.
        That can cost a restart, as does any node that is used before it is screened.
        """
        store = self.store
        for patterns in all_patterns:
            constant = store.symbols.constant(patterns.constant)
            if patterns not in self._watched:
                self._watched[patterns] = None
                self._newly_watched.append(patterns)
            if store.symbols.parameters(constant) and not store.nodes.registers[IS_BLIND]:
                store.nodes.registers[IS_BLIND], self._suspected, self._screened = 1, 0, 0
            if not patterns.is_named:
                if patterns.constant not in self.definitions.statements.called:
                    raise GiveUp(f"a wildcard counts `{patterns.constant}`, which nothing calls")
            elif is_last:
                self._add_named(patterns, constant)
        if is_last or self._newly_watched or not _ALWAYS_SCREENED < store.evaluated < 2 * self._screened:
            self.screen()

    def screen(self) -> None:
        """Restart if a node that has been taken as plain is not."""
        if self._screened != self.store.evaluated or self._newly_watched:
            self._refer([], [])

    def standing_alone(self) -> list[Instance]:
        """The referred instances that are called other than as summands."""
        store, end = self.store, self.store.nodes.registers[ITEMS]
        children, forms = store.items.child[:end], store.heads.form[store.items.head[:end]]
        alone = children[(store.records.flags[children] & IS_REFERRED != 0) & ((forms == PART) | (forms > MISMATCH))]
        return [
            instance for node in np.unique(alone).tolist() if node < self.called and (instance := store.instance(node))
        ]

    def _add_named(self, patterns: Patterns, constant: int) -> None:
        store, is_missing = self.store, np.ones(patterns.rows, bool)
        is_missing[self.matches(patterns).rows] = False
        if is_missing.any():
            self.called = min(self.called, store.count)
            named = [column[is_missing] for column in patterns.indices if column is not None]
            columns = [c for c in whole_columns(named, store.symbols.reals(patterns.constant)) if c is not None]
            fits = np.all([np.abs(column) < LARGEST for column in columns], axis=0)
            for indices in zip(*[column[~fits].tolist() for column in named], strict=True):
                store.node_of(Instance(patterns.constant, indices))
            store.add(constant, [column[fits].astype(np.int64) for column in columns])
            unsettled = store.having(0, among=IS_SETTLED)
            store.settle(unsettled[store.records.constant[unsettled] == constant])

    def _refer(self, nodes: list[int], wholes: list[int]) -> None:
        store, flags = self.store, self.store.records.flags
        if self._suspected != store.evaluated:
            self._look_ahead()
        screening, zeros = Screening(store, self._spending()), []
        if self._suspected != store.evaluated:
            nodes = [*nodes, *screening.suspects(), *screening.copied_scopes(), *store.outsized()]
        for patterns in self._newly_watched if self._screened == store.evaluated else self._watched:
            matched = self.matches(patterns).nodes
            wholes += (unusual := matched[flags[matched] & IS_COMPONENT == 0]).tolist()
            zeros += self._zeros_in(unusual) if patterns.is_named or patterns.keeps_zeros else []
        marked = screening.changed_by_marks(zeros)
        news = screening.refer([*nodes, *marked], wholes)
        self._screened = self._suspected = store.evaluated
        self._newly_watched, self.screenings = [], self.screenings + 1
        if news:
            self._check_referred()
        if (flags[news] & IS_USED).any() or not marked.isdisjoint(news):
            raise Restart("a wider window shows that an instance could be congruent to another")

    def _check_referred(self) -> None:
        referred, most = len(self.store.having(IS_REFERRED)), limits.WINDOW_INSTANCES
        if referred > max(most, self.store.count // 4):
            # Little would be saved, and the engine's own windows are narrower.
            raise GiveUp(f"over a quarter of them {_WHY_REFERRED}")
        if referred > most:
            warn(f"over {most:,} instances go through the e-graph, which is slow: they {_WHY_REFERRED}")

    def _zeros_in(self, nodes: Numbers) -> list[int]:
        zeros: list[int] = nodes[self.store.records.flags[nodes] & IS_ZERO != 0].tolist()
        for zero in zeros:  # an alias has its mark on what it calls
            zeros += [child for child, _ in self.store.children(zero) if child not in zeros]
        return zeros

    def _look_ahead(self) -> None:
        store = self.store
        enough = store.evaluated + limits.WINDOW_INSTANCES
        for _ in range(limits.LOOKAHEAD):
            if store.evaluated < enough and len(edge := store.having(0, among=IS_SETTLED)):
                store.settle(edge[store.evaluated - enough :])

    def _spending(self) -> Callable[[int], None]:
        budget = Budget(self.budget.limit)  # a screening repeats those before it
        return lambda suspects: budget.spend(_COST_OF_A_SUSPECT * suspects)

    def _expansion(self, instance: Instance) -> Expansion | None:
        node = self.store.node_of(instance)
        if self.store.records.flags[node] & IS_REFERRED:
            return None
        body = self._terms.body(node, self.definitions.parameters_of(instance))
        at = self.definitions.statements.end
        unguarded = calls_in(body, guarded_too=False)
        return Expansion(body, [CallSite(call.instance, at, call not in unguarded, False) for call in calls_in(body)])
