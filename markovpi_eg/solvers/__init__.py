"""Numerical methods for CTMCs, on plain arrays."""
