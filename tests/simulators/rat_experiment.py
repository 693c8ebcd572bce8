"""A scripted encounter of two rats as ARBUR's rig would record it: two side views, and four microphones."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
import yaml
from numpy.typing import NDArray

from usvnet.behaviour.keypoints.layout import BODY_POINTS
from usvnet.behaviour.roles import PINNING
from usvnet.simulate.calls import REPERTOIRES
from usvnet.simulate.rats.appearance import random_coat, random_light, shaded, smooth_noise
from usvnet.simulate.rats.body import HEAD, NOSE
from usvnet.simulate.rats.render import Pinhole, render
from usvnet.simulate.signals import pick

from simulators.footage import write_video
from simulators.rat_encounters import ANIMALS, FPS, RatEncounter
from simulators.realistic_arena import Head, RealisticArena, draw_rat_call, record_calls

# 60 degrees apart, as in the paper.
CAMERAS = {
    name: Pinhole.looking_at((side * 0.4, -0.69, 0.2), (0, 0, 0.08), 500, (400, 288))
    for name, side in (("left", -1), ("right", 1))
}
# ARBUR's barrel, and the same with foam on the wall and quieter bedding.
BARREL, LINED = RealisticArena(), RealisticArena(lined_above_m=0, bedding_reflection=0.3, tail_db=-25)
ALARM_KIND = "alarm"
_APPETITIVE = {kind: weight for kind, weight in REPERTOIRES["rat"].items() if kind != ALARM_KIND}
_CLOTH, _GRAIN, _NOISE, _N_NOISES = 35, 6, 2, 7
# Breathing moves the head of a rat that lies still.
_SLOWEST_HEAD_M_S = 0.003
_ALARM_BURSTS = 0.15


def side_view(encounter: RatEncounter, camera: Pinhole) -> Iterator[NDArray]:
    """Grey frames of white rats before a dark cloth."""
    rng, shape = np.random.default_rng(0), camera.size_px[::-1]
    coats, light = [random_coat(rng) for _ in ANIMALS], random_light(rng)
    cloth = _CLOTH + _GRAIN * smooth_noise(rng, shape, 3)
    noises = _NOISE * rng.standard_normal((_N_NOISES, *shape), np.float32)
    for frame in range(len(encounter.poses)):
        rendering = render(encounter.bodies(frame), camera)
        grey = np.where(rendering.mask, 60 + 195 * shaded(rendering, coats, light), cloth)
        yield np.clip(grey + noises[frame % _N_NOISES], 0, 255).astype(np.uint8)


def write_views(folder: Path, encounter: RatEncounter) -> list[Path]:
    return [
        write_video(folder / f"{name}.mp4", side_view(encounter, camera), count(0, 1 / FPS), FPS)
        for name, camera in CAMERAS.items()
    ]


def write_array(path: Path) -> Path:
    cameras = [{key: getattr(each, key) for key in ("camera_matrix", "rvec", "tvec_m")} for each in CAMERAS.values()]
    room = {"temperature_c": 25, "source_height_m": 0.05, "arena_radius_m": BARREL.radius_m + 0.01}
    path.write_text(yaml.safe_dump({"microphones_m": BARREL.microphones_m.tolist(), **room, "cameras": cameras}))
    return path


def _heads(encounter: RatEncounter, frame: int) -> list[Head]:
    before, now = encounter.points_m[[frame - 1, frame]]
    speeds = np.linalg.norm(now[:, NOSE] - before[:, NOSE], axis=1) * FPS
    ahead = now[:, NOSE] - now[:, HEAD]
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
    return list(map(Head, now[:, NOSE], ahead, speeds.clip(_SLOWEST_HEAD_M_S)))


def write_calls(
    path: Path, encounter: RatEncounter, rng: np.random.Generator, pinned_alarm: bool, arena: RealisticArena = LINED
) -> pd.DataFrame:
    """Write the four channels, and return the calls' `start_s, end_s, kind, caller, behaviour, role`.

    Either rat gives bursts of 50 kHz calls, whatever it does. With `pinned_alarm`, a rat gives 22 kHz calls instead
    when, and only when, it is pinned. Without, some bursts are of 22 kHz calls, again whatever the rats do.
    """
    calls, rows, heads, time_s = [], [], [], 0.5
    while time_s < encounter.duration_s - 1.5:
        caller, is_alarm = int(rng.integers(2)), not pinned_alarm and rng.random() < _ALARM_BURSTS
        for _ in range(rng.geometric(1 / 3)):
            frame = round(time_s * FPS)
            if pinned_alarm:
                is_alarm = {*encounter.behaviours[frame : frame + FPS // 2]} == {PINNING}
                is_alarm &= encounter.actors[frame] != ANIMALS[caller]
            call = draw_rat_call(rng, ALARM_KIND if is_alarm else pick(rng, _APPETITIVE))
            if time_s + call.duration_s > encounter.duration_s - 0.6:
                break
            frame = round((time_s + call.duration_s / 2) * FPS)
            actor = encounter.actors[frame]
            role = actor and ("actor" if actor == ANIMALS[caller] else "partner")
            rows.append((time_s, time_s + call.duration_s, call.kind, caller, encounter.behaviours[frame], role))
            calls.append(call)
            heads.append(_heads(encounter, frame))
            time_s += call.duration_s + rng.uniform(0.1, 0.2)
        time_s += rng.exponential(0.5)
    truth = pd.DataFrame(rows, columns=["start_s", "end_s", "kind", "caller", "behaviour", "role"])
    samples = record_calls(rng, arena, encounter.duration_s, calls, truth.start_s, heads, truth.caller)
    soundfile.write(path, samples.T, arena.sample_rate_hz, "PCM_16")
    return truth.assign(caller=np.array(ANIMALS)[truth.caller])


def true_animals(encounter: RatEncounter, folder: Path) -> pd.DataFrame:
    """Frame, name: the rat that lies under that name's points in the first view of the folder's keypoints.csv."""
    points = pd.read_csv(folder / "keypoints.csv")
    view, names = points.view.iloc[0], sorted(points.animal.unique())
    places = pd.MultiIndex.from_product([range(len(encounter.poses)), names, BODY_POINTS])
    found = points[points.view == view].set_index(["frame", "animal", "point"])[["x_px", "y_px"]].reindex(places)
    true_px = CAMERAS[view].project(encounter.points_m)
    found_px = found.to_numpy().reshape(true_px.shape)
    straight, crossed = (
        np.nansum(np.linalg.norm(found_px - own, axis=-1), axis=(1, 2)) for own in (true_px, true_px[:, ::-1])
    )
    return pd.DataFrame(np.where((crossed < straight)[:, None], ANIMALS[::-1], ANIMALS), columns=names)


def scored_frames(encounter: RatEncounter, events: pd.DataFrame, animals: pd.DataFrame) -> pd.DataFrame:
    """Each frame's `true` and `found` behaviour, its true `bout`, and its `actor`: `right`, `wrong` or `empty`.

    `animals` is as `true_animals` gives it. An actor is judged where the behaviour is right and has one.
    """
    times_s = np.arange(len(encounter.poses)) / FPS
    found = events.iloc[np.searchsorted(events.start_s, times_s + 1e-6) - 1].reset_index(drop=True)
    frames = pd.DataFrame({"true": encounter.behaviours, "found": found.event})
    named = np.select([found.actor == name for name in animals], [animals[name] for name in animals], "")
    verdicts = np.select([named == "", named == encounter.actors], ["empty", "right"], "wrong")
    is_judged = (frames.true == frames.found) & (np.array(encounter.actors) != "")
    return frames.assign(actor=np.where(is_judged, verdicts, ""), bout=frames.true.ne(frames.true.shift()).cumsum())
