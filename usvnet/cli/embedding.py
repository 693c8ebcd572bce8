"""The command that trains the encoder."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from usvnet._util.terminal import command_text
from usvnet.cli import options
from usvnet.errors import UsageError

train_app = Typer()


@train_app.command("embedding")
@options.with_flags
def train_embedding(
    runs: Annotated[list[Path] | None, Argument(metavar="RUN", help="Run folders; no labels are needed.")] = None,
    out: options.CheckpointOut = Path("embedding.pt"),
    from_scratch: options.FromScratch = False,
    simulated_only: Annotated[
        bool, Option("--simulated-only", help="Go on from --checkpoint with faint simulated calls, and no runs.")
    ] = False,
    checkpoint: options.StartingWeights = None,
    epochs: options.Epochs = None,
    config: options.Recipe = None,
    audio: options.MovedAudio = None,
    *,
    hardware_flags: options.HardwareFlags,
    overwrite: options.Overwrite = False,
) -> None:
    """Adapt the encoder of calls to your own runs.

    After an interruption, run the same command again to resume.
    """
    if from_scratch and (runs or checkpoint):
        raise UsageError("--from-scratch learns from simulation alone; it takes no runs or checkpoint.")
    if simulated_only and (runs or not checkpoint):
        raise UsageError("--simulated-only takes a --checkpoint to go on from, and no runs.")
    if not (from_scratch or simulated_only or runs):
        raise UsageError("Give one or more run folders, as `usvnet detect` writes them.")

    from usvnet.store.run_store import RunStore

    opened = [RunStore(run, audio) for run in runs or []]

    from usvnet.training.embedding.fit import train_on_runs, train_on_simulation
    from usvnet.training.embedding.recipe import EmbeddingRecipe, FaintRecipe, LabRecipe
    from usvnet.training.fitting import Hardware
    from usvnet.training.recipe import load_recipe

    hardware = Hardware(**hardware_flags.keywords())
    if opened:
        outcome = train_on_runs(opened, checkpoint, load_recipe(LabRecipe, config, epochs), hardware, out, overwrite)
        if outcome is None:
            return
        n_held_out, before, after = outcome
        print(f"Of {n_held_out} held-out calls, heard again in simulated rooms, these found themselves first:")
        print(f"{before:.1%} before, {after:.1%} after.")
        if after <= before:
            print("The new weights are no better on these calls. Keep the old ones, or give more calls.")
            return
    else:
        recipe = load_recipe(FaintRecipe if simulated_only else EmbeddingRecipe, config, epochs)
        if not train_on_simulation(checkpoint, recipe, hardware, out, overwrite):
            return
    print(f"Use it with: {command_text(['cluster', 'RUN', '--checkpoint', out])}")
