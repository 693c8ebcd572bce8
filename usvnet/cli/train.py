"""The commands that train models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from usvnet._util.terminal import command_text
from usvnet.cli import options
from usvnet.cli.results import print_scores
from usvnet.errors import UsageError

if TYPE_CHECKING:
    from usvnet.training.fine_tuning import FineTuningResult
    from usvnet.training.validation import DetectorTrial

app = Typer(no_args_is_help=True, help="Train a model on your own data.", rich_markup_mode=None)

_MOST_NAMED = 8


def _print_use(checkpoint: Path) -> None:
    print(f"Use it with: {command_text(['detect', 'FOLDER', '-o', 'RUN', '--checkpoint', checkpoint])}")


_RUN_LIMITS = ("min_freq_hz", "max_freq_hz", "min_duration_ms", "max_duration_ms", "merge_gap_ms")


def _print_trial(subject: str, trial: "DetectorTrial", is_kept: bool) -> None:
    verdict = ("Kept" if is_kept else "Not kept") + (f": {trial.objection}" if trial.objection else "")
    print(f"  {subject}: {trial.errors_before:.0f} -> {trial.errors_after:.0f} errors (p = {trial.p:.2g}). {verdict}.")


def _print_choice(result: "FineTuningResult") -> None:
    print(f"Cross-validation between {'parts of a recording' if result.folds_share_a_recording else 'recordings'}:")
    if result.edge_offsets and result.offsets_trial:
        subject = "Starts moved by {:+g} ms and ends by {:+g} ms".format(*result.edge_offsets)
        _print_trial(subject, result.offsets_trial, result.has_new_offsets)
    _print_trial("New weights", result.weights_trial, result.has_new_weights)


def _print_held_out(result: "FineTuningResult") -> None:
    names = [f"the end of {name}" if name in result.shared else name for name in result.held_out]
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    print(f"Held out from training: {', '.join(names[:_MOST_NAMED])}{more}")
    for title, scores in (("Before", result.before), ("After", result.after)):
        print(f"{title}:")
        print_scores(scores)
    if result.shared:
        print("With so few recordings, the start of each was learned from. Other recordings may score lower.")
    if result.after.f1.mean() < result.before.f1.mean():
        print("The held-out scores fell. Label another recording and compare with `usvnet evaluate` before you switch.")


@app.command()
@options.with_flags
def detector(
    run: Annotated[
        Path | None, Argument(metavar="RUN", help="A run corrected in `usvnet serve`, in place of --labels.")
    ] = None,
    out: options.CheckpointOut = Path("detector.pt"),
    audio: Annotated[Path | None, Option(metavar="DIR", help="The recordings; or RUN's, if moved.")] = None,
    labels: Annotated[Path | None, Option(metavar="DIR", help="Onsets and offsets of the calls in them.")] = None,
    whole: options.Whole = False,
    from_s: options.FromS = None,
    to_s: options.ToS = None,
    adapt: Annotated[bool, Option("--adapt", help="Learn the room from recordings without labels.")] = False,
    no_animals: Annotated[
        bool, Option("--no-animals", help="With --adapt: the cage was empty, so all that is found is noise.")
    ] = False,
    trust_unreviewed: Annotated[
        bool, Option("--trust-unreviewed", help="In RUN's corrected recordings, take unmarked calls as accepted.")
    ] = False,
    validate: Annotated[
        list[str] | None, Option(metavar="NAME", help="A recording to hold out; may be repeated (default: a quarter).")
    ] = None,
    from_scratch: options.FromScratch = False,
    checkpoint: options.StartingWeights = None,
    epochs: options.Epochs = None,
    config: options.Recipe = None,
    preset: options.Preset = None,
    channel: options.Channel = None,
    time_expansion: options.TimeExpansion = None,
    *,
    label_flags: options.LabelFlags,
    hardware_flags: options.HardwareFlags,
    overwrite: options.Overwrite = False,
) -> None:
    """Fine-tune the detector on labelled recordings, on a reviewed run, or with --adapt on a room alone.

    New weights are written only if they are better; otherwise the starting ones are. Scores before and after come from
    audio that neither trained nor chose them. After an interruption, run the same command again to resume.
    """
    if from_scratch and (run or audio or labels or validate or checkpoint or adapt):
        raise UsageError("--from-scratch learns from simulation alone; it takes no recordings, labels or checkpoint.")
    if run and labels:
        raise UsageError("Give a reviewed run or --labels, not both.")
    if adapt and (labels or not (run or audio)):
        raise UsageError("--adapt takes recordings with --audio, or a run, and no labels.")
    if no_animals and not adapt:
        raise UsageError("--no-animals goes with --adapt. Beside labels, give each empty cage an empty label file.")
    if not (from_scratch or adapt or run or (audio and labels)):
        raise UsageError("Give a reviewed run, or the recordings with --audio and their labels with --labels.")
    if not labels and (whole or from_s is not None or to_s is not None):
        raise UsageError("--whole, --from-s and --to-s say what --labels covers. Leave them out.")

    from usvnet.settings import EvaluationSettings, NetSettings, detection_settings, layered, validated
    from usvnet.store.run_store import RunStore
    from usvnet.training.detector import train_from_scratch
    from usvnet.training.fine_tuning import FineTuning
    from usvnet.training.fitting import Hardware
    from usvnet.training.labelled import read_labelled, read_reviewed, read_unlabelled
    from usvnet.training.recipe import FineTuneRecipe, ScratchRecipe, load_recipe

    hardware = Hardware(**hardware_flags.keywords())
    if from_scratch:
        if train_from_scratch(load_recipe(ScratchRecipe, config, epochs), hardware, out, overwrite):
            _print_use(out)
        return
    store = RunStore(run, audio) if run else None
    flags = {"preset": preset, "channel": channel, "time_expansion": time_expansion}
    of_run = {name: store.settings[name] for name in flags} if store else {}
    if store and store.settings["method"] == "net":
        of_run = {name: value for name, value in store.settings.items() if name in _RUN_LIMITS} | of_run
    settings = detection_settings(method="net", checkpoint=checkpoint, **layered(of_run, flags))
    assert isinstance(settings, NetSettings)
    tuning = FineTuning(settings, load_recipe(FineTuneRecipe, config, epochs), hardware, out, overwrite)
    if adapt:
        source = store or audio
        assert source
        result = tuning.to_room(read_unlabelled(source, settings), validate or [], has_animals=not no_animals)
    elif store:
        result = tuning.with_labels(read_reviewed(store, settings, trust_unreviewed), validate or [])
    else:
        assert audio and labels
        stretch = {"whole": whole, "from_s": from_s, "to_s": to_s}
        reading = validated(EvaluationSettings, layered(label_flags.keywords(), stretch), "these labels")
        result = tuning.with_labels(read_labelled(audio, labels, settings, reading), validate or [])
    if result is None:
        return
    _print_choice(result)
    _print_held_out(result)
    if adapt:
        print("These scores are for simulated calls planted in your audio. Only labels can score your own calls.")
    elif store:
        print("Accepted calls keep the edges that the run's detector gave them, which favours that detector here.")
    if result.has_new_weights or result.has_new_offsets:
        _print_use(out)
    else:
        print(f"Nothing was clearly better, so {out} holds the starting weights, unchanged.")
        if result.weights_trial.errors_after < result.weights_trial.errors_before:
            print(f"More {'audio' if adapt else 'labels, from more recordings,'} may show the gain to be real.")
