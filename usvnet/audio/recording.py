"""A recording, read a span at a time."""

import stat
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from usvnet.audio import stack
from usvnet.audio.metadata import has_silences_cut, parse_guano_time, time_in_name
from usvnet.audio.rates import as_factor, true_rate
from usvnet.audio.resample import resample_span, resampled_length
from usvnet.audio.riff import is_wav
from usvnet.audio.sndfile import read_sndfile_header
from usvnet.audio.source import Header, Source, explain_os_errors, full_scale
from usvnet.audio.wav import read_wav_header
from usvnet.errors import InputError, UsageError

if TYPE_CHECKING:
    from usvnet.audio.tensors import TensorSource


@dataclass(frozen=True)
class Recording:
    """A recording, made by `open_recording`. It keeps no file open: threads can share it and it can be pickled.

    Attributes:
        path: The file.
        sample_rate_hz: The true rate, after time expansion.
        n_samples: Samples in each channel.
        channels: The number of channels.
        time_expansion: The factor by which the rate in the file's header was multiplied.
        start_time: When the recording began, if known. It has a time zone only if the file states one.
        warnings: Sentences for the user about anything that was repaired or assumed.
        on_device: The samples, if they lie on a GPU. `read` copies the span that it is asked for to the host.
    """

    path: Path
    sample_rate_hz: int
    n_samples: int
    channels: int
    time_expansion: float
    start_time: datetime | None
    warnings: tuple[str, ...]
    _source: Source = field(repr=False)
    on_device: "TensorSource | None" = field(default=None, repr=False)

    @property
    def duration_s(self) -> float:
        """The true duration."""
        return self.n_samples / self.sample_rate_hz

    def n_samples_at(self, rate_hz: int) -> int:
        """Return the length of the recording once resampled to `rate_hz`."""
        return resampled_length(self.n_samples, self.sample_rate_hz, int(rate_hz))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return samples `start` to `stop` as a new float32 array [channels, stop - start] with full scale 1.

        Positions outside the file and samples that are not finite are 0.

        Raises:
            InputError: The file is damaged, or can no longer be read.
        """
        start, stop = int(start), int(stop)
        samples, inside = _padded(self.channels, start, stop, self.n_samples)
        position = 0
        for block in self._blocks(start, stop):
            _convert(block, inside[:, position : position + len(block)])
            position += len(block)
        return samples

    def read_at(self, rate_hz: int, start: int, stop: int, channels: slice = slice(None)) -> np.ndarray:
        """Like `read`, from the recording resampled to `rate_hz`; `start` and `stop` count samples at that rate."""

        def read(start: int, stop: int) -> np.ndarray:
            return self.read(start, stop)[channels]

        if rate_hz == self.sample_rate_hz:
            return read(start, stop)
        # Python integers, because a position times a rate overflows NumPy's smaller ones.
        rate_hz, start, stop = int(rate_hz), int(start), int(stop)
        samples, inside = _padded(len(range(self.channels)[channels]), start, stop, self.n_samples_at(rate_hz))
        if inside.size:
            resample_span(read, self.sample_rate_hz, rate_hz, max(start, 0), inside)
            _zero_non_finite(inside)  # Filtering can overflow on the huge values in a corrupt float file.
        return samples

    def _blocks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """Yield the part of a span that lies inside the file, as stored (see `Source.blocks`)."""
        start, stop = max(start, 0), min(stop, self.n_samples)
        if start < stop:
            with explain_os_errors(self.path):
                yield from self._source.blocks(start, stop)


def open_recording(path: Path, *, time_expansion: float | None = None) -> Recording:
    """Open a lossless recording, recognised by its content and not by its name.

    Args:
        path: The file, which is never changed; or a stack file, which stands for other files or a channel of one.
        time_expansion: How many times the recording was slowed down. It overrides the file's GUANO metadata.

    Raises:
        InputError: The file cannot be read, holds no audio, is lossy or is sampled too slowly for ultrasound.
        UsageError: `time_expansion` is not a number of at least 1.
    """
    path = Path(path)
    if time_expansion is not None:
        if not 1 <= time_expansion < np.inf:
            raise UsageError(f"The time expansion must be a number of 1 or more, not {time_expansion}.")
        time_expansion = as_factor(time_expansion)
    if path.suffix == stack.SUFFIX:
        return _open_stack(path, time_expansion)
    header = _read_header(path)
    if header.n_samples == 0:
        raise InputError(f"{path}: the file has a header but no audio. Leave it out, or copy it again.")
    rate = true_rate(path, header.sample_rate_hz, header.guano, time_expansion)

    warnings = header.warnings + rate.warnings
    timestamp = header.guano.get("timestamp", "")
    guano_time = parse_guano_time(timestamp)
    if timestamp and guano_time is None:
        warnings += (f"The GUANO timestamp {timestamp!r} is not a date and time, and was ignored.",)
    if has_silences_cut(path.stem):
        warnings += (
            "The name marks a triggered AudioMoth recording, whose silences are cut out, so times, gaps and call "
            "rates are wrong. Expand it with the AudioMoth Configuration App first.",
        )
    return Recording(
        path=path,
        sample_rate_hz=rate.rate_hz,
        n_samples=header.n_samples,
        channels=header.channels,
        time_expansion=rate.time_expansion,
        start_time=guano_time or header.start_time or time_in_name(path.stem),
        warnings=warnings,
        _source=header.source,
    )


def _open_stack(path: Path, time_expansion: float | None) -> Recording:
    first, *others = members = [
        open_recording(file, time_expansion=time_expansion) for file in stack.stacked_files(path)
    ]
    if channel := stack.chosen_channel(path):
        if channel > first.channels:
            raise InputError(f"{path}: the file has {first.channels} channel(s), so there is no channel {channel}.")
        return replace(first, path=path, channels=1, _source=stack.ChannelSource(first._source, channel))
    for member in members:
        if member.channels > 1:
            raise InputError(f"{member.path}: has {member.channels} channels, but stands for one microphone.")
    for other in others:
        if (other.n_samples, other.sample_rate_hz) != (first.n_samples, first.sample_rate_hz):
            both = (f"{one.path} has {one.n_samples:,} samples at {one.sample_rate_hz} Hz" for one in (first, other))
            raise InputError(
                f"{path}: its channels differ in length or rate ({', but '.join(both)}), so they cannot be taken as "
                "simultaneous. Use the files as one recorder wrote them, or cut all at the same samples."
            )
    warnings = tuple(dict.fromkeys(warning for member in members for warning in member.warnings))
    source = stack.StackedSource(tuple(member._source for member in members))
    return replace(first, path=path, channels=len(members), warnings=warnings, _source=source)


def _read_header(path: Path) -> Header:
    with explain_os_errors(path):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # Opening a pipe would wait for ever.
            raise InputError(f"{path}: this is a folder, pipe or device. Give the path of a recording.")
        if status.st_size == 0:
            raise InputError(f"{path}: the file is empty (0 bytes). Leave it out, or copy it again.")
        with path.open("rb") as file:
            if is_wav(file.read(12)):
                return read_wav_header(path, file, status.st_size)
        return read_sndfile_header(path)


def _padded(channels: int, start: int, stop: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return an array for a span, zeroed outside 0 to `length`, and a view of the part still to be filled."""
    if stop < start:
        raise ValueError(f"The span ends ({stop}) before it starts ({start}).")
    samples = np.empty((channels, stop - start), np.float32)
    first, last = max(-start, 0), max(length - start, 0)
    samples[:, :first] = 0
    samples[:, last:] = 0
    return samples, samples[:, first:last]


def _convert(block: np.ndarray, out: np.ndarray) -> None:
    """Write stored samples [samples, channels] to `out` [channels, samples], finite and with full scale 1."""
    if block.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            out[:] = block.T
        _zero_non_finite(out)
    else:
        np.multiply(block.T, np.float32(1 / full_scale(block)), out=out, dtype=np.float32, casting="unsafe")


def _zero_non_finite(samples: np.ndarray) -> None:
    finite = np.isfinite(samples)
    if not finite.all():
        samples[~finite] = 0
