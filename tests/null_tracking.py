"""The awkward experiments of null_data.py in a tracker's database, with places, masks, nights, urination and jumps.

More that is awkward: the animals rest for minutes in a nest, whose place differs between cages; they are often apart;
cage mates are alike in size; and marked events come in series, so that few bursts hold all their calls.
"""

import numpy as np
import pandas as pd

import usvnet
from usvnet._util.spans import Spans
from usvnet.events.positions import Trajectory

import null_data
from linking import experiment_of
from simulators.tracker import TrackerEvent, write_database

MICROPHONE_CM = (25, 0, 20)
PLANTED_STYLE = "mean_freq_hz rise-fall"
URINATION, WALL_JUMP = "Urinate USV", "WallJump"
_CM_PER_PIXEL, _MIDDLE_PIXELS = 10 / 57, 256 + 208j
_USUAL_PIXELS = 650


def _series(rng, duration_s, name, n, mean_s):
    """Events that come about three at a time."""
    start_s = np.abs(rng.choice(rng.uniform(0, duration_s, n // 3 + 1), n) + rng.normal(0, 20, n))
    events = pd.DataFrame({"event": name, "start_s": start_s, "end_s": start_s + mean_s * rng.lognormal(0, 0.3, n)})
    return events.assign(actor=rng.choice(null_data.ANIMALS, n), partner="")[events.end_s < duration_s]


def _paths_cm(rng, duration_s, activity):
    """Both animals' places at each frame, as x + iy. They go about together, drift apart, and return to their nest."""

    def wander(sd, steps_s):
        return null_data.drift(rng, duration_s, sd, steps_s)(time_s) + 1j * null_data.drift(
            rng, duration_s, sd, steps_s
        )(time_s)

    time_s, nest = np.arange(0, duration_s + 1, 0.5), complex(*rng.uniform(-20, 20, 2))
    awake = np.clip(0.8 + null_data.drift(rng, duration_s, 1, (100, 600))(time_s) + activity(time_s), 0.02, 1)
    both = nest * (1 - awake) + awake * wander(15, (3, 20, 200))
    frames_s = np.arange(round(30 * duration_s)) / 30
    paths = [np.interp(frames_s, time_s, both + awake * wander(4, (2, 30))) for _ in null_data.ANIMALS]
    return [path.real.clip(-24, 24) + 1j * path.imag.clip(-24, 24) for path in paths]


def _frames(rows):
    return (30 * rows.start_s).astype(int), (30 * rows.end_s).astype(int)


def _added_calls(rng, calls, start_s, n_calls, **shifts):
    """Bursts like the cage's own but for `shifts`. Those that would run into another are dropped."""
    start_s = np.sort(start_s)
    start_s = start_s[
        (np.diff(start_s, prepend=-9) > 2) & ~Spans.union(calls.start_s, calls.end_s).touches(start_s - 1, start_s + 2)
    ]
    start_s = (start_s[:, None] + 0.1 * np.arange(n_calls)).ravel()
    added = calls.sample(len(start_s), replace=True, random_state=rng).assign(start_s=start_s, end_s=start_s + 0.04)
    return added.assign(duration_ms=40, **{trait: added[trait] + shift for trait, shift in shifts.items()})


def _plant_in_calls(rng, calls, events, nights):
    burst = (calls.start_s - calls.end_s.shift() > 0.75).cumsum()
    course = (calls.groupby(burst).cumcount() + 0.5) / calls.groupby(burst).start_s.transform("size")
    middles_s = ((calls.start_s + calls.end_s) / 2).groupby(burst).transform("first").to_numpy()
    own = events[events.event == null_data.PLANTED_EVENT]
    calls["mean_freq_hz"] -= 60 * (course - 0.5) ** 2 * (Spans.union(own.start_s, own.end_s).index(middles_s) >= 0)
    marked = {name: events.start_s[events.event == name].to_numpy() for name in (URINATION, WALL_JUMP)}
    calls = pd.concat(
        [
            calls,
            _added_calls(rng, calls, marked[URINATION] + 0.2, 6),
            _added_calls(rng, calls, marked[WALL_JUMP] + 0.2, 1, start_freq_hz=10),
        ]
    ).sort_values("start_s", ignore_index=True)
    own = events[events.event == URINATION]
    calls["mean_freq_hz"] += 10 * Spans.union(own.start_s, own.end_s).touches(calls.start_s, calls.end_s)
    # The second night keeps only its first twentieth.
    return calls[~calls.start_s.between(0.95 * nights[1][0] + 0.05 * nights[1][1], nights[1][1])]


def write_cage(folder, rng, minutes, planted=False, every_frame=False):
    """A run and its database, with three nights that take three quarters of the time.

    Planted, besides what `null_data` plants: power falls by 6 dB at twice the distance and rises with the animals'
    size, which is smaller; the second night is nearly silent; in PLANTED_EVENT bursts take PLANTED_STYLE; animals
    urinate in a corner, with high calls; and a call that starts high follows each jump.

    Unless `every_frame`, the animals are stored only at calls, at marked events, and for 3 frames every 5 s.
    """
    duration_s = 60 * minutes
    activity = null_data.drift(rng, duration_s, 0.5, steps_s=[10_000])
    events, calls = null_data.events_and_calls(rng, duration_s, activity, planted)
    marked = pd.concat(
        [_series(rng, duration_s, URINATION, minutes, 4), _series(rng, duration_s, WALL_JUMP, 2 * minutes, 0.07)]
    )
    events = pd.concat([events, marked], ignore_index=True)
    nights = [(duration_s * (8 * night + 1) / 24, duration_s * (8 * night + 7) / 24) for night in range(3)]
    paths, size = _paths_cm(rng, duration_s, activity), rng.uniform(0.4, 0.8) if planted else rng.normal(1, 0.03)
    if planted:
        calls = _plant_in_calls(rng, calls, events, nights)
        for first, last in zip(*_frames(marked[marked.event == URINATION]), strict=True):
            for path in paths:
                path[first : last + 1] = complex(-21, 21)
        x, y, height = MICROPHONE_CM
        distance_cm = np.hypot(np.abs(np.mean(paths, axis=0)[_frames(calls)[0]] - complex(x, y)), height)
        calls = calls.assign(mean_power_db=calls.mean_power_db - 20 * np.log10(distance_cm / 30) + 200 * (size - 1))

    is_stored = every_frame | (np.arange(len(paths[0])) % 150 < 3)
    is_stored[np.concatenate([_frames(calls)[0], _frames(marked)[0]])] = True
    pixels = [np.where(is_stored, np.conj(path) / _CM_PER_PIXEL + _MIDDLE_PIXELS, np.nan) for path in paths]
    ids = {"": None} | {animal: number for number, animal in enumerate(null_data.ANIMALS, 1)}
    rows = zip(events.event, *_frames(events), events.actor, events.partner, strict=True)
    rows = [
        TrackerEvent(name, first, min(last, 30 * duration_s - 1), ids[a], ids[b]) for name, first, last, a, b in rows
    ]
    rows += [TrackerEvent("night", round(30 * start_s), round(30 * end_s) - 1) for start_s, end_s in nights]
    areas = {
        number: (_USUAL_PIXELS * (size + rng.normal(0, 0.02)) * rng.normal(1, 0.08, 23)).astype(int).tolist()
        for number in (1, 2)
    }
    places = {number: np.column_stack([own.real, own.imag]) for number, own in enumerate(pixels, 1)}
    run = null_data.write_own_run(folder, {"a.wav": duration_s}, calls.drop(columns="caller"))
    return run, write_database(folder / "tracker.sqlite", rows, 0, places, mask_pixels=areas)


def experiment_and_trajectories(rng, minutes):
    """A cage with no effect, without a run folder or a database."""
    activity = null_data.drift(rng, 60 * minutes, 0.5, steps_s=[10_000])
    events, calls = null_data.events_and_calls(rng, 60 * minutes, activity)
    trajectories = {
        animal: Trajectory(np.arange(len(path)), np.conj(path) / _CM_PER_PIXEL + _MIDDLE_PIXELS, _CM_PER_PIXEL)
        for animal, path in zip(null_data.ANIMALS, _paths_cm(rng, 60 * minutes, activity), strict=True)
    }
    return experiment_of(calls, events.head(1), 60 * minutes), trajectories


def linked_cage(folder, rng, minutes, planted=False):
    run, database = write_cage(folder, rng, minutes, planted)
    return usvnet.link(
        run, database, offset_s=0, microphone=MICROPHONE_CM, shuffles=0, figures=False, progress=False
    ).tables


def link_every_kind(folder):
    """Runs that between them have every table of `link`: `located`, with callers, and the cages `a`, `b` and `c`."""
    rng = np.random.default_rng(0)
    null_data.linked_experiment(folder / "located", rng, 3)
    for name in "abc":
        linked_cage(folder / name, rng, 4, planted=True)
    return folder
