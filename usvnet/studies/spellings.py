"""Names in a column that may be one, such as `WT`, `wt` and `+/+`."""

import re
from collections import defaultdict
from collections.abc import Iterable
from unicodedata import normalize

import pandas as pd

from usvnet.errors import UsageError
from usvnet.formats.cells import readings
from usvnet.studies.checks import spelling_key
from usvnet.studies.headings import AGE_FACTORS, FACTORS, GROUP_FACTORS, factor_name, without_day
from usvnet.studies.notices import Notices
from usvnet.studies.sheet import is_unknown

_OTHER_FORMS = {
    **{"male": "m", "female": "f", "ctrl": "control"},
    **dict.fromkeys(("wildtype", "+/+"), "wt"),
    **dict.fromkeys(("knockout", "-/-"), "ko"),
    **dict.fromkeys(("heterozygous", "+/-", "-/+"), "het"),
}
_PUNCTUATION_AFTER_LETTER = re.compile(r"(?<=[^\W\d])([-.](?=\w)|\.$)")


def level_key(name: str, column: str) -> str:
    """Equal for `WT`, `W.T.` and `wild-type`, the ages `4` and `P4`, and the doses `0,5` and `0.50`."""
    kind, name = factor_name(column), normalize("NFKC", name)
    name = without_day(name) if kind in AGE_FACTORS else name
    if kind in (*AGE_FACTORS, *GROUP_FACTORS) and (values := readings(name)):
        return f"{min(values.values(), key=abs).normalize():f}"
    key = spelling_key(_PUNCTUATION_AFTER_LETTER.sub("", name))
    return _OTHER_FORMS.get(key, key)


def alike_spellings(names: Iterable[str], column: str) -> list[list[str]]:
    by_key = defaultdict(list)
    for name in dict.fromkeys(names):
        if not is_unknown(name):
            by_key[level_key(name, column)].append(name)
    return [alike for alike in by_key.values() if len(alike) > 1]


def in_one_form(cells: pd.Series, column: str, spellings: str | None, source: str, notices: Notices) -> pd.Series:
    counts = cells.value_counts()
    for alike in alike_spellings(cells, column):
        named = " and ".join(f"{name!r} ({counts[name]} row(s))" for name in alike)
        if spellings is None:
            raise UsageError(
                f"{source}: {column} has {named}, which may be one. Spell them alike, or add "
                "--spellings same to join them, or --spellings different if they do differ."
            )
        if spellings == "same":
            usual = max(alike, key=counts.__getitem__)
            cells = cells.mask(cells.isin(alike), usual)
            notices.warn(f"{column}: {named} all count as {usual!r}.")
        elif factor_name(column) in FACTORS:
            # The flag may have been given for another column.
            notices.warn(f"{column}: {named} count as different groups.")
    return cells
