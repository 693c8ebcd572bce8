"""Working out, from the paths a user gives, which files are the microphones of one recording."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from usvnet.audio.recording import open_recording
from usvnet.errors import InputError, UsageError

log = logging.getLogger("usvnet")

_CHANNEL_FOLDER = re.compile(r"(?:ch|chan|channel|mic|microphone)?[ _.-]?(\d{1,2})", re.IGNORECASE)
_FORMS = (
    "Give files with one channel per microphone; or, in the array file's order, one mono file or one folder for each "
    "microphone; or the folder that holds folders named ch1, ch2 and so on."
)
_SAMPLED_FILES = 9


def _are_mono(recordings: Sequence[Path], time_expansion: float | None) -> bool:
    counts = []
    for path in recordings[:: -(-len(recordings) // _SAMPLED_FILES)]:
        with suppress(InputError):
            counts.append(open_recording(path, time_expansion=time_expansion).channels)
    return 2 * counts.count(1) > len(counts)


def _check_count(found: int, n_microphones: int, what: str) -> None:
    if found != n_microphones:
        raise InputError(f"The array file lists {n_microphones} microphones, but there are {found} {what}. {_FORMS}")


def _warn_of_order(given: Sequence[Path]) -> None:
    numbers = [[int(digits) for digits in re.findall(r"\d+", str(path))] for path in given]
    if numbers != sorted(numbers):
        log.warning(f"The microphones are taken in the order given, not by number: {', '.join(map(str, given))}.")


def _paired(files: Sequence[tuple[Path, Path, int]], n_microphones: int, top: Path | None) -> dict[str, list[Path]]:
    """Group `(file, its channel's folder, its channel)` by name. A file that a channel lacks gets the path expected."""
    folders = {(folder.parent if top else None, channel): folder for _, folder, channel in files}
    recordings: dict[str, list[Path]] = {}
    for path, folder, channel in files:
        below = path.relative_to(folder)
        # Some recorders begin each name with that of its folder: ch2/ch2_0001.wav.
        below = below.with_name(re.sub(rf"^{re.escape(folder.name)}[ _-](?=[^.])", "", below.name))
        name = (folder.parent.relative_to(top) / below if top else below).as_posix()
        if name not in recordings:
            siblings = (folders.get((folder.parent if top else None, other)) for other in range(n_microphones))
            recordings[name] = [(sibling or folder.parent / "?") / below for sibling in siblings]
        recordings[name][channel] = path
    return dict(sorted(recordings.items()))


def _in_numbered_folders(top: Path, recordings: Sequence[Path], n_microphones: int) -> dict[str, list[Path]]:
    files = []
    for path in recordings:
        folders = [folder for folder in path.parents if folder != top and folder.is_relative_to(top)]
        matches = [(folder, match) for folder in folders if (match := _CHANNEL_FOLDER.fullmatch(folder.name))]
        if not matches:
            raise InputError(f"{path}: has one channel, and the array file lists {n_microphones} microphones. {_FORMS}")
        # A folder that says it is a channel counts before one that is only a number, such as a day's.
        folder, match = min(matches, key=lambda pair: pair[0].name.isdigit())
        files.append((path, folder, int(match[1])))
    numbers = sorted({number for _, _, number in files})
    _check_count(len(numbers), n_microphones, f"channel folders in {top}")
    return _paired([(path, folder, numbers.index(number)) for path, folder, number in files], n_microphones, top)


def microphone_files(
    given: Sequence[Path], recordings: dict[str, Path], n_microphones: int, time_expansion: float | None
) -> dict[str, list[Path]]:
    """Each recording's name, and either its one file or a file for each microphone.

    Args:
        given: The user's paths, in their order.
        recordings: What `find_recordings` finds in them.
        n_microphones: How many the array has.
        time_expansion: As in `open_recording`.
    """
    paths = list(recordings.values())
    if not _are_mono(paths, time_expansion):
        return {name: [path] for name, path in recordings.items()}
    if len(given) == 1:
        return _in_numbered_folders(given[0], paths, n_microphones)
    if len({path.is_dir() for path in given}) > 1:
        raise UsageError(f"Mono files and folders cannot be mixed. {_FORMS}")
    kind = "folders" if given[0].is_dir() else "files"
    _check_count(len({path.resolve() for path in given}), n_microphones, f"different {kind} of mono audio")
    _check_count(len(given), n_microphones, kind)
    _warn_of_order(given)
    if kind == "files":
        return {next(name for name, path in recordings.items() if path == given[0]).split("/")[-1]: list(given)}
    files = [(path, folder, at) for at, folder in enumerate(given) for path in paths if path.is_relative_to(folder)]
    return _paired(files, n_microphones, None)
