"""Holds every finite bound of `--truncate` against the whole chain, on `truncated_models`."""

import math
import random
import warnings
from collections import Counter

import numpy as np

import markovpi_eg
from generators.truncated_models import text_of
from markovpi_eg import LimitError


def _checked(query):
    def ask(chain, tolerance):
        found = chain.check(query, tolerance)
        result = found.results[query]
        return found, [math.nan if result is None else result], [found.error_bounds[query]]

    return ask


def _steady(chain, tolerance):
    found = chain.steady(tolerance)
    return found, [*found.measures.values()], [*found.error_bounds.values()]


def _transient(chain, tolerance):
    found = chain.transient([0, 1, 12], tolerance)
    values = [*found.measures.values(), *found.cumulative.values()]
    return found, values, [*found.error_bounds.values(), *found.cumulative_error_bounds.values()]


def _passage(goal):
    def ask(chain, tolerance):
        found = chain.passage(goal, [1, 12], tolerance, quantiles=[0.01, 0.2])
        sizes = [abs(value) if math.isfinite(value) and value else 1e-300 for value in (found.probability, found.mean)]
        bounds = [*[found.error_bound * size for size in sizes], *found.cdf_error_bounds, *found.quantile_error_bounds]
        return found, [found.probability, found.mean, *found.cdf, *found.quantiles], bounds

    return ask


def _numbers(nested):
    return np.array(nested, float).ravel()


def outcomes(seed):
    """How many values were proved on a part, were estimates, and so on."""
    rng, counts = random.Random(seed), Counter()
    model = markovpi_eg.parse(text := text_of(rng))
    tolerance, limit = rng.choice([1e-10, 1e-5, 1e-2]), rng.choice([200, 560])
    questions = {name: _checked(name) for name in model.queries} | {"steady": _steady, "transient": _transient}
    questions |= {goal: _passage(goal) for goal in ("x == 0", "x == near + 1")}
    whole, part = model.ctmc(keeping=["x == 0"]), model.truncated(max_states=limit)
    for name, ask in questions.items():
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found, *answer = ask(part, tolerance)
            values, bounds = map(_numbers, answer)
            is_estimate, is_given = np.isinf(bounds), ~np.isnan(values)
            assert found.is_estimate == any("estimate" in str(warning.message) for warning in caught), (name, text)
            assert all(warning.category is markovpi_eg.ModelWarning for warning in caught), caught[0].message
            counts["estimates"] += int((is_estimate & is_given).sum())
            counts["undecided"] += int((~is_given).sum())
            if not (is_proved := is_given & ~is_estimate).any():
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", markovpi_eg.ModelWarning)
                exact, slack = map(_numbers, ask(whole, 1e-10)[1:])
        except LimitError:
            counts["refused"] += 1
            continue
        with np.errstate(invalid="ignore"):
            is_wrong = is_proved & (values != exact) & (np.abs(values - exact) > bounds + slack)
        assert not is_wrong.any(), f"{name} at {tolerance}, {limit}: {values} ± {bounds}, not {exact}\n{text}"
        counts["proved with a leak" if found.escaped else "proved"] += int(is_proved.sum())
    return counts


def check(seed):
    return ", ".join(sorted(+outcomes(seed))), 0
