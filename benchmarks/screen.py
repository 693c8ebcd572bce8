"""What skipping quiet stretches changes, beside what a delay of half a millisecond changes."""

import logging
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
from accuracy import UNSEEN_SEED, Intervals, three
from numpy.typing import NDArray

import usvnet
from usvnet.formats.annotations import pair_labels, read_annotations
from usvnet.measure.scoring import score_calls
from usvnet.simulate.lab import lab_recording, lab_scene

from workloads import DATA

N_SCENES, SCENE_S, DELAY_S = 300, 2.5, 0.0005

# A name, samples, their rate, the preset, and the true calls.
Case = tuple[str, NDArray[np.float64], int, str, NDArray[np.float64]]


def rooms() -> Iterator[Case]:
    with TemporaryDirectory() as folder:
        subprocess.run([sys.executable, DATA.parent / "tools" / "rooms.py", folder], check=True, capture_output=True)
        for room in sorted(path.parent for path in Path(folder).glob("*/labels")):
            names = sorted(path.name for path in (room / "audio").iterdir())
            for name, labels in pair_labels(room / "labels", names).items():
                truth = read_annotations(labels).calls[["start_s", "end_s"]].to_numpy()
                yield f"{room.name}/{name}", *soundfile.read(room / "audio" / name), "mouse", truth


def scenes() -> Iterator[Case]:
    """Every kind of call and noise that the simulator makes. Clips are left out, as nothing in them is skipped."""
    for number in range(N_SCENES):
        rng = np.random.default_rng([UNSEEN_SEED, number])
        scene = lab_scene(rng, SCENE_S)
        if len(samples := lab_recording(rng, scene)) > scene.sample_rate_hz:
            truth = np.array(sorted((call.start_s, call.end_s) for call in scene.calls)).reshape(-1, 2)
            yield str(number), samples, scene.sample_rate_hz, "rat", truth


def lone_calls() -> Iterator[Case]:
    """Real calls of other labs, each alone in hiss and near the limit of detection."""
    rng = np.random.default_rng(UNSEEN_SEED)
    for path in [*sorted((DATA / "rat-clips").glob("*.*")), *sorted((DATA / "other-labs").glob("low-calls/*"))]:
        clip, rate_hz = soundfile.read(path)
        starts, samples = np.arange(1, 8) * (len(clip) + rate_hz // 2), rng.normal(0, 1e-3, 8 * len(clip) + 4 * rate_hz)
        for start, peak in zip(starts, np.geomspace(4e-4, 4e-3, len(starts)), strict=True):
            samples[start : start + len(clip)] += clip * peak / np.abs(clip).max()
        yield path.name, samples, rate_hz, "rat", np.column_stack([starts, starts + len(clip)]) / rate_hz


def report(title: str, cases: Iterator[Case]) -> None:
    found: dict[str, Intervals] = {"exact": {}, "default": {}, "exact, delayed": {}}
    truths: Intervals = {}
    for name, samples, rate_hz, preset, truths[name] in cases:
        for way, own in found.items():
            delay = round(DELAY_S * rate_hz) * way.endswith("delayed")
            calls = usvnet.find_calls(np.roll(samples, delay), rate_hz, preset=preset, exact=way != "default").calls
            own[name] = calls[["start_s", "end_s"]].to_numpy() - delay / rate_hz
    print(f"{title}\n| Way | Calls | Of exact's, lost | Gained | Both edges within 1 ms | F1 against the truth |")
    for way, own in found.items():
        apart_s = [np.abs(found["exact"][name][:, None] - calls).max(axis=2) for name, calls in own.items()]
        n_close = sum(int((each.min(axis=1, initial=1) < 0.0011).sum()) for each in apart_s)
        n_calls, n_exact = (sum(map(len, calls.values())) for calls in (own, found["exact"]))
        n_matched = score_calls(own, found["exact"]).n_matched.iloc[0]
        row = (way, n_calls, n_exact - n_matched, n_calls - n_matched, f"{n_close / n_matched:.1%}")
        print("|", *(f"{cell} |" for cell in (*row, three(score_calls(own, truths).f1))), flush=True)


if __name__ == "__main__":
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    report("REAL MICE IN MADE ROOMS", rooms())
    report("REAL CALLS, ALONE AND FAINT", lone_calls())
    report("SIMULATED SCENES", scenes())
