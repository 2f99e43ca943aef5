"""Where the stochastic names of a term stand."""

from __future__ import annotations

from markovpi_eg.language.terms import Local, Prefix, Stochastic, Term, subterms


def stochastic_labels(term: Term) -> dict[Local, int]:
    """Numbers for stochastic names by where they stand, and so alike for any order of their binders."""
    used, bound = _stochastic_uses(term)
    return {name: label for label, name in enumerate(dict.fromkeys(used + bound))}


def stochastic_names(term: Term) -> set[Local]:
    """The stochastic names that are free in a term."""
    used, bound = _stochastic_uses(term)
    return set(used) - set(bound)


def _stochastic_uses(term: Term) -> tuple[list[Local], list[Local]]:
    """The stochastic names in delays and in binders, from left to right. None is free under a prefix."""
    used, bound = [], []
    pending = [term]
    while pending:
        subterm = pending.pop()
        if isinstance(subterm, Stochastic):
            bound.append(subterm.name)
        if not isinstance(subterm, Prefix):
            pending += reversed(subterms(subterm))
        elif subterm.stochastic:
            used.append(subterm.stochastic)
    return used, bound
