"""Sounds that repeat like clockwork too slowly for one tile to tell. They are found among a minute's calls."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from usvnet._util.arrays import Doubles
from usvnet._util.kernels import kernel, subroutine
from usvnet.detections import Detections
from usvnet.detectors.net.survey.machines import Machine, MachineLog, sounds_like_a_call

_WINDOW_S, _LONGEST_PERIOD_S, _SHORTEST_RUN_S = 45.0, 7.0, 15.0
_FEWEST_REPEATS, _MOST_MISSED, _HIT_SHARE, _MOST_PERIODS = 6, 3, 0.6, 4
_TIME_S, _PITCH_HZ = 0.004, 600
_MOST_REMEMBERED = 8
_START, _DURATION, _LOW, _HIGH = range(4)


@subroutine
def _are_twins(one: Doubles, other: Doubles) -> bool:
    reach_hz = _PITCH_HZ + 0.15 * (one[_HIGH] - one[_LOW])
    is_as_long = abs(one[_DURATION] - other[_DURATION]) <= 2 * _TIME_S + 0.15 * one[_DURATION]
    return bool(is_as_long and abs(one[_LOW] - other[_LOW]) <= reach_hz and abs(one[_HIGH] - other[_HIGH]) <= reach_hz)


@subroutine
def _follow(sounds: Doubles, starts: Doubles, own: int, step_s: float) -> tuple[int, int]:
    """How many twins lie at whole steps from a sound, and how many steps away the last is."""
    n_hits = n_steps = 0
    ahead, other = 1, own
    while ahead - n_steps <= _MOST_MISSED + 1 and abs(ahead * step_s) <= _WINDOW_S:
        expected_s, reach_s = starts[own] + ahead * step_s, _TIME_S * (1 + 0.5 * (ahead - n_steps))
        while other > 0 and starts[other - 1] >= expected_s - reach_s:
            other -= 1
        while other < len(starts) and starts[other] < expected_s - reach_s:
            other += 1
        while other < len(starts) and starts[other] <= expected_s + reach_s:
            if _are_twins(sounds[own], sounds[other]):
                n_hits, n_steps, step_s = n_hits + 1, ahead, (starts[other] - starts[own]) / ahead
                break
            other += 1
        ahead += 1
    return n_hits, n_steps


@kernel
def _fill_periods(sounds: Doubles, starts: Doubles, first: int, periods: Doubles) -> None:
    for own in range(first, first + len(periods)):
        for direction in (1, -1):
            other, n_tried = own + direction, 0
            while 0 <= other < len(starts) and n_tried < _MOST_PERIODS and not periods[own - first]:
                period_s = abs(starts[other] - starts[own])
                if period_s > _LONGEST_PERIOD_S:
                    break
                if period_s > 4 * _TIME_S and _are_twins(sounds[own], sounds[other]):
                    later, earlier = _follow(sounds, starts, own, period_s), _follow(sounds, starts, own, -period_s)
                    n_hits, n_steps, n_tried = later[0] + earlier[0], later[1] + earlier[1], n_tried + 1
                    if (
                        n_hits >= _FEWEST_REPEATS - 1
                        and n_hits >= _HIT_SHARE * n_steps
                        and n_steps * period_s >= _SHORTEST_RUN_S
                    ):
                        periods[own - first] = period_s
                other += direction


def _periods(sounds: Doubles, first: int, stop: int) -> Doubles:
    """The period in seconds at which each of these sounds repeats, or zero."""
    periods, starts = np.zeros(stop - first), sounds[:, _START].copy()
    # A period is a guess from two sounds, and may be a little longer than the run's.
    if stop > first and starts[-1] - starts[0] >= 0.5 * _SHORTEST_RUN_S:
        _fill_periods(sounds, starts, first, periods)
    return periods


def _described(found: Detections) -> Doubles:
    freq_hz, offsets = found.contours["freq_hz"], found.contours.offsets
    ordered = freq_hz[np.lexsort((freq_hz, found.contours.owners))]
    # Not the very ends, where a switch's click bends the contour.
    spare = found.contours.counts // 8
    start_s, end_s = found.calls["start_s"], found.calls["end_s"]
    return np.column_stack([start_s, end_s - start_s, ordered[offsets[:-1] + spare], ordered[offsets[1:] - 1 - spare]])


def _is_played(sound: Doubles, period_s: float) -> bool:
    _, duration_s, low_hz, high_hz = sound
    return sounds_like_a_call((low_hz + high_hz) / 2, high_hz - low_hz, 1000 * duration_s, 1000 * period_s)


def _is_due(sound: Doubles, machine: Doubles, period_s: float) -> bool:
    """A beep that runs into a call is no exact twin of the others, but it starts or ends on time, at their pitch."""
    turns = (sound[_START] - machine[_START] + np.array([0, sound[_DURATION] - machine[_DURATION]])) / period_s
    is_on_time = 0.5 < turns[0] < _MOST_MISSED + 1.5 and np.abs(turns - turns.round()).min() * period_s <= 2 * _TIME_S
    is_at_pitch = machine[_LOW] - _PITCH_HZ <= (sound[_LOW] + sound[_HIGH]) / 2 <= machine[_HIGH] + _PITCH_HZ
    return bool(is_on_time and is_at_pitch)


class RepeatFilter:
    """Holds each call until the window after it is known, so that its fate does not depend on the tiles."""

    def __init__(self, log: MachineLog) -> None:
        self._log = log
        self._held: list[Detections] = []
        self._sounds = np.zeros((0, 4))
        self._latest: deque[tuple[Doubles, float]] = deque(maxlen=_MOST_REMEMBERED)
        self.n_played = 0

    @property
    def first_held_s(self) -> float:
        return min((float(part.calls["start_s"][0]) for part in self._held if len(part)), default=np.inf)

    def push(self, found: Detections, settled_s: float) -> Detections:
        """Take calls with contours, given that none still to come starts before `settled_s`."""
        self._sounds, self._held = np.concatenate([self._sounds, _described(found)]), [*self._held, found]
        first, due = len(self._sounds) - sum(map(len, self._held)), []
        while self._held and (self._held[0].calls["start_s"] < settled_s - _WINDOW_S - 1).all():
            due.append(self._held.pop(0))
        if not due:
            return found.take(np.zeros(0, int))
        found = due[0] if len(due) == 1 else Detections.concat(due)
        is_machine = self._judge(first, first + len(found))
        self._sounds = self._sounds[self._sounds[:, _START] >= min(self.first_held_s, settled_s) - _WINDOW_S - 1]
        return found.take(~is_machine) if is_machine.any() else found

    def _periods_around(self, first: int, stop: int) -> Doubles:
        """By sound: the periods of these, and of any that lie within a period of one that repeats."""
        periods_s, starts_s = np.zeros(len(self._sounds)), self._sounds[:, _START]
        own_s = periods_s[first:stop] = _periods(self._sounds, first, stop)
        earliest = starts_s.searchsorted(starts_s[first:stop] - own_s)[own_s > 0].min(initial=first)
        latest = starts_s.searchsorted(starts_s[first:stop] + own_s)[own_s > 0].max(initial=stop)
        periods_s[earliest:first] = _periods(self._sounds, int(earliest), first)
        periods_s[stop:latest] = _periods(self._sounds, stop, int(latest))
        return periods_s

    def _judge(self, first: int, stop: int) -> NDArray[np.bool_]:
        all_periods_s = self._periods_around(first, stop)
        sounds, periods_s = self._sounds[first:stop], all_periods_s[first:stop]
        is_machine = periods_s > 0
        for index in range(len(sounds) if is_machine.any() or self._latest else 0):
            if not is_machine[index]:
                is_machine[index] = any(_is_due(sounds[index], *latest) for latest in self._latest)
                continue
            (start_s, _, low_hz, high_hz), period_ms = sounds[index], 1000 * periods_s[index]
            if _is_played(sounds[index], periods_s[index]) or self._has_company(first + index, all_periods_s):
                is_machine[index], self.n_played = False, self.n_played + 1
            else:
                self._latest.append((sounds[index], periods_s[index]))
                start = round(1000 * start_s)
                self._log.add(Machine("pulsed", low_hz, high_hz, start, start + round(period_ms), period_ms))
        return is_machine

    def _has_company(self, own: int, periods_s: Doubles) -> bool:
        """Whether a call keeps the same time, as in a recording of several calls that is played in a loop."""
        start_s, period_s = self._sounds[own, _START], periods_s[own]
        near = slice(*self._sounds[:, _START].searchsorted([start_s - period_s, start_s + period_s]))
        in_step = self._sounds[near][np.abs(periods_s[near] - period_s) <= 2 * _TIME_S]
        return any(_is_played(other, period_s) for other in in_step)
