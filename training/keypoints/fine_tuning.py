"""Training the keypoint network further on a lab's labels, and checking on other frames that it gained."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from usvnet._util.arrays import Flags
from usvnet._util.weights import KEYPOINT_WEIGHTS
from usvnet.audio import fingerprint
from usvnet.behaviour.keypoints.checkpoint import load_keypoint_network, save_keypoint_network
from usvnet.behaviour.keypoints.finder import NEAR_SIZES
from usvnet.behaviour.keypoints.layout import BODY_POINTS
from usvnet.behaviour.keypoints.network import KeypointNetwork
from usvnet.errors import InputError
from usvnet.training.fitting import Hardware, TrainingFolder
from usvnet.training.keypoints.examples import BLOB_EXAMPLE
from usvnet.training.keypoints.fit import rendered_examples
from usvnet.training.keypoints.labels import LabelledVideo
from usvnet.training.keypoints.module import KeypointModule
from usvnet.training.keypoints.outlining import Outlining, labelled_blobs, outlined_frames
from usvnet.training.keypoints.point_names import as_body_points, parts_of_points
from usvnet.training.keypoints.recipe import KeypointLabRecipe
from usvnet.training.keypoints.scores import errors_in_sizes, matched_answers

log = logging.getLogger("usvnet")

FEWEST_FRAMES = 20
_FEWEST_USABLE = 0.5
_FEWEST_VIDEOS_TO_HOLD_OUT = 4


@dataclass(frozen=True)
class KeypointTrial:
    """The starting and the new weights on the held-out frames.

    Attributes:
        scores: For each labelled point, its count, and before and after the median error and the share that is near.
        held_out: The videos that they are from.
        shares_videos: Whether those were learned from too, up to where the held-out frames start.
    """

    scores: pd.DataFrame
    n_frames: int
    held_out: list[str]
    shares_videos: bool
    is_better: bool
    is_written: bool


def _lab_examples(
    videos: Sequence[LabelledVideo], points: Sequence[str], outlining: Outlining
) -> tuple[NDArray, pd.DataFrame]:
    """The examples, and for each the `video`'s index, the `frame` and the cutout's `side_px`."""
    examples, rows, told = [], [], []
    for at, video in enumerate(videos):
        chosen = parts_of_points(video.parts, points, video.source)
        if chosen not in told:
            told.append(chosen)
            names = ", ".join(f"{point} = {' + '.join(parts)}" for point, parts in chosen.items())
            log.info(f"{video.source}: learning {names}. Change that with --point.")
        n_animals = max(len(frame.xy_px) for frame in video.frames)
        for frame in outlined_frames(video, outlining, len(videos) == 1):
            points_px = as_body_points(frame.labels.xy_px, video.parts, chosen)
            for example, side_px in labelled_blobs(frame, points_px, n_animals, outlining.settings.smallest_blob):
                examples.append(example)
                rows.append((at, frame.labels.number, side_px))
    origins = pd.DataFrame(rows, columns=["video", "frame", "side_px"])
    n_labelled, n_usable = sum(len(video.frames) for video in videos), len(origins.drop_duplicates(["video", "frame"]))
    cause = (
        f"in {n_labelled - n_usable:,} of {n_labelled:,} frames the labels lie on no outline, or an animal lacks labels"
    )
    if n_usable < _FEWEST_USABLE * n_labelled:
        raise InputError(f"{videos[0].source}: {cause}. Give --background, --coat, or your segmenter's --masks.")
    if n_usable < n_labelled:
        log.warning(f"Left out: {cause}.")
    if n_usable < FEWEST_FRAMES:
        raise InputError(
            f"{videos[0].source}: {n_usable} usable frame(s) are too few. Label {FEWEST_FRAMES}, or better 100."
        )
    return np.array(examples, BLOB_EXAMPLE), origins


def held_out_rows(origins: pd.DataFrame, share: float, seed: int) -> Flags:
    """Whole videos if there are enough, and else the end of each: neighbouring frames are too much alike."""
    videos = origins.video.unique()
    if len(videos) >= _FEWEST_VIDEOS_TO_HOLD_OUT:
        count = np.clip(round(share * len(videos)), 1, len(videos) - 1)
        return origins.video.isin(np.random.default_rng(seed).choice(videos, count, replace=False)).to_numpy()
    frames = origins.groupby("video").frame
    return (frames.rank(method="dense") > np.maximum(1, np.floor((1 - share) * frames.transform("nunique")))).to_numpy()


def _errors(network: KeypointNetwork, examples: NDArray, side_px: NDArray) -> pd.DataFrame:
    answers = matched_answers(network, examples)
    errors = {
        "point": np.tile(BODY_POINTS, 2 * len(examples)),
        "px": (np.linalg.norm(answers.xy - examples["xy"], axis=3) * side_px[:, None, None]).ravel(),
        "sizes": errors_in_sizes(answers, examples).ravel(),
    }
    return pd.DataFrame(errors)[np.isfinite(examples["xy"][..., 0]).ravel()]


def is_better(before: pd.DataFrame, after: pd.DataFrame) -> bool:
    """By the mean error, of all points and of the noses alone. A point on the wrong end counts as one size off."""
    gains = before.sizes.clip(upper=1) - after.sizes.fillna(1).clip(upper=1)
    return bool(gains.mean() > 0 and gains[before.point == "nose"].sum() >= 0)


def _scores(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    scores = before.groupby("point").size().to_frame("labels")
    for name, errors in (("before", before), ("after", after)):
        scores[f"median_px_{name}"] = errors.px.groupby(errors.point).median()
    for name, errors in (("before", before), ("after", after)):
        scores[f"near_{name}"] = (errors.sizes <= NEAR_SIZES).groupby(errors.point).mean()
    return scores.loc[[point for point in BODY_POINTS if point in scores.index]]


def train_on_labels(
    videos: Sequence[LabelledVideo],
    points: Sequence[str],
    outlining: Outlining,
    start: Path | None,
    recipe: KeypointLabRecipe,
    hardware: Hardware,
    out: Path,
    overwrite: bool,
) -> KeypointTrial | None:
    """`points` are as for `parts_of_points`. Returns None in Lightning's extra processes."""
    work, start = TrainingFolder(out, recipe, hardware, overwrite), KEYPOINT_WEIGHTS.path(start)
    network = load_keypoint_network(start)
    examples, origins = _lab_examples(videos, points, outlining)
    is_held = held_out_rows(origins, recipe.held_out_share, recipe.seed)
    held, side_px = origins[is_held], origins.side_px[is_held].to_numpy()
    origin = {"started_from_sha256": fingerprint(start), "labels_sha256": sha256(examples.tobytes()).hexdigest()}
    work.begin(origin)
    before = _errors(network, examples[is_held], side_px)
    work.fit(KeypointModule(network, recipe, [examples[~is_held], rendered_examples(work, recipe)]))
    if not work.is_leader:
        return None
    after = _errors(network, examples[is_held], side_px)
    gained = is_better(before, after)
    if is_written := gained or not recipe.only_if_better:
        save_keypoint_network(network, recipe.model_dump() | origin, out)
    work.finish()
    return KeypointTrial(
        _scores(before, after),
        n_frames=len(held.drop_duplicates(["video", "frame"])),
        held_out=[videos[at].name for at in held.video.unique()],
        shares_videos=bool(origins.video[~is_held].isin(held.video).any()),
        is_better=gained,
        is_written=is_written,
    )
