"""How events are read, and how the recordings are put on their clock. `usvnet.link` explains each setting."""

from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class ReadSettings(BaseModel):
    """How a file of events is read."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    fps: float | None = Field(default=None, gt=0)
    first_frame: int = Field(default=0, ge=0, le=1)
    exclusive_end: bool = False
    observation: str | None = None
    event_column: str | None = None
    actor_column: str | None = None
    partner_column: str | None = None
    recording_column: str | None = None
    channel_column: str | None = None


class ClockSettings(ReadSettings):
    """How events are read, and how the recordings are put on the events' clock."""

    offset_s: float | None = None
    sync: Path | None = None
    start_time: datetime | None = None
    triggered: bool | None = None
    pre_trigger_s: float = Field(default=1.0, ge=0, le=60)
    missing_wavs: Literal["silent", "unknown"] = "silent"
    from_s: float | None = None
    to_s: float | None = None
    night: str | None = None
    arena: Literal["mouse", "rat", "hamster"] | None = None
    px_per_cm: float | None = Field(default=None, gt=0)
