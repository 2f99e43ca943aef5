"""The warning that comes with a value for which truncation proves no bound."""

from __future__ import annotations

import math

from markovpi_eg.queries.judge import Judge


def estimate_warning(subjects: list[str], judges: list[Judge]) -> str:
    """`subjects` name the values that the judges have found to be estimates."""
    estimates = [estimate for judge in judges for estimate in judge.estimates.values()]
    widest, lost = max(judges, key=lambda judge: judge.size), max(judge.lost for judge in judges)
    if len(subjects) == 1:
        it, sentences = "It", [f"{subjects[0]} is an estimate, with no error bound"]
    else:
        it, sentences = "They", [f"{', '.join(subjects[:-1])} and {subjects[-1]} are estimates, with no error bound"]
    if any(math.isnan(estimate.change) for estimate in estimates):
        sentences.append(f"How much {it.lower()} would change with more than {widest.size:,} states is not known")
    else:
        change = max(estimate.change for estimate in estimates)
        amount = f"a share of {change:.1e}" if change else "0"
        growth = f"the explored part grew from {widest.size_before:,} to {widest.size:,} states"
        sentences.append(f"{it} last changed by {amount}, as {growth}")
    if lost:
        sentences.append(
            f"{lost:.3g} of the probability leaves that part, however far it is widened, and is taken never to reach "
            "the goal"
        )
    unseen = "a way back" if lost else "another mode" if widest.sees_for_ever else "far larger values"
    sentences.append(f"{it} cannot see what lies beyond, such as {unseen}")
    if any(judge.is_drifting for judge in judges):
        sentences.append("The states at the edge do not drift back")
    if vagueness := max(estimate.vagueness for estimate in estimates):
        sentences.append(f"The solver alone leaves an error of up to {vagueness:.1e}")
    obstacles = [judge.obstacle for judge in judges if judge.obstacle]
    sentences += [f"Looking further failed: {obstacle.rstrip('.')}" for obstacle in obstacles[:1]]
    return ". ".join(sentences) + "."
