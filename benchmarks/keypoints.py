"""Accuracy and speed of the keypoint network, on real masks and on rendered rats that it did not learn from."""

import argparse
import sys
import time
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet._util.weights import KEYPOINT_WEIGHTS
from usvnet.behaviour.keypoints.checkpoint import load_keypoint_network
from usvnet.behaviour.keypoints.cutouts import GREY_MIDDLE
from usvnet.behaviour.keypoints.finder import NEAR_SIZES, KeypointFinder
from usvnet.behaviour.keypoints.layout import ANIMAL_STATES, BODY_POINTS, PAIR_STATES
from usvnet.training.keypoints.scenes import rendered_blobs, rendered_example
from usvnet.training.keypoints.scores import errors_in_sizes, matched_answers

from workloads import DATA

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from real_noses import REPEATS, labelled_frames, real_errors

UNSEEN_SEED, N_RENDERED = 2024, 1500
TARGET_PX = 12


def real(checkpoint: Path) -> None:
    errors = real_errors(DATA, KeypointFinder(checkpoint, "cpu"))
    print(errors.round(1).to_string(index=False))
    print(f"\nReal masks of 384 px. Median nose error, and noses within {TARGET_PX} px:")
    subsets = {
        "All labels": errors,
        "Sleepers once": errors[~errors["clip"].isin(REPEATS)],
        "On a nose": errors[errors.is_on_nose],
    }
    for name, rows in subsets.items():
        scores = rows[["network", "plain_masks", "baseline"]].items()
        print(
            f"{name} ({len(rows)}):",
            "; ".join(f"{way} {px.median():.1f} px, {(px <= TARGET_PX).sum()}" for way, px in scores),
        )


def rendered(checkpoint: Path) -> None:
    blobs = islice(rendered_blobs(np.random.default_rng(UNSEEN_SEED)), N_RENDERED)
    views, examples = map(np.array, zip(*((blob.view, rendered_example(blob)) for blob in blobs), strict=True))
    network, is_pair = load_keypoint_network(checkpoint), examples["is_pair"]
    plain = examples.copy()
    plain["pixels"][:, 1] = GREY_MIDDLE
    for name, shown in (("With grey levels", examples), ("Plain masks", plain)):
        answers = matched_answers(network, shown)
        errors = errors_in_sizes(answers, shown)
        is_known, is_near = np.isfinite(errors), errors <= NEAR_SIZES
        near = pd.DataFrame(np.where(is_known, is_near, np.nan).reshape(-1, len(BODY_POINTS)), columns=BODY_POINTS)
        print(f"\n{name}: share of rendered points within a head's radius")
        print(
            near.groupby([np.repeat(1 + is_pair, 2), np.repeat(views, 2)])
            .mean()
            .round(2)
            .rename_axis(["animals", "view"])
        )
        noses = pd.DataFrame({"confidence": answers.confidence[..., 0].ravel(), "near": near.nose}).dropna()
        print(
            noses.groupby(pd.cut(noses.confidence, [0, 0.25, 0.5, 0.75, 0.9, 1.01]), observed=True)
            .near.agg(["size", "mean"])
            .round(2)
        )
        truth, said = examples["pair"][is_pair], answers.pair[is_pair].argmax(axis=1)
        print(
            pd.crosstab(
                np.take(PAIR_STATES, truth),
                np.take(PAIR_STATES, said),
                rownames=["true"],
                colnames=["said"],
                normalize="index",
            ).round(2)
        )
        acts, scores = (values[..., ANIMAL_STATES.index("actor")] for values in (examples["state"], answers.states))
        has_one = is_pair & (acts.sum(axis=1) == 1)
        print(f"One animal or two: {((answers.two > 0.5) == is_pair).mean():.0%}.")
        print(f"Kind of contact: {(truth == said).mean():.0%}.")
        print(f"The actor of the two: {(scores.argmax(axis=1) == acts.argmax(axis=1))[has_one].mean():.0%}.")


def speed(checkpoint: Path) -> None:
    finder, frames = KeypointFinder(checkpoint, "cpu"), [frame for *_, frame, _ in labelled_frames(DATA)]
    times_ms = []
    for _ in range(5):
        began = time.process_time()
        finder.find(frames)
        times_ms.append(1000 * (time.process_time() - began) / len(frames))
    print(f"\n{np.median(times_ms):.1f} ms of CPU time for each real frame of 384 px")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, rendered, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(parts)} (default: all).")
    parser.add_argument("--checkpoint", type=Path)
    options = parser.parse_args()
    for part in options.parts or parts:
        parts[part](KEYPOINT_WEIGHTS.path(options.checkpoint))
