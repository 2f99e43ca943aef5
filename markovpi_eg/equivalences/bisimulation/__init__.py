"""Strong and weak Markovian bisimilarity on the labelled semantics."""
