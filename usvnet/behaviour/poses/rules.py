"""The events of Live Mouse Tracker (de Chaumont et al. 2021, Table I), from three points per animal.

Every comparison with a missing point is false, so an event needs positive evidence in each of its frames.

Unlike in the tracker, speeds within 10% count as equal in an approach or getting away, and the gap must change by 3
cm/s, as jitter would otherwise decide. A contact extends a chase only while the actor moves, as a huddle is no chase.
Mutual events have a row for each animal, as in the tracker's database.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.behaviour.bouts import bouts_of, event_table, flags_of, holding, joined, lasting, sums_within
from usvnet.behaviour.poses.cleaning import REACH
from usvnet.behaviour.poses.motion import body_gap, velocity
from usvnet.behaviour.poses.tracks import CENTRE, NOSE, TAIL, Poses
from usvnet.behaviour.settings import Rules
from usvnet.behaviour.vectors import cross, dot, length, unit

STOP, MOVE, CONTACT = "Stop isolated", "Move isolated", "Contact"
APPROACH, APPROACH_CONTACT, BREAK, GET_AWAY = "Social approach", "Approach contact", "Break contact", "Get away"
ORAL_ORAL, ORAL_GENITAL = "Oral-oral Contact", "Oral-genital Contact"
SIDE, SIDE_OPPOSITE = "Side by side Contact", "Side by side Contact, opposite way"
ORAL_THEN_GENITAL, GENITAL_THEN_ORAL = "seq oral oral - oral genital", "seq oral geni - oral oral"
FOLLOW, TRAIN, CHASE = "FollowZone Isolated", "Train2", "longChase"
EVENTS = (
    *(STOP, MOVE, APPROACH, APPROACH_CONTACT, CONTACT, ORAL_ORAL, ORAL_GENITAL, SIDE, SIDE_OPPOSITE),
    *(ORAL_THEN_GENITAL, GENITAL_THEN_ORAL, BREAK, GET_AWAY, FOLLOW, TRAIN, CHASE),
)
# Two animals this close in speed are both "the faster", or jitter would choose between them.
_EQUAL_SPEED = 0.9
_FOLLOW_LAGS = 8


class _Animal:
    def __init__(self, poses: Poses, index: int) -> None:
        self.name, self.body_length = poses.animals[index], poses.body_lengths[index]
        self.body = poses.xy[:, index]
        self.nose, self.centre, self.tail = (np.ascontiguousarray(self.body[:, at]) for at in (NOSE, CENTRE, TAIL))
        self.confidence = poses.confidence[:, index].mean(axis=1)
        self.lost = np.isnan(self.centre[:, 0])
        self.whole = ~np.isnan(self.body[..., 0]).any(axis=1)
        self.velocity = velocity(self.centre, poses.fps)
        self.speed, self.course = length(self.velocity), unit(self.velocity)


class _Pair:
    """The rules between two animals; those with an actor take the two in that order."""

    def __init__(self, first: _Animal, second: _Animal, poses: Poses, rules: Rules) -> None:
        self.first, self.second, self.poses, self.rules = first, second, poses, rules
        self.distance = length(first.centre - second.centre)
        self.lost = first.lost | second.lost
        gap = body_gap(first.body, second.body)
        self.contact = self.steady(gap < rules.contact_cm)
        # A point that is missing might be the one that touches, unless the two are out of each other's reach.
        reach = REACH * (first.body_length + second.body_length) / 2 + rules.contact_cm
        self.apart = ((first.whole & second.whole) | (self.distance > reach)) & ~self.contact

    def steady(self, flags: NDArray) -> NDArray:
        return _steady(flags, self.lost, self.poses, self.rules)

    @cached_property
    def oral_oral(self) -> NDArray:
        return self.steady(length(self.first.nose - self.second.nose) < self.rules.sniff_cm)

    def mutual(self) -> dict[str, NDArray]:
        a, b, near = self.first, self.second, self.rules.side_cm
        alignment = dot(a.nose - a.tail, b.nose - b.tail)
        same = (alignment >= 0) & (length(a.nose - b.nose) <= near) & (length(a.tail - b.tail) <= near)
        opposite = (alignment < 0) & (length(a.nose - b.tail) <= near) & (length(a.tail - b.nose) <= near)
        return {
            CONTACT: self.contact,
            ORAL_ORAL: self.oral_oral,
            SIDE: self.steady(same),
            SIDE_OPPOSITE: self.steady(opposite),
        }

    def directed(self, a: _Animal, b: _Animal) -> dict[str, NDArray]:
        rules, frames = self.rules, self.poses.frames_lasting
        closing = dot(a.velocity - b.velocity, unit(b.centre - a.centre))
        towards = dot(a.velocity, b.centre - a.centre)
        leads = (a.speed > rules.walk_cm_s) & (a.speed >= _EQUAL_SPEED * b.speed)
        nearing = self.steady(leads & (closing > rules.closing_cm_s) & (towards > 0))
        leaving = self.steady(leads & (closing < -rules.closing_cm_s) & (towards < 0))
        just_before = self.apart & np.append(self.contact[1:], False)
        just_after = self.apart & np.insert(self.contact[:-1], 0, False)
        oral_genital = self.steady(length(a.nose - b.tail) < rules.sniff_cm)
        running = (a.speed > rules.train_cm_s) & (b.speed > rules.train_cm_s)
        train = lasting(self.steady(oral_genital & running), frames(rules.shortest_train_s))
        follow = self.steady(self._in_path(a, b) & self.apart)
        return {
            APPROACH: self.steady(nearing & (self.distance < rules.approach_body_lengths * b.body_length)),
            APPROACH_CONTACT: lasting(holding(nearing & ~self.contact, just_before), frames(rules.shortest_s)),
            BREAK: holding(leaving, just_after),
            GET_AWAY: leaving,
            ORAL_GENITAL: oral_genital,
            ORAL_THEN_GENITAL: self._sequence(self.oral_oral, oral_genital),
            GENITAL_THEN_ORAL: self._sequence(oral_genital, self.oral_oral),
            FOLLOW: follow,
            TRAIN: train,
        }

    def chase(self, a: _Animal, own: dict[str, NDArray], others: dict[str, NDArray]) -> NDArray:
        """Trains of `a`, joined, and extended through what leads into and out of them."""
        rules, frames = self.rules, self.poses.frames
        trains = joined(own[TRAIN], frames(rules.chase_gap_s))
        # Contact counts only on the move, or a chase that ends in a huddle would last as long as the huddle.
        around = (self.contact & (a.speed > rules.walk_cm_s)) | own[FOLLOW] | others[GET_AWAY]
        return lasting(holding(self.steady(trains | around), trains), frames(rules.shortest_chase_s))

    def _in_path(self, a: _Animal, b: _Animal) -> NDArray:
        """Both walk the same way, and `a` is in the square behind a place where `b` has just been."""
        rules, side = self.rules, b.body_length
        walking = (a.speed > rules.walk_cm_s) & (b.speed > rules.walk_cm_s)
        now = np.flatnonzero(walking & (dot(a.course, b.course) > np.cos(np.radians(rules.follow_degrees))))
        now = now[dot(b.centre[now] - a.centre[now], b.course[now]) > 0]
        flags = np.zeros(len(walking), bool)
        for lag in np.linspace(1, max(1, self.poses.frames(rules.follow_lag_s)), _FOLLOW_LAGS).round().astype(int):
            then = np.maximum(now - lag, 0)
            offset, heading = b.centre[then] - a.centre[now], b.course[then]
            behind = dot(offset, heading)
            flags[now] |= (behind > 0) & (behind < side) & (np.abs(cross(offset, heading)) < side / 2)
        return flags

    def _sequence(self, earlier: NDArray, later: NDArray) -> NDArray:
        shortest = self.poses.frames(self.rules.shortest_sniff_s)
        firsts, seconds = bouts_of(lasting(earlier, shortest + 1)), bouts_of(lasting(later, shortest))
        following = np.searchsorted(seconds[:, 1], firsts[:, 1], side="right")
        firsts, seconds = firsts[following < len(seconds)], seconds[following[following < len(seconds)]]
        soon = seconds[:, 0] - firsts[:, 1] < self.poses.frames(self.rules.sequence_gap_s)
        spans = np.column_stack([firsts[:, 0], seconds[:, 1]])
        return flags_of(spans[soon & (seconds[:, 0] > firsts[:, 0])], len(earlier))


def _steady(flags: NDArray, unknown: NDArray, poses: Poses, rules: Rules) -> NDArray:
    """Without the flicker of a value that hovers at its threshold."""
    shortest = poses.frames_lasting(rules.shortest_s)
    bouts = bouts_of(joined(flags, shortest - 1, unknown))
    return flags_of(bouts[sums_within(flags, bouts) >= shortest], len(flags))


def _flagged(poses: Poses, rules: Rules) -> Iterator[tuple[dict[str, NDArray], list[_Animal]]]:
    animals = [_Animal(poses, index) for index in range(len(poses.animals))]
    isolated = {animal: ~np.isnan(animal.speed) for animal in animals}
    for a, b in combinations(animals, 2):
        pair = _Pair(a, b, poses, rules)
        isolated[a] &= pair.apart
        isolated[b] &= pair.apart
        of_a, of_b = pair.directed(a, b), pair.directed(b, a)
        mutual = pair.mutual()
        yield mutual | of_a | {CHASE: pair.chase(a, of_a, of_b)}, [a, b]
        yield mutual | of_b | {CHASE: pair.chase(b, of_b, of_a)}, [b, a]
    for animal, alone in isolated.items():
        moving = _steady(animal.speed >= rules.stop_cm_s, animal.lost, poses, rules)
        # A dash seen for too few frames to count as a move is still no stop.
        stopped = holding(alone & ~moving, animal.speed < rules.stop_cm_s)
        shortest = poses.frames_lasting(rules.shortest_s)
        yield {STOP: lasting(stopped, shortest), MOVE: lasting(alone & moving, shortest)}, [animal]


def pose_events(poses: Poses, rules: Rules) -> pd.DataFrame:
    """The events of poses in centimetres. A mutual one has a row for each animal, as in Live Mouse Tracker."""
    parts = []
    for flags_by_event, animals in _flagged(poses, rules):
        confidence = np.mean([animal.confidence for animal in animals], axis=0)
        roles = {"actor": animals[0].name, "partner": animals[1].name if animals[1:] else ""}
        for event, flags in flags_by_event.items():
            parts.append(bout_rows(event, flags, confidence, poses).assign(**roles))
    return event_table(parts)


def bout_rows(event: str, flags: NDArray, confidence: NDArray, poses: Poses) -> pd.DataFrame:
    return rows_of_bouts(event, bouts_of(flags), confidence, poses)


def rows_of_bouts(event: str, bouts: NDArray, confidence: NDArray, poses: Poses) -> pd.DataFrame:
    starts, ends = bouts.T
    means = sums_within(confidence, bouts) / (ends - starts)
    columns = {"event": event, "start_s": poses.times(starts), "end_s": poses.times(ends), "confidence": means}
    return pd.DataFrame(columns | {"actor": "", "partner": ""})
