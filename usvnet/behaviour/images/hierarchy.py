"""ARBUR's hierarchy of behaviours (Chen et al. 2024): one label for a stretch of frames in one or more views.

The animals are apart if any view shows two blobs, and together if all show one. A change in their number under 0.1 s is
passed over.

ARBUR's still is under 1 pixel a frame, of a measure that in its source follows the area. A true pixel a frame would
call pinning and rearing still, so here centres and sizes are measured in sizes per second. Its following is 30 pixels
sideways during the call; here it is a speed in any direction, as calls differ in length and a camera may look down.
Directions come from the blobs' centres, not from optical flow, as they give a whole blob's direction and the actor.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet.behaviour.bouts import EVENT_COLUMNS, event_table
from usvnet.behaviour.images.blobs import NO_VOTE, in_steady_order, lone_animal, without_blips
from usvnet.behaviour.roles import APPROACHING, CONTACT, FOLLOWING, MOVING_AWAY, SOLITARY, STILL, UNDETECTED
from usvnet.behaviour.settings import ImageSettings
from usvnet.behaviour.tracking.naming import COAT_CONTRAST, COAT_SHARE
from usvnet.behaviour.vectors import dot, length, unit

# A dropped frame, or a spell at a lower frame rate, does not break a recording.
_LONGEST_STEP_FRAMES, _LONGEST_STEP_S = 2.5, 0.25
# The outline of a small animal flickers by this much in a camera's noise.
_FLICKER_PX_PER_S = 2
_CLEAR_LEAD = 1.5
# Times that are equal may differ by rounding.
_HAIR_S = 1e-6


class Label(NamedTuple):
    """The behaviour in a stretch of frames.

    `mover` is the view, and the place in its records, of the blob that acts.
    """

    event: str
    confidence: float = 1
    actor: str = ""
    partner: str = ""
    mover: tuple[int, int] | None = None


def _has_two_coats(view: NDArray) -> bool:
    shades = view["shade"][view["count"] == 2]
    return bool(len(shades)) and (np.ptp(shades, axis=1) > COAT_CONTRAST).mean() >= COAT_SHARE


def _in_thirds(values: NDArray) -> NDArray:
    """Means over time, which keep a movement and lose most of an outline's flicker."""
    return np.array([part.mean(axis=0) for part in np.array_split(values, min(3, len(values)))])


class Hierarchy:
    """Labels the records of views that hold the same frames. `classes` are the contact model's, if there is one."""

    def __init__(self, views: list[NDArray], period_s: float, classes: list[str], settings: ImageSettings) -> None:
        self._period_s, self._classes, self._settings = period_s, classes, settings
        self._times = views[0]["time_s"]
        self._follows = np.diff(self._times, prepend=-np.inf) <= max(_LONGEST_STEP_FRAMES * period_s, _LONGEST_STEP_S)
        self._views = views = [in_steady_order(without_blips(view, self._follows, period_s)) for view in views]
        self._two_coats = [_has_two_coats(view) for view in views]
        # A side view merges animals that are only in line, so two blobs anywhere mean apart.
        self.apart = np.any([view["count"] == 2 for view in views], axis=0)
        self._together = np.all([(view["count"] == 1) & ~lone_animal(view, self._follows) for view in views], axis=0)

    def label(self, first: int, stop: int) -> Label:
        apart, together = self.apart[first:stop], self._together[first:stop]
        if (apart | together).sum() <= (stop - first) / 2:
            return Label(UNDETECTED, 0)
        if (apart | together).all() and all(self._is_still(view[first:stop]) for view in self._views):
            return Label(STILL)
        if apart.all():
            return self._following(first, stop) or Label(SOLITARY)
        moving = None
        if apart[0] and together[-1]:
            moving = self._parting(APPROACHING, first + np.flatnonzero(apart)[-1], -1)
        elif together[0] and apart[-1]:
            moving = self._parting(MOVING_AWAY, first + np.flatnonzero(apart)[0], 1)
        if moving:
            return moving
        return Label(SOLITARY, apart.mean()) if apart.sum() > together.sum() else self._contact(first, stop)

    def _is_still(self, frames: NDArray) -> bool:
        is_pair = (frames["count"] == 2).all()
        # Animals that touch sniff and wrestle on the spot, which means over time would hide.
        steadied = _in_thirds if is_pair else np.asarray
        areas, xy, duration_s = frames["area"].sum(axis=1), frames["xy"], np.ptp(steadied(frames["time_s"]))
        if not areas.all() or not duration_s:
            return False
        centre = (xy * frames["area"][..., None]).sum(axis=1) / areas[:, None]
        # The size changes when an animal walks at the camera; the blobs' own centres when two mirror each other.
        centre, xy, sizes = map(steadied, (centre, xy, np.sqrt(areas / 2)))
        shifts = [length(centre - centre[0]), np.abs(sizes - sizes[0])]
        if is_pair:
            shifts.append(length(xy - xy[0]))
        slowest = max(self._settings.still_sizes_per_s * sizes.mean(), _FLICKER_PX_PER_S)
        return max(map(np.max, shifts)) < slowest * duration_s

    def _following(self, first: int, stop: int) -> Label | None:
        settings, least_cosine = self._settings, np.cos(np.radians(self._settings.follow_degrees))
        for number, view in enumerate(self._views):
            frames = view[first:stop]
            size, travel = np.sqrt(frames["area"].mean()), frames["xy"][-1] - frames["xy"][0]
            between = (frames["xy"][:, 1] - frames["xy"][:, 0]).mean(axis=0)
            ahead = dot(unit(travel.sum(axis=0)), unit(between))
            if (
                (frames["count"] == 2).all()
                and (length(travel) > settings.follow_sizes_per_s * size * np.ptp(frames["time_s"])).all()
                and min(dot(*unit(travel)), abs(ahead)) > least_cosine
                and length(between) < settings.follow_sizes * size
            ):
                return self._by(FOLLOWING, number, int(ahead < 0), first)
        return None

    def _parting(self, event: str, edge: int, step: int) -> Label | None:
        """An approach, seen backwards from the `edge` of a contact, is a moving away: the gap must open either way."""
        number = next(at for at, view in enumerate(self._views) if view["count"][edge] == 2)
        view, far = self._views[number], edge
        while (
            0 <= far + step < len(view)
            and view["count"][far + step] == 2
            and self._follows[max(far, far + step)]
            and abs(self._times[far] - self._times[edge]) < self._settings.window_s
        ):
            far += step
        if far == edge:
            return Label(event)
        outwards = unit(view["xy"][edge] - view["xy"][edge, ::-1])
        opening = dot(view["xy"][far] - view["xy"][edge], outwards)
        if opening.sum() <= 0:
            return None
        is_one_sided = opening.max() > _CLEAR_LEAD * opening.min()
        return self._by(event, number, int(opening.argmax()), edge) if is_one_sided else Label(event)

    def _by(self, event: str, number: int, blob: int, frame: int) -> Label:
        """Blobs cannot be told apart through a contact, so the animals are named by coat, or else by where they are."""
        record = self._views[number][frame]
        x, y = record["xy"][blob] - record["xy"][1 - blob]
        if self._two_coats[number]:
            names, side = ("dark", "light"), record["shade"][blob] - record["shade"][1 - blob]
        else:
            names, side = (("left", "right"), x) if abs(x) >= abs(y) else (("top", "bottom"), y)
        return Label(event, 1, names[int(side > 0)], names[int(side <= 0)], (number, blob))

    def _contact(self, first: int, stop: int) -> Label:
        if not self._classes:
            return Label(CONTACT, self._together[first:stop].mean())
        votes = np.concatenate([view["vote"][first:stop] for view in self._views])
        shares = np.bincount(votes[votes != NO_VOTE], minlength=len(self._classes)) / len(votes)
        if shares.max() < self._settings.min_votes or (shares == shares.max()).sum() > 1:
            return Label(UNDETECTED, 0)
        return Label(self._classes[shares.argmax()], shares.max())

    def in_windows(self) -> pd.DataFrame:
        """Events that cover the recording. Windows that agree become one; a gap in the frames is `undetected`."""
        times, labelled = self._times, []
        breaks = [*np.flatnonzero(~self._follows), len(times)]
        for start, stop in pairwise(breaks):
            end_s = times[stop - 1] + self._period_s
            count = max(1, round((end_s - times[start]) / self._settings.window_s))
            cuts = np.searchsorted(times, times[start] + self._settings.window_s * np.arange(count) - _HAIR_S)
            for first, after in pairwise(np.unique(np.minimum([*cuts, stop], stop))):
                # With the next window's first frame, so that no change falls between two; never a frame alone.
                label = self.label(max(start, min(first, stop - 2)), min(after + 1, stop))
                labelled.append((label, times[first], times[after] if after < stop else end_s))
            if stop < len(times):
                labelled.append((Label(UNDETECTED, 0), end_s, times[stop]))
        return _merged(labelled)

    def of_calls(self, calls: pd.DataFrame) -> pd.DataFrame:
        """One event for each call, from the frames that it overlaps and the next."""
        firsts = np.searchsorted(self._times, calls.start_s - self._period_s + _HAIR_S)
        stops = np.searchsorted(self._times, calls.end_s + self._period_s - _HAIR_S)
        labels = [self.label(first, stop) for first, stop in zip(firsts, stops, strict=True)]
        table = pd.DataFrame(labels, calls.index, Label._fields).drop(columns="mover")
        return event_table([table.join(calls[["start_s", "end_s", "call_id"]])])


def _merged(labelled: list[tuple[Label, float, float]]) -> pd.DataFrame:
    labels = [label for label, _, _ in labelled]
    table = pd.DataFrame(labels).join(pd.DataFrame([times for _, *times in labelled], columns=["start_s", "end_s"]))
    bout = np.cumsum(
        [0, *((a.event, a.mover or a.actor) != (b.event, b.mover or b.actor) for a, b in pairwise(labels))]
    )
    ways = dict.fromkeys(EVENT_COLUMNS, "first") | {"end_s": "last", "confidence": "mean"}
    return event_table([table.groupby(bout).agg(ways)])
