"""What each column of a study's tables means: for one study's workbook, and in general for the manual."""

import pandas as pd

from usvnet.formats.glossary import explain
from usvnet.repertoire.sequences.analysis import COLUMN_MEANINGS as SEQUENCE_MEANINGS
from usvnet.repertoire.three_step import ALARM_KHZ
from usvnet.stats.models import COLUMN_MEANINGS, ModelDesign, fit_models
from usvnet.studies.analysis import StudyAnalysis
from usvnet.studies.animals import ANIMAL_ID
from usvnet.studies.recording_measures import summaries_of_nothing
from usvnet.studies.tables import FROM_SHEET, SEQUENCES, Tables

_ANIMAL_ID = "The litter or cage, and the name within it, which together tell an animal from all others."
_BAND = f"A 22 kHz call has a mean frequency under {ALARM_KHZ} kHz, and any other is a 50 kHz call."
_MEANINGS = {
    "recording_id": "Names one row of your sheet, in all the tables.",
    "status": "ok; incomplete, if some of its files failed; failed; not found; not recorded; or excluded. Only the "
    "first two have results.",
    "error": "Why the recording, or one of its files, failed.",
    "n_files": "The number of files that make up the recording.",
    "audio_s": "Seconds of audio in the files that were analysed, inside the window or not.",
    "window_start_s": "Calls before this time on the recording's clock are left out.",
    "window_end_s": "Calls after this time on the recording's clock are left out.",
    "n_recordings": "The number of the animal's rows that have results.",
    "n_without_results": "The number of its rows that failed, were not found or were not recorded.",
    "warnings": "What was found wrong with the audio, such as clipping.",
    "limit_dbfs": "The level at which the check found half of its planted calls; of several files, the highest.",
    "clipped_fraction": "The share of the samples that overloaded the recorder; of several files, the highest.",
    "time_s": "When the call starts on the recording's clock, which runs on through its files. `start_s` counts from "
    "the start of `file`. Empty if the recorder was triggered.",
    "is_cut": "The call touches the start or end of its file, so it may have been longer.",
    "joined_with": "If the recorder cut the call between two files, the `call_id` of its other part. It counts once, "
    "and its traits are those of the whole.",
    "rat_call": f"With the preset `rat`: 22 kHz or 50 kHz. {_BAND} Empty for a call with no contour.",
    "bin": "The time bin, counted from 1 at the start of the recording or of its window.",
    "bin_start_s": "Where the bin starts on the recording's clock.",
    "bin_end_s": "Where the bin ends. The audio may end sooner.",
}
_OF_TESTS = COLUMN_MEANINGS | {"formula": f"{COLUMN_MEANINGS['formula']} Its `data` is details/model_data.csv."}
_IN_BINS = {
    "minutes": "Minutes of audio in the bin.",
    "n_calls": "Calls whose middle lies in the bin. Empty without audio.",
}

# Columns whose names depend on the study. Its workbook explains each by its own name.
_OPEN_ENDED = {
    "share_shape_NAME": "The share of the calls that have this shape, from 0 to 1. Likewise `share_type_NAME` and "
    "`share_cluster_NAME`.",
    "MEASURE_22khz": f"With `--preset rat`, a measure of 22 kHz calls alone. Likewise `MEASURE_50khz`. {_BAND}",
    "MEASURE_in_BEHAVIOUR": "With events: `minutes`, `time_share`, `n_calls`, `calls_per_min`, `duration_ms` and "
    "`mean_freq_hz` during one behaviour. A call is in it if its middle is.",
    "minutes_scored": "With events: minutes with both audio and scored behaviour.",
    "n_calls_by_CALLER": "The number of calls that `usvnet locate` gave to this animal.",
}


def column_meanings(analysis: StudyAnalysis, tables: Tables) -> pd.DataFrame:
    """`table, column, meaning`, for every column of every table."""
    of_measures = {
        name: f"{measure.meaning} {_BAND}" if name.endswith(("22khz", "50khz")) else measure.meaning
        for name, measure in analysis.summaries.measures.items()
    }
    of_recordings = _MEANINGS | of_measures | {"file": "The recording's files."}
    own = {
        "calls": _MEANINGS,
        "recordings": of_recordings,
        "animals": of_recordings,
        "time_bins": of_recordings | _IN_BINS,
    }
    parts = []
    for name, table in tables.items():
        if name in own:
            pooled = " Where an animal's rows differ, all their values are listed." if name == "animals" else ""
            headings = [
                heading + FROM_SHEET if heading + FROM_SHEET in table else heading
                for heading in analysis.groups.columns
                if (name, heading) != ("calls", "file") or heading + FROM_SHEET in table
            ]
            extra = own[name] | dict.fromkeys(headings, f"From your sheet.{pooled}")
            extra |= {ANIMAL_ID: _ANIMAL_ID} if ANIMAL_ID in analysis.groups.terms else {}
        else:
            extra = SEQUENCE_MEANINGS | {"cage": "The animal's cage"} if name.startswith(SEQUENCES) else _OF_TESTS
        parts.append(explain(list(table.columns), extra=extra).assign(table=name))
    return pd.concat(parts, ignore_index=True)[["table", "column", "meaning"]]


def study_tables() -> dict[str, tuple[str, dict[str, str]]]:
    """By the file's path in the results, a description and the columns' meanings, whatever the study."""

    def of(*names: str) -> dict[str, str]:
        return {name: _MEANINGS[name] for name in names}

    measures = {name: measure.meaning for name, measure in summaries_of_nothing(is_rat=False).measures.items()}
    models = fit_models(pd.DataFrame({"group": ["a", "b"]}), ModelDesign(("group",)), [])
    return {
        "recordings.csv": (
            "A row for each row of your sheet, whose columns are copied into it. A heading of yours that the table "
            f"also has, such as `status`, becomes `status{FROM_SHEET}`.",
            of("recording_id", "status", "error")
            | {ANIMAL_ID: f"{_ANIMAL_ID} Only if the names repeat.", "file": "The recording's files."}
            | of("n_files", "audio_s", "window_start_s", "window_end_s")
            | measures
            | _OPEN_ENDED
            | of("limit_dbfs", "clipped_fraction", "warnings"),
        ),
        "animals.csv": (
            "A row for each animal, with the measures of recordings.csv for all its recordings pooled.",
            of("n_recordings", "n_without_results"),
        ),
        "calls.csv": (
            "A row for each call that counts, with your corrections. It has the columns of a run's calls, those of "
            "your sheet, and these.",
            of("recording_id", "time_s", "is_cut", "joined_with", "rat_call"),
        ),
        "time_bins.csv": (
            "A row for each recording and time bin. A study can have 2,000,000 of them.",
            of("recording_id", "bin", "bin_start_s", "bin_end_s")
            | _IN_BINS
            | {"calls_per_min": measures["calls_per_min"]},
        ),
        **{
            path: (about, {name: _OF_TESTS[name] for name in table})
            for path, about, table in (
                ("tests.csv", "A row for each measure and term. The primary measures come first.", models.tests),
                (
                    "details/contrasts.csv",
                    "Each level against the others, overall and at each level of another factor. Of more than four "
                    "levels, each is compared with the reference only.",
                    models.contrasts,
                ),
                ("details/means.csv", "The models' means, with 95% intervals.", models.means),
            )
        },
        "details/sequence_NAME.csv": (
            "With `--sequences`: the tables of `usvnet sequences` for each group, and the tests between the groups.",
            {name: f"{meaning}." for name, meaning in SEQUENCE_MEANINGS.items()},
        ),
        "details/model_data.csv": (
            "The rows and measures of recordings.csv that the models were given, for you to fit them elsewhere.",
            {"recording": "Names the recording."},
        ),
        "details/columns.csv": (
            "Explains every column of this study's tables, also those that are named after your groups or events.",
            {"table": "The table.", "column": "The column's heading.", "meaning": "What it means."},
        ),
        "details/bouts.csv": (
            "The events as the study placed them in each file, with which you can check an offset.",
            {
                "file": "The recording's file.",
                "event": "The behaviour's name.",
                "start_s": "When the bout starts, in seconds from the start of the file.",
                "end_s": "When it ends.",
            },
        ),
    }
