"""The animals' names: given at the start, pinned at later moments, or told by their coats."""

import logging
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from usvnet._util.arrays import Doubles
from usvnet.behaviour.tracking.identified import ViewPoints
from usvnet.behaviour.vectors import length
from usvnet.errors import InputError, UsageError
from usvnet.formats.cells import SECONDS_PER_UNIT, is_missing
from usvnet.formats.table import Row, Table, read_table

log = logging.getLogger("usvnet")

COATS = ("dark", "light")
COAT_CONTRAST, COAT_SHARE = 50, 0.95
# In body lengths, from left to right.
APART, _TOLD_APART = 0.5, 0.15
_PIN_REACH_S, _PIN_REACH_BODIES = 0.25, 0.5
_SIDES = ("left", "right")
_EXPECTED = "video_s (or frame), animal, and side (or x_px and y_px)"


class Pin(NamedTuple):
    """A user's word on where one animal is. `time_s` is on the results' clock; it is None if `frame` is given."""

    source: str
    animal: str
    time_s: float | None
    frame: int | None
    view: int
    side: str
    xy_px: tuple[float, float] | None


class Anchor(NamedTuple):
    """A pin, as the track that an animal has at one place in the arrays."""

    row: int
    view: int
    track: int
    animal: str


@dataclass(frozen=True)
class Naming:
    """What the user knows of who is who.

    Attributes:
        names: From left to right in the first view, when the animals are first apart.
        offset_s: The time at which the video starts.
        tracked_names: The first view's tracker knows the animals by their looks, and gives them these names.
    """

    names: list[str] = field(default_factory=list)
    pins: list[Pin] = field(default_factory=list)
    offset_s: float = 0
    tracked_names: list[str] = field(default_factory=list)

    def animals(self, n_animals: int) -> list[str]:
        """Refuses names that do not fit the number of animals."""
        if self.names and len(self.names) != n_animals:
            raise UsageError(f"There are {n_animals} animals and {len(self.names)} name(s). Give --name for each.")
        named = list(dict.fromkeys([*self.names, *(pin.animal for pin in self.pins)])) or self.tracked_names
        if len(named) > n_animals:
            pin = next(pin for pin in self.pins if pin.animal == named[n_animals])
            raise UsageError(f"{pin.source}: {pin.animal!r} is none of the animals, {', '.join(named[:n_animals])}.")
        spare = [name for number in range(1, n_animals + 1) if (name := f"animal{number}") not in named]
        return [*named, *spare[len(spare) + len(named) - n_animals :]]


def _pin(table: Table, row: Row, columns: dict[str, int | None], unit: str, offset_s: float) -> Pin:
    animal, side = row[columns["animal"]], row[columns["side"]].casefold()
    view = table.optional_number(row, columns["view"], "view") if row[columns["view"]] else 1
    x_px, y_px = (float(table.optional_number(row, columns[name], "pixel", large=True)) for name in ("xpx", "ypx"))
    has_pixel = bool(np.isfinite(x_px + y_px))
    if not animal or (side not in _SIDES if side else not has_pixel):
        raise table.error(row, f"{row} needs an animal, and `left` or `right` as its side, or else its x_px and y_px.")
    if view not in (1, 2):
        raise table.error(row, f"the view is {view}. Write 1 for the first that you give, or 2 for the second.")
    time, frame = columns["time"], columns["frame"]
    if frame is not None and (time is None or not is_missing(row[frame])):
        when: tuple[float | None, int | None] = None, int(table.number(row, frame, "frame", large=True))
    else:
        when = offset_s + float(table.seconds(row, time or 0, "time", unit)), None
    if not np.isfinite(when[0] or 0):
        raise table.error(row, f"the time in {row} is too large.")
    return Pin(table.place(row), animal, *when, int(view) - 1, side, (x_px, y_px) if has_pixel else None)


def _read_pins(path: Path, offset_s: float) -> list[Pin]:
    table = read_table(path)
    header = next((row for row in table.rows if "animal" in {name for name, _ in row.headings}), None)
    if header is None:
        raise InputError(f"{path}: has no header with animal. A table of pins has {_EXPECTED}.")
    columns = {name: table.column(header, [name]) for name in ("animal", "frame", "view", "side", "xpx", "ypx")}
    # With an offset, time_s could be on either clock.
    columns["time"] = time = table.column(header, ["video"] if offset_s else ["video", "time"], SECONDS_PER_UNIT)
    when = columns["frame"] if time is None else time
    if when is None:
        raise table.error(header, f"video_s, the time that a player shows, is missing. Pins have {_EXPECTED}.")
    rows = [row for row in table.rows_under(header, [when]) if row.cells != header.cells]
    if not rows:
        raise InputError(f"{path}: holds no pins. Add a row, or leave --pins out.")
    table.check_widths(header, rows)
    for warning in table.warnings:
        log.warning(warning)
    return [_pin(table, row, columns, header.headings[when].unit, offset_s) for row in rows]


def read_naming(names: Sequence[str] | None, pins: Path | None, offset_s: float = 0) -> Naming:
    naming = Naming([name.strip() for name in names or []], _read_pins(pins, offset_s) if pins else [], offset_s)
    spellings = {*naming.names, *(pin.animal for pin in naming.pins)}
    if "" in spellings or len(set(naming.names)) < len(naming.names):
        raise UsageError("Give each animal a --name of its own.")
    if len({unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in spellings}) < len(spellings):
        raise UsageError(f"Some of the names {', '.join(sorted(spellings))} hardly differ. Spell each in one way.")
    if naming.names:
        naming.animals(len(naming.names))
    return naming


def starting_anchors(view: ViewPoints, animals: Sequence[str]) -> list[Anchor]:
    """The animals from left to right, when they are first apart, or else when they are furthest apart."""
    clearance = np.nan_to_num(view.clearance, nan=-1)
    row = int(np.minimum(clearance, APART).argmax() if clearance.max() >= 0 else view.seen.sum(axis=1).argmax())
    tracks = np.argsort(view.centres_px[row, :, 0])
    return [Anchor(row, 0, int(track), animal) for track, animal in zip(tracks, animals, strict=True)]


def _anchor(pin: Pin, views: Sequence[ViewPoints], time_s: Doubles) -> Anchor | str:
    """Or why the pin cannot be used."""
    if pin.view >= len(views):
        return "there is no second view"
    view = views[pin.view]
    off = np.abs(view.frames - (pin.frame or 0)) if pin.time_s is None else np.abs(time_s - pin.time_s) / _PIN_REACH_S
    if off[row := int(off.argmin())] > 1:
        return "no frame was labelled at that time"
    if pin.xy_px and view.xy_px.shape[-1] == len(pin.xy_px):
        distances = np.nan_to_num(np.fmin.reduce(length(view.xy_px[row] - pin.xy_px), axis=1), nan=np.inf)
        nearest, second = np.sort([*distances, np.inf])[:2] / view.body_px
        if nearest > _PIN_REACH_BODIES:
            return "no animal was found at that pixel"
        is_clear, track = second - nearest > _TOLD_APART, distances.argmin()
    elif not (pin.side and view.seen[row].all()):
        return "not every animal was found at that time" if pin.side else "3-D tracks have no pixels"
    else:
        is_clear = view.clearance[row] > _TOLD_APART
        track = np.argsort(view.centres_px[row, :, 0])[0 if pin.side == _SIDES[0] else -1]
    return Anchor(row, pin.view, int(track), pin.animal) if is_clear else "the animals are too close at that time"


def pinned_anchors(naming: Naming, views: Sequence[ViewPoints], time_s: Doubles) -> list[Anchor]:
    anchors: list[Anchor] = []
    at_start = starting_anchors(views[0], naming.names) if naming.names else []
    for pin in naming.pins:
        found = _anchor(pin, views, time_s)
        if isinstance(found, str):
            log.warning(f"{pin.source}: this pin is not used, as {found}. Choose another moment.")
        elif any(
            other[:2] == found[:2] and (other.track == found.track) != (other.animal == found.animal)
            for other in (*at_start, *anchors)
        ):
            raise UsageError(f"{pin.source}: contradicts --name, or another pin of that moment. Mend one of them.")
        else:
            anchors.append(found)
    if naming.pins and not (anchors or naming.names):
        raise UsageError(f"{naming.pins[0].source}: no pin can be used, so the names cannot be given to the animals.")
    return anchors


def coat_evidence(view: ViewPoints) -> Doubles | None:
    """Frame, track, one of COATS: 1 where it clearly has that coat. None unless there are two unlike coats."""
    if view.shade is None or view.shade.shape[1] != len(COATS):
        return None
    lighter, is_apart = np.nan_to_num(view.shade[:, 1] - view.shade[:, 0]), view.clearance > APART
    is_clear = np.abs(lighter) > COAT_CONTRAST
    # Light that falls unevenly makes the same coat dark in one place and light in another, but not the two overlap.
    dark, light = np.sort(view.shade[is_apart & is_clear], axis=1).T
    if not len(dark) or is_clear[is_apart].mean() < COAT_SHARE or np.quantile(dark, 0.95) > np.quantile(light, 0.05):
        return None
    return np.where((lighter > 0)[:, None, None], np.eye(2), 1 - np.eye(2)) * is_clear[:, None, None]
