"""Judges whether the explored part of a chain is enough for one value or table, and how it should grow if not.

A bound is proved where the runs that escape are few and their worth is limited. Any other value is an *estimate*: it
must stay the same as the part grows, and one that looks ahead for ever must do so on a large part.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from markovpi_eg.errors import LimitError
from markovpi_eg.solvers.arrays import Floats, Mask
from markovpi_eg.solvers.edges import Escape, TruncationEdge
from markovpi_eg.solvers.steady import SteadySolution
from markovpi_eg.solvers.tolerance import LEAST_ACCURACY, UNDERFLOW

_SPARE_ROUNDS, _SPARE_STATES = 2, 50_000  # that go into the relative accuracy of rare values
_STALLED, _STALLING = 1e-3, 0.8  # a share of the probability that is far out, and how much of it a round leaves there
# The probability of leaving a shell outwards. It is 3/8 in a queue at the load 1, which has no long run.
_NO_DRIFT_BACK, _CLEAR_DRIFT = 0.3, 0.75
_LEAP = 16  # by which a part grows, once its values have settled
_AFFORDABLE = 1e9  # multiplications


class TooNarrow(Exception):
    """Too much probability gets to the edge."""


class Doubt(Exception):
    """Probability gets to a state in which an inner operator stays undecided, however far the part is widened."""

    def __init__(self, state: int) -> None:
        self.state = state


class Stalled(LimitError):
    """Probability keeps moving outwards."""


class Estimate(NamedTuple):
    change: float  # as a share of the value, in the last round; NaN if there was none before
    spread: Floats  # that change, and the solver's error
    vagueness: float  # the solver's error, if it is a large share of the value


class Judge:
    """Judges one round, which is one question on one part. An analysis asks it before it solves, and again after.

    Past the `patience`, in states, probability that keeps moving outwards is taken to do so for ever.
    An estimate with no horizon is held against as many states as are `worth_a_look`.
    """

    def __init__(
        self, edge: TruncationEdge, tolerance: float, patience: int, worth_a_look: int, before: Judge | None
    ) -> None:
        self._edge, self._tolerance, self._patience = edge, tolerance, patience
        self.size, self._worth_a_look = edge.size, worth_a_look
        self.size_before: int = before.size if before else 0
        self._values_before: dict[str, Floats] = before._values if before else {}
        self._rounds_passed: int = before._rounds_passed + bool(before._values) if before else 0
        self._was_drifting = before is not None and before.is_drifting
        self._far_out: dict[int, float] = dict(before._far_out) if before else {}  # by the number of a test

        self.escaped = 0.0
        self.lost = 0.0  # what escapes, if more states would not make that less
        self.estimates: dict[str, Estimate] = {}
        self.sees_for_ever = False  # the question has no horizon
        self.is_drifting: bool = False  # the states at the edge do not drift back
        self.obstacle = ""  # the error that has prevented a further round
        self._values: dict[str, Floats] = {}
        self._flows: list[Floats] = []  # over the edge, for each test
        self._is_narrow = False  # too much escapes
        self._is_guess = False  # no value of this round can be proved
        self._has_changed = False  # an estimate differs clearly from the last one
        self._wants_more = False  # a further round could add digits
        self._leap = float(_LEAP)

    def until(
        self, horizon: float, stops: Mask | None = None, initial: Floats | None = None, doubtful: Mask | None = None
    ) -> None:
        """Measure what escapes before the horizon or the `stops`. It is `lost` if more states would not make it less.

        An `initial` distribution may be that of a larger part.
        """
        stops = np.zeros(self.size, bool) if stops is None else stops
        initial = self._edge.initial if initial is None else initial
        inside = self.within(initial)
        escape = self._edge.escape(inside, stops, horizon, doubtful) if inside.any() else Escape(0.0, inside)
        escape = escape._replace(probability=escape.probability + float(initial[self.size :].sum()))
        self._check_doubts(escape.arrivals[: self.size])
        if math.isinf(horizon) and self._has_stalled(escape.probability):
            if not stops.any():
                raise Stalled(
                    f"within the limit of {self.size:,} states, none ends the path or meets the goal, and more keep "
                    "turning up. To look further, raise --max-states; or ask about a time, as with `F<=t`."
                )
            self.lost, self._is_guess = escape.probability, True
        self.sees_for_ever |= math.isinf(horizon)
        self._note(escape)

    def until_for_a_sum(self, goal: Mask, initial: Floats, doubtful: Mask | None = None) -> None:
        """As `until`, for what is gathered on the way. The few runs that leave may be long enough to matter."""
        self.until(math.inf, goal, initial, doubtful)
        if self.escaped and not self.lost:
            self._look_for_drift(goal)

    def long_run(self, rewards: Floats, doubtful: Mask | None = None) -> SteadySolution:
        """The long run of the chain in which what leaves is sent back. It is proved if next to nothing ever leaves."""
        edge, self.sees_for_ever = self._edge, True
        found = edge.long_run(rewards, self._tolerance)
        doubtful = np.zeros(self.size, bool) if doubtful is None else doubtful
        is_kept = edge.escape_at_last.probability <= self._tolerance
        if is_kept and not doubtful.any():
            self._note(edge.escape_at_last)
            return found
        escape, self._is_guess = edge.escape_in_the_long_run(found.distribution), True
        self._check_doubts(doubts := found.distribution * doubtful)
        far_out = max(escape.probability, float(found.distribution[self.size_before :].sum()))
        if self._has_stalled(far_out) and escape.probability > self._tolerance:
            raise self._no_long_run(f"{far_out:.0%} of the probability keeps moving outwards")
        arrivals = escape.arrivals + np.pad(doubts, (0, len(escape.arrivals) - self.size))
        self._note(Escape(escape.probability + float(doubts.sum()), arrivals))
        if not is_kept:
            self._look_for_drift(np.zeros(self.size, bool))
            if self._drifts_for_ever:
                raise self._no_long_run("the states at the edge do not drift back")
        return found

    def mind_the_cost(self, horizon: float) -> None:
        """Each round solves every state up to this time. That may cost the square of the size, as rates grow too."""
        if cost := horizon * float(-self._edge.returning.diagonal().min()) * self._edge.returning.nnz:
            leap = math.sqrt(_AFFORDABLE / cost)
            self._leap = min(self._leap, leap if leap >= 2 else 0)

    def look_further(self) -> None:
        """Ask for a larger part, since this one lacks something. It returns only if no larger part is worth a try."""
        if self.size < self._patience and not self._edge.is_closed:
            self._is_narrow = True
            raise TooNarrow

    def rests_on_an_estimate(self) -> None:
        self._is_guess = True

    def within(self, distribution: Floats) -> Floats:
        """A distribution over another part, cut or padded to the states of this one."""
        return np.pad(distribution[: self.size], (0, max(0, self.size - len(distribution))))

    def bounds(self, name: str, values: Floats, own: Floats, span: Floats | float, unit: float = 0) -> Floats:
        """The error bounds of some values in the whole model, from the solver's `own`. An estimate's is infinite.

        `span` is how far apart the worths of two runs can be, if one escapes. A value's accuracy is relative to
        itself, or to the `unit` if that is more.
        """
        self._values[name], sizes = values, np.where(np.isfinite(values), np.maximum(np.abs(values), unit), 0)
        added = self.escaped * span * np.ones_like(values) if self.escaped else np.zeros_like(values)
        added = np.where(self._is_guess, math.inf, added)
        is_estimate = np.isinf(added)
        is_sharp = added <= self._tolerance * sizes + 2 * own
        self._wants_more |= self._has_spare and not np.all(is_sharp | is_estimate)
        if is_estimate.any():
            self._compare(name, values, sizes, np.where(is_estimate, own, math.inf))
        return own + added

    def is_provable(self, span: float) -> bool:
        return not self._is_guess and (math.isfinite(span) or not self.escaped)

    @property
    def is_contradicted(self) -> bool:
        """Whether this round speaks against its own values, if it has any."""
        return self._is_narrow or self._has_changed or self.is_drifting

    @property
    def lack(self) -> str:
        """Why this round is not enough."""
        if self._is_narrow:
            return f"{self.escaped:.1e} of the probability got to the edge"
        return "the states at the edge did not drift back" if self.is_drifting else "the values had not settled"

    @property
    def size_needed(self) -> int | None:
        """How many states the next round needs, or None if the values have settled."""
        if self._is_narrow or (self.is_drifting and not self._drifts_for_ever):
            return 2 * self.size
        if self._has_changed and self.is_drifting:
            raise Stalled(
                f"within the limit of {self.size:,} states, the sum until the goal keeps growing, and the states at "
                "the edge do not drift back. The goal may be missed. To look further, raise --max-states."
            )
        if not (self._has_changed or self._wants_more):
            return None
        # On a large part, a quarter more is tried first.
        is_costly = self.size >= _SPARE_STATES and 2 * self.size >= 3 * self.size_before
        return self.size * 5 // 4 if is_costly else 2 * self.size

    @property
    def size_worth_a_look(self) -> int:
        """Little probability at the edge does not show that there is little beyond it, such as in a second mode."""
        return min(self._worth_a_look, int(self._leap * self.size)) if self.estimates and self.sees_for_ever else 0

    @property
    def promises(self) -> Floats:
        """The priority of each state beyond the edge: the logarithm of its share of the flow out."""
        return np.asarray(np.log(sum(self._flows) + UNDERFLOW))

    @property
    def _has_spare(self) -> bool:
        return self._rounds_passed < _SPARE_ROUNDS and self.size < _SPARE_STATES

    @property
    def _drifts_for_ever(self) -> bool:
        return self.is_drifting and self._was_drifting and self.size_before >= self._worth_a_look

    def _compare(self, name: str, values: Floats, sizes: Floats, own: Floats) -> None:
        """Compare with the last round. Values that are proved have an infinite `own`, and so always pass."""
        is_estimate = np.isfinite(own)
        vagueness = float(own[is_estimate & (own > LEAST_ACCURACY * sizes)].max(initial=0))
        if (before := self._values_before.get(name)) is None:
            self._wants_more, self.estimates[name] = True, Estimate(math.nan, own, vagueness)
            return
        before = np.pad(before, (0, len(values) - len(before)))
        with np.errstate(invalid="ignore"):
            change = np.where(values == before, 0, np.abs(values - before))
            shares = np.nan_to_num(change / np.maximum(sizes, np.abs(before)), nan=0)
        share = self._tolerance if self._has_spare else max(self._tolerance, LEAST_ACCURACY)
        self._has_changed |= bool(np.any(change > max(share, LEAST_ACCURACY) * sizes + 2 * own))
        self._wants_more |= bool(np.any(change > share * sizes + 2 * own))
        self.estimates[name] = Estimate(float(shares[is_estimate].max()), own + change, vagueness)

    def _look_for_drift(self, stops: Mask) -> None:
        """A thin shell shows a drift that begins near the edge. It is cheap too, but only a thick one confirms it."""
        thin = self._edge.drift(self.size - 1 - self.size // 8, stops)
        if thin > _CLEAR_DRIFT and not self._was_drifting:
            self.is_drifting = True
        elif thin > _NO_DRIFT_BACK:
            self.is_drifting = self._edge.drift(self.size // 2, stops) > _NO_DRIFT_BACK

    def _has_stalled(self, far_out: float) -> bool:
        before, self._far_out[len(self._flows)] = self._far_out.get(len(self._flows), math.inf), far_out
        return self.size >= self._patience and far_out > max(_STALLED, _STALLING * before)

    def _check_doubts(self, doubts: Floats) -> None:
        """Give up if the inner states stay undecided. Doubts near the edge do not count, since they move on with it."""
        old = doubts[: self.size_before // 2]
        if self.size >= self._patience and old.sum() > self._tolerance:
            self.escaped += float(doubts.sum())
            raise Doubt(int(old.argmax()))

    def _note(self, escape: Escape) -> None:
        # What would settle a doubt may lie beyond any state at the edge.
        doubted, flows = escape.arrivals[: self.size].sum(), escape.arrivals[self.size :]
        flows = flows + doubted if len(flows) else np.zeros(1)
        self._flows.append(flows / (flows.sum() or 1))
        self.escaped += escape.probability
        if escape.probability > self._tolerance and not self.lost:
            self._is_narrow = True
            raise TooNarrow

    def _no_long_run(self, sign: str) -> Stalled:
        return Stalled(
            f"the model seems to have no long run. Within the limit of {self.size:,} states, {sign}, however far it "
            "is explored. If it settles further out, raise --max-states; else ask about a time, with "
            "`mpeg transient --truncate`."
        )
