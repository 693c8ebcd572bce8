"""From the network's probabilities per frame to calls, across tiles."""

import numpy as np
from numpy.typing import NDArray

from usvnet.detections import Detections
from usvnet.detectors.base import CUT_WARNING, LONGEST_HELD_S, Tile, group_bounds, group_spans
from usvnet.detectors.net.layout import ACTIVE, ALARM, FRAME_RATE_HZ, WHISTLE
from usvnet.detectors.net.peaks import VOICE_SPLIT_HZ
from usvnet.detectors.net.scan import Scan, frame_time_s
from usvnet.detectors.net.tracing import trace_contours, trace_masks
from usvnet.ragged import Columns, concat_columns, expand_ranges, take_rows
from usvnet.settings import NetSettings

_EDGE_LEVEL = 0.4
_SCORED_FRAMES = 12
# An alarm call and another call that sound together for this long come from two rats.
_DUET_FRAMES = 6
# A low voice that sounds alone for longer than a pup's cry is another source.
_LONE_FRAMES = 150
_ALARM_HZ = 22_000
_FRAMES_PER_MS = FRAME_RATE_HZ / 1000


def edge_level(threshold: float) -> float:
    """The probability at a call's edges. It ignores the usual thresholds, so that they choose calls and move none."""
    return min(_EDGE_LEVEL, 0.8 * threshold)


def _scores(values: NDArray[np.float32], owner: NDArray[np.int64]) -> NDArray[np.float64]:
    """The mean of each span's surest frames, so that neither soft edges nor faint stretches count against a call."""
    lengths = np.bincount(owner)
    n_surest = np.minimum((lengths + 1) // 2, _SCORED_FRAMES)
    surest = expand_ranges(np.zeros_like(lengths), lengths) < n_surest[owner]
    return np.bincount(owner[surest], values[np.lexsort((-values, owner))][surest]) / n_surest


class NetLinker:
    def __init__(self, settings: NetSettings, threshold: float) -> None:
        self._settings, self._threshold = settings, threshold
        self._largest_step = int(settings.merge_gap_ms * _FRAMES_PER_MS) + 1
        self._longest = int(settings.max_duration_ms * _FRAMES_PER_MS)
        self._held: Scan | None = None
        self._was_cut = False
        self._n_too_long = self._n_too_low = self._n_too_high = 0

    @property
    def settled_s(self) -> float:
        return frame_time_s((self._held.start if self._held else 0) - 0.5)

    @property
    def warnings(self) -> list[str]:
        settings = self._settings
        hint = "" if settings.preset == "rat" else " For rats, use --preset rat."
        left_out = {
            f"under min_freq_hz ({settings.min_freq_hz:g}).{hint}": self._n_too_low,
            f"over max_freq_hz ({settings.max_freq_hz:g}).": self._n_too_high,
            f"longer than max_duration_ms ({settings.max_duration_ms:g}).": self._n_too_long,
        }
        notes = [f"{count} possible call(s) left out for being {why}" for why, count in left_out.items() if count]
        return [*notes, CUT_WARNING] if self._was_cut else notes

    def _spans(self, probability: NDArray[np.float32], low_hz: float = 0, high_hz: float = np.inf) -> Columns:
        """Stretches over the edge level, joined over short gaps, as indices into `probability`."""
        lit = np.flatnonzero(probability >= edge_level(self._threshold))
        owner, piece = group_spans(lit, lit, self._largest_step), group_spans(lit, lit, 1)
        first, last = group_bounds(owner, lit, lit)
        return {
            "first": first,
            "last": last,
            "score": _scores(probability[lit], owner),
            # The limit is on unbroken sound, so that a wide merge gap cannot turn a train of calls into noise.
            "too_long": np.bincount(owner, np.bincount(piece)[piece] > self._longest) > 0,
            "low_hz": np.full(len(first), float(low_hz)),
            "high_hz": np.full(len(first), float(high_hz)),
        }

    def _voices(self, probability: NDArray[np.float32], first: int, last: int) -> list[Columns]:
        voices = []
        for voice, band in ((ALARM, (0, VOICE_SPLIT_HZ)), (WHISTLE, (VOICE_SPLIT_HZ, np.inf))):
            spans = self._spans(probability[first : last + 1, voice], *band)
            voices.append(spans | {"first": spans["first"] + first, "last": spans["last"] + first})
        return voices

    def _with_duets_split(self, spans: Columns, probability: NDArray[np.float32]) -> Columns:
        alarm, whistle = (probability[:, [ALARM, WHISTLE]] >= 0.5).T
        # Where no rat is expected, both voices at once are a pup's low cry and its harmonics; a low one alone is not.
        expects_rats = self._settings.min_freq_hz <= _ALARM_HZ
        apart = np.append(0, np.cumsum(alarm & (whistle if expects_rats else ~whistle)))
        is_duet = apart[spans["last"] + 1] - apart[spans["first"]] >= (_DUET_FRAMES if expects_rats else _LONE_FRAMES)
        parts = []
        for index in np.flatnonzero(is_duet):
            voices = self._voices(probability, spans["first"][index], spans["last"][index])
            # A call near the split may be half of each voice and sure as neither; it stays whole.
            needed = voices if expects_rats else voices[1:]
            is_duet[index] = all((voice["score"] >= self._threshold).any() for voice in needed)
            parts += voices if is_duet[index] else []
        spans = concat_columns([take_rows(spans, ~is_duet), *parts])
        return take_rows(spans, np.argsort(spans["first"], kind="stable"))

    def push(self, tile: Tile, scan: Scan) -> Detections:
        scan = scan if self._held is None else self._held.followed_by(scan)
        probability = scan.frames["probability"]
        spans = self._spans(probability[:, ACTIVE])
        is_open = (spans["last"] + self._largest_step >= len(probability)) & (not tile.is_last)
        if (len(probability) - spans["first"][is_open] > LONGEST_HELD_S * FRAME_RATE_HZ).any():
            is_open[:], self._was_cut = False, True
        self._held = scan.since(scan.start + spans["first"][is_open].min(initial=len(probability)))

        spans = self._with_duets_split(take_rows(spans, ~is_open), probability)
        duration = spans["last"] - spans["first"] + 1
        is_call = (spans["score"] >= self._threshold) & (duration >= self._settings.min_duration_ms * _FRAMES_PER_MS)
        spans = take_rows(spans, is_call)
        spans["first"] += scan.start
        spans["last"] += scan.start
        calls = {
            "start_s": frame_time_s(spans["first"] - 0.5),
            "end_s": frame_time_s(spans["last"] + 0.5),
            "score": spans["score"],
        }
        found = Detections(calls, trace_contours(scan, spans), trace_masks(scan, spans), 1 / FRAME_RATE_HZ)
        return found.take(self._within_limits(found, spans["too_long"]))

    def _within_limits(self, found: Detections, too_long: NDArray[np.bool_]) -> NDArray[np.bool_]:
        contours = found.contours

        def mostly(points: NDArray[np.bool_]) -> NDArray[np.bool_]:
            return 2 * np.bincount(contours.owners, points, len(found)) > contours.counts

        too_low = mostly(contours["freq_hz"] < self._settings.min_freq_hz)
        too_high = mostly(contours["freq_hz"] > self._settings.max_freq_hz)
        too_long = too_long & ~too_low & ~too_high
        self._n_too_low += int(too_low.sum())
        self._n_too_high += int(too_high.sum())
        self._n_too_long += int(too_long.sum())
        return ~(too_low | too_high | too_long) & (contours.counts > 0)
