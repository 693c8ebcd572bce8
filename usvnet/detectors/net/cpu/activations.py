"""`DetectorNetwork` for chosen steps of one tile, computing each activation only when it is first needed.

Arrays are `[time, frequency, channels]`, where time counts frames, pairs of frames or steps through the tile and its
margins. The margins are wider than the network's reach, so only frequency needs padding.
"""

import numpy as np
from numpy.typing import NDArray

from usvnet.detectors.net.cpu.floor import whiten
from usvnet.detectors.net.cpu.product import Product, aligned, strongest, windows
from usvnet.detectors.net.cpu.vectors import LANES
from usvnet.detectors.net.layout import (
    COARSE_ROWS,
    DILATIONS,
    FINE_ROWS,
    GROUP_BINS,
    N_BINS,
    N_FRAME_OUTPUTS,
    N_PIXEL_OUTPUTS,
    STRIDE_FRAMES,
)
from usvnet.detectors.net.peaks import Floats
from usvnet.detectors.net.scan import Indices

Chosen = NDArray[np.bool_]

# In steps: how far the context looks, and the stages before it.
CONTEXT_REACH, STAGES_REACH = sum(DILATIONS) + 1, 4
_NORM_EPSILON = 1e-5


def widened(chosen: Chosen, before: int, after: int | None = None) -> Chosen:
    after = before if after is None else after
    counts = np.concatenate([np.zeros(after + 1, bool), chosen, np.zeros(before, bool)]).cumsum(dtype=np.int32)
    return counts[before + after + 1 :] > counts[: len(chosen)]


class Layers:
    def __init__(self, state: dict[str, Floats]) -> None:
        """From `PlainWeights.arrays`, if they `fit`."""

        def conv(name: str) -> Product:
            return Product(state[f"{name}.conv.weight"].transpose(0, 2, 3, 1), state[f"{name}.conv.bias"], rectify=True)

        def linear(name: str, inputs: slice = slice(None), rectify: bool = False) -> Product:
            """Where a layer's inputs come in parts, the first part brings the bias."""
            return Product(state[f"{name}.weight"][:, inputs], 0 if inputs.start else state[f"{name}.bias"], rectify)

        self.stem = Product(state["stem.weight"], rectify=True)
        self.profile = state["profile.weight"].reshape(self.stem.width, -1).T
        self.position = state["position"].T + state["profile.bias"]
        self.to_middle, self.to_coarse, self.refine = conv("to_middle"), conv("to_coarse"), conv("refine")
        gain = state["context_norm.weight"] / np.sqrt(state["context_norm.running_var"] + _NORM_EPSILON)
        shift = state["context_norm.bias"] - gain * state["context_norm.running_mean"]
        self.rows_to_context = Product(gain[:, None] * state["rows_to_context.weight"], shift)
        self.strongest_to_context = Product(gain[:, None] * state["strongest_to_context.weight"])
        self.context = [conv(f"context.{index}") for index in range(len(DILATIONS))]
        halves = (np.split(state[f"context_to_frames.{part}"], 2) for part in ("weight", "bias"))
        self.context_to_frames = [Product(weight, bias) for weight, bias in zip(*halves, strict=True)]
        self.frame_layer, self.frame_head = conv("frame_layer"), linear("frame_head")

        fine, middle, coarse = self.stem.width, self.to_middle.width, self.to_coarse.width
        self.context_to_pixels, self.pixel_head = linear("context_to_pixels"), linear("pixel_head")
        self.mix_middle = linear("pixel_mix", slice(middle), rectify=True)
        self.mix_coarse = linear("pixel_mix", slice(middle, middle + coarse))
        self.mix_feedback = linear("pixel_mix", slice(middle + coarse, None))
        self.pixel_mixed = linear("pixel_layer", slice(middle))
        self.pixel_fine = linear("pixel_layer", slice(middle, middle + fine))
        self.pixel_own = linear("pixel_layer", slice(middle + fine, None), rectify=True)

    @staticmethod
    def fit(state: dict[str, Floats]) -> bool:
        return all(len(values) % LANES == 0 for name, values in state.items() if name.endswith("weight"))


class _Stage:
    """Activations with a column of zeros each side, and which of their rows are known."""

    def __init__(self, n_rows: int, n_columns: int, width: int) -> None:
        self.padded = aligned((n_rows, n_columns + 2, width))
        self.values, self._is_known = self.padded[:, 1:-1], np.zeros(n_rows, bool)

    def lacking(self, is_needed: Chosen) -> Indices:
        rows = np.flatnonzero(is_needed > self._is_known)
        self._is_known[rows], self.padded[rows, :: self.padded.shape[1] - 1] = True, 0
        return rows


class Activations:
    def __init__(self, layers: Layers, power: Floats, floor: Floats, profiles: Floats) -> None:
        self._layers, self._power, self._floor = layers, power, floor
        n_steps, middle, context = len(power) // STRIDE_FRAMES, layers.to_middle.width, layers.context[0].width
        near = np.zeros((len(profiles), N_BINS + GROUP_BINS), np.float32)
        near[:, 2:-2] = profiles
        inputs = windows(near[..., None], (len(profiles), 2 * GROUP_BINS), (1, GROUP_BINS)).reshape(FINE_ROWS, -1)
        self._stem_bias = (np.einsum("fi,io->fo", inputs, layers.profile) + layers.position)[None].copy()

        self.is_seen, self._is_whitened = np.zeros(n_steps, bool), np.zeros(len(power), bool)
        self._features = aligned((len(power), N_BINS + GROUP_BINS))
        self._fine = _Stage(2 * n_steps, FINE_ROWS, layers.stem.width)
        self._middle = _Stage(2 * n_steps, COARSE_ROWS, middle)
        self._unrefined = _Stage(n_steps, COARSE_ROWS, layers.to_coarse.width)
        self._coarse = aligned(self._unrefined.values.shape)
        self._summary = aligned((n_steps, 1, context))
        self._context = aligned((len(DILATIONS) + 1, n_steps, 1, context))
        # For each pair of frames: the strongest of its `middle`, and what the context adds.
        self._joint = aligned((2 * n_steps, 1, 2 * middle))
        self._detail = self._joint[:, 0, :middle]

    def see(self, is_wanted: Chosen) -> None:
        """Run the two-dimensional stages for the steps that have not been seen."""
        layers, is_new = self._layers, is_wanted > self.is_seen
        self.is_seen |= is_new
        in_unrefined = widened(is_new, 2)
        in_middle = widened(in_unrefined.repeat(2), 1, 0)
        in_fine = widened(in_middle, 1)
        frames = np.flatnonzero(widened(in_fine.repeat(2), 2) > self._is_whitened)
        self._is_whitened[frames] = True
        whiten(self._power, self._floor, frames, self._features)

        rows, pictures = self._fine.lacking(in_fine), windows(self._features[..., None], (6, 8), (2, GROUP_BINS))
        layers.stem((pictures, rows - 1), (self._fine.values, rows), (self._stem_bias, 0 * rows))
        rows = self._middle.lacking(in_middle)
        layers.to_middle((windows(self._fine.padded, (3, 3), (1, 2)), rows - 1), (self._middle.values, rows))
        rows, unrefined = self._unrefined.lacking(in_unrefined), self._unrefined.values
        layers.to_coarse((windows(self._middle.padded[1:], (3, 3), (2, 1)), rows - 1), (unrefined, rows))
        rows, pictures = np.flatnonzero(is_new), windows(self._unrefined.padded, (3, 3), dilation=2)
        layers.refine((pictures, rows - 2), (self._coarse, rows), (unrefined, rows), after_rectifying=True)

        maxima, summary = aligned((len(is_new), 1, layers.refine.width)), (self._summary, rows)
        strongest(self._coarse, rows, maxima[:, 0])
        strongest(self._middle.values, np.flatnonzero(is_new.repeat(2)), self._detail)
        layers.rows_to_context((self._coarse[:, None], rows), summary)
        layers.strongest_to_context((maxima, rows), summary, summary)
        self._context[0, rows] = np.maximum(self._summary[rows], 0)

    def assume_elsewhere(self, steps: Indices) -> None:
        """Let the mean of some seen steps stand in for all that are not seen."""
        self._context[0, ~self.is_seen] = np.maximum(self._summary[steps].mean(axis=0), 0)
        self._detail[~self.is_seen.repeat(2)] = self._detail[np.append(2 * steps, 2 * steps + 1)].mean(axis=0)

    def frame_logits(self, is_wanted: Chosen) -> Floats:
        """`[steps, STRIDE_FRAMES, N_FRAME_OUTPUTS]`, from what has been seen or assumed so far."""
        layers, is_needed = self._layers, [widened(is_wanted, 1)]
        for dilation in DILATIONS[:0:-1]:
            is_needed.insert(0, widened(is_needed[0], dilation))
        for index, (layer, dilation) in enumerate(zip(layers.context, DILATIONS, strict=True)):
            before, after, rows = self._context[index], self._context[index + 1], np.flatnonzero(is_needed[index])
            neighbours = windows(before, (3, 1), dilation=dilation)
            layer((neighbours, rows - dilation), (after, rows), (before, rows), after_rectifying=True)
        for half, layer in enumerate(layers.context_to_frames):
            layer((after, rows), (self._joint[..., layer.width :], 2 * rows + half))

        pairs = np.flatnonzero(is_wanted.repeat(2))
        own = np.arange(len(pairs))
        hidden, logits = (aligned((len(own), 1, layer.width)) for layer in (layers.frame_layer, layers.frame_head))
        layers.frame_layer((windows(self._joint, (5, 1)), pairs - 2), (hidden, own))
        layers.frame_head((hidden, own), (logits, own))
        return logits.reshape(-1, STRIDE_FRAMES, N_FRAME_OUTPUTS)

    def pixels(self, pairs: Indices) -> tuple[Floats, Floats]:
        """`DetectorNetwork.pixel_groups` and the features, for pairs whose `frame_logits` are known."""
        layers, own = self._layers, np.arange(len(pairs))
        is_first = np.append(True, pairs[1:] // 2 != pairs[:-1] // 2)[: len(pairs)]
        steps, step_of_pair = pairs[is_first] // 2, is_first.cumsum() - 1
        feedback = aligned((len(steps), 1, layers.context_to_pixels.width))
        shared = aligned((len(steps), COARSE_ROWS, layers.mix_middle.width)), own[: len(steps)]
        layers.context_to_pixels((self._context[-1], steps), (feedback, shared[1]))
        layers.mix_coarse((self._coarse, steps), shared)
        layers.mix_feedback((feedback.reshape(len(steps), COARSE_ROWS, -1), shared[1]), shared, shared)
        mixed = aligned((len(own), *shared[0].shape[1:]))
        layers.mix_middle((self._middle.values, pairs), (mixed, own), (shared[0], step_of_pair))

        hidden, features = (aligned((len(own), FINE_ROWS, layers.pixel_own.width)), own), self._features[:, 2:-2]
        layers.pixel_mixed((mixed.reshape(len(own), FINE_ROWS, -1), own), hidden)
        layers.pixel_fine((self._fine.values, pairs), hidden, hidden)
        layers.pixel_own((windows(features[..., None], (2, GROUP_BINS), (2, GROUP_BINS)), pairs), hidden, hidden)
        logits = aligned((len(own), FINE_ROWS, layers.pixel_head.width))
        layers.pixel_head(hidden, (logits, own))
        groups = logits.reshape(len(own), FINE_ROWS, 2, N_PIXEL_OUTPUTS, GROUP_BINS)
        return groups, features[(2 * pairs[:, None] + np.arange(2)).ravel()]
