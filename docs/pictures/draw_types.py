"""Draw the pictures of types.md from simulated calls: python docs/pictures/draw_types.py"""

import sys
from pathlib import Path

import numpy as np
from scipy import signal

from usvnet._util.figures import new_figure

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from signals import RATE
from simulators.type_examples import EXAMPLES

N_COLUMNS, SPAN_MS = 6, 110

for scheme, examples in EXAMPLES.items():
    n_rows = -(-len(examples) // N_COLUMNS)
    figure = new_figure(9, 1.45 * n_rows + 0.3)
    panels = list(figure.subplots(n_rows, N_COLUMNS, sharey=True).flat)
    for axes, (name, sound) in zip(panels, examples.items(), strict=False):
        span_ms = SPAN_MS if len(sound) < SPAN_MS * RATE / 1000 else 600
        padded = np.pad(sound, (round(span_ms * RATE / 1000) - len(sound)) // 2)
        power = signal.spectrogram(padded, RATE, "hann", 384, 320, 1024)[2]
        levels_db = 10 * np.log10(power / power.max() + 1e-9)
        axes.imshow(levels_db, "gray_r", vmin=-30, origin="lower", aspect="auto", extent=(0, span_ms, 0, RATE / 2000))
        axes.set_ylim((15, 90) if scheme == "wright" else (35, 105))
        axes.set_title(name, fontsize=9)
        axes.tick_params(labelsize=7)
    for axes in panels[len(examples) :]:
        axes.set_visible(False)
    figure.supxlabel("Time (ms)", fontsize=9)
    figure.supylabel("Frequency (kHz)", fontsize=9)
    figure.savefig(Path(__file__).parents[1] / "images" / f"types-{scheme}.png", dpi=100)
