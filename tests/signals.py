"""Test audio from closed forms. It shares no code with the simulator that the detector learned from."""

import numpy as np
import soundfile
from scipy import signal

RATE = 250_000
NOISE = 0.002


def seconds(duration_s, rate=RATE):
    return np.arange(round(duration_s * rate)) / rate


def hiss(duration_s, seed=0, rate=RATE, level=NOISE):
    return level * np.random.default_rng(seed).standard_normal(round(duration_s * rate))


def whistle(freq_hz, amplitude=0.03, rate=RATE, ramp_s=0.002):
    taper = signal.windows.tukey(len(freq_hz), min(2 * ramp_s * rate / len(freq_hz), 1))
    return amplitude * taper * np.sin(2 * np.pi * np.cumsum(freq_hz) / rate)


def sweep(start_hz, end_hz, duration_s, amplitude=0.03, rate=RATE):
    return whistle(np.linspace(start_hz, end_hz, round(duration_s * rate)), amplitude, rate)


def alarm(duration_s, amplitude=0.03, rate=RATE):
    """A rat's 22 kHz call, sinking slowly."""
    time = seconds(duration_s, rate)
    return whistle(22_500 - 900 * time / duration_s + 80 * np.sin(2 * np.pi * 7 * time), amplitude, rate, 0.005)


def noise_band(low_hz, high_hz, duration_s, level=0.02):
    sos = signal.butter(4, (low_hz, high_hz), "band", fs=RATE, output="sos")
    sound = signal.sosfilt(sos, hiss(duration_s, seed=int(low_hz), level=1))
    return level * sound / sound.std() * signal.windows.tukey(len(sound), 0.4)


def mixed(background, *sounds, rate=RATE):
    """Add each `(start_s, samples)` to a copy of the background."""
    samples = background.copy()
    for start_s, sound in sounds:
        start = round(start_s * rate)
        samples[start : start + len(sound)] += sound[: len(samples) - start]
    return samples


def call_train(duration_s, seed=0, rate=RATE, period_s=0.25):
    """40 ms sweeps at many pitches in white noise, and their start times."""
    starts = np.arange(0.1, duration_s - 0.1, period_s)
    pitches = np.random.default_rng(seed).uniform(50_000, 80_000, len(starts))
    calls = [(at, sweep(hz, hz + 10_000, 0.04, rate=rate)) for at, hz in zip(starts, pitches, strict=True)]
    return mixed(hiss(duration_s, seed, rate), *calls, rate=rate), starts


def save(path, samples, rate=RATE, subtype="PCM_16"):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, subtype)
    return path


def _band(samples, low_hz, high_hz, order=4):
    return signal.sosfilt(signal.butter(order, (low_hz, high_hz), "band", fs=RATE, output="sos"), samples)


def _scattered(rng, time, per_s, make):
    starts = rng.uniform(0, time[-1], round(per_s * time[-1]))
    return mixed(np.zeros(len(time)), *((start_s, make()) for start_s in starts))


def _coloured(exponent):
    def make(rng, time):
        spectrum = np.fft.rfft(rng.standard_normal(len(time)))
        freqs_hz = np.maximum(np.fft.rfftfreq(len(time), 1 / RATE), 200)
        return 0.01 * np.fft.irfft(spectrum * (freqs_hz / 20_000) ** (-exponent / 2), len(time))

    return make


def _crackle(rng, time):
    return 0.02 * rng.standard_t(2, len(time)) * (rng.random(len(time)) < 300 / RATE)


def _gated_bands(rng, time):
    def burst():
        low_hz = rng.uniform(10_000, 80_000)
        samples = _band(rng.standard_normal(rng.integers(1000, 40_000)), low_hz, low_hz + rng.uniform(10_000, 40_000))
        return rng.uniform(0.005, 0.1) * samples

    return _scattered(rng, time, 4, burst)


def _keys(rng, time):
    def jingle():
        moment = seconds(0.12)
        modes = (np.sin(2 * np.pi * hz * moment + rng.uniform(0, 6)) for hz in rng.uniform(6000, 110_000, 14))
        return 0.02 * sum(mode * rng.random() * np.exp(-moment / rng.uniform(0.003, 0.02)) for mode in modes)

    return _scattered(rng, time, 2, jingle)


def _voices(rng, time):
    """Sawtooth waves, aliases and all, through a falling response."""

    def cry():
        moment = seconds(rng.uniform(0.05, 0.3))
        pitch_hz = rng.uniform(800, 5000) * (1 + 0.15 * np.sin(np.pi * moment / moment[-1]))
        wave = signal.sawtooth(2 * np.pi * np.cumsum(pitch_hz) / RATE) * signal.windows.tukey(len(moment), 0.3)
        return rng.uniform(0.1, 0.6) * signal.lfilter([0.5], [1, -0.5], wave)

    return _scattered(rng, time, 1.5, cry)


def _power_supply(rng, time):
    lines = sum(np.sin(2 * np.pi * number * 31_250 * time) / number for number in (1, 2, 3))
    return 0.01 * lines * (1 + 0.3 * np.sin(2 * np.pi * 100 * time)) + 0.1 * np.sin(2 * np.pi * 50 * time)


def _sensor(rng, time):
    return 0.02 * np.sin(2 * np.pi * 40_000 * time) * (signal.square(2 * np.pi * 2 * time, 0.4) > 0)


def _drifting_line(rng, time):
    return 0.01 * np.sin(2 * np.pi * np.cumsum(58_000 + 600 * np.sin(2 * np.pi * time / 13)) / RATE)


def _fan(rng, time):
    return 0.03 * _band(rng.standard_normal(len(time)), 44_000, 52_000, 2) * (1.2 + np.sin(2 * np.pi * 23 * time))


def _drop_outs(rng, time):
    return 0.02 * rng.standard_normal(len(time)) * (signal.square(2 * np.pi * 0.7 * time, 0.8) > 0)


def _drips(rng, time):
    def drip():
        moment = seconds(0.03)
        bubble = signal.chirp(moment, (hz := rng.uniform(1500, 12_000)), 0.03, 1.5 * hz) * np.exp(-moment / 0.008)
        return 0.2 * bubble + 0.05 * rng.standard_normal(len(moment)) * np.exp(-moment / 0.0005)

    return _scattered(rng, time, 3, drip)


def _dimmer(rng, time):
    pulses = signal.square(2 * np.pi * 1953 * time, 0.5 + 0.3 * np.sin(2 * np.pi * time / 7))
    return 0.05 * np.diff(pulses, prepend=0)


def _gnawing(rng, time):
    def bite():
        knocks = rng.standard_normal(6000) * (rng.random(6000) < 0.003)
        return signal.lfilter(*signal.iirpeak(rng.uniform(15_000, 70_000), rng.uniform(3, 15), RATE), knocks)

    return _scattered(rng, time, 6, bite)


def _air_jets(rng, time):
    def jet():
        length = rng.integers(20_000, 200_000)
        return 0.05 * _band(rng.standard_normal(length), 25_000, 110_000, 1) * np.hanning(length)

    return _scattered(rng, time, 0.7, jet)


CALL_FREE = {
    "white": _coloured(0),
    "pink": _coloured(1),
    "brown": _coloured(2),
    "crackle": _crackle,
    "gated bands": _gated_bands,
    "keys": _keys,
    "sawtooth cries": _voices,
    "power supply": _power_supply,
    "blinking sensor": _sensor,
    "drifting line": _drifting_line,
    "fan": _fan,
    "level steps": _drop_outs,
    "drips": _drips,
    "dimmer": _dimmer,
    "gnawing": _gnawing,
    "air jets": _air_jets,
}


def call_free(kind, duration_s, seed=0):
    return CALL_FREE[kind](np.random.default_rng([seed, 1]), seconds(duration_s)) + hiss(duration_s, seed)
