"""The settings of the keypoint network's training."""

from typing import ClassVar

from pydantic import Field, PositiveInt

from usvnet.training.recipe import RecipeSection, Training


class KeypointWidths(RecipeSection):
    fine: PositiveInt
    middle: PositiveInt
    coarse: PositiveInt


class KeypointRecipe(Training):
    """For a new network, which learns from rendered rats alone.

    Attributes:
        rendered: The number of blobs.
        silhouette_share: Of the blobs that are shown without their grey levels.
        bfloat16: Twice as fast on a processor that has it, and far slower on others.
    """

    packaged: ClassVar[tuple[str, ...]] = ("keypoints.yaml",)

    rendered: PositiveInt
    silhouette_share: float = Field(ge=0, le=1)
    bfloat16: bool
    widths: KeypointWidths


class KeypointLabRecipe(KeypointRecipe):
    """For a lab's labels. Half of each batch stays rendered, so that unlabelled points and states are not forgotten."""

    packaged = (*KeypointRecipe.packaged, "keypoints-lab.yaml")

    held_out_share: float = Field(gt=0, lt=1)
    only_if_better: bool
