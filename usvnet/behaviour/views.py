"""What a camera's frames look like to the rest, whether they are masks or video."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

from numpy.typing import NDArray
from PIL.Image import Image

# Seconds, grey levels, and where the animals are.
Frame = tuple[float, NDArray, NDArray]
IsWanted = Callable[[float], bool]


class View(Protocol):
    """One camera's frames.

    Attributes:
        end_s: When the last frame ends; an estimate until the frames have been read.
        background: The empty arena, if it had to be worked out.
        failures: What could not be read, which has been passed over.
    """

    path: Path
    period_s: float
    end_s: float
    background: NDArray | None
    failures: list[str]

    def frames(self, is_wanted: IsWanted) -> Iterator[Frame]: ...

    @property
    def size_px(self) -> tuple[int, int]:
        """The input's own width and height."""

    def pictures(self, is_wanted: IsWanted) -> Iterator[tuple[float, Image]]:
        """The whole frames in colour, for people to look at."""

    def frame_numbers(self, times_s: NDArray) -> NDArray:
        """Of frames that have been read: the numbers in the masks' names, or a video's count from 0."""

    def input_pixels(self, xy_px: NDArray) -> NDArray:
        """From the pixels of the frames to those of the files."""


def view_names(paths: Sequence[Path]) -> list[str]:
    """The folders' or videos' own names. If those are alike, the nearest folders above that differ, or else numbers."""
    resolved = [path.absolute() if path.name not in ("", "..") else path.resolve() for path in paths]
    own = [path.name if path.is_dir() else path.stem for path in resolved]
    above = zip(*([parent.name for parent in path.parents] for path in resolved), strict=False)
    numbers = [str(number) for number in range(1, len(paths) + 1)]
    return next(list(names) for names in (own, *above, numbers) if all(names) and len(set(names)) == len(paths))
