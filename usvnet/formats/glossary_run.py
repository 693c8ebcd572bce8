"""What the tables of `detect`, `export`, `check`, `evaluate`, `sort` and `shapes` hold.

Each mapping gives, by the file's path, a description and the columns' meanings.
"""

from usvnet.formats.glossary import BURST_MEANINGS, CALL_MEANINGS, FILE_MEANINGS

CALL_ID = {"call_id": "The call, as in calls.csv."}
FILE = {"file": "The recording, as in files.csv."}
_JOINED = ("run", "review", "type", "type_probability", "cluster", "cluster_name", "caller", "behaviour", "role")
_RUN = {"run": CALL_MEANINGS["run"]}
_FRAME_TIME = {"time_s": "The moment, in seconds from the start of the file."}

# What a workbook's reader is spared, but a methods section needs. The names are columns or settings.
_EXACT_RULES = {
    "call_id": "It comes from the recording's name and content and from the settings. It stays the same as long as "
    "those do, also when the run is resumed or moved, and is never given to another call.",
    "freq_range_hz": "The LMT paper calls it the frequency dynamic.",
    "freq_tv_hz": "Changes across dropouts count too.",
    "linearity_index": "It is the mean distance, in LMT frames (0.8533 ms) and bins (292.97 Hz), to a segment of the "
    "contour's principal axis that is √2 times as long as the contour has such frames.",
    "n_modulations": "Rule: excursions from the principal axis by over `modulation_margin_hz`, for about two LMT "
    "frames or more, not counting the last. It is 0 in a call under `short_duration_ms`.",
    "n_jumps": "Rule: changes of over `jump_range_fraction` of the range, within about one LMT frame or across a "
    "dropout. It is 0 if the range is under `jump_min_range_hz`.",
    "mean_power_db": "It is the mean of the dB values. A sine of amplitude 1 reads 0.",
    "has_harmonic": "Rule: the points with a harmonic add up to `harmonic_min_duration_ms`, and to "
    "`harmonic_min_fraction` of the contour.",
    "is_short": "Rule: the duration is under `short_duration_ms`, and the range at most `short_max_range_hz`.",
    "is_upward": "Rule: the call lasts `short_duration_ms` or more, its range is over `sweep_min_range_hz`, its "
    "`linearity_index` is under `sweep_max_linearity_index`, and it ends above its start.",
    "is_downward": "Rule: as for `is_upward`, but it ends below its start.",
    "is_harsh": "Rule: the default detector found a stretch with no contour to follow; or the points at least "
    "`harsh_min_width_hz` wide add up to `harsh_min_duration_ms`, and to `harsh_min_fraction` of the contour.",
}

DETECT_TABLES = {
    "calls.csv": (
        "A row for each call as it was detected, without your corrections. Only an imported run has `label`, "
        "`low_freq_hz` and `high_freq_hz`. With too few points in the contour, a measure is empty, a count is 0 and a "
        "flag is false.",
        {
            name: f"{meaning} {_EXACT_RULES.get(name, '')}".strip()
            for name, meaning in CALL_MEANINGS.items()
            if name not in _JOINED
        },
    ),
    "bursts.csv": (
        "A row for each burst. Calls that overlap have a silence of 0 between them.",
        {"burst_id": CALL_MEANINGS["burst_id"]} | FILE | BURST_MEANINGS,
    ),
    "files.csv": (
        "A row for each recording, also for those that failed.",
        {"file": "The recording's path from the folder that you gave, with / between folders."}
        | {name: meaning for name, meaning in FILE_MEANINGS.items() if name != "n_unreviewed"},
    ),
    "contours.parquet": (
        "A row for each point of each call's contour. A dropout has no points.",
        CALL_ID
        | _FRAME_TIME
        | {
            "freq_hz": "The frequency of the call's fundamental.",
            "power_db": "Its level, in dB full scale.",
            "width_hz": "The width of the band that the sound fills. A pure whistle reads 1,800.",
            "harmonic_freq_hz": "The second harmonic's frequency. Empty where none was seen.",
            "harmonic_power_db": "Its level, in dB full scale.",
        },
    ),
    "masks.parquet": (
        "The pixels of the spectrogram that belong to each call: a row for each unbroken band at each moment.",
        CALL_ID
        | _FRAME_TIME
        | {
            "low_freq_hz": "The centre of the band's lowest frequency bin.",
            "high_freq_hz": "The centre of its highest.",
            "harmonic": "True for any part of the call but the fundamental. Only the default detector tells.",
        },
    ),
}

EXPORT_TABLES = {
    "calls": (
        "The columns of calls.csv, with your corrections. These are added where the run has them.",
        {name: CALL_MEANINGS[name] for name in _JOINED},
    ),
    "bursts": ("The columns of bursts.csv, and this one if there are several runs.", _RUN),
    "files": (
        "The columns of files.csv, and these where they apply.",
        _RUN | {"n_unreviewed": FILE_MEANINGS["n_unreviewed"]},
    ),
}

CHECK_TABLES = {
    "check.csv": (
        "A row for each recording. The counts are of the excerpts that were checked, and not of the whole recording.",
        FILE
        | {
            "limit_dbfs": "The detection limit: the level at which half of the planted calls are found, on the scale "
            "of a call's `peak_power_db`. Empty if no calls were planted, or most were never found.",
            "recovered": "The share of the loud planted calls that were found whole, from 0 to 1.",
            "verdict": "passed, doubtful, partly checked, not checked, not sampled or failed.",
            "reason": "Why it got that verdict, in words.",
            "troubles": "The short name of each trouble that was found, such as `echo`.",
            "checked_s": "Seconds of the recording that were checked.",
            "channel": "The channel that was checked: the one with the most calls.",
            "noise_dbfs": "The level of the noise, in one frequency bin of a 2 ms spectrogram.",
            "call_dbfs": "The median peak level of the run's calls.",
            "echo_ms": "The time in which the calls' echo falls by 15 dB.",
            "highest_hz": "The highest frequency that the recording holds.",
            "clipped_fraction": "The share of the samples that overloaded the recorder.",
            "n_planted": "The loud calls that were planted.",
            "n_lost": "Those of them that were not found whole.",
            "n_calls": "The run's own calls.",
            "n_only_run": "Those of them that are loud, but that the second method did not find.",
            "n_machine_like": "Those of them that sound like a machine.",
            "n_clear": "The second method's loud, clear calls.",
            "n_only_other": "Those of them that the run lacks.",
            "n_other_edges": "Those of them whose start or end lies over 40 ms from the run's.",
        },
    ),
    "check/doubtful_calls.csv": (
        "A row for each sound that you should look at.",
        FILE
        | {
            "kind": "The doubt, named as in check.csv: only_other, other_edges, only_run or machine_like.",
            "start_s": "When the sound starts, in seconds from the start of the file.",
            "end_s": "When it ends.",
            "freq_hz": "Its pitch.",
            "level_db": "Its level over the recording's noise.",
            "call_id": "The run's call, if the run has it.",
        },
    ),
}

EVALUATE_TABLES = {
    "scores": (
        "A row for each rule of matching; with `--per-file`, for each recording and rule.",
        FILE
        | {
            "rule": "When a found call matches a label. 40 ms and 10 ms: they overlap, and both edges lie that close. "
            "IoU: their overlap is at least half of the time that they cover together.",
            "n_labelled": "The calls in your labels.",
            "n_found": "The calls that were found.",
            "n_matched": "The pairs of a label and a found call.",
            "precision": "The share of the found calls that match a label. It falls with false calls.",
            "recall": "The share of the labels that were found. It falls with missed calls.",
            "f1": "The harmonic mean of the two. 1 is perfect.",
            "start_error_ms": "The median distance between the found and the labelled start, in the matched calls.",
            "end_error_ms": "The same for the end.",
            "start_bias_ms": "The median of the found start less the labelled one. Over 0, the detector is late.",
            "end_bias_ms": "The same for the end.",
            "from_s": "With `--per-file`, where the scored stretch begins.",
            "to_s": "Where it ends.",
            "scored_s": "Seconds of audio that were scored.",
        },
    ),
}

SORT_TABLES = {
    "sorted.csv": (
        "A row for each recording.",
        {
            "file": DETECT_TABLES["files.csv"][1]["file"],
            "label": "usv if it holds at least one call, on any channel, or else noise. Empty if it failed.",
            "probability": "The probability of usv. The label changes at 0.5.",
        }
        | {name: FILE_MEANINGS[name] for name in ("error", "warnings")},
    ),
}

SHAPES_TABLES = {
    "shapes": (
        "A row for each call of the Avisoft table.",
        {
            "call": "The call's number in that table.",
            "duration_s": "Its duration.",
            "start_s": "When it starts.",
            "end_s": "When it ends.",
            "shape": "Its shape, as in calls.csv. Only a label can make it a frequency-jump.",
            "shape_source": "automatic if the rules gave the shape, and manual if your label did. manual-unmatched is "
            "an added row, whose label matched no call or lost it to a nearer label: check these before you count.",
        },
    ),
}
