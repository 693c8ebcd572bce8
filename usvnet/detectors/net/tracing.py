"""The contour and the mask of objects whose spots are known."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from usvnet._util.arrays import Floats, Indices
from usvnet._util.kernels import kernel
from usvnet._util.ragged import Columns, Ragged, concat_columns, expand_ranges, is_first, take_rows
from usvnet.detectors.base import pixel_runs
from usvnet.detectors.net.layout import BIN_HZ, ROW_BINS, bin_freq_hz, frame_time_s
from usvnet.detectors.net.objects import Objects

# A step wider than this per frame costs as much as one frame's doubt by a factor of e to this power. Real jumps pay
# it once; a flicker to the harmonic and back pays twice for little gain.
_SMOOTH_STEP_HZ, _JUMP_COST = 4000, 3.5
_N_CANDIDATES, _FEWEST_POINTS = 3, 3
# A point needs this belief, unless its ridge is plain whatever the network makes of the call.
_FAINTEST_RIDGE, _PLAIN_RIDGE = 0.1, 0.15
_SURE_RIDGE, _FAINTEST_SHARE = 0.35, 0.45
# Where the network hears no voice, a ridge this far over the floor (12 dB) still counts.
_RIDGE_CONTRAST = 2.8
# A band's centre and width are smoothed over so many frames. A shorter noisy stretch is traced like the rest.
_BAND_FRAMES, _SHORTEST_BAND_FRAMES = 5, 12
_HARMONIC_REACH_HZ = 2500


@kernel
def cheapest_paths(
    offsets: NDArray[np.int64],
    frame: NDArray[np.int64],
    freq_hz: NDArray[np.float32],
    cost: NDArray[np.float64],
    came_from: NDArray[np.int64],
    choice: NDArray[np.int64],
) -> None:
    """The Viterbi path through each call's candidates. `cost` is overwritten."""
    n_candidates = freq_hz.shape[1]
    for call in range(len(offsets) - 1):
        first, last = offsets[call], offsets[call + 1] - 1
        for point in range(first + 1, last + 1):
            reach_hz = _SMOOTH_STEP_HZ * (frame[point] - frame[point - 1]) ** 0.5
            for here in range(n_candidates):
                cheapest = np.inf
                for before in range(n_candidates):
                    step = abs(freq_hz[point, here] - freq_hz[point - 1, before]) / reach_hz
                    total = cost[point - 1, before] + _JUMP_COST * min(step * step / 4, 1.0)
                    if total < cheapest:
                        cheapest, came_from[point, here] = total, before
                cost[point, here] += cheapest
        if last >= first:
            for here in range(n_candidates):
                if cost[last, here] < cost[last, choice[last]]:
                    choice[last] = here
            for point in range(last, first, -1):
                choice[point - 1] = came_from[point, choice[point]]


@kernel
def _rank_places(bounds: Indices, belief: Floats, places: Indices) -> None:
    for point in range(len(places)):
        n_kept = 0
        for place in range(bounds[point], bounds[point + 1]):
            rank = n_kept
            while rank and belief[places[point, rank - 1]] < belief[place]:
                places[point, rank] = places[point, rank - 1]
                rank -= 1
            places[point, rank] = place
            n_kept += n_kept < _N_CANDIDATES
        for rank in range(n_kept, _N_CANDIDATES):
            places[point, rank] = places[point, 0]


def _likeliest(bounds: Indices, belief: Floats) -> Indices:
    """For each range, the places of its highest beliefs. The highest fills spare places."""
    places = np.empty((len(bounds) - 1, _N_CANDIDATES + 1), np.int64)
    _rank_places(bounds, belief, places)
    return places[:, :_N_CANDIDATES]


def ridge_paths(spots: Columns, objects: Objects) -> Ragged:
    """Each object's likeliest ridge: a `spot` for each frame in which its voice sounds."""
    frames, spot = objects.frames(spots), objects.members["spot"]
    belief = spots["ridge"][spot] * spots["call"][spot]
    places = _likeliest(np.append(frames["begin"], len(spot)), belief)
    best = spot[places[:, 0]]
    is_clear = (belief[places[:, 0]] >= _FAINTEST_RIDGE) | (spots["harsh"][best] * spots["call"][best] >= 0.25)
    voiced = (spots["voiced"][best] >= 0.5) & (
        is_clear | spots["stands_out"][best] | (spots["ridge"][best] >= _PLAIN_RIDGE)
    )
    # A doubtful point that is far fainter than its call is hiss, in a gap or where a machine was taken out.
    total = np.bincount(frames.owners, spots["contrast"][best] * voiced, len(objects))
    usual = total / np.maximum(np.bincount(frames.owners, voiced, len(objects)), 1)
    is_doubtful = (spots["ridge"][best] < _SURE_RIDGE) & (spots["harsh"][best] < 0.5)
    voiced &= ~is_doubtful | (spots["contrast"][best] >= _FAINTEST_SHARE * usual[frames.owners])
    if (is_mute := np.bincount(frames.owners, voiced, len(objects)) < _FEWEST_POINTS).any():
        belief = np.where(is_mute[objects.members.owners], np.expm1(spots["contrast"][spot]), belief)
        places = _likeliest(np.append(frames["begin"], len(spot)), belief)
        voiced |= is_mute[frames.owners] & (spots["contrast"][spot[places[:, 0]]] >= _RIDGE_CONTRAST)
    places, paths = places[voiced], Ragged.from_owners(frames.owners[voiced], len(objects), {})
    choice, cost = np.zeros(len(places), np.int64), -np.log(belief[places].astype(float) + 1e-6)
    cheapest_paths(
        paths.offsets,
        frames["frame"][voiced],
        spots["freq_hz"][spot[places]],
        cost,
        np.zeros(places.shape, np.int64),
        choice,
    )
    return Ragged(paths.offsets, {"spot": spot[places[np.arange(len(places)), choice]]})


def _band(spots: Columns, own: Indices, frames: Indices) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The smooth centre and width in hertz of an object's sound, in these frames."""
    own = own[spots["frame"][own] >= frames[0]]
    time, length = spots["frame"][own] - frames[0], frames[-1] - frames[0] + 1

    def smooth(values: NDArray[np.floating]) -> NDArray[np.float64]:
        return gaussian_filter1d(np.bincount(time, values, length)[:length], _BAND_FRAMES)[frames - frames[0]]

    row_hz = bin_freq_hz(ROW_BINS * (spots["row"][own] + 0.5) - 0.5)
    n_bins, weights = np.bitwise_count(spots["fundamental"][own]).astype(float), spots["excess"][own] + 0.01
    return smooth(weights * row_hz) / smooth(weights), np.maximum(BIN_HZ * smooth(n_bins), ROW_BINS * BIN_HZ)


def trace_contours(spots: Columns, objects: Objects, paths: Ragged) -> Ragged:
    """`time_s` and `freq_hz`. Where a call is a band of noise, that is its centre, and `band_hz` is not zero."""
    frame, freq_hz = spots["frame"][paths["spot"]], spots["freq_hz"][paths["spot"]].astype(float)
    harsh, band_hz = spots["harsh"][paths["spot"]], np.zeros(len(frame))
    n_harsh = np.bincount(paths.owners, harsh >= 0.5, len(paths))
    for index in np.flatnonzero((n_harsh >= _SHORTEST_BAND_FRAMES) | (2 * n_harsh > paths.counts)).tolist():
        points = slice(*paths.offsets[index : index + 2])
        centre_hz, width_hz = _band(spots, objects.spots_of(index), frame[points])
        is_band = (gaussian_filter1d(harsh[points], _BAND_FRAMES) >= 0.5) | (2 * n_harsh[index] > paths.counts[index])
        freq_hz[points], band_hz[points] = np.where(is_band, centre_hz, freq_hz[points]), width_hz * is_band
    return Ragged(paths.offsets, {"time_s": frame_time_s(frame), "freq_hz": freq_hz, "band_hz": band_hz})


def _runs(owners: Indices, frame: Indices, row: NDArray[np.int8], bits: NDArray[np.uint8]) -> tuple[Indices, ...]:
    """The owner, frame, low bin and high bin of each run of set bits."""
    spot, bit = np.divmod(np.flatnonzero(np.unpackbits(bits, bitorder="little").view(bool)), ROW_BINS)
    lines = np.cumsum(is_first(owners, frame))
    runs = pixel_runs(lines[spot], row.astype(np.int64)[spot] * ROW_BINS + bit)
    return owners[spot[runs["pixel"]]], frame[spot[runs["pixel"]]], runs["low"], runs["high"]


def _mask(spots: Columns, kind: str, owners: Indices, spot: Indices) -> Columns:
    owner, frame, low, high = _runs(owners, spots["frame"][spot], spots["row"][spot], spots[kind][spot])
    edges = {"low_freq_hz": bin_freq_hz(low), "high_freq_hz": bin_freq_hz(high)}
    return {"owner": owner, "time_s": frame_time_s(frame), **edges, "harmonic": np.full(len(owner), kind == "harmonic")}


def _harmonics(spots: Columns, objects: Objects, contours: Ragged) -> Columns:
    """All in an object's frames; but where it has company, only those at a multiple of its contour."""
    shown = np.flatnonzero((spots["harmonic"] > 0) & (spots["overtone"] >= 0.5))
    firsts, stops = (spots["frame"][shown].searchsorted(edge) for edge in (objects.first, objects.last + 1))
    counts = np.maximum(stops - firsts, 0)
    owners, places = np.repeat(np.arange(len(objects)), counts), expand_ranges(firsts, counts)
    is_own = np.bincount(places)[places] == 1
    for index in np.unique(owners[~is_own]):
        points, mine = slice(*contours.offsets[index : index + 2]), slice(*owners.searchsorted([index, index + 1]))
        if points.stop > points.start:
            spot = shown[places[mine]]
            pitch_hz = np.interp(
                frame_time_s(spots["frame"][spot]), contours["time_s"][points], contours["freq_hz"][points]
            )
            row_hz = bin_freq_hz(ROW_BINS * (spots["row"][spot] + 0.5))
            is_own[mine] |= np.abs(row_hz - np.maximum(np.rint(row_hz / pitch_hz), 2) * pitch_hz) <= _HARMONIC_REACH_HZ
    return _mask(spots, "harmonic", owners[is_own], shown[places[is_own]])


def trace_masks(spots: Columns, objects: Objects, contours: Ragged) -> Ragged:
    fundamentals = _mask(spots, "fundamental", objects.members.owners, objects.members["spot"])
    runs = concat_columns([fundamentals, _harmonics(spots, objects, contours)])
    runs = take_rows(runs, np.lexsort((runs["time_s"], runs["owner"])))
    return Ragged.from_owners(runs.pop("owner"), len(objects), runs)
