"""The folder in which the examples of the public docstrings run. Everything in it is simulated."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import soundfile

import usvnet
from usvnet.simulate.demo import write_demo
from usvnet.simulate.study import write_session

from arrays import array_file, heard, noise
from signals import save
from simulators.encounters import POSED
from simulators.footage import deeplabcut_table
from simulators.stick_animals import POSTS_M, known_points

_PAIRS = ("control-1", "control-2", "mutant-1", "mutant-2")
_PAIR_S = 5
_NOSES_M = {"left": (-0.15, 0.05, 0.03), "right": (0.1, -0.12, 0.03)}


def _pairs():
    study = "experiments:\n"
    for pair in _PAIRS:
        recording = Path("recordings", f"{pair}.wav")
        write_session(pair, recording, Path("unused.csv"))
        samples, rate_hz = soundfile.read(recording, dtype="int16")
        save(recording, samples[: _PAIR_S * rate_hz], rate_hz)
        usvnet.detect(recording, f"runs/{pair}")
        study += f"  - {{run: runs/{pair}, pair: {pair}, group: {pair[:-2]}}}\n"
    Path("study.yaml").write_text(study)
    Path("animals.csv").write_text("File,Pair,Group\n" + "".join(f"{pair}.wav,{pair},{pair[:-2]}\n" for pair in _PAIRS))
    # No example reads these figures, which take most of the time.
    with patch("usvnet.repertoire.results.save_figure"):
        usvnet.cluster(usvnet.detect("recordings", "results"), method="arbur", counts=(1, 1, 2, 1, 1))


def _mouse():
    for path in write_demo(Path()):
        path.rename(path.with_stem("mouse"))
    Path("events.csv").write_text("event,start_s,end_s\ncontact,0,3\nfollow,3,6\nrest,6,10\n")
    calls = pd.read_csv("mouse.csv")[["start_s", "end_s"]]
    is_long = calls.end_s - calls.start_s > (calls.end_s - calls.start_s).median()
    calls.assign(label=np.where(is_long, "long", "brief")).to_csv("mouse-types.csv", index=False)
    usvnet.import_calls("mouse-types.csv", "mouse.wav", "reviewed")
    usvnet.link(usvnet.detect("mouse.wav", "mouse"), "events.csv", shuffles=100, figures=False)


def _array():
    calls = (heard(np.array(nose), start_s, 1) for start_s, nose in zip((0.2, 0.6), _NOSES_M.values(), strict=True))
    save(Path("array.wav"), (noise(1) + sum(calls)).T)
    rows = [(frame / 25, animal, *nose) for frame in range(25) for animal, nose in _NOSES_M.items()]
    pd.DataFrame(rows, columns=["time_s", "animal", "x_m", "y_m", "z_m"]).to_csv("noses.csv", index=False)
    Path("scored").mkdir()
    Path("scored/noses.csv").write_text(Path("noses.csv").read_text())
    Path("scored/events.csv").write_text("event,start_s,end_s,actor,partner\npinning,0,1,left,right\n")
    usvnet.locate("array.wav", "array", array=array_file(Path("array.yaml")), noses="noses.csv")


def fill_working_folder():
    _pairs()
    _mouse()
    _array()
    known_points(POSTS_M).to_csv("points.csv", index=False)
    deeplabcut_table(POSED["side by side"].points(30) * [8, -8] + [160, 440]).to_csv("poses.csv")
    Path("contours.csv").write_text(
        "#,Duration (s),start time,end time,Pf (0ms),Pf (10ms),Pf (20ms),Pf (30ms)\n"
        "1,0.03,1.00,1.03,60000,60100,60000,60100\n"
        "2,0.03,2.00,2.03,60000,63000,66000,69000\n"
    )
