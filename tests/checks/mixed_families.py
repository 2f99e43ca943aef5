"""As `indexed_models`, on families that have matches, coins, replications, and irrational or state-dependent rates."""

from checks import indexed_models
from generators.indexed_models import mixed_family


def check(seed):
    return indexed_models.check(seed, mixed_family)
