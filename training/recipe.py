"""The settings of a training run."""

from pathlib import Path
from typing import ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

from usvnet.settings import layered, packaged_config, read_config, validated


class RecipeSection(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Simulation(RecipeSection):
    scenes: PositiveInt
    scene_s: PositiveFloat


class Schedule(RecipeSection):
    epochs: PositiveInt
    steps_per_epoch: PositiveInt
    batch_size: PositiveInt
    learning_rate: PositiveFloat
    weight_decay: float = Field(ge=0)


class CropSchedule(Schedule):
    crop_frames: int = Field(ge=64, multiple_of=4)


class Widths(RecipeSection):
    fine: PositiveInt
    coarse: PositiveInt
    context: PositiveInt
    rows: PositiveInt
    pixels: PositiveInt


class Training(RecipeSection):
    """What the recipes of all models have."""

    # The files in configs/ that give the values, later ones overriding earlier ones.
    packaged: ClassVar[tuple[str, ...]]

    seed: int = Field(ge=0)
    schedule: Schedule


class Recipe(Training):
    """For the detector."""

    simulation: Simulation
    schedule: CropSchedule


class ScratchRecipe(Recipe):
    """For a new network, which learns from simulation alone."""

    packaged = ("detector.yaml",)

    widths: Widths
    threshold: float = Field(gt=0, lt=1)


class ScreenRecipe(Recipe):
    """For the screen, which learns from the shipped detector."""

    packaged = ("screen.yaml",)


class FineTuneRecipe(Recipe):
    """For a lab's labels, which are mixed with simulated audio so that contours and masks are not forgotten."""

    packaged = ("fine-tune.yaml",)

    held_out_share: float = Field(gt=0, lt=1)
    folds: int = Field(ge=2, le=10)
    most_audio_s: float = Field(ge=30)
    only_if_better: bool
    simulation_weight: float = Field(ge=0)


AnyRecipe = TypeVar("AnyRecipe", bound=Training)


def load_recipe(kind: type[AnyRecipe], config: Path | None = None, epochs: int | None = None) -> AnyRecipe:
    """The packaged recipe, overridden by a config file and then by `epochs`."""
    packaged = (read_config(packaged_config(name)) for name in kind.packaged)
    values = layered(*packaged, read_config(config) if config else {}, {"schedule": {"epochs": epochs}})
    return validated(kind, values, "this recipe")
