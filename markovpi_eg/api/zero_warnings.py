"""Finds out whether an expression that is 0 in every state of a chain is not so in some vanishing state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from markovpi_eg.api.construction import with_classes
from markovpi_eg.errors import MpegError
from markovpi_eg.language.definitions import Definitions
from markovpi_eg.language.formulas import readings_in
from markovpi_eg.language.syntax import Throughput
from markovpi_eg.measures.counts import Census
from markovpi_eg.measures.evaluation import evaluate_condition
from markovpi_eg.measures.jobs import marking_for
from markovpi_eg.runtime.model_warnings import held_warnings, warn
from markovpi_eg.statespace.classes import Classes
from markovpi_eg.statespace.options import Options
from markovpi_eg.statespace.space import States
from markovpi_eg.statespace.table import Table

_CLASSES, _TERMS = 2_000, 300_000  # how far to look
_ADVICE = (
    "No time passes in those, so they do not count. Let the step leave something behind, such as an output `seen<>`."
)


def explain_zeros(definitions: Definitions, options: Options, table: Table, subjects: Mapping[str, str]) -> None:
    """Warn of each expression that vanishing states may meet. `subjects` says how its warning starts.

    Throughputs are left out, since a vanishing state has none.
    """
    if not table.may_reduce or definitions.statements.observed or definitions.notation:
        return
    numbers, measures = definitions.parameters, definitions.statements.measures
    subjects = {
        text: subject
        for text, subject in subjects.items()
        if not any(
            isinstance(reading, Throughput) for reading in readings_in(definitions.condition(text), numbers, measures)
        )
    }
    if subjects:
        _search_vanishing_states(definitions, options, subjects, is_cut=table.ending is not None)


def _search_vanishing_states(
    definitions: Definitions, options: Options, subjects: Mapping[str, str], is_cut: bool
) -> None:
    def witnesses(classes: Classes, census: Census) -> tuple[dict[str, str | None], bool]:
        """None stands for a tangible one, which lies behind a state where the chain was cut off."""
        is_vanishing = np.array(classes.is_vanishing, bool)
        among = np.flatnonzero(is_vanishing | is_cut)
        states, is_vanishing = States.of(classes.table, [classes.states[at] for at in among]), is_vanishing[among]
        found: dict[str, str | None] = {}
        for text in subjects:
            if len(places := evaluate_condition(states, census, text).nonzero()[0]):
                found[text] = classes.table.excerpt(states[places[0]]) if is_vanishing[places].all() else None
        return found, len(classes.is_vanishing) == len(classes.states)

    limited = replace(options, max_states=25 * _CLASSES, max_terms=_TERMS)
    with held_warnings():  # the chain's own build has given them
        try:
            found, is_whole = with_classes(marking_for(definitions, limited, subjects), limited, witnesses, _CLASSES)
        except MpegError:
            found, is_whole = {}, False
    for text, subject in subjects.items():
        if found.get(text):
            warn(f"{subject} only in vanishing states, such as {found[text]}. {_ADVICE}")
        elif text not in found and not is_whole:
            warn(f"{subject} in no state of the chain, unless in vanishing ones. {_ADVICE}")
