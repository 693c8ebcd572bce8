"""Every choice that `study` adds to those of `detect`. `usvnet.study` explains each."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class StudySettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    animal: str | None = None
    litter: str | None = None
    cage: str | None = None
    compare: _Names = ()
    covariates: _Names = ()
    reference: dict[str, str] = {}
    columns: dict[str, str] = {}
    worksheet: str | None = None
    spellings: Literal["same", "different"] | None = None

    from_s: float | None = Field(default=None, ge=0)
    to_s: float | None = Field(default=None, gt=0)
    bin_s: float | None = Field(default=None, ge=0.01)
    fps: float | None = Field(default=None, gt=0)
    behaviours: _Names = ()

    check: bool = True
    check_sample: int | None = Field(default=None, ge=1)
    clusters: bool = False
    n_clusters: int | None = Field(default=None, ge=2)
    repertoire: Path | None = None
    types: str | Path | None = None
    sequences: bool = False

    primary: _Names = ()
    intercepts_only: bool = False
    excel_calls: bool = False

    @property
    def given_columns(self) -> dict[str, str]:
        """Headings by role."""
        units = {"animal": self.animal, "litter": self.litter, "cage": self.cage}
        return self.columns | {role: name for role, name in units.items() if name is not None}
