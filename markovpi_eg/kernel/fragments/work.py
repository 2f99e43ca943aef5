"""All that the loops over fragments work on, in one tuple."""

from __future__ import annotations

from typing import NamedTuple

from markovpi_eg.kernel.fragments.graphs import Graph
from markovpi_eg.kernel.fragments.layout import ByKind, Catalogue, Soup, Store
from markovpi_eg.kernel.packing import Integers, Rules

# Registers. SERVED counts the jobs that are done, and SURVEYED the fragments that have been looked at unasked.
# AHEAD says how many of those may get their moves even though they have bound names, if they are no larger than
# the LARGEST fragment that has been asked for.
SERVED, SURVEYED, AHEAD, LARGEST, SPENT, LISTS_ALL, HAS_PINS, COLLECTS, HAS_BROADCASTS, HAS_MATCHES = range(10)


class Work(NamedTuple):
    registers: Integers
    effort: Integers  # one number: what is left for this call. A unit is about as much as reading one name
    catalogue: Catalogue
    store: Store
    rules: Rules
    soup: Soup
    graph: Graph
    by_kind: ByKind
    last_holder: Integers  # by role
