"""What the readers of the different file formats have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Protocol

import numpy as np

from usvnet.errors import InputError

# Values decoded at a time: few enough to stay in the CPU's cache, enough to hide Python's overhead.
BLOCK_VALUES = 1 << 17


class Source(Protocol):
    """The stored samples of one file. It keeps no file open, so threads can share it and it can be pickled."""

    def blocks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """Yield a span inside the file as [samples, channels] blocks, each valid until the next is asked for.

        Blocks hold floats, or signed integers whose type's range is full scale.
        """


@dataclass(frozen=True)
class Header:
    """What a file says about itself, before any time expansion."""

    source: Source
    sample_rate_hz: int
    n_samples: int
    channels: int
    guano: dict[str, str] = field(default_factory=dict)
    start_time: datetime | None = None
    warnings: tuple[str, ...] = ()


def full_scale(block: np.ndarray) -> int:
    """Return the value that stands for full scale in a block of a `Source`."""
    return 1 if block.dtype.kind == "f" else 1 << (8 * block.itemsize - 1)


@contextmanager
def explain_os_errors(path: Path) -> Iterator[None]:
    """Turn a failure of the operating system to read `path` into an `InputError`."""
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file. Check the path, and that its drive is connected.") from error
    except PermissionError as error:
        raise InputError(
            f"{path}: permission denied. Get read access to it, and close any program that has locked it."
        ) from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check the drive, or copy it again from the original."
        ) from error


def damaged(path: Path, cause: str) -> InputError:
    """Return the error for a file whose content makes no sense."""
    return InputError(f"{path}: the file is damaged: {cause}. Copy it again from the original.")


def lossy(path: Path, encoding: str) -> InputError:
    """Return the error for an encoding that does not keep the samples."""
    return InputError(
        f"{path}: the audio is stored as {encoding}, which removes or distorts ultrasound. "
        "Use the recorder's original WAV or FLAC file; converting this one will not bring the calls back."
    )
