"""Running things, with no knowledge of the calculus: compiled loops, workers, progress and whole files."""
