"""The cut-offs behind every flag, class, shape and burst."""

from pydantic import BaseModel, ConfigDict, Field


class MeasureSettings(BaseModel):
    """Cut-offs of the measurements. docs/traits.md gives the rule that uses each."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Counts and flags of the Live Mouse Tracker (LMT) toolbox.
    short_duration_ms: float = Field(default=5.0, ge=0)
    short_max_range_hz: float = Field(default=6250.0, ge=0)
    sweep_min_range_hz: float = Field(default=6500.0, ge=0)
    sweep_max_linearity_index: float = Field(default=2.0, gt=0)
    modulation_margin_hz: float = Field(default=878.90625, gt=0)  # Three LMT bins.
    jump_min_range_hz: float = Field(default=10_000.0, ge=0)
    jump_range_fraction: float = Field(default=1 / 3, gt=0, lt=1)

    # Classes that the LMT paper names without giving cut-offs.
    harsh_min_width_hz: float = Field(default=6000.0, ge=2000)  # A pure tone reads 1800 Hz.
    harsh_min_duration_ms: float = Field(default=5.0, gt=0)
    harsh_min_fraction: float = Field(default=0.1, ge=0, le=1)
    short_flat_max_duration_ms: float = Field(default=25.0, gt=0)
    short_flat_max_range_hz: float = Field(default=6250.0, ge=0)
    long_modulated_min_duration_ms: float = Field(default=50.0, ge=0)
    long_modulated_min_range_hz: float = Field(default=10_000.0, ge=0)
    long_modulated_min_modulations: int = Field(default=1, ge=0)

    harmonic_min_duration_ms: float = Field(default=3.0, gt=0)
    harmonic_min_fraction: float = Field(default=0.1, ge=0, le=1)

    # Shapes of Miranda et al.; the jump is our own.
    shape_step_ms: float = Field(default=10.0, ge=1)
    shape_min_change_hz: float = Field(default=1500.0, ge=1)
    shape_short_duration_ms: float = Field(default=10.0, ge=0)
    shape_min_jump_hz: float = Field(default=8000.0, gt=0)

    burst_gap_ms: float = Field(default=750.0, ge=5)  # Less was meant as seconds.
