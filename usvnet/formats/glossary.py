"""What each column of the tables of calls, bursts and recordings means, for the workbooks that hold them."""

from collections.abc import Iterable, Mapping

import pandas as pd

_LMT_FLAG = "The Live Mouse Tracker toolbox's flag"
_USE_SHAPE = "Far stricter than `shape`: a steep or curved sweep fails it. To count {} calls, use `shape`."
_LMT_POWER = "power on the Live Mouse Tracker toolbox's own scale. Empty for a corrected call."

# The cut-offs are the defaults. A run's own are in its run.json.
CALL_MEANINGS = {
    "run": "The run that the row comes from, by the name of its folder.",
    "call_id": "Names the call in every table of its run.",
    "file": "The recording.",
    "start_s": "When the call starts, in seconds from the start of its file.",
    "end_s": "When the call ends, in seconds from the start of its file.",
    "score": "How sure the detector was; higher is surer. An imported call has the other tool's, an added call none.",
    "channel": "The channel on which the call was measured, counted from 1.",
    "duration_ms": "From the call's start to its end, dropouts included.",
    "start_freq_hz": "The first frequency of the contour, which follows the call's fundamental.",
    "end_freq_hz": "The last frequency of the contour.",
    "min_freq_hz": "The lowest frequency of the contour; for a noisy call that has none, the lower edge of its band.",
    "max_freq_hz": "The highest frequency of the contour; for a noisy call that has none, the upper edge of its band.",
    "mean_freq_hz": "The mean frequency of the contour.",
    "peak_freq_hz": "The frequency at the call's loudest point. For its highest frequency, see `max_freq_hz`.",
    "freq_range_hz": "The highest frequency less the lowest.",
    "freq_change_hz": "The last frequency less the first.",
    "freq_tv_hz": "Total variation: all the rises and falls of the contour, added up.",
    "mean_freq_tv_hz": "Total variation for each 0.853 ms of contour.",
    "linearity_index": "How far the contour strays from a straight segment; 0 is on it. Steep sweeps score high too.",
    "slope_hz": "How much the straight line that fits the contour best rises, from the first point to the last.",
    "slope_hz_per_ms": "The slope of that line.",
    "n_points": "Points in the contour. It depends on the detector's time step.",
    "n_modulations": "How often the contour swings away from its straight line, by default by over 879 Hz.",
    "n_jumps": "Sudden changes of frequency, by default of over a third of a range of 10 kHz or more. A fast sweep, a "
    "dropout or a stray point can count, though none makes `shape` a frequency-jump.",
    "harsh_index": "The call's mean width in kHz; 1.8 for a pure whistle. Echo raises it.",
    "mean_power_db": "The mean level along the contour, in dB full scale. It depends on gain and distance.",
    "peak_power_db": "The highest level along the contour, in dB full scale.",
    "min_power_db": "The lowest level along the contour, in dB full scale.",
    "lmt_mean_power": f"Mean {_LMT_POWER}",
    "lmt_peak_power": f"Highest {_LMT_POWER}",
    "lmt_min_power": f"Lowest {_LMT_POWER}",
    "has_harmonic": "A second harmonic was seen. None can be seen above half the sample rate.",
    "harmonic_freq_hz": "The second harmonic's mean frequency. Empty without one.",
    "harmonic_power_db": "The second harmonic's mean level, in dB full scale. Empty without one.",
    "is_short": f"{_LMT_FLAG}: by default under 5 ms, with a range of at most 6.25 kHz. Stricter than the `shape` "
    "short, which is any call under 10 ms.",
    "is_upward": f"{_LMT_FLAG} for a straight rise, by default of over 6.5 kHz. {_USE_SHAPE.format('upward')}",
    "is_downward": f"{_LMT_FLAG} for a straight fall, by default of over 6.5 kHz. {_USE_SHAPE.format('downward')}",
    "is_modulated": f"{_LMT_FLAG}: `n_modulations` is over 0. A call of any `shape` can have it.",
    "is_jump": f"{_LMT_FLAG}: `n_jumps` is over 0, in a call of 5 ms or more by default. Its rule is not that of the "
    "`shape` frequency-jump, which needs a step between two parts that both hold.",
    "is_harsh": "Part of the call is a band of noise and not a whistle. Echo can set it.",
    "is_short_flat": "By default at most 25 ms long, with a range of at most 6.25 kHz, whatever its `shape`.",
    "is_long_modulated": "By default 50 ms or longer, with a range of 10 kHz or more and a modulation.",
    "shape": "Exactly one of short, flat, upward, downward, peak, u-shaped, sinusoidal, frequency-jump and unknown, by "
    "the rules of Miranda et al. By default, upward rises by 1.5 kHz in some 10 ms and never falls as much. The "
    "columns `is_upward` and the like follow another tool's rules, so their counts differ.",
    "burst_id": "Names the burst: calls of one file that follow each other, by default within 750 ms.",
    "low_freq_hz": "The lower edge of the box that a person or another tool drew. It is not measured.",
    "high_freq_hz": "The upper edge of that box.",
    "review": "accepted, edited or added, by the person who reviewed the call. Empty if nobody has. Rejected calls are "
    "not listed.",
    "label": "The name that a person or another tool gave the call.",
    "type": "The call's `label` if that names a type, or else what `usvnet classify` predicted. A scheme of types has "
    "its own rules, so a type and a `shape` of the same name can disagree.",
    "type_probability": "How sure that type is, from 0 to 1. It is 1 for a label.",
    "cluster": "The group of like calls that `usvnet cluster` put it in. Empty for none. The numbers mean the same "
    "only within one repertoire.",
    "cluster_name": "That cluster's name, if it has one.",
    "caller": "The animal that made the call, by `usvnet locate`. Empty if that could not be told.",
    "behaviour": "The events that were going on at the call's middle, parted by semicolons, or (none). Empty if that "
    "is unknown: the call lies outside the analysed time, or another file holds it too.",
    "role": "The caller's part in that behaviour: actor (who pins, pounces, touches or follows), partner, or both. "
    "With several events there is one for each, in their order. Empty if that could not be told.",
}
# Where these tables have a column of the same name as the calls', it is explained anew.
BURST_MEANINGS = {
    "start_s": "When the burst's first call starts, in seconds from the start of its file.",
    "end_s": "When its last call ends.",
    "n_calls": "Calls in the burst. A lone call is a burst of one.",
    "duration_ms": "From the burst's start to its end.",
    "mean_duration_ms": "The mean duration of its calls.",
    "std_duration_ms": "The standard deviation of its calls' durations, dividing by their number.",
    "mean_interval_ms": "The mean silence between its calls. Empty for a lone call.",
    "std_interval_ms": "The standard deviation of those silences, dividing by their number.",
    "mean_freq_hz": "The mean of its calls' mean frequencies.",
    "mean_power_db": "The mean of its calls' mean levels, in dB full scale.",
    "duty": "The share of the burst, from 0 to 1, during which some call sounds.",
}
FILE_MEANINGS = {
    "status": "ok, or error if the recording could not be analysed.",
    "error": "Why it could not be analysed.",
    "duration_s": "The recording's length.",
    "sample_rate_hz": "Its samples per second. No sound above half of this can be recorded.",
    "channels": "Its number of channels.",
    "n_calls": "Calls in the recording. Empty, and not 0, if it could not be analysed.",
    "n_unreviewed": "Its calls that nobody has reviewed.",
    "start_time": "When it began, if the file or its name tells.",
    "warnings": "What may be wrong with the recording, such as clipping.",
}


def explain(columns: Iterable[str], extra: Mapping[str, str] | None = None) -> pd.DataFrame:
    """`column, meaning`. The `extra` meanings come first, then the calls'. A column that nobody explains has none."""
    meanings = {**BURST_MEANINGS, **FILE_MEANINGS, **CALL_MEANINGS, **(extra or {})}
    return pd.DataFrame([(column, meanings.get(column, "")) for column in columns], columns=["column", "meaning"])
