"""The LMT filter bank and the call encoder as plain torch modules, which work on batches and on any device.

They are the code that `detect` and `Run.embeddings` run. The names in `__all__` are public.
"""

from collections import OrderedDict
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from usvnet._util.files import AnyPath, as_path
from usvnet.audio import recording_in_memory
from usvnet.audio.memory import whole_rate_hz
from usvnet.audio.resample import can_resample_on_device
from usvnet.audio.tensors import resampler
from usvnet.detectors.lmt import method
from usvnet.detectors.lmt.contours import frame_time_s
from usvnet.detectors.lmt.stages import filter_stages
from usvnet.errors import UsageError
from usvnet.repertoire.embedding import cut_patches
from usvnet.repertoire.encoder.checkpoint import load_encoder
from usvnet.repertoire.encoder.network import Encoder
from usvnet.repertoire.encoder.patches import MARGIN_S
from usvnet.settings import LmtMode, LmtSettings, detection_settings

__all__ = ["CallEncoder", "LmtFilterBank", "encoder_inputs"]


class LmtFilterBank(nn.Sequential):
    """The filters of `method="lmt"`, from float32 `[batch, samples]` to a mask `[batch, frames, 512]`.

    The mask holds the level of each pixel that calls are made from, and zero elsewhere. Each clip has its own noise
    floor, so do not pad clips. Each stage is a module of its name, and `bank[:4]` runs the first four:

    1. `resample` brings the clips to 300 kHz.
    2. `spectrogram` gives the magnitudes of 1,024 samples, every 256.
    3. `centring` takes each frame's mean away.
    4. `oriented` keeps the highest mean along nine short lines through each pixel, inside the band.
    5. `local_mean` takes away the mean of the 20 nearest bins, which leaves narrow sounds.
    6. `noise_floor` keeps what lies over the clip's own floor.
    7. `tones` erases bins that are lit in over 40% of the clip, so also a flat call that fills a short clip.
    8. `clicks` lowers frames in which many bins are lit.
    9. `mask` zeroes what is under the threshold.

    Args:
        sample_rate_hz: The clips' rate. torchaudio resamples them to the method's 300 kHz.
        mode: `adult` (the default), or `pup` for a wider band and a lower threshold.
        gain_db: Amplify first, as the thresholds are absolute levels.
        cancel_tones: False leaves out the stage `tones`.

    Raises:
        UsageError: A setting is wrong, or the rate is in no simple ratio to 300 kHz.

    Example:
        >>> import torch
        >>> usvnet.nn.LmtFilterBank(250_000)(torch.zeros(2, 25_000)).shape
        torch.Size([2, 114, 512])
    """

    def __init__(
        self,
        sample_rate_hz: float,
        *,
        mode: LmtMode | None = None,
        gain_db: float | None = None,
        cancel_tones: bool | None = None,
    ) -> None:
        settings = detection_settings(method="lmt", mode=mode, gain_db=gain_db, cancel_tones=cancel_tones)
        assert isinstance(settings, LmtSettings)
        rates_hz = whole_rate_hz(sample_rate_hz), method.SAMPLE_RATE_HZ
        if not can_resample_on_device(*rates_hz):
            raise UsageError(
                f"torchaudio cannot resample from {rates_hz[0]} Hz in reasonable memory. Resample first, with "
                f"soxr.resample(samples, {rates_hz[0]}, {rates_hz[1]})."
            )
        resample = nn.Identity() if rates_hz[0] == rates_hz[1] else resampler(*rates_hz)
        super().__init__(OrderedDict(resample=resample, **filter_stages(*method.filter_arguments(settings))))

    def __getitem__(self, index: Any) -> Any:
        # torch would make a slice by calling this class with the stages.
        return nn.Sequential(OrderedDict(self.named_children()))[index]

    @staticmethod
    def axes(image: Tensor) -> tuple[Tensor, Tensor]:
        """Where the pixels of a stage's output lie.

        Args:
            image: `[..., frames, bins]`.

        Returns:
            The time of each frame in seconds, and the frequency of each bin in hertz, on the CPU.
        """
        frames, bins = map(np.arange, image.shape[-2:])
        return torch.from_numpy(frame_time_s(frames)), torch.from_numpy(bins * method.BIN_HZ)


class CallEncoder(Encoder):
    """The encoder of `Run.embeddings`, in evaluation mode: from `encoder_inputs` to embeddings `[calls, 32]`.

    Args:
        checkpoint: Weights from `usvnet train embedding`; by default the shipped ones.

    Example:
        >>> import soundfile
        >>> samples, rate_hz = soundfile.read("mouse.wav")
        >>> calls = usvnet.find_calls(samples, rate_hz).calls.head(3)
        >>> usvnet.nn.CallEncoder()(*usvnet.nn.encoder_inputs(samples, rate_hz, calls)).shape
        torch.Size([3, 32])
    """

    def __init__(self, checkpoint: AnyPath | None = None) -> None:
        stored = load_encoder(as_path(checkpoint))
        design: dict[str, Any] = stored.design
        super().__init__(**design)
        self.load_state_dict(stored.state_dict())
        self.eval()


def _checked_calls(calls: pd.DataFrame, duration_s: float, n_channels: int) -> pd.DataFrame:
    needed = ["start_s", "end_s"] + ["channel"] * (n_channels > 1)
    if missing := [name for name in needed if name not in calls]:
        raise UsageError(f"calls has no column {missing[0]}. It needs {', '.join(needed)}.")
    if "file" in calls and calls.file.nunique() > 1:
        raise UsageError(f"calls come from {calls.file.nunique()} files. Give only those of these samples.")
    calls = calls if "channel" in calls else calls.assign(channel=1)
    is_inside = calls.start_s.between(0, duration_s, "left") & calls.end_s.between(calls.start_s, duration_s + MARGIN_S)
    if len(stray := calls[~(is_inside & calls.channel.isin(range(1, n_channels + 1)))]):
        raise UsageError(
            f"The call from {stray.start_s.iloc[0]:g} to {stray.end_s.iloc[0]:g} s on channel {stray.channel.iloc[0]} "
            f"does not lie in these samples, which last {duration_s:g} s and have {n_channels} channel(s)."
        )
    return calls.astype({"channel": int})


def encoder_inputs(samples: ArrayLike | Tensor, sample_rate_hz: float, calls: pd.DataFrame) -> tuple[Tensor, Tensor]:
    """Cut calls out of a recording, as `CallEncoder` takes them. The cutting is done on the CPU, without gradients.

    Args:
        samples: One recording, as for `find_calls`.
        sample_rate_hz: Its true rate.
        calls: `start_s` and `end_s`; and `channel`, counted from 1, if there are several.

    Returns:
        The calls' pictures, `[calls, 40 times, 112 frequencies]` from 12 to 124 kHz, and their durations in seconds.
        Both are float32, on the device of `samples`.

    Raises:
        UsageError: A column is missing, or a call does not lie in the samples.

    Example:
        >>> import pandas, soundfile
        >>> calls = pandas.DataFrame({"start_s": [1.0, 2.5], "end_s": [1.05, 2.53]})
        >>> pictures, duration_s = usvnet.nn.encoder_inputs(*soundfile.read("mouse.wav"), calls)
        >>> pictures.shape
        torch.Size([2, 40, 112])
    """
    recording = recording_in_memory(samples, sample_rate_hz)
    calls = _checked_calls(calls, recording.duration_s, recording.channels)
    device = samples.device if isinstance(samples, Tensor) else "cpu"
    duration_s = torch.from_numpy((calls.end_s - calls.start_s).to_numpy(np.float32, copy=True))
    return torch.from_numpy(cut_patches(recording, calls)).to(device).float(), duration_s.to(device)
