"""What fine-tuning gains on recordings that it has not seen: the tables of docs/training.md.

In the lab with the wheel, two of the four real recordings teach and the other two test, each many times over with new
squeaks. The counts of labels include those that training holds out.

The time in the manual is with bfloat16, on idle cores (78 s of CPU time). Without it, a step takes half as long again.
"""

import argparse
import shutil
import time
from contextlib import redirect_stdout
from io import StringIO
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
import pandas as pd
import soundfile
from shifts import SHIFTS, empty_cage, write_lab

import usvnet
from usvnet.cli.app import app

from workloads import LABELLED, RATE_HZ

N_TEST_CALLS = 200
# The recipe was chosen on labs made with other seeds.
TRAINING_SEED, TEST_SEED = 11, 12


def summary(scores: pd.DataFrame) -> str:
    """Of one or several evaluations, pooled."""
    counts = scores.groupby("rule", sort=False)[["n_labelled", "n_found", "n_matched"]].sum()
    total = counts.n_labelled + counts.n_found
    f1 = " / ".join(f"{value:.3f}" for value in 2 * counts.n_matched / total)
    return f"F1 {f1}, {(total - 2 * counts.n_matched).mean():.0f} errors"


class Trainings:
    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch

    def new_path(self, name: str) -> Path:
        return Path(mkdtemp(dir=self.scratch)) / name

    def scores(self, audio: Path, labels: Path, checkpoint: Path | None) -> pd.DataFrame:
        run = usvnet.detect(audio, self.new_path("run"), checkpoint=checkpoint, progress=False)
        return run.evaluate(labels, whole=True)

    def train(self, *arguments: str | Path) -> Path:
        out, began = self.new_path("lab.pt"), time.process_time()
        words = ["train", "detector", "--accelerator", "cpu", "-o", out, *arguments]
        with redirect_stdout(StringIO()) as printed:
            app(list(map(str, words)), standalone_mode=False)
        print(*(line for line in printed.getvalue().splitlines() if "errors (p =" in line), sep="\n")
        print(f"  {time.process_time() - began:.0f} s of CPU")
        return out

    def lab(self, shift: str, n_labels: int, is_test: bool = False) -> Path:
        """Labels to train on lie in four recordings or more."""
        takes = SHIFTS[shift](np.random.default_rng(TEST_SEED if is_test else TRAINING_SEED), is_test)
        return write_lab(self.new_path(shift), takes, n_labels, -(-n_labels // 4))

    def report(self, title: str, test: Path, checkpoint: Path | None) -> None:
        real = summary(self.scores(LABELLED, LABELLED / "labels", checkpoint))
        print(f"{title}: {summary(self.scores(test, test, checkpoint))}. Plain real mice: {real}", flush=True)

    def curve(self, shift: str, sizes: list[int]) -> None:
        test = self.lab(shift, N_TEST_CALLS, is_test=True)
        self.report(f"{shift}, 0 labels", test, None)
        for n_labels in sizes:
            lab = self.lab(shift, n_labels)
            self.report(f"{shift}, {n_labels} labels", test, self.train("--audio", lab, "--labels", lab))

    def adapt(self) -> None:
        test, empty = self.lab("noise", N_TEST_CALLS, is_test=True), self.new_path("empty")
        empty.mkdir()
        for number, (samples, _) in enumerate(islice(empty_cage(np.random.default_rng(TRAINING_SEED), False), 12)):
            soundfile.write(empty / f"{number}.wav", samples, RATE_HZ, "FLOAT")
        self.report("noise, a minute of empty cage", test, self.train("--adapt", "--no-animals", "--audio", empty))
        self.report("noise, with the mice, no labels", test, self.train("--adapt", "--audio", self.lab("noise", 400)))

    def leave_one_out(self, labels: Path) -> None:
        """The recording that is scored is not given to the command at all."""
        before, after, recordings = [], [], sorted(LABELLED.glob("*.wav"))
        for left_out in recordings:
            others = self.new_path("audio")
            others.mkdir()
            for path in set(recordings) - {left_out}:
                shutil.copyfile(path, others / path.name)
            before.append(self.scores(left_out, labels, None))
            after.append(self.scores(left_out, labels, self.train("--audio", others, "--labels", labels)))
            print(f"{left_out.name}: {summary(before[-1])} -> {summary(after[-1])}", flush=True)
        print(f"Leave one out: {summary(pd.concat(before))} -> {summary(pd.concat(after))}")


def main() -> None:
    parts = [*SHIFTS, "adapt", "real"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--labels", nargs="+", type=int, default=[25, 100, 400])
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        trainings = Trainings(Path(scratch))
        for part in arguments.only:
            if part == "adapt":
                trainings.adapt()
            elif part == "real":
                trainings.leave_one_out(LABELLED / "labels")
            else:
                trainings.curve(part, arguments.labels)


if __name__ == "__main__":
    main()
