"""Which recording a label file, or a name in a table's file column, stands for.

`day1/rec_1.wav` takes `rec_1.wav.txt`, `rec_1_annotations.csv`, `rec_1.Table.1.selections.txt`, `rec_1_Stats.xlsx` and
the like, in any letter case, but never `rec_10.csv` or `rec_1_2.csv`. A file in `day1/` comes first, then one in
`day1/usv/` or `tool/day1/`, then one at the top; one in `day2/` is never taken. Two that fit equally are an error.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

from usvnet.errors import InputError
from usvnet.formats.cells import clean

# The LMT toolbox cuts a long recording into parts and writes a file for each, with times from the recording's start.
PART_SUFFIX = re.compile(r"_crop_(?P<start>\d+(\.\d+)?)_(?P<end>\d+(\.\d+)?)(?=(\.txt)?$)", re.IGNORECASE)
_LABEL_EXTENSION = re.compile(r"\.(csv|tsv|txt|xlsx|xls|mat|mupet|textgrid)$")
_AUDIO_EXTENSION = re.compile(r"\.(wav|wave|flac|uvd|rf64|w64|aif|aiff|ogg|mp3)$")
_VIDEO_EXTENSION = re.compile(r"\.(mp4|m4v|avi|mov|mkv|mpg|mpeg|wmv|mts|webm|h264|seq)$")
# Only these are taken off a name. Matching any prefix would give `rec_1_2.csv` to `rec_1.wav`.
_TOOL_SUFFIXES = (
    re.compile(r"(\.table\.\d+)?\.selections$"),  # Raven
    re.compile(r"_dat$"),  # USVSEG
    re.compile(r"_stats$"),  # DeepSqueak's Excel export
    re.compile(r"[ _]+\d{4}-\d\d-\d\d[ _]+\d\d?[_-]\d\d[ _]*[ap]m$"),  # DeepSqueak's detections
    re.compile(r"[ ._-](annotations?|labels?|calls|audacity|raven|lmt)$"),  # DAS, and people
    PART_SUFFIX,
    _VIDEO_EXTENSION,
)
# Folders that tell the kind of file, not which session it is from.
_KIND_FOLDERS = {"audio", "wav", "wavs", "recordings", "labels", "annotations", "detections", "csv", "usv"}
_KIND_FOLDERS |= {"video", "videos"}


def is_media_name(name: str) -> bool:
    """Whether a name ends like an audio or video file's."""
    return bool(_AUDIO_EXTENSION.search(name.casefold()) or _VIDEO_EXTENSION.search(name.casefold()))


def names_of_recordings(names: Iterable[str], recordings: Sequence[str]) -> list[str]:
    """Return those of a column's `names` that fit some recording."""
    by_name = _index(tuple(recordings))
    if len(recordings) == 1:  # a table of thousands of recordings is asked about each of them
        stem = without_audio_extension(_parts(recordings[0])[-1])
        names = [name for name in names if stem in _fold(name)]
    return [name for name in names if any(_name_fit(name, rec) for rec in _candidates(_parts(name)[-1], by_name))]


def names_for(recording: str, names: Iterable[str]) -> list[str]:
    """Return those of a file column's `names` that fit a recording best: one, or none, or several if ambiguous."""
    stem = without_audio_extension(_parts(recording)[-1])
    return _best({name: _name_fit(name, recording) for name in names if stem in _fold(name)})


class ColumnNames:
    """A file column's names, for asking `names_for` about many recordings."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_spelling = defaultdict(list)
        for place, name in enumerate(names):
            for spelling in _spellings(_parts(name)[-1]):
                self._by_spelling[spelling].append((place, name))

    def of(self, recording: str) -> list[str]:
        base = _parts(recording)[-1]
        alike = {own for key in (base, without_audio_extension(base)) for own in self._by_spelling.get(key, ())}
        return names_for(recording, [name for _, name in sorted(alike)])


def named_recordings(names: Iterable[str], recordings: Sequence[str], table: Path) -> list[str]:
    """Return the recordings that a table's file column names."""
    by_name = _index(tuple(recordings))
    named = set()
    for name in names:
        best = _best({rec: _name_fit(name, rec) for rec in _candidates(_parts(name)[-1], by_name)})
        if len(best) > 1:
            raise InputError(f"{table}: {name!r} could be {' or '.join(best)}. Write the folder in the file column.")
        named.update(best)
    return [recording for recording in recordings if recording in named]


def pair_by_name(folder: Path, files: Iterable[Path], recordings: Sequence[str]) -> dict[str, Path]:
    """Give each recording the one of `files`, all under `folder`, that is named after it."""
    by_name = _index(tuple(recordings))
    claims = defaultdict(list)
    for file in files:
        *folders, name = _parts(file.relative_to(folder).as_posix())
        fits = {rec: fit for rec in _candidates(name, by_name) if (fit := _folder_fit(folders, _parts(rec)[:-1]))}
        best = _best(fits)
        for recording in best:
            claims[recording].append((fits[recording], file, best))

    pairs = {}
    for recording in filter(claims.__contains__, recordings):
        best_fit = max(fit for fit, _, _ in claims[recording])
        rivals = [(file, owners) for fit, file, owners in claims[recording] if fit == best_fit]
        file, owners = rivals[0]
        # The parts of one LMT result are read together, so any of them stands for all.
        if len({(rival.parent, PART_SUFFIX.sub("_crop", rival.name)) for rival, _ in rivals}) > 1:
            both = " and ".join(str(rival) for rival, _ in rivals)
            raise InputError(f"{recording}: {both} could each hold its labels. Keep one of them in the folder.")
        if len(owners) > 1:
            raise InputError(
                f"{file}: it could belong to {' or '.join(owners)}. "
                "Give the labels the same sub-folders and names as the recordings."
            )
        pairs[recording] = file
    return pairs


def label_files(folder: Path) -> list[Path]:
    """Every file under a folder that may hold labels, less hidden files and Excel's lock files."""
    return sorted(
        path
        for path in folder.rglob("*")
        if _LABEL_EXTENSION.search(path.name.casefold())
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        and path.is_file()
    )


def _best(fits: Mapping[str, tuple[int, ...] | None]) -> list[str]:
    top = max(filter(None, fits.values()), default=None)
    return [name for name, fit in fits.items() if fit and fit == top]


def _fold(name: str) -> str:
    """The one form that macOS's accents, Windows's letter case and a table's cleaned cells all reduce to."""
    return clean(name).casefold()


def _parts(name: str) -> list[str]:
    return [part for part in re.split(r"[\\/]", _fold(name)) if part not in ("", ".")] or [""]


def without_audio_extension(name: str) -> str:
    """Of a name in lower case."""
    return _AUDIO_EXTENSION.sub("", name)


def _sessions(folders: list[str]) -> list[str]:
    return [folder for folder in folders if folder not in _KIND_FOLDERS]


# A study asks about the same recordings for each of its files of events.
@lru_cache(maxsize=1)
def _index(recordings: tuple[str, ...]) -> dict[str, list[str]]:
    by_name = defaultdict(list)
    for recording in dict.fromkeys(recordings):
        name = _parts(recording)[-1]
        for key in {name, without_audio_extension(name)}:
            by_name[key].append(recording)
    return by_name


def _spellings(name: str) -> list[str]:
    """What the recording behind a file name may be called, the most literal first."""
    spellings = [_LABEL_EXTENSION.sub("", name)]
    for suffix in _TOOL_SUFFIXES:
        spellings.append(suffix.sub("", spellings[-1]))
    return list(dict.fromkeys([*spellings, without_audio_extension(spellings[-1])]))


def _candidates(name: str, by_name: dict[str, list[str]]) -> list[str]:
    return next((by_name[spelling] for spelling in _spellings(name) if spelling in by_name), [])


def _name_fit(name: str, recording: str) -> tuple[int, ...] | None:
    """Rank a name from a file column against a recording: higher is better, None is another recording."""
    *folders, base = _parts(name)
    *recording_folders, recording_base = _parts(recording)
    keys = (recording_base, without_audio_extension(recording_base))
    step = next((i for i, spelling in enumerate(_spellings(base)) if spelling in keys), None)
    shared = list(zip(_sessions(folders)[::-1], _sessions(recording_folders)[::-1], strict=False))
    if step is None or any(ours != theirs for ours, theirs in shared):
        return None
    return len(shared), -step, folders == recording_folders, name == recording


def _folder_fit(label_folders: list[str], recording_folders: list[str]) -> tuple[int, ...] | None:
    """Rank a label file's folder against a recording's: higher is better, None is another session's folder."""
    shorter, longer = sorted((_sessions(label_folders), _sessions(recording_folders)), key=len)
    if not any(longer[i : i + len(shorter)] == shorter for i in range(len(longer) + 1)):
        return None
    return label_folders == recording_folders, len(shorter), shorter == longer
