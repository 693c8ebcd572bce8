"""Accuracy, speed and memory of `usvnet behaviour`. The last two need an idle Linux or macOS.

docs/behaviour.md and docs/poses.md have the main results. On the real masks, the one pinning has a probability of only
0.59, and becomes `still` from a limit of 0.08 sizes/s on. With outlines only, a simulated scene whose light drifts by
30% gets all six labels and their actors, and 640 x 480 video runs at 139 to 187 frames/s in 342 MB.

In the scenes of poses, jitter of 1 or 2 mm makes false oral contacts where a nose rests 1.7 mm outside the threshold.
At 120 frames/s, 1 mm blurs starts and stops by up to 0.08 s. An hour of two animals takes 5.8 s and 410 MB. F1 per
frame on the six scored recordings, in which a fifth of the points are missing:

    features              macro  social  nonsocial  aggression
    all                   0.665  0.805   0.811      0.381
    distance alone        0.532  0.637   0.712      0.246
    missing points alone  0.419  0.482   0.595      0.180

The size of the trees' leaves was tuned on them; untuned, the macro F1 is 0.628.
"""

import argparse
import logging
import sys
from itertools import count, cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from speed import timed

import usvnet
from usvnet.behaviour.settings import PoseSettings

from workloads import DATA, WORK

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from simulators.encounters import FILMED, FILMED_ACTORS, POSED, edge_errors_s
from simulators.footage import deeplabcut_table, film, write_video

FPS = 30
ARBUR = {"SL": "still", "SO": "solitary", "AP": "approaching", "FO": "following", "MA": "moving_away"}
ARBUR |= {"SNC": "nose_contact", "POU": "pouncing", "PIN": "pinning"}


def masks(folder: Path, _minutes: float) -> None:
    clips = pd.read_csv(DATA / "rat-array/clips.csv", dtype=str).set_index("clip")
    clips["arbur"] = clips.arbur_behaviour.map(ARBUR)
    for clip in clips.index:
        views = [DATA / "rat-array/masks" / clip / side for side in ("left", "right")]
        clips.loc[clip, "usvnet"] = "+".join(usvnet.label_behaviour(folder / clip, masks=views, fps=25).event)
    print(clips[["arbur", "usvnet"]], f"\nReal masks: {(clips.arbur == clips.usvnet).sum()} of {len(clips)} agree")


def scenes(folder: Path, _minutes: float) -> None:
    random = np.random.default_rng(0)
    for jitter_cm in (0, 0.05, 0.1, 0.2):
        errors = []
        for scene in POSED.values():
            points = scene.points(FPS)
            deeplabcut_table(8 * (points + random.normal(0, jitter_cm, points.shape))).to_csv(folder / "poses.csv")
            events = usvnet.label_behaviour(folder / "poses", poses=folder / "poses.csv", fps=FPS, px_per_cm=8)
            errors.append(edge_errors_s(events, scene.truth) * FPS)
        frames = pd.concat(errors)
        print(
            f"Scripted poses, jitter of {jitter_cm} cm: {(frames < 3.001).sum()} of {len(frames)} (event, actor) have "
            f"every bout within 3 frames; worst edge of those with the right bouts {frames[frames < np.inf].max():.1f}"
        )
    for name, floor, coat, drift in (("dark on light", 170, 30, -0.4), ("light on dark", 50, 170, 0.3)):
        frames_of_film = film(FILMED.points(FPS), 640, floor, (coat, coat), drift)
        video = write_video(folder / f"{name}.mp4", frames_of_film, count(0, 1 / FPS))
        events = usvnet.label_behaviour(folder / name, video=video, outlines_only=True)
        actors = [FILMED_ACTORS.get(pair, pair[1]) for pair in zip(events.event, events.actor, strict=True)]
        print(
            f"Scripted video, {name}: worst edge {edge_errors_s(events.assign(actor=actors), FILMED.truth).max():.2f} s"
        )


def learning(_folder: Path, _minutes: float) -> None:
    from usvnet.training.behaviour_poses import train_on_poses

    classes = ["social", "nonsocial", "aggression"]
    print(train_on_poses([DATA / "pose-labelled"], [], classes, PoseSettings(fps=FPS)).summary())


def video(folder: Path, minutes: float) -> None:
    frames = list(film(FILMED.points(FPS), 640, 170, (30, 30)))
    for n_frames in (round(minutes * 60 * FPS / share) for share in (30, 6)):
        path = WORK / f"encounter-{n_frames}.mp4"
        if not path.exists():
            write_video(folder / path.name, islice(cycle(frames + frames[::-1]), n_frames), count(0, 1 / FPS)).rename(
                path
            )
        seconds, megabytes = timed("behaviour", "--video", path, "--outlines-only", "-o", folder / path.stem)
        print(f"Simulated 640x480 H.264, {n_frames:,} frames: {n_frames / seconds:.0f} frames/s, {megabytes:.0f} MB")


def poses(folder: Path, minutes: float) -> None:
    lines = (DATA / "pose-labelled/12DLC.csv").read_text().splitlines()
    rows = islice(cycle(line.split(",", 1)[1] for line in lines[4:]), round(minutes * 60 * FPS))
    path = folder / "long.csv"
    path.write_text("\n".join([*lines[:4], *(f"{number},{row}" for number, row in enumerate(rows))]))
    seconds, megabytes = timed("behaviour", "--poses", path, "--fps", FPS, "--px-per-cm", 22, "-o", folder / "long")
    print(f"Real tracks repeated to {minutes:g} min: {seconds:.1f} s, {megabytes:.0f} MB")


def main() -> None:
    parts = {part.__name__: part for part in (masks, scenes, learning, video, poses)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--minutes", type=float, default=60, help="of poses; the videos last a 30th and a 6th of it")
    options = parser.parse_args()
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    WORK.mkdir(parents=True, exist_ok=True)
    for name in options.parts:
        with TemporaryDirectory(dir=WORK) as folder:
            parts[name](Path(folder), options.minutes)


if __name__ == "__main__":
    main()
