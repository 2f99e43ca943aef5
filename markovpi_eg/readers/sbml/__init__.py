"""Reads SBML, levels 2 and 3, with its kinetic laws as propensities."""
