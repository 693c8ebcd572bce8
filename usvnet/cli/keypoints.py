"""The command that trains the keypoint network."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from usvnet._util.terminal import command_text
from usvnet.cli import options
from usvnet.errors import UsageError

if TYPE_CHECKING:
    from usvnet.training.keypoints.fine_tuning import KeypointTrial

train_app = Typer()


def _print_trial(trial: "KeypointTrial") -> None:
    place = "at the end of" if trial.shares_videos else "from"
    print(f"Held out from training: {trial.n_frames:,} frames {place} {', '.join(trial.held_out)}")
    print(f"{'':18}  Median error (px)  Within a head's radius\n{'':10}  labels     before  after    before  after")
    for point, row in trial.scores.iterrows():
        print(
            f"{point:10}  {row.labels:6.0f}     {row.median_px_before:6.1f} {row.median_px_after:6.1f}    "
            f"{row.near_before:6.0%} {row.near_after:6.0%}"
        )
    if trial.shares_videos:
        print("With so few videos, the start of each was learned from. Other videos may score lower.")


@train_app.command("keypoints")
@options.with_flags
def train_keypoints(
    labels: Annotated[
        list[Path] | None,
        Argument(metavar="LABELS", help="A DeepLabCut project, its CollectedData files, or SLEAP's .slp files."),
    ] = None,
    out: options.CheckpointOut = Path("keypoints.pt"),
    point: Annotated[
        list[str] | None, Option(metavar="POINT=PART", help="Your name for a point, as in nape=neck; may be repeated.")
    ] = None,
    masks: Annotated[Path | None, Option(metavar="DIR", help="Your segmenter's masks of the labelled frames.")] = None,
    background: Annotated[Path | None, Option(metavar="IMAGE", help="The empty arena.")] = None,
    coat: Annotated[str | None, Option(metavar="any|dark|light", help="The animals against the floor.")] = None,
    from_scratch: options.FromScratch = False,
    checkpoint: options.StartingWeights = None,
    epochs: options.Epochs = None,
    config: options.Recipe = None,
    *,
    hardware_flags: options.HardwareFlags,
    overwrite: options.Overwrite = False,
) -> None:
    """Fine-tune the keypoint network on frames labelled in DeepLabCut or SLEAP.

    New weights are written only if they are better on held-out frames. After an interruption, run the same command
    again to resume.
    """
    if from_scratch and (labels or checkpoint or point or masks or background or coat):
        raise UsageError("--from-scratch learns from rendered rats alone; it takes no labels, images or checkpoint.")
    if not (from_scratch or labels):
        raise UsageError("Give a DeepLabCut project, its CollectedData files, or SLEAP's .slp files.")
    if masks and (background or coat):
        raise UsageError("--background and --coat are for finding outlines, which --masks gives already.")

    from usvnet.behaviour.settings import VideoSettings, chosen_settings
    from usvnet.training.keypoints.labels import read_labels
    from usvnet.training.keypoints.outlining import Outlining

    outlining = Outlining(chosen_settings(VideoSettings, "these frames", None, {"coat": coat}), masks, background)
    videos = read_labels(labels) if labels else []

    from usvnet.training.fitting import Hardware
    from usvnet.training.keypoints.fine_tuning import train_on_labels
    from usvnet.training.keypoints.fit import train_on_rendered
    from usvnet.training.keypoints.recipe import KeypointLabRecipe, KeypointRecipe
    from usvnet.training.recipe import load_recipe

    hardware = Hardware(**hardware_flags.keywords())
    if videos:
        recipe = load_recipe(KeypointLabRecipe, config, epochs)
        trial = train_on_labels(videos, point or [], outlining, checkpoint, recipe, hardware, out, overwrite)
        if trial is None:
            return
        _print_trial(trial)
        if not trial.is_better:
            written = (
                "They were written all the same, as the recipe asks" if trial.is_written else f"{out} was not written"
            )
            print(f"The new weights are no better. {written}. Keep the old ones, or label more frames.")
            return
    elif not train_on_rendered(load_recipe(KeypointRecipe, config, epochs), hardware, out, overwrite):
        return
    print(f"Use it with: {command_text(['behaviour', '--video', 'FILE', '-o', 'OUT', '--keypoint-model', out])}")
