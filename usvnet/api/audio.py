"""Recordings and settings, before there is a run."""

from collections.abc import Sequence
from math import isfinite
from pathlib import Path
from typing import Any, get_args

from usvnet._util.arrays import Floats
from usvnet._util.files import AnyPath, as_path, as_paths
from usvnet.audio import Recording, find_recordings, open_recording
from usvnet.errors import UsageError
from usvnet.settings import Method, Preset, detection_settings


class Audio:
    """A recording, from `usvnet.open_audio` or `Run.audio`. It is read a span at a time, and never changed.

    Attributes:
        path: The file.
        sample_rate_hz, duration_s: The true ones, after any time expansion.
        channels: How many it has.
        warnings: Sentences about anything in the file that was repaired or assumed.

    Example:
        >>> audio = usvnet.open_audio("recordings/control-1.wav")
        >>> audio.sample_rate_hz, audio.channels, audio.duration_s
        (192000, 1, 5.0)
    """

    def __init__(self, recording: Recording) -> None:
        self._recording, self.path, self.warnings = recording, recording.path, recording.warnings
        self.sample_rate_hz, self.channels = recording.sample_rate_hz, recording.channels
        self.duration_s = recording.duration_s

    def __repr__(self) -> str:
        return f"<Audio {self.path}: {self.duration_s:g} s at {self.sample_rate_hz} Hz>"

    def read(
        self, start_s: float, end_s: float, *, channel: int | None = None, sample_rate_hz: int | None = None
    ) -> Floats:
        """Read the samples between two times. What lies outside the recording is silence.

        Args:
            start_s, end_s: From the start of the recording. Each is rounded to the nearest sample.
            channel: Only this one, counted from 1.
            sample_rate_hz: Resample to this rate.

        Returns:
            Floats with full scale 1: `[channels, samples]`, or `[samples]` for one `channel`.

        Raises:
            InputError: The file is damaged, or can no longer be read.

        Example:
            >>> usvnet.open_audio("recordings/control-1.wav").read(1, 1.5, channel=1).shape
            (96000,)
        """
        rate_hz = self.sample_rate_hz if sample_rate_hz is None else sample_rate_hz
        if not (isfinite(start_s) and isfinite(end_s) and start_s <= end_s):
            raise UsageError(f"Give a start and a later end in seconds, not {start_s} and {end_s}.")
        if channel is not None and channel not in range(1, self.channels + 1):
            raise UsageError(f"This recording has no channel {channel}.")
        if not (rate_hz >= 1 and float(rate_hz).is_integer()):
            raise UsageError(f"The sample rate must be a whole number of hertz, not {rate_hz}.")
        own = slice(None) if channel is None else slice(channel - 1, channel)
        samples = self._recording.read_at(rate_hz, round(start_s * rate_hz), round(end_s * rate_hz), own)
        return samples if channel is None else samples[0]


def open_audio(path: AnyPath, *, time_expansion: float | None = None) -> Audio:
    """Open a recording as `detect` would, without reading its samples.

    Args:
        path: A WAV or FLAC file.
        time_expansion: How many times it was slowed down, if it does not say.

    Returns:
        The recording, of which any span can be read.

    Raises:
        InputError: The file cannot be read, holds no audio, is lossy or is sampled too slowly for ultrasound.

    Example:
        >>> audio = usvnet.open_audio("mouse.wav")
        >>> found = usvnet.find_calls(audio.read(0, 2), audio.sample_rate_hz)
        >>> bool(found.calls.end_s.max() <= 2)
        True
    """
    return Audio(open_recording(Path(path), time_expansion=time_expansion))


def list_recordings(paths: AnyPath | Sequence[AnyPath], *, out: AnyPath | None = None) -> dict[str, Path]:
    """List the recordings that `detect` would analyse, without opening any.

    Args:
        paths: Recordings, or folders to search for them.
        out: The run folder. If it lies among the recordings, the clips exported into it are left out.

    Returns:
        Each recording's path, by the name that a run gives it in `file`, in order of name.

    Raises:
        UsageError: A path does not exist, or there is no recording.

    Example:
        >>> list(usvnet.list_recordings("recordings"))
        ['control-1.wav', 'control-2.wav', 'mutant-1.wav', 'mutant-2.wav']
    """
    from usvnet.pipeline.inputs import recordings_outside

    return recordings_outside(as_paths(paths), Path(out)) if out else find_recordings(as_paths(paths))


def presets(*, method: Method | None = None, checkpoint: AnyPath | None = None) -> dict[str, dict[str, Any]]:
    """The settings that `detect` uses unless it is told otherwise.

    Args:
        method: `net` (the default), `lmt` or `usvseg`.
        checkpoint: For `net`, weights from `usvnet train detector`, which hold their own threshold.

    Returns:
        For each preset, what `Run.settings` would be.

    Example:
        >>> usvnet.presets(method="usvseg")["rat"]["threshold"]
        4.5
    """
    from usvnet.pipeline.jobs import with_checkpoint_defaults

    chosen = (
        detection_settings(preset=name, method=method, checkpoint=as_path(checkpoint)) for name in get_args(Preset)
    )
    return {settings.preset: with_checkpoint_defaults(settings).model_dump(mode="json") for settings in chosen}
