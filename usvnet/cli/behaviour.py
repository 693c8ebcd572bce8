"""The commands that label behaviour."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import usvnet
from usvnet._util.terminal import command_text
from usvnet.cli import options
from usvnet.errors import UsageError

app = Typer()
train_app = Typer()

Fps = Annotated[float | None, Option(metavar="N", help="Frames per second. Only a video knows its own.")]
Nose = Annotated[str | None, Option(metavar="PART", help="Poses: the body part that is the nose (default: guessed).")]
Centre = Annotated[str | None, Option(metavar="PART", help="Poses: likewise the centre of the body.")]
TailBase = Annotated[str | None, Option(metavar="PART", help="Poses: likewise the base of the tail.")]
Animals = Annotated[list[str] | None, Option(metavar="NAME", help="Poses: a track to use; repeat it (default: all).")]
MinConfidence = Annotated[float | None, Option(metavar="P", help="Poses: less certain points count as missing.")]
Cameras = Annotated[Path | None, Option(metavar="FILE", help="From `usvnet calibrate`, for positions in 3-D.")]
Names = Annotated[
    list[str] | None, Option("--name", metavar="NAME", help="The animals, from left to right at the start; repeat it.")
]
Pins = Annotated[Path | None, Option(metavar="FILE", help="A table of video_s, animal, side: who is where later.")]
Background = Annotated[list[Path] | None, Option(metavar="IMAGE", help="Video: the empty arena, per view.")]
KeypointModel = Annotated[Path | None, Option(metavar="FILE", help="Weights from `usvnet train keypoints`.")]
MorePaths = Annotated[list[Path] | None, Argument(hidden=True, metavar="MORE_VIEWS")]


@app.command()
def behaviour(
    out: Annotated[Path, Option("-o", "--out", metavar="OUT", help="The folder to write.")],
    more: MorePaths = None,
    video: Annotated[list[Path] | None, Option(metavar="F", help="Video from a fixed camera; one per view.")] = None,
    masks: Annotated[list[Path] | None, Option(metavar="DIR", help="Masks or masked frames; one per view.")] = None,
    poses: Annotated[list[Path] | None, Option(metavar="F", help="From DeepLabCut, SLEAP or Anipose.")] = None,
    fps: Fps = None,
    offset_s: Annotated[float | None, Option(metavar="S", help="The time at which the video starts.")] = None,
    checkpoint: Annotated[Path | None, Option(metavar="FILE", help="A model from `usvnet train behaviour`.")] = None,
    config: options.Config = None,
    cameras: Cameras = None,
    names: Names = None,
    pins: Pins = None,
    trust_names: Annotated[
        bool, Option("--trust-names", help="Poses: the tracker tells the animals apart by their looks.")
    ] = False,
    px_per_cm: Annotated[float | None, Option(metavar="N", help="Poses: the scale on the floor.")] = None,
    by_body_length: Annotated[
        bool, Option("--by-body-length", help="Poses: fit the thresholds to the animals' size, as for rats.")
    ] = False,
    contacts: Annotated[bool, Option("--contacts", help="Poses: add nose contact, pouncing and pinning.")] = False,
    nose: Nose = None,
    centre: Centre = None,
    tail_base: TailBase = None,
    animal: Animals = None,
    min_confidence: MinConfidence = None,
    window_s: Annotated[float | None, Option(metavar="S", help="Video, masks: the time that gets one label.")] = None,
    run: Annotated[
        Path | None, Option("--run", metavar="RUN", help="Video, masks: label only this run's calls.")
    ] = None,
    file: Annotated[str | None, Option(metavar="NAME", help="Which recording of that run was filmed.")] = None,
    coat: Annotated[str | None, Option(metavar="any|dark|light", help="Video: the animals against the floor.")] = None,
    background: Background = None,
    keypoint_model: KeypointModel = None,
    outlines_only: Annotated[
        bool, Option("--outlines-only", help="Video, masks: no body points, names or kinds of contact.")
    ] = False,
    device: options.Device = "auto",
    overlay_video: Annotated[bool, Option("--overlay-video", help="Also write a film of the outlines.")] = False,
    save_contacts: Annotated[bool, Option("--save-contacts", help="Also write contact images to train on.")] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Label behaviour from video, masks or poses.

    Writes events.csv, for `usvnet link`, and an ethogram.
    """
    flags = options.given(locals(), "more", "animal")
    if more and not (video or masks or poses):
        raise UsageError(f"{more[0]}: put --video, --masks or --poses before it.")

    from usvnet.behaviour.ethogram import covered_s

    views = {kind: flags[kind] + (more or []) for kind in ("video", "masks", "poses") if kind in flags}
    events = usvnet.label_behaviour(animals=animal, **flags | views)
    for event, rows in events.groupby("event"):
        print(f"{covered_s(rows):10,.2f} s  {event}")
    print(f"{len(events):,} row(s): {out / 'events.csv'}")


@train_app.command("behaviour")
def train_behaviour(
    out: Annotated[Path, Option("-o", "--out", metavar="FILE", help="The checkpoint.")] = Path("behaviour.npz"),
    images: Annotated[Path | None, Option(metavar="DIR", help="A folder of masked frames for each contact.")] = None,
    silhouettes: Annotated[bool, Option("--silhouettes", help="Images: learn from the outlines alone.")] = False,
    poses: Annotated[
        list[Path] | None, Option(metavar="PATH", help="A folder of pose files, or one; repeat it.")
    ] = None,
    labels: Annotated[
        list[Path] | None, Option(metavar="PATH", help="Their scored behaviours (default: in the poses' folder).")
    ] = None,
    event: Annotated[
        list[str] | None, Option(metavar="NAME", help="A behaviour to learn; repeat it (default: all that can be).")
    ] = None,
    fps: Fps = None,
    nose: Nose = None,
    centre: Centre = None,
    tail_base: TailBase = None,
    animal: Animals = None,
    min_confidence: MinConfidence = None,
    config: options.Config = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Learn kinds of contact from images, or your own scored behaviours from poses.

    The scores come from images and whole recordings that were left out of training.
    """
    flags = {"fps": fps, "nose": nose, "centre": centre, "tail_base": tail_base, "animals": animal}
    flags["min_confidence"] = min_confidence
    if bool(images) == bool(poses):
        raise UsageError("Give either --images, or --poses with their --labels.")
    if images and (labels or event or config or any(value is not None for value in flags.values())):
        raise UsageError("--images takes only --silhouettes, --out and --overwrite.")
    if poses and silhouettes:
        raise UsageError("--silhouettes is for --images.")

    from usvnet.training.behaviour_scores import check_outputs_free, save_scored_model

    check_outputs_free(out, overwrite)
    if images:
        from usvnet.training.behaviour_contacts import train_contacts

        outcome, source = train_contacts(images, silhouettes), "--masks DIR"
    else:
        from usvnet.behaviour.settings import PoseSettings, chosen_settings
        from usvnet.training.behaviour_poses import train_on_poses

        settings = chosen_settings(PoseSettings, "--poses", config, flags)
        outcome, source = train_on_poses(poses or [], labels or [], event or [], settings), "--poses F"
    save_scored_model(outcome, out)
    print(outcome.summary())
    print(
        f"Use it with: {command_text(['behaviour', *source.split(), '--fps', 'N', '-o', 'OUT', '--checkpoint', out])}"
    )
