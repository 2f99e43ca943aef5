"""What a job will count, and so which marks or tags it needs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from markovpi_eg.language import limits, syntax
from markovpi_eg.language.definitions import Condition, Definitions
from markovpi_eg.language.formulas import readings_in
from markovpi_eg.language.queries import conditions_of
from markovpi_eg.language.terms import Formula, Instance, formulas_in
from markovpi_eg.measures.evaluation import counted_by, names_of_measures
from markovpi_eg.measures.marks import Marking
from markovpi_eg.measures.subjects import Constants, Naming, Summed
from markovpi_eg.measures.tags import Tagging
from markovpi_eg.runtime.model_warnings import warn
from markovpi_eg.statespace.options import Options

_FIRST_INSTANCES = 400  # what later ones count is taken in as they turn up, except under optional laws


def marking_for(
    definitions: Definitions, options: Options, conditions: Iterable[Condition] = (), with_measures: bool = True
) -> Marking:
    """The marks of a job that will evaluate the model's rates, measures and queries, and these conditions."""
    reported = [*names_of_measures(definitions), *conditions_of(definitions.queries)] if with_measures else []
    expressions = [*reported, *map(definitions.condition, conditions)]
    counted = counted_by(definitions, expressions)
    is_foreseen = not definitions.features.has_formulas and not any(isinstance(its, Summed) for its in counted)
    instances = definitions.first_instances(
        limits.MAX_INSTANCES if options.laws and not is_foreseen else _FIRST_INSTANCES
    )
    if definitions.features.has_formulas:
        rates = [rate.expression for rate in formulas_in([definitions.init, *map(definitions.body, instances)])]
        expressions += rates
        counted |= counted_by(definitions, rates)
    naming = Naming([subject for subject in counted if isinstance(subject, Summed)])
    values = {level.value: None for instance in instances for level in naming.levels(instance)}
    counted |= counted_by(definitions, [value.expression for value in values if isinstance(value, Formula)])

    marking = Marking(definitions, counted, replace(options, laws=frozenset()))
    marking.sees_fragments = _sees_fragments(marking, expressions, instances)
    if options.laws and marking.sees_fragments:
        message = "the optional laws are left out, since they could change the fragments that this model counts"
        warn(message)
    return Tagging(definitions, counted, options) if options.laws and not marking.sees_fragments else marking


def _sees_fragments(marking: Marking, expressions: list[syntax.Expression], instances: list[Instance]) -> bool:
    statements = marking.plain.statements
    for expression in expressions:
        readings = readings_in(expression, statements.parameters, statements.measures)
        if any(isinstance(reading, syntax.OverFragments) for reading in readings):
            return True
    patterns = [subject for subject in marking.counted if isinstance(subject, Constants)]
    naming = Naming(patterns)
    counted = [*[pattern.instance for pattern in patterns if pattern.instance], *filter(naming, instances)]
    return any(map(marking.is_complex, counted))
