"""Labelling behaviour from masks, video or poses."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from usvnet._util.files import AnyPath, as_path, as_paths
from usvnet.api.keywords import given, takes_settings
from usvnet.api.run import Run, store_of
from usvnet.behaviour.workflow import SETTINGS_OF_SOURCE, label_recording

Paths = AnyPath | Sequence[AnyPath] | None


@takes_settings
def label_behaviour(
    out: AnyPath,
    *,
    video: Paths = None,
    masks: Paths = None,
    poses: Paths = None,
    checkpoint: AnyPath | None = None,
    config: AnyPath | None = None,
    run: Run | AnyPath | None = None,
    file: str | None = None,
    background: Paths = None,
    cameras: AnyPath | None = None,
    names: Sequence[str] | None = None,
    pins: AnyPath | None = None,
    keypoint_model: AnyPath | None = None,
    device: str = "auto",
    overlay_video: bool = False,
    save_contacts: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    fps: float | None = None,
    offset_s: float | None = None,
    nose: str | None = None,
    centre: str | None = None,
    tail_base: str | None = None,
    animals: Sequence[str] | None = None,
    px_per_cm: float | None = None,
    by_body_length: bool | None = None,
    trust_names: bool | None = None,
    contacts: bool | None = None,
    landmarks: Sequence[Mapping[str, Sequence[float]]] | None = None,
    nose_height_m: float | None = None,
    min_confidence: float | None = None,
    max_gap_s: float | None = None,
    rules: Mapping[str, float] | None = None,
    outlines_only: bool | None = None,
    window_s: float | None = None,
    smallest_blob: float | None = None,
    still_sizes_per_s: float | None = None,
    follow_sizes_per_s: float | None = None,
    follow_sizes: float | None = None,
    follow_degrees: float | None = None,
    min_likelihood: float | None = None,
    min_votes: float | None = None,
    frame_numbers: Literal["names", "order"] | None = None,
    coat: Literal["any", "dark", "light"] | None = None,
    contrast: float | None = None,
    regions: Sequence[Sequence[int]] | None = None,
    working_px: int | None = None,
) -> pd.DataFrame:
    """Label one recording, given as `video`, `masks` or `poses`, and write its events and ethogram.

    A setting that is None is taken from `config`, or else has its default. One that names a kind of input is refused
    for the others. A size is the square root of one animal's area in the picture: about half its length.

    Args:
        out: The folder to write.
        video: A video from a fixed camera, or one for each view.
        masks: A folder of masks or masked frames, or one for each view.
        poses: A file from DeepLabCut or SLEAP. With `cameras`, one for each view, or Anipose's 3-D tables.
        checkpoint: A model from `usvnet train behaviour`.
        config: A YAML file of settings, which these keywords override.
        run: Label only the frames of this run's calls, with one event for each call. Not for poses.
        file: Which of that run's recordings was filmed, if it has several.
        background: A picture of the empty arena for each video.
        cameras: What `calibrate` wrote, or an array file with `cameras`. Two views then give positions in metres.
        names: The animals, from left to right in the first view when they are first apart.
        pins: A table of `video_s, animal, side`: who is on the `left` or `right` at later moments.
        keypoint_model: A keypoint network from `usvnet train keypoints`, instead of the shipped one.
        device: Where that network runs: `auto`, `cpu`, `cuda` or `mps`.
        overlay_video: Also write a film of the outlines.
        save_contacts: Also write masked frames of contacts, to sort into classes for training.
        overwrite: Replace another recording's results, or tables that were edited.
        progress: Show progress on standard error.
        fps: Frames per second. Only a video knows its own.
        offset_s: The time at which the video starts (default: 0).
        nose, centre, tail_base: Poses: the names of these body parts. By default they are guessed.
        animals: Poses: the tracks to use. By default, all.
        px_per_cm: Poses: the scale on the floor. Without it, the animals' length counts as a mouse's.
        by_body_length: Poses: fit the thresholds to the animals' size, as for rats and pups (default: False).
        contacts: Poses: add nose contact and, given left and right points, pouncing and pinning (default: False).
        trust_names: Poses: the first view's tracker tells the animals apart by their looks (default: False).
        landmarks: Poses: three or more places on the floor, each as `{"px": (x, y), "m": (x, y)}`, in the picture and
            in the microphone array's frame. They give the scale, and the noses.csv that `locate` takes.
        nose_height_m: Poses: the height of all noses, needed with `landmarks`.
        min_confidence: Poses: less certain points count as missing (default: 0.5).
        max_gap_s: Poses: gaps up to this long are bridged by a straight line (default: 0.2).
        rules: Poses: thresholds of the events, such as `{"contact_cm": 4}`. behaviour.json lists them all.
        outlines_only: Video, masks: find no body points. All contacts are then `contact`, and actors are named by
            their place or coat (default: False).
        window_s: Video, masks: the time that gets one label (default: 0.5).
        smallest_blob: Video, masks: a blob under this share of the largest one's area is no animal (default: 0.1).
        still_sizes_per_s: Video, masks: slower animals are still (default: 0.05).
        follow_sizes_per_s: Video, masks: the speed that both must exceed in following (default: 1).
        follow_sizes: Video, masks: the distance that they must keep within (default: 6).
        follow_degrees: Video, masks: how far their directions may differ (default: 45).
        min_likelihood: Video, masks: how sure the contact model must be for a frame to vote (default: 0.8).
        min_votes: Video, masks: the probability, or share of votes, that a kind of contact needs (default: 0.5).
        frame_numbers: Masks: read from the files' `names`, or successive in their `order` (default: names).
        coat: Video: whether the animals are `dark` or `light` against the floor, or `any` (default: any).
        contrast: Video: their least difference from the floor, in grey levels. By default it is estimated.
        regions: Video: the `(left, top, right, bottom)` to use of each view, in pixels. By default, all of it.
        working_px: Video: it is shrunk until its longer side is at most this (default: 400).

    Returns:
        `event, start_s, end_s, actor, partner, confidence`; with `run` also `call_id`, and where usvnet keeps the
        animals' names `identity_confidence`.

    Raises:
        UsageError: A path or a setting is wrong.
        InputError: The input cannot be read. If only some frames cannot, the rest has been labelled and written.

    Example:
        >>> events = usvnet.label_behaviour("labelled", poses="poses.csv", fps=30, px_per_cm=8)
        >>> "Side by side Contact" in set(events.event)
        True
    """
    return label_recording(
        Path(out),
        {"video": as_paths(video), "masks": as_paths(masks), "poses": as_paths(poses)},
        given(locals(), *SETTINGS_OF_SOURCE.values()),
        config=as_path(config),
        checkpoint=as_path(checkpoint),
        run=store_of(run) if run else None,
        file=file,
        background=as_paths(background),
        cameras=as_path(cameras),
        names=names,
        pins=as_path(pins),
        keypoint_model=as_path(keypoint_model),
        device=device,
        overlay_video=overlay_video,
        save_contacts=save_contacts,
        overwrite=overwrite,
        progress=progress,
    )
