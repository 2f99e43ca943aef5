"""Strong and weak Markovian bisimilarity on the labelled semantics."""

from markovpi_eg.equivalences.bisimulation.decision import distinguish

__all__ = ["distinguish"]
