"""Which recordings a cell of the sheet names: a file, a folder, a pattern, or a list of those."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from usvnet._util.text import natural_order
from usvnet.formats.cells import clean
from usvnet.formats.naming import without_audio_extension
from usvnet.studies.headings import without_day

_LIST_MARKS = re.compile(r"\s*[;|,\n]\s*")
_WILDCARDS = re.compile(r"[*?\[]")

Parts = tuple[str, ...]
# The files of one reading of a cell. A cell with several readings is ambiguous.
Reading = list[str]


def _parts(name: str) -> Parts:
    return tuple(part for part in re.split(r"[\\/]", clean(name).casefold()) if part not in ("", "."))


class _Namesakes:
    """Files, or folders, of one name. A recorder may begin every animal's folder with the same T0000001.wav."""

    def __init__(self, candidates: Iterable[tuple[Parts, Reading]]) -> None:
        self._readings: list[Reading] = []
        ending_in, lying_in, inside = (defaultdict[Any, list[int]](list) for _ in range(3))
        depths = []
        for number, (parts, reading) in enumerate(candidates):
            self._readings.append(reading)
            depths.append(len(parts))
            lying_in[parts[:-1]].append(number)
            for first in range(len(parts)):
                ending_in[parts[first:-1]].append(number)
            for folder in set(map(without_day, parts[:-1])):
                inside[folder].append(number)
        self._depths = np.array(depths)
        # The candidates' numbers: by their last folders, by all their folders, and by any one folder.
        self._ending_in, self._lying_in, self._inside = (
            {key: np.array(numbers) for key, numbers in own.items()} for own in (ending_in, lying_in, inside)
        )

    def closest(self, parts: Parts, hints: Collection[str]) -> list[Reading]:
        """Of those whose folders agree with the name's as far as both go, the best.

        That is those that share the most folders with it, then with the hints, and then those that lie as deep.
        """
        shallower = (self._lying_in.get(parts[first:-1]) for first in range(1, len(parts)))
        fitting = next((own for own in (self._ending_in.get(parts[:-1]), *shallower) if own is not None), None)
        if fitting is None:
            return []
        if len(fitting) > 1:
            ranks = (self._depths == len(parts)).astype(int)
            for folder in {without_day(part) for hint in hints for part in _parts(hint)} & self._inside.keys():
                ranks[self._inside[folder]] += 2
            fitting = fitting[ranks[fitting] == ranks[fitting].max()]
        return [self._readings[number] for number in fitting.tolist()]


class _PathSearch:
    """Narrows down the paths that a pattern may fit, so that a pattern in each row need not be tried on every file."""

    def __init__(self, paths: Sequence[Parts]) -> None:
        lines = ["/".join(parts) + "/" for parts in paths]
        self._text, self._ends = "".join(lines), list(accumulate(map(len, lines)))
        self._depths = np.array(list(map(len, paths)))

    def candidates(self, pattern: Parts) -> Iterable[int]:
        """The numbers, in order, of the paths that hold the pattern's rarest plain text or are too shallow to."""
        options = []
        for depth, part in enumerate(reversed(pattern)):
            shallow = np.flatnonzero(self._depths <= depth)
            texts = filter(None, _WILDCARDS.split(part.partition("[")[0]))
            options += [(self._text.count(text) + len(shallow), text, shallow) for text in texts]
        if not options:
            return range(len(self._ends))
        _, text, shallow = min(options, key=lambda option: option[0])
        holding = (bisect_right(self._ends, match.start()) for match in re.finditer(re.escape(text), self._text))
        return sorted({*holding, *shallow.tolist()})


class RecordingNames:
    """Letter case, the kind of slash, the extension and leading folders may all differ from a recording's name."""

    def __init__(self, files: Iterable[str], empty_folders: Iterable[str] = ()) -> None:
        self.files = sorted(files, key=natural_order)
        self._parts = {file: _parts(file) for file in self.files}
        self._by_base: dict[str, list[str]] = defaultdict(list)
        self._by_number: dict[str, list[str]] = defaultdict(list)
        # By a folder's own name, then by its whole path.
        self._folders: dict[str, dict[Parts, Reading]] = defaultdict(dict)
        for file, parts in self._parts.items():
            stem = without_audio_extension(parts[-1])
            for base in {parts[-1], stem}:
                self._by_base[base].append(file)
            if stem.isdecimal():  # A spreadsheet turns 0012 into 12.
                self._by_number[stem.lstrip("0") or "0"].append(file)
            for depth in range(1, len(parts)):
                self._folders[parts[depth - 1]].setdefault(parts[:depth], []).append(file)
        for parts in map(_parts, empty_folders):
            self._folders[parts[-1]].setdefault(parts, [])
        self._namesakes: dict[str, tuple[_Namesakes, _Namesakes]] = {}

    def readings(self, cell: str, hints: Collection[str] = ()) -> list[Reading]:
        """None if nothing fits. `hints` are the row's other cells, one of which may name the folder."""
        if found := self._readings_of_name(cell, hints):
            return found
        names = [name for name in _LIST_MARKS.split(cell) if name]
        if len(names) < 2:
            return []
        each = [self._readings_of_name(name, hints) for name in names]
        if doubtful := [found for found in each if len(found) != 1]:
            return doubtful[0]
        return [list(dict.fromkeys(file for (found,) in each for file in found))]

    def _readings_of_name(self, name: str, hints: Collection[str]) -> list[Reading]:
        if name in self._parts:
            return [[name]]
        if not (parts := _parts(name)):
            return []
        files, folders = self._called(parts[-1])
        found = [] if name.endswith(("/", "\\")) else files.closest(parts, hints)
        found = found or folders.closest(parts, hints)
        if not found and _WILDCARDS.search(name) and (matches := self._like(parts)):
            return [matches]
        return found

    def _called(self, base: str) -> tuple[_Namesakes, _Namesakes]:
        """The files and the folders of a name."""
        if base not in self._namesakes:
            files = self._by_base.get(base) or self._by_number.get(base, [])
            self._namesakes[base] = (
                _Namesakes((self._parts[file], [file]) for file in files),
                _Namesakes(self._folders.get(base, {}).items()),
            )
        return self._namesakes[base]

    @cached_property
    def _search(self) -> _PathSearch:
        return _PathSearch([self._parts[file] for file in self.files])

    def _like(self, pattern: Parts) -> Reading:
        """A pattern is set against the end of a file's path, or else of one of its folders'."""

        def fits(parts: Parts) -> bool:
            return all(map(fnmatchcase, parts[::-1], pattern[::-1]))

        def has_folders(parts: Parts) -> bool:
            # `audio/*.wav` must not take every file that lies in no folder, but `audio/P4/*.wav` may take those of P4.
            return len(parts) >= min(len(pattern), 2) or not _WILDCARDS.match(pattern[-1])

        paths = {self.files[number]: self._parts[self.files[number]] for number in self._search.candidates(pattern)}
        named = [
            file
            for file, parts in paths.items()
            if has_folders(parts) and (fits(parts) or fits((*parts[:-1], without_audio_extension(parts[-1]))))
        ]
        return named or [
            file
            for file, parts in paths.items()
            if any(fits(parts[:depth]) for depth in range(len(pattern), len(parts)))
        ]
