"""Answers that are known, or are found by means that share no code with the package."""
