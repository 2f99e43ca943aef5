"""What a job will count, and so which marks it needs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from markovpi_eg.language import limits, syntax
from markovpi_eg.language.definitions import Condition, Definitions
from markovpi_eg.language.formulas import readings_in
from markovpi_eg.language.queries import conditions_of
from markovpi_eg.language.terms import Distribution, Formula, Instance, formulas_in
from markovpi_eg.measures.evaluation import counted_by, names_of_measures
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.subjects import Constants, Counted, Naming, Summed
from markovpi_eg.measures.unmarked import BodyForm, Unmarked
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.families import Patterns
from markovpi_eg.statespace.options import Options

_FIRST_INSTANCES = 400  # What later ones count is taken in as they turn up, except under optional laws.


def marking_for(
    definitions: Definitions, options: Options, conditions: Iterable[Condition] = (), with_measures: bool = True
) -> Marking:
    """The marks of a job that will evaluate the model's rates, measures and queries, and these conditions."""
    reported = [*names_of_measures(definitions), *conditions_of(definitions.queries)] if with_measures else []
    expressions = [*reported, *map(definitions.condition, conditions)]
    counted = counted_by(definitions, expressions)
    # A rate or a sum over instances may count something else in each instance, as `sum Q[n]: count(R[n])` does.
    varies = definitions.features.has_formulas or any(isinstance(subject, Summed) for subject in counted)
    instances = definitions.first_instances(limits.MAX_INSTANCES if options.laws and varies else _FIRST_INSTANCES)
    if definitions.features.has_formulas:
        formulas = formulas_in([definitions.init, *map(definitions.body, instances)])
        rates = [formula.expression for formula in formulas if not isinstance(formula, Distribution)]
        expressions += rates
        counted |= counted_by(definitions, rates)
    naming = Naming([subject for subject in counted if isinstance(subject, Summed) and subject.reads_state])
    values = {level.value: None for instance in instances for level in naming.levels(instance)}
    counted |= counted_by(definitions, [value.expression for value in values if isinstance(value, Formula)])

    unmarked = Unmarked(definitions, options)
    sees_fragments = _sums_fragments(definitions, expressions) or _counts_complexes(unmarked, counted, instances)
    if options.laws and sees_fragments:
        warn("the optional laws are left out, since they could change the fragments that this model counts")
        options = replace(options, laws=frozenset())
    return Marking(unmarked, counted, options, sees_fragments)


def _sums_fragments(definitions: Definitions, expressions: list[syntax.Expression]) -> bool:
    statements = definitions.statements
    return any(
        isinstance(reading, syntax.OverFragments)
        for expression in expressions
        for reading in readings_in(expression, statements.parameters, statements.measures)
    )


def _counts_complexes(unmarked: Unmarked, counted: Iterable[Counted], instances: list[Instance]) -> bool:
    patterns = [subject for subject in counted if isinstance(subject, Constants)]
    for long in [subject for subject in counted if isinstance(subject, Patterns)]:
        patterns += [Constants(long.constant, long.row(row)) for row in range(min(long.rows, _FIRST_INSTANCES))]
    named = [*[pattern.instance for pattern in patterns if pattern.instance], *filter(Naming(patterns), instances)]
    return any(unmarked.form(instance) is BodyForm.COMPLEX for instance in named)
