"""The cut-offs behind every flag, class, shape and burst."""

from pydantic import BaseModel, ConfigDict, Field


class MeasureSettings(BaseModel):
    """Cut-offs of the measurements. The manual prints their descriptions."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # Counts and flags of the Live Mouse Tracker (LMT) toolbox.
    short_duration_ms: float = Field(
        default=5.0,
        ge=0,
        description="Only a shorter call can be `is_short`. It cannot be a sweep, a jump or modulated.",
    )
    short_max_range_hz: float = Field(default=6250.0, ge=0, description="The widest range for `is_short`.")
    sweep_min_range_hz: float = Field(
        default=6500.0, ge=0, description="`is_upward` and `is_downward` need a wider range."
    )
    sweep_max_linearity_index: float = Field(default=2.0, gt=0, description="They also need a lower `linearity_index`.")
    # Three LMT bins.
    modulation_margin_hz: float = Field(
        default=878.90625, gt=0, description="How far the contour must swing to count in `n_modulations`."
    )
    jump_min_range_hz: float = Field(
        default=10_000.0, ge=0, description="A call with a narrower range has no `n_jumps`."
    )
    jump_range_fraction: float = Field(
        default=1 / 3, gt=0, lt=1, description="The share of the call's range that a jump must exceed."
    )

    # Classes that the LMT paper names without giving cut-offs.
    # A pure tone reads 1800 Hz.
    harsh_min_width_hz: float = Field(
        default=6000.0, ge=2000, description="A point of the contour that is this wide is harsh."
    )
    harsh_min_duration_ms: float = Field(default=5.0, gt=0, description="`is_harsh` needs harsh points for this long.")
    harsh_min_fraction: float = Field(
        default=0.1, ge=0, le=1, description="It also needs them in this share of the contour."
    )
    short_flat_max_duration_ms: float = Field(default=25.0, gt=0, description="The longest call for `is_short_flat`.")
    short_flat_max_range_hz: float = Field(default=6250.0, ge=0, description="The widest range for `is_short_flat`.")
    long_modulated_min_duration_ms: float = Field(
        default=50.0, ge=0, description="The shortest call for `is_long_modulated`."
    )
    long_modulated_min_range_hz: float = Field(
        default=10_000.0, ge=0, description="The narrowest range for `is_long_modulated`."
    )
    long_modulated_min_modulations: int = Field(
        default=1, ge=0, description="The fewest `n_modulations` for `is_long_modulated`."
    )

    harmonic_min_duration_ms: float = Field(
        default=3.0, gt=0, description="`has_harmonic` needs a harmonic for this long."
    )
    harmonic_min_fraction: float = Field(
        default=0.1, ge=0, le=1, description="It also needs one in this share of the contour."
    )

    # Shapes of Miranda et al.; the jump is our own.
    shape_step_ms: float = Field(
        default=10.0, ge=1, description="For `shape`, the contour is read at steps this far apart."
    )
    shape_min_change_hz: float = Field(
        default=1500.0, ge=1, description="The least change in one step that is a rise or a fall."
    )
    shape_short_duration_ms: float = Field(default=10.0, ge=0, description="A shorter call has the `shape` short.")
    shape_min_jump_hz: float = Field(
        default=8000.0, gt=0, description="The least sudden change for the `shape` frequency-jump."
    )

    # Under 5 was meant as seconds.
    burst_gap_ms: float = Field(default=750.0, ge=5, description="A silence this long, or longer, ends a burst.")
