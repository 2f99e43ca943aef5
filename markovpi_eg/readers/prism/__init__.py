"""PRISM's languages for models and properties, with Storm's commands for Markov automata."""
