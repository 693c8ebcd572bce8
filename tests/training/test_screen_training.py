"""A short training of the screen."""

import numpy as np
import pytest
import torch

from usvnet._util.weights import DETECTOR
from usvnet.audio import fingerprint
from usvnet.detectors.net.cues import cell_cues
from usvnet.detectors.net.frontend import whitened
from usvnet.detectors.net.screen_network import load_screen
from usvnet.detectors.net.spectrogram import power_spectrogram
from usvnet.training.recipe import ScreenRecipe, load_recipe
from usvnet.training.screen import train_screen

from signals import RATE, hiss, mixed, sweep


def test_a_new_screen_suspects_a_call_and_holds_for_its_own_detector_only(tmp_path):
    (tmp_path / "short.yaml").write_text("simulation: {scenes: 8}\nschedule: {epochs: 1, steps_per_epoch: 60}")
    train_screen(load_recipe(ScreenRecipe, tmp_path / "short.yaml"), tmp_path / "screen.pt")
    features = whitened(power_spectrogram(mixed(hiss(1.6), (0.8, sweep(50e3, 60e3, 0.08))), RATE)).features
    screen = load_screen(tmp_path / "screen.pt", fingerprint(DETECTOR.path(None)))
    logits = screen(torch.from_numpy(cell_cues(features))[None])[0].detach().numpy()
    assert logits[101:109].min() > np.quantile(logits[:90], 0.9)
    with pytest.raises(ValueError, match="another detector"):
        load_screen(tmp_path / "screen.pt", "0" * 64)
