"""The best that a scheduler can do in a Markov automaton, from each state. The worst is the best of the negation."""
