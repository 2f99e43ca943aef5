"""Derivations between congruent processes, a law at a time, and a checker for them that uses no engine."""
