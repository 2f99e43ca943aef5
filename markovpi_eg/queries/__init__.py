"""Answers queries about a chain or a Markov automaton, each with bounds."""
