"""What a camera's frames look like to the rest, whether they are masks or video."""

from collections.abc import Callable, Iterator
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
