"""Every accuracy figure in the model card. Real audio and generated audio are reported apart."""

import argparse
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
from usvnet.simulate.scene import Cage, Caller, build_scene, cage_noise, call_train, random_scene, record

from workloads import DATA, LABELLED, RATE_HZ

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from signals import CALL_FREE, call_free, save

Intervals = dict[str, NDArray[np.float64]]
RECORDINGS = sorted(path.name for path in LABELLED.glob("*.wav"))
# The shipped recipe's seed is 0.
UNSEEN_SEED = 2027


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

    def shortcuts(self) -> None:
        scenes, fainter = self.folder(), self.folder()
        for index in range(200):
            rng = np.random.default_rng([UNSEEN_SEED, index])
            scene = random_scene(rng, 2.5)
            save(scenes / f"{index}.wav", record(rng, scene), scene.sample_rate_hz, "FLOAT")
        for name in RECORDINGS:
            for noise_db in (0, 6, 12):
                save(fainter / f"{noise_db}-{name}", in_more_noise(soundfile.read(LABELLED / name)[0], noise_db))
        print("SHORTCUTS\n| Audio | Exact calls | Lost | Gained | Same edges | Within 1 ms | Points over 100 Hz off |")
        for title, audio, preset in (
            ("real", LABELLED, "mouse"),
            ("fainter", fainter, "mouse"),
            ("simulated", scenes, "rat"),
        ):
            ours, exact = (self.detect(audio, preset=preset, exact=flag) for flag in (False, True))
            pairs = exact.calls.merge(ours.calls, on="file").query("start_s_x < end_s_y and start_s_y < end_s_x")
            moved_s = np.maximum((pairs.start_s_x - pairs.start_s_y).abs(), (pairs.end_s_x - pairs.end_s_y).abs())
            pairs = pairs.assign(moved_s=moved_s).sort_values("moved_s").drop_duplicates("call_id_x")
            points = pairs.merge(exact.contours, left_on="call_id_x", right_on="call_id")
            points = points.merge(
                ours.contours, left_on=["call_id_y", "time_s"], right_on=["call_id", "time_s"], suffixes=("_a", "_b")
            )
            counts = len(exact.calls), len(exact.calls) - len(pairs), len(ours.calls) - pairs.call_id_y.nunique()
            shares = (pairs.moved_s < 1e-4, pairs.moved_s < 0.0011, (points.freq_hz_a - points.freq_hz_b).abs() > 100)
            print(f"| {title} |", *(f"{count} |" for count in counts), *(f"{share.mean():.1%} |" for share in shares))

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
        for part in (bench.real_mice, bench.shortcuts, bench.real_rats, bench.false_calls, bench.contours):
            part()


if __name__ == "__main__":
    main()
