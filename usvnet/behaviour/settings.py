"""Every setting that changes the events."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from usvnet.errors import UsageError
from usvnet.settings import SettingsModel, layered, read_config, validated


class _Section(BaseModel):
    # A body part or an animal may be called 1.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class _FrameTiming(_Section):
    """The settings that turn frame numbers into seconds."""

    fps: float | None = Field(default=None, ge=1, le=2000)
    offset_s: float = 0

    def known_fps(self, source: object) -> float:
        if self.fps is None:
            raise UsageError(f"{source}: does not say its frame rate. Give the video's with --fps, such as --fps 30.")
        return self.fps


class Rules(_Section):
    """Live Mouse Tracker's thresholds, with its pixels as centimetres and its frames as seconds."""

    stop_cm_s: float = Field(default=6, gt=0, description="A slower animal has stopped.")
    walk_cm_s: float = Field(
        default=5, gt=0, description="The speed to exceed in approaching, getting away and following."
    )
    train_cm_s: float = Field(default=10, gt=0, description="The speed that both animals must exceed in `Train2`.")
    closing_cm_s: float = Field(
        default=3, gt=0, description="How fast the gap must close in an approach, or open in getting away."
    )
    contact_cm: float = Field(default=3, gt=0, description="Animals whose midlines are closer are in contact.")
    sniff_cm: float = Field(
        default=2.63, gt=0, description="A nose that is closer to the other's nose or tail base sniffs it."
    )
    side_cm: float = Field(
        default=5.26, gt=0, description="Side by side, both ends of the bodies are closer than this."
    )
    approach_body_lengths: float = Field(default=2, gt=0, description="A social approach happens within this distance.")
    follow_degrees: float = Field(
        default=45, gt=0, le=90, description="How far the animals' directions may differ in following."
    )
    follow_lag_s: float = Field(
        default=0.5, gt=0, le=5, description="A follower is just behind where its partner was within this time."
    )
    shortest_s: float = Field(
        default=0.1, ge=0, le=60, description="Shorter bouts are dropped, and shorter breaks closed."
    )
    shortest_train_s: float = Field(default=5 / 30, ge=0, description="The shortest `Train2`.")
    shortest_sniff_s: float = Field(
        default=10 / 30, ge=0, description="The shortest sniff that counts in a sequence of two."
    )
    sequence_gap_s: float = Field(
        default=2, ge=0, description="The second sniff of a sequence follows within this time."
    )
    chase_gap_s: float = Field(default=5, ge=0, description="The longest gap between the `Train2` bouts of one chase.")
    shortest_chase_s: float = Field(default=5, ge=0, description="The shortest `longChase`.")


class Landmark(_Section):
    """A place on the floor, in the picture and in the microphone array's frame."""

    px: tuple[float, float]
    m: tuple[float, float]


class PoseSettings(_FrameTiming):
    nose: str | None = None
    centre: str | None = None
    tail_base: str | None = None
    animals: list[str] | None = Field(default=None, min_length=1)
    px_per_cm: float | None = Field(default=None, gt=0)
    landmarks: list[Landmark] | None = Field(default=None, min_length=3)
    nose_height_m: float | None = None
    by_body_length: bool = False
    trust_names: bool = False
    contacts: bool = False
    min_confidence: float = Field(default=0.5, ge=0, le=1)
    max_gap_s: float = Field(default=0.2, ge=0, le=10)
    rules: Rules = Rules()

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        if self.landmarks and self.px_per_cm:
            raise ValueError("landmarks give the scale, so leave px_per_cm out")
        if (self.landmarks is None) != (self.nose_height_m is None):
            raise ValueError("noses.csv needs both landmarks and nose_height_m")
        return self


class ImageSettings(_FrameTiming):
    """A `size` is the square root of one animal's area in the picture: about half its length."""

    outlines_only: bool = False
    window_s: float = Field(default=0.5, gt=0, le=60)
    smallest_blob: float = Field(default=0.1, ge=0, lt=1)
    still_sizes_per_s: float = Field(default=0.05, ge=0)
    follow_sizes_per_s: float = Field(default=1, gt=0)
    follow_sizes: float = Field(default=6, gt=0)
    follow_degrees: float = Field(default=45, gt=0, le=90)
    min_likelihood: float = Field(default=0.8, ge=0.5, le=1)
    min_votes: float = Field(default=0.5, gt=0, le=1)


class MaskSettings(ImageSettings):
    frame_numbers: Literal["names", "order"] = "names"


class VideoSettings(ImageSettings):
    coat: Literal["any", "dark", "light"] = "any"
    contrast: float | None = Field(default=None, gt=0, lt=255)
    regions: list[tuple[int, int, int, int]] | None = None
    working_px: int = Field(default=400, ge=100, le=4000)


def chosen_settings(
    model: type[SettingsModel], purpose: str, config: Path | None, flags: dict[str, Any]
) -> SettingsModel:
    """The config file's values, overridden by the flags that are not None."""
    return validated(model, layered(read_config(config) if config else {}, flags), purpose)
