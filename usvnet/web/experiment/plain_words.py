"""A study's messages, which are written for the command line, in the words of the Results page."""

import re

from usvnet.web.experiment.comparison import COLUMN_JOBS, UNITS, StudyRequest
from usvnet.web.experiment.step_forms import STEP_FORMS

_CONTROLS = {
    **{unit: unit.capitalize() for unit in UNITS},
    **{"compare": "Compare", "covariate": "Allow for", "reference": "Reference", "spellings": "Like spellings"},
    **{"from-s": "From", "to-s": "To", "bin-s": "Time bins", "fps": "Frames per second"},
    **{"primary": "Primary measures", "excel-calls": "Every call in the workbook"},
}
_REWORDED = {
    r"(?:add )?--column \"?(\w+)=([^\s\".,]+|(?<==)[^\"]+(?=\"))\"?": (
        lambda found: f"set “{COLUMN_JOBS.get(found[1], 'Column of recordings')}” to “{found[2]}”"
    ),
    r"(?:add )?--(spellings|cage) (same|different|none)": lambda found: f"set “{_CONTROLS[found[1]]}” to “{found[2]}”",
    rf"--({'|'.join(_CONTROLS)})\b": lambda found: f"“{_CONTROLS[found[1]]}”",
    r"Give the recordings with --audio in place of --run, or": (
        lambda _: "To compare channels, run `usvnet study` on the recordings. To count all channels together,"
    ),
    r"use --preset (pup|rat)": lambda _: "choose them under Detect, and detect again",
    # In the report, a command is a piece of text by itself.
    rf"^usvnet ({'|'.join(STEP_FORMS)})( RUN)?$": lambda found: f"Steps: {STEP_FORMS[found[1]].title}",
}


def with_plurals(text: str) -> str:
    """`3 rows` for `3 row(s)`. Before a verb, `1 row(s)` stays, as that would have to change too."""
    text = re.sub(r"\b(1 \w+)\(s\)(?! (are|have|name)\b)", r"\1", text)
    return re.sub(r"\b(?!1 )([\d,]+ \w+)\(s\)", r"\1s", text)


def without_flags(text: str) -> str:
    for pattern, replacement in _REWORDED.items():
        text = re.sub(pattern, replacement, text)
    return with_plurals(text)


def in_plain_words(text: str, asked: StudyRequest) -> str:
    """Rows by their recordings, and flags by the page's own controls."""
    table = asked.saved.table
    names = dict(zip(map(str, asked.saved.sheet.cells.index), table.cells(table.file_column), strict=True))
    text = re.sub(rf"{re.escape(str(asked.scope.project.groups_path))}[,:] ", "", text)
    text = re.sub(r"(?<=') \(line \d+\)", "", text)
    text = re.sub(r"\bline (\d+)", lambda line: f"the row of {names[line[1]]}" if names.get(line[1]) else line[0], text)
    return without_flags(text[:1].upper() + text[1:] if text.startswith("the row") else text)
