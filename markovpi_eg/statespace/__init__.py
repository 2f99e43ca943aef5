"""From the moves of fragments to states and their generator, in plain Python and for any engine."""
