"""The page of tables and their columns, from the glossaries."""

import re
from collections.abc import Iterator, Mapping

from manual.markup import link_to, prose, table
from usvnet.formats import glossary_callers, glossary_run, glossary_types
from usvnet.formats.glossary_compare import COMPARE_COLUMNS, COMPARE_TABLES
from usvnet.formats.glossary_link import LINK_TABLES
from usvnet.repertoire.sequences.glossary import COMPARE_SEQUENCE_TABLES, SEQUENCES_TABLES
from usvnet.studies.glossary import study_tables

Glossary = Mapping[str, tuple[str, Mapping[str, str]]]

_INTRODUCTION = """\
This page explains every column of the tables that usvnet writes. Choose the command that wrote yours, or search the
page for the column's name. Excel workbooks explain their own columns, in a sheet of their own.

An empty cell means that the value is not known. It never means 0. A column's name usually ends in its unit, so `_s` is
seconds and `_hz` is hertz. Levels in dB are relative to the loudest sound that the file can hold, and are not sound
pressure."""
# The first ending that fits gives the unit.
_UNITS = {
    "_hz_per_ms": "Hz/ms",
    "_m_per_min": "m/min",
    "_s_per_min": "s/min",
    "_per_min": "per min",
    "_per_s": "per s",
    "_cm_s": "cm/s",
    "_s": "s",
    "_ms": "ms",
    "_hz": "Hz",
    "_db": "dB",
    "_dbfs": "dB",
    "_m": "m",
    "_cm": "cm",
    "_cm2": "cm²",
    "_mm": "mm",
    "_px": "pixels",
    "_bits": "bits",
    "_minutes": "min",
    "_harsh_index": "kHz",
}


def glossaries() -> dict[str, Glossary]:
    """By command."""
    return {
        "detect": glossary_run.DETECT_TABLES,
        "export": glossary_run.EXPORT_TABLES,
        "check": glossary_run.CHECK_TABLES,
        "evaluate": glossary_run.EVALUATE_TABLES,
        "sort": glossary_run.SORT_TABLES,
        "study": study_tables(),
        "classify": glossary_types.CLASSIFY_TABLES,
        "sequences": SEQUENCES_TABLES,
        "cluster": glossary_types.CLUSTER_TABLES,
        "compare-repertoires": glossary_types.COMPARE_REPERTOIRES_TABLES,
        "shapes": glossary_run.SHAPES_TABLES,
        "link": LINK_TABLES,
        "compare": {
            "Columns of most tables": ("The tables below list only their other columns.", COMPARE_COLUMNS),
            **COMPARE_TABLES,
            **COMPARE_SEQUENCE_TABLES,
        },
        "locate": glossary_callers.LOCATE_TABLES,
        "behaviour": glossary_callers.BEHAVIOUR_TABLES,
        "train behaviour": glossary_callers.TRAIN_BEHAVIOUR_TABLES,
        "calibrate": glossary_callers.CALIBRATE_TABLES,
        "attribute": glossary_callers.ATTRIBUTE_TABLES,
    }


def _unit(column: str) -> str:
    if re.search(r"_\d+_[a-z]+$", column):
        return ""  # As in growth_after_250_ms, where it is the number's unit and not the column's.
    return next((unit for ending, unit in _UNITS.items() if f"_{column}".endswith(ending)), "")


def columns_page() -> Iterator[str]:
    by_command, seen = glossaries(), set()
    yield from ("# Tables and columns", _INTRODUCTION, " · ".join(map(link_to, by_command)))
    for command, glossary in by_command.items():
        yield f"## {command}"
        for name, (about, columns) in glossary.items():
            yield from (f"### {name} of {command}" if name in seen else f"### {name}", prose(about))
            rows = [(f"`{column}`", _unit(column), prose(meaning)) for column, meaning in columns.items()]
            yield table(("Column", "Unit", "Meaning"), rows)
            seen.add(name)
