"""The shape of the network's input and output. It needs no torch, so that the CPU's own path can start without it."""

FRAME_RATE_HZ = 1000
# A window of two frames has bins this far apart at every sample rate.
BIN_HZ = FRAME_RATE_HZ // 2
FIRST_BIN = 24
N_BINS = 224
LOWEST_HZ = FIRST_BIN * BIN_HZ
N_PROFILES = 2

CHUNK_FRAMES = 8
FLOOR_QUANTILE, BUSY_QUANTILE = 0.2, 0.88
# In plain noise, the floor quantile is this share of the mean power.
QUANTILE_BIAS = 0.77
# Median filters over frequency, wide enough to ignore a line, and in a clip that one call fills, a trill.
LINE_BINS, TRILL_BINS = 21, 81
# In less audio than this, a line that never stops may be one call.
STEADY_FRAMES = 1000
QUIETEST_CHUNK_FACTOR = 5.0
DEAD_BAND_RATIO = 10**-2.5
DYNAMIC_RANGE_RATIO = 10**-7.5
SILENCE = 1e-20

# Per frame: inside any call; inside a rat's 22 kHz call; inside any other call; the fundamental is sounding.
ACTIVE, ALARM, WHISTLE, VOICED = range(4)
N_FRAME_OUTPUTS = 4
# Per pixel: the contour passes here (a softmax over bins); part of the fundamental; part of a harmonic.
CONTOUR, FUNDAMENTAL, HARMONIC = range(3)
N_PIXEL_OUTPUTS = 3

# A step. Inputs are a multiple of this long, and shifting them by it shifts the outputs alike.
STRIDE_FRAMES = 4
# No output depends on input further away than this.
REACH_FRAMES = 160
GROUP_BINS = 4
FINE_ROWS, COARSE_ROWS = N_BINS // GROUP_BINS, N_BINS // (2 * GROUP_BINS)
DILATIONS = (1, 2, 4, 8, 16, 1)


def analysis_rate_hz(sample_rate_hz: int) -> int:
    """The file's own rate where a frame is a whole number of samples, else the next round rate."""
    return sample_rate_hz if sample_rate_hz % FRAME_RATE_HZ == 0 else -(-sample_rate_hz // 50_000) * 50_000
