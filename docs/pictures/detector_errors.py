"""Draw the pictures of detector-errors.md: python docs/pictures/detector_errors.py

Each scene is simulated to provoke one error, and the default detector's own answer is drawn over it. The script stops
if a scene no longer gives the answer that the page describes, so that the page can be rewritten.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from scipy import signal

import usvnet
from usvnet._util.figures import COLOURS, new_figure
from usvnet.simulate.signals import Signal, amplitude

RATE_HZ, LENGTH_MS, LEAD_MS = 250_000, 3000, 1000
HISS_DB, PALEST_DB, DARKEST_DB = -50, -68, -25
ARCH_KHZ = (62, 73, 76, 73, 66)


def samples(duration_ms: float) -> int:
    return round(duration_ms * RATE_HZ / 1000)


def place(sound: Signal, start_ms: float) -> Signal:
    """A whole recording that holds this sound. Time 0 lies after a lead, from which the detector learns the noise."""
    before = samples(LEAD_MS + start_ms)
    return np.pad(sound, (before, samples(LENGTH_MS) - before - len(sound)))


def whistle(
    start_ms: float, duration_ms: float, freqs_khz: Sequence[float] = ARCH_KHZ, level_db: float = -38
) -> Signal:
    n = samples(duration_ms)
    freq_hz = 1000 * np.interp(np.linspace(0, 1, n), np.linspace(0, 1, len(freqs_khz)), freqs_khz)
    fade = signal.windows.tukey(n, 4 / duration_ms)
    return place(amplitude(level_db) * fade * np.sin(2 * np.pi * np.cumsum(freq_hz) / RATE_HZ), start_ms)


def scrape(start_ms: float, duration_ms: float, band_hz: tuple[float, float]) -> Signal:
    noise = np.random.default_rng(2).normal(0, 0.04, samples(duration_ms))
    band = signal.sosfilt(signal.butter(4, band_hz, "bandpass", fs=RATE_HZ, output="sos"), noise)
    return place(band * signal.windows.tukey(len(band), 0.3), start_ms)


def hiss(level_db: float, seed: int) -> Signal:
    return np.random.default_rng(seed).normal(0, amplitude(level_db), samples(LENGTH_MS))


def with_echo(sound: Signal, reverberation_ms: float, echo_db: float) -> Signal:
    """The echo falls by 60 dB in `reverberation_ms`, and has `echo_db` more energy than the direct sound."""
    n = samples(reverberation_ms)
    response = np.random.default_rng(1).normal(size=n) * 10 ** np.linspace(0, -3, n)
    response *= amplitude(echo_db) / np.linalg.norm(response)
    response[0] += 1
    return signal.fftconvolve(sound, response)[: len(sound)]


def count(calls: pd.DataFrame) -> str:
    return f"{len(calls)} found"


def durations(calls: pd.DataFrame) -> str:
    return "measured as " + " and ".join(f"{duration_ms:.0f} ms" for duration_ms in calls.duration_ms)


def harmonic(calls: pd.DataFrame) -> str:
    return "harmonic found" if calls.has_harmonic.any() else "no harmonic found"


@dataclass(frozen=True)
class Panel:
    """One scene, and the answer that the page relies on."""

    title: str
    sound: Signal
    n_found: int
    span_ms: float = 250
    describe: Callable[[pd.DataFrame], str] = count
    holds: Callable[[pd.DataFrame], bool] = lambda calls: True


def scenes() -> dict[str, tuple[Panel, Panel]]:
    fading = sum(whistle(65 * i, 40, level_db=level_db) for i, level_db in enumerate((-36, -44, -55, -58)))
    loud_and_faint = whistle(0, 30, level_db=-20) + whistle(170, 30, level_db=-52)
    burst = sum(whistle(65 * i, 35, (66, 72, 68), -25) for i in range(4))
    outer_notes = whistle(0, 35, (62, 66)) + whistle(60, 35, (65, 60))
    first_animal = whistle(0, 50, (60, 72, 70))
    beeps = sum(whistle(90 * i, 30, (50, 50)) for i in range(3))
    steady_line = whistle(-LEAD_MS, LENGTH_MS, (70, 70), -25)
    on_and_beside_line = whistle(20, 40, (69.5, 70.5), -50) + whistle(150, 40, (82, 88), -50)
    wheel = sum(whistle(start_ms, ms, (43, 44, 43.5)) for start_ms, ms in ((0, 30), (80, 45), (190, 25)))
    level_call = whistle(0, 50, (50, 58, 55), 0)
    return {
        "faint": (
            Panel("4 calls in a quiet room", fading, 4),
            Panel("The same in 11 dB more noise", fading + hiss(HISS_DB + 10.6, 3), 2),
        ),
        "echo": (
            Panel("Two 30 ms calls, no echo", loud_and_faint, 2, describe=durations),
            Panel(
                "With echo",
                with_echo(loud_and_faint, 100, -3),
                2,
                describe=durations,
                holds=lambda calls: calls.duration_ms[0] > calls.duration_ms[1] + 10,
            ),
        ),
        "reverberation": (
            Panel("4 calls, no echo", burst, 4, 300),
            Panel("The same in a reverberant room", with_echo(burst, 250, 6), 1, 300),
        ),
        "step": (
            Panel("1 stepped call", outer_notes + whistle(35, 25, (88, 85)), 1, 120),
            Panel("The same with a faint top note", outer_notes + whistle(35, 25, (88, 85), -64), 2, 120),
        ),
        "two-animals": (
            Panel("2 animals, apart in pitch", first_animal + whistle(25, 50, (92, 89, 98)), 2, 120),
            Panel("2 animals that meet in pitch", first_animal + whistle(25, 50, (75, 66, 78)), 1, 120),
        ),
        "machines": (
            Panel("3 beeps and no call", beeps, 3),
            Panel("2 faint calls, one under a steady whistle", steady_line + on_and_beside_line, 1),
        ),
        "squeaks": (
            Panel("A squeaking wheel and no call", wheel, 3),
            Panel("2 scrapes and no call", scrape(0, 60, (10_000, 90_000)) + scrape(140, 60, (40_000, 70_000)), 1),
        ),
        "clipping": (
            Panel("A pure whistle", level_call / 2, 1, 100, harmonic, lambda calls: not calls.has_harmonic[0]),
            Panel("The same, clipped", level_call * 2, 1, 100, harmonic, lambda calls: calls.has_harmonic[0]),
        ),
        "limits": (
            Panel("A 22 kHz call, mouse preset", whistle(0, 400, (25, 22.5, 22, 22, 22, 21.5)), 0, 450),
            Panel("A call of 1.1 s, mouse preset", whistle(0, 1100, (60, 70, 62, 72, 60, 68)), 0, 1200),
        ),
    }


def draw(axes: Axes, panel: Panel) -> None:
    recording = np.clip(panel.sound + hiss(HISS_DB, 0), -1, 1)
    found = usvnet.find_calls(recording, RATE_HZ, device="cpu", jobs=1)
    if len(found.calls) != panel.n_found or not panel.holds(found.calls):
        raise SystemExit(f"'{panel.title}' no longer shows what the page says:\n{found.calls}")

    margin_ms = 0.08 * panel.span_ms
    shown = recording[samples(LEAD_MS - margin_ms) : samples(LEAD_MS + panel.span_ms)]
    power = signal.spectrogram(shown, RATE_HZ, "hann", samples(2), samples(1.5), scaling="spectrum")[2]
    extent = (1 - margin_ms, panel.span_ms - 1, 0, RATE_HZ / 2000)
    axes.imshow(
        10 * np.log10(2 * power),
        "gray_r",
        vmin=PALEST_DB,
        vmax=DARKEST_DB,
        origin="lower",
        aspect="auto",
        extent=extent,
    )
    for call in found.calls.itertuples():
        corner = (1000 * call.start_s - LEAD_MS, call.min_freq_hz / 1000 - 4)
        height_khz = (call.max_freq_hz - call.min_freq_hz) / 1000 + 8
        axes.add_patch(Rectangle(corner, call.duration_ms, height_khz, fill=False, color=COLOURS[1], linewidth=1.5))
    axes.set_title(f"{panel.title}: {panel.describe(found.calls)}", fontsize=9.5)
    axes.set(xlabel="Time (ms)", ylim=(12, 124))


if __name__ == "__main__":
    logging.getLogger("usvnet").setLevel(logging.ERROR)
    for name, panels in scenes().items():
        figure = new_figure(8.4, 2.2)
        both = figure.subplots(1, 2, sharey=True)
        for axes, panel in zip(both, panels, strict=True):
            draw(axes, panel)
        both[0].set_ylabel("Frequency (kHz)")
        figure.savefig(Path(__file__).parents[1] / "images" / f"error-{name}.jpg", dpi=110, pil_kwargs={"quality": 88})
