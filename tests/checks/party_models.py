"""The checks of `extended_models`, on models with joint inputs, weights and broadcasts."""

from checks import extended_models
from generators.party_models import Model


def check(seed):
    return extended_models.check(seed, Model)


def deviations(seed, runs):
    return extended_models.deviations(seed, runs, Model)
