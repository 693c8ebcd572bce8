"""The shape of the network's input and output. It needs no torch, so that a CPU can start without it."""

from typing import Any

FRAME_RATE_HZ = 1000
# A window of two frames has bins this far apart at every sample rate.
BIN_HZ = FRAME_RATE_HZ // 2
FIRST_BIN = 24
N_BINS = 224
LOWEST_HZ = FIRST_BIN * BIN_HZ
N_PROFILES = 2
# The noise floor and the survey work on the mean power of this many frames.
CHUNK_FRAMES = 8
# Shorter audio is taken for a clip that someone cut around one call.
CLIP_FRAMES = 150
# The mean of the network's input where there is only hiss.
MEAN_HISS_FEATURE = 0.6

# The network answers for cells of one step by one row, which is 4 ms by 4 kHz.
ROW_BINS = 8
N_ROWS = N_BINS // ROW_BINS
# For each frame of a cell: a call's fundamental is near; and its voice sounds, so this is no gap or echo.
CALL, VOICED = slice(0, 4), slice(4, 8)
# For the whole cell: the call is a band of noise with no ridge; two calls overlap; a call's harmonic is here.
HARSH, OVERLAP, OVERTONE = range(8, 11)
N_MAPS = 11
# For each pixel of a cell: a contour passes here; part of a fundamental; part of a harmonic.
CONTOUR, FUNDAMENTAL, HARMONIC = range(3)
N_PIXEL_OUTPUTS = 3

# A step. Inputs are a multiple of this long, and shifting them by it shifts the outputs alike.
STRIDE_FRAMES = 4
# The screen reads so many cues in each cell, and answers for so many steps at a time.
N_CUES, SCREEN_STEPS = 4, 2
# No output depends on input further away than this.
REACH_FRAMES = 160

# Rats' alarm calls lie in this band, and all their other calls above it.
ALARM_BAND_HZ = (17_000, 33_000)


def analysis_rate_hz(sample_rate_hz: int) -> int:
    """The file's own rate where a frame is a whole number of samples, else the next round rate."""
    return sample_rate_hz if sample_rate_hz % FRAME_RATE_HZ == 0 else -(-sample_rate_hz // 50_000) * 50_000


def n_frames(n_samples: int, sample_rate_hz: int) -> int:
    return max(0, n_samples // (sample_rate_hz // FRAME_RATE_HZ) - 1)


def frame_time_s(frame: Any) -> Any:
    return (frame + 1) / FRAME_RATE_HZ


def bin_freq_hz(position: Any) -> Any:
    return LOWEST_HZ + float(BIN_HZ) * position


def freq_bin(freq_hz: Any) -> Any:
    return (freq_hz - LOWEST_HZ) / BIN_HZ
