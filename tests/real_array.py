"""ARBUR's four-channel clips. Their callers are that program's output, and not the truth."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

import usvnet
from usvnet.localisation.array import read_array
from usvnet.localisation.assignment import AssignmentSettings, Location, assign
from usvnet.localisation.masking import Sound
from usvnet.localisation.response import pair_responses
from usvnet.localisation.search import Plane, Steering

from detecting import CPU


def clips_with_noses(folder: Path) -> dict[str, tuple[str, dict[str, np.ndarray]]]:
    """By file name, ARBUR's caller and both noses."""
    clips = pd.read_csv(folder / "clips.csv", index_col="clip")
    return {
        f"{name}.wav": (
            str(clip.arbur_caller),
            {animal: np.array([clip[f"nose{animal}_{axis}_m"] for axis in "xyz"]) for animal in "12"},
        )
        for name, clip in clips.iterrows()
    }


def locate_clips(folder: Path, scratch: Path) -> usvnet.Run:
    rows = [
        (file, time_s, animal, *nose_m)
        for file, (_, noses_m) in clips_with_noses(folder).items()
        for time_s in np.arange(0, 1, 0.04)
        for animal, nose_m in noses_m.items()
    ]
    noses = scratch / "noses.csv"
    pd.DataFrame(rows, columns=["file", "time_s", "animal", "x_m", "y_m", "z_m"]).to_csv(noses, index=False)
    array = folder / "array.yaml"
    return usvnet.locate(folder / "audio", scratch / "run", array=array, noses=noses, preset="rat", progress=False)


def longest_calls(run: usvnet.Run) -> pd.DataFrame:
    """Each clip's longest call with its location, by file name."""
    return run.calls.merge(run.locations).sort_values("duration_ms").groupby("file").tail(1).set_index("file")


def longest_sounds(folder: Path, run: usvnet.Run) -> dict[str, Sound]:
    sounds = {}
    for file, call in longest_calls(run).iterrows():
        channels = [soundfile.read(path, dtype="float32") for path in sorted(folder.glob(f"audio/ch*/{file}"))]
        cells = run.masks.loc[run.masks.call_id == call.call_id, ["time_s", "low_freq_hz", "high_freq_hz"]]
        samples = np.array([samples for samples, _ in channels])
        sounds[file] = Sound(samples, channels[0][1], call.start_s, call.end_s, cells.to_numpy(float))
    return sounds


def located(sound: Sound, steering: Steering, noses_m: dict[str, np.ndarray] | None) -> Location:
    responses = pair_responses(sound, steering.array.longest_delay_s, CPU)
    return assign(partial(Plane, steering, responses), noses_m, steering.array, AssignmentSettings())


def agreement(folder: Path, sounds: dict[str, Sound], with_noses: bool = True) -> tuple[int, float]:
    """How often the caller is ARBUR's, and the median distance to that nose. Without noses, the nearer counts."""
    steering, n_same, distances_m = Steering(read_array(folder / "array.yaml"), CPU), 0, []
    for file, (caller, noses_m) in clips_with_noses(folder).items():
        found = located(sounds[file], steering, noses_m if with_noses else None)
        apart_m = {animal: np.linalg.norm(found.estimate.position_m[:2] - at[:2]) for animal, at in noses_m.items()}
        n_same += (found.caller if with_noses else min(apart_m, key=apart_m.get)) == caller
        distances_m.append(apart_m[caller])
    return n_same, float(np.median(distances_m))
