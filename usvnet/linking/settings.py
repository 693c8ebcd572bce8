"""Every setting that changes what `link` finds. `usvnet.link` explains each."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from usvnet.events.settings import ClockSettings
from usvnet.stats.significance import PValueCorrection


def _coordinates(value: Any) -> Any:
    parts = value.split(",") if isinstance(value, str) else value
    if not hasattr(parts, "__len__") or len(parts) != 3:
        raise ValueError("give x, y and height in cm from the middle of the cage's floor, as in 25,0,50")
    return tuple(parts)


def _period(value: Any) -> str:
    text = str(value).strip().casefold()
    if not (match := re.fullmatch(r"day|night|(?:night ?)?([1-9][0-9]{0,2})", text)):
        raise ValueError("give day, night, or the number of one night")
    return match[1] or text


class LinkSettings(ClockSettings):
    only: Annotated[tuple[str, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)] = ()
    min_confidence: float | None = Field(default=None, ge=0, le=1)
    point_s: float = Field(default=0, ge=0, le=3600)
    period: Annotated[str, BeforeValidator(_period)] | None = None
    microphone: Annotated[tuple[float, float, Annotated[float, Field(gt=0)]], BeforeValidator(_coordinates)] | None = (
        None
    )
    urination_event: str | None = None
    wall_jump_event: str | None = None

    shuffles: int = Field(default=1000, ge=0, le=100_000)
    seed: int = Field(default=0, ge=0)
    correction: PValueCorrection = "bonferroni"
    before_after_s: float = Field(default=1, gt=0, le=3600)
    shift_windows_s: tuple[Annotated[float, Field(ge=1)], ...] = Field(default=(600, 60, 10), min_length=1)
    long_burst_calls: int = Field(default=8, ge=4)
