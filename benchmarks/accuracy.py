"""Every accuracy figure in the model card. Real audio and generated audio are reported apart."""

import argparse
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy import signal

import usvnet
from usvnet.formats.annotations import pair_labels, read_annotations
from usvnet.measure.scoring import bootstrap_f1, score_calls
from usvnet.simulate.calls import POINTS_PER_MS, REPERTOIRES
from usvnet.simulate.room import Room
from usvnet.simulate.scene import Cage, Caller, build_scene, cage_noise, call_train

from workloads import DATA, LABELLED, RATE_HZ

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from signals import CALL_FREE, call_free, save

Intervals = dict[str, NDArray[np.float64]]
RECORDINGS = sorted(path.name for path in LABELLED.glob("*.wav"))
# The shipped recipe's seed is 0.
UNSEEN_SEED = 2027
METHODS = ("net", "usvseg")
# The counts are model-labelled from spectrograms.
OTHER_LABS: list[tuple[str, str, dict[str, Any]]] = [
    ("mouse-pup.wav", "7", {"preset": "pup"}),
    ("rat-pup.wav", "7", {"preset": "rat"}),
    ("mouse-500k", "1", {}),
    ("mouse-beside-tone.wav", "1", {}),
    ("gerbil.wav", "1", {}),
    ("low-calls", "1", {"min_freq_hz": 12_000}),
    ("low-barks", "0", {}),
    ("not-calls/click-train.wav", "0", {}),
]


def marked(folder: Path) -> Intervals:
    files = pair_labels(folder, RECORDINGS)
    return {name: read_annotations(path).calls[["start_s", "end_s"]].to_numpy() for name, path in files.items()}


def found(run: usvnet.Run) -> Intervals:
    return {name: run.calls.loc[run.calls.file == name, ["start_s", "end_s"]].to_numpy() for name in run.files.file}


def three(values: Any) -> str:
    return " / ".join(f"{value:.3f}" for value in values)


def in_more_noise(samples: NDArray[np.float64], noise_db: float) -> NDArray[np.float64]:
    hiss = np.random.default_rng(0).standard_normal(len(samples))
    return samples + hiss * np.median(np.abs(samples)) / 0.6745 * 10 ** (noise_db / 20)


class Bench:
    def __init__(self, scratch: Path, checkpoint: Path | None) -> None:
        self.scratch, self.checkpoint = scratch, checkpoint

    def folder(self) -> Path:
        return Path(mkdtemp(dir=self.scratch))

    def detect(self, audio: Path, **settings: Any) -> usvnet.Run:
        weights = {} if settings.get("method") in ("lmt", "usvseg") else {"checkpoint": self.checkpoint}
        return usvnet.detect(audio, self.folder(), progress=False, **weights, **settings)

    def changed(self, gain: float = 1, rate_hz: int = RATE_HZ, noise_db: float | None = None) -> Intervals:
        folder = self.folder()
        for name in RECORDINGS:
            samples = gain * signal.resample_poly(soundfile.read(LABELLED / name)[0], rate_hz, RATE_HZ)
            if noise_db is not None:
                samples = in_more_noise(samples, noise_db)
            save(folder / name, samples, rate_hz)
        return found(self.detect(folder))

    def real_mice(self) -> None:
        labels, run = marked(LABELLED / "labels"), self.detect(LABELLED)
        ours = found(run)
        rows = {"usvnet": ours} | {peer.name: marked(peer) for peer in sorted((LABELLED / "peers").iterdir())}
        rows["usvnet lmt"] = found(self.detect(LABELLED, method="lmt"))
        rows["usvnet lmt, 15 ms gap"] = found(self.detect(LABELLED, method="lmt", merge_gap_ms=15))
        rows["usvnet usvseg"] = found(self.detect(LABELLED, method="usvseg"))
        print("REAL MICE, F1 with 95% interval\n| Detector | 40 ms | IoU | 10 ms |")
        for name, calls in rows.items():
            scores = bootstrap_f1(calls, labels).itertuples()
            print(f"| {name} |", *(f"{row.f1:.3f} ({row.f1_low:.2f}-{row.f1_high:.2f}) |" for row in scores))
        print(
            "usvnet usvseg against USVSEG's own output:", three(score_calls(rows["usvnet usvseg"], rows["usvseg"]).f1)
        )
        print(score_calls(ours, labels).round(3).to_string(index=False))
        for name in RECORDINGS:
            print(name, three(score_calls({name: ours[name]}, {name: labels[name]}).f1))
        for threshold in (0.5, 0.7, 0.8, 0.9, 0.95):
            print(
                f"threshold {threshold}:",
                three(score_calls(found(self.detect(LABELLED, threshold=threshold)), labels).f1),
            )
        for title, change in (
            ("-20 dB", {"gain": 0.1}),
            ("300 kHz", {"rate_hz": 300_000}),
            ("384 kHz", {"rate_hz": 384_000}),
        ):
            print(f"F1 between runs, {title}:", three(score_calls(self.changed(**change), ours).f1))
        fainter = self.changed(noise_db=15)
        for name in RECORDINGS[:2]:
            row = score_calls({name: fainter[name]}, {name: ours[name]}).iloc[0]
            print(
                f"{name} in 15 dB more noise: {row.n_matched} calls move by {row.start_bias_ms}, {row.end_bias_ms} ms"
            )

    def rooms(self) -> None:
        folder = self.folder()
        subprocess.run([sys.executable, DATA.parent / "tools" / "rooms.py", folder], check=True)
        print("REAL MICE IN MADE ROOMS, F1 at 40 ms / IoU / 10 ms\n| Room | usvnet | usvnet usvseg |")
        for room in sorted(path.parent for path in folder.glob("*/labels")):
            runs = (self.detect(room / "audio", method=method) for method in METHODS)
            print(f"| {room.name} |", *(f"{three(run.evaluate(room / 'labels', whole=True).f1)} |" for run in runs))
        for preset in ("mouse", "rat"):
            counts = (len(self.detect(folder / "empty", method=method, preset=preset).calls) for method in METHODS)
            print(f"| false calls in the empty rooms, {preset} |", *(f"{count} |" for count in counts))

    def other_labs(self) -> None:
        print("OTHER LABS, calls in each file\n| Audio | Expected | usvnet | usvnet usvseg |")
        for audio, expected, settings in OTHER_LABS:
            runs = [self.detect(DATA / "other-labs" / audio, method=method, **settings) for method in METHODS]
            print(f"| {audio} | {expected} |", *(f"{' '.join(map(str, run.files.n_calls))} |" for run in runs))
            if audio == "low-calls":
                once = (run.calls.drop_duplicates("file", keep=False) for run in runs)
                counts = (calls.mean_freq_hz.between(13_000, 22_500).sum() for calls in once)
                print("| once and on the fundamental | 12 |", *(f"{count} |" for count in counts))
            if audio == "mouse-beside-tone.wav":
                print("| its end | 0.055 |", *(f"{run.calls.end_s.max():.3f} |" for run in runs))

    def real_rats(self) -> None:
        for folder in ("rat-clips", "rat-array/audio"):
            counts = self.detect(DATA / folder, preset="rat").files.n_calls
            print(
                f"REAL RATS, {folder}: a call in {(counts > 0).sum()} of {len(counts)}, several in {(counts > 1).sum()}"
            )

    def false_calls(self) -> None:
        folder = self.folder()
        for kind in CALL_FREE:
            save(folder / f"{kind}.wav", np.clip(call_free(kind, 60, UNSEEN_SEED), -1, 1))
        for preset in ("mouse", "rat"):
            files = self.detect(folder, preset=preset).files.set_index("file")
            print(f"GENERATED NOISE, {preset}: {files.n_calls.sum()} false calls in {len(files)} min", end=" ")
            print(files.n_calls[files.n_calls > 0].to_dict())

    def contours(self) -> None:
        for species in REPERTOIRES:
            folder, truth = self.folder(), {}
            for index in range(40):
                rng = np.random.default_rng([UNSEEN_SEED, index])
                room = Room.draw(rng, RATE_HZ)
                calls = truth[f"{index}.wav"] = call_train(rng, Caller.draw(rng, species), room, 2.5)
                scene = build_scene(calls, cage_noise(rng, Cage.draw(rng), room, round(2.5 * RATE_HZ)), RATE_HZ)
                save(folder / f"{index}.wav", scene.mix(-75))
            run, errors_hz = self.detect(folder, preset=species), []
            for name, points in run.contours.merge(run.calls[["call_id", "file"]]).groupby("file"):
                for call in truth[name]:
                    at = ((points.time_s - call.onset_s) * 1000 * POINTS_PER_MS).round().astype(int)
                    own = at.between(0, len(call.heard.call.freq_hz) - 1)
                    errors_hz += list((points.freq_hz[own] - call.heard.call.freq_hz[at[own]]).abs())
            median, far = np.median(errors_hz), np.mean(np.array(errors_hz) > 5000)
            print(f"SIMULATED {species}: contour error {median:.0f} Hz (median), over 5 kHz in {far:.1%} of points")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkpoint", type=Path)
    with TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), parser.parse_args().checkpoint)
        real = (bench.real_mice, bench.rooms, bench.other_labs, bench.real_rats)
        for part in (*real, bench.false_calls, bench.contours):
            part()


if __name__ == "__main__":
    main()
