"""Setting real tables beside the manual's page of columns."""

from pathlib import Path

from manual.columns import glossaries
from usvnet.formats.glossary_compare import COMPARE_COLUMNS

GLOSSARIES = glossaries()


def unexplained(command, name, columns):
    """The columns that the manual does not explain for this command's table."""
    explained = set(GLOSSARIES[command][name][1])
    if command == "compare":
        explained |= set(COMPARE_COLUMNS)
    elif command == "export":
        explained |= set(GLOSSARIES["detect"][f"{name}.csv"][1])
    return [column for column in columns if column not in explained]


def unexplained_in_file(file_name, columns):
    """The same for the table of this file name that fits best. All are unexplained if no table has the name."""
    candidates = [
        unexplained(command, name, columns)
        for command, tables in GLOSSARIES.items()
        for name in tables
        if Path(name).stem == Path(file_name).stem
    ]
    return min(candidates, key=len, default=list(columns))
