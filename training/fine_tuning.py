"""Fine-tuning the detector on a lab's audio, and keeping the result only if it is better.

Some audio is held out, and gives the reported scores and nothing else. The rest is divided into folds. For each fold a
network is trained on the others and tried on that one. If they beat the starting weights, their mean is written.

Ten calls besides those held out are the least. A copy of a recording is left out, and one that the starting checkpoint
was trained on is never held out. Of more audio than `most_audio_s`, a seeded sample is used, two thirds of it around
labels. Work is kept in `NAME.training/` after each epoch.

Of eight crops, two are the lab's audio as detection sees it, with missed, false and rejected calls drawn more often.
Three are its calls in simulated noise and echo, up to 10% faster or slower, so that a few stand for many. One has
simulated calls in its noise, so that the noise is learned without losing calls in it (four when adapting with animals).
Two are simulated throughout, as plain labels say nothing of contours and masks, which would be forgotten.

Offsets of the edges that are kept go into the checkpoint. A contour is cut to a call that shrinks, and does not grow
with one that grows.
"""

import logging
import shutil
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from usvnet._util.files import atomic
from usvnet._util.progress import progress_bar
from usvnet._util.weights import DETECTOR
from usvnet.audio import fingerprint
from usvnet.detectors.devices import choose_device
from usvnet.detectors.net.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from usvnet.detectors.net.detector import NetDetector
from usvnet.detectors.net.edges import EdgeOffsets
from usvnet.detectors.net.layers import Network
from usvnet.detectors.net.runtime import TorchRuntime, net_test
from usvnet.errors import UsageError
from usvnet.measure.scoring import Intervals
from usvnet.settings import NetSettings
from usvnet.training import adapting, mixing
from usvnet.training.examples import TrainingExample
from usvnet.training.excerpts import LabExcerpt, chosen_excerpts, detected, without_skipped_gaps
from usvnet.training.fitting import Hardware, TrainingFolder
from usvnet.training.folds import Division, divided
from usvnet.training.labelled import Labelled
from usvnet.training.module import BankSource, FineTuningModule, MixedCropsModule
from usvnet.training.recipe import FineTuneRecipe
from usvnet.training.simulated import simulated_examples
from usvnet.training.validation import (
    LOSES_CALLS,
    DetectorTrial,
    Found,
    edge_offsets,
    found_at_start,
    loses_calls,
    scores,
    trial,
    with_offsets,
)

log = logging.getLogger("usvnet")

_FEWEST_TRAINING_CALLS = 10
_OWN, _IN_ROOMS, _WITH_CALLS, _SIMULATED = "own", "in-rooms", "with-calls", "simulated"
# Where the crops of a batch come from, in turn.
_TURNS = (_OWN, _IN_ROOMS, _SIMULATED, _WITH_CALLS, _IN_ROOMS, _OWN, _SIMULATED, _IN_ROOMS)
# Without labels, most that is new lies in the planted calls.
_ADAPTING_TURNS = (_OWN, _WITH_CALLS, _SIMULATED, _WITH_CALLS, _IN_ROOMS, _WITH_CALLS, _SIMULATED, _WITH_CALLS)


@dataclass(frozen=True)
class FineTuningResult:
    """What was tried, and the scores on held-out audio of the starting checkpoint and of the one written.

    Attributes:
        held_out: The recordings that gave the scores.
        shared: Those of them whose earlier part was learned from.
        folds_share_a_recording: There were too few recordings to cross-validate on whole ones.
        edge_offsets: The lab's, if they differ from the starting checkpoint's.
        offsets_trial: Of those offsets against the starting checkpoint.
        weights_trial: Of the trained networks against the better of those two.
        has_new_weights: Whether the trained networks were written.
    """

    held_out: list[str]
    shared: list[str]
    folds_share_a_recording: bool
    edge_offsets: EdgeOffsets | None
    offsets_trial: DetectorTrial | None
    weights_trial: DetectorTrial
    has_new_weights: bool
    before: pd.DataFrame
    after: pd.DataFrame

    @property
    def has_new_offsets(self) -> bool:
        return self.offsets_trial is not None and self.offsets_trial.objection is None


def _mean_network(networks: Sequence[Network]) -> Network:
    """Networks that set out from the same weights stay so close that their mean does as well, and strays less."""
    mean = deepcopy(networks[0]).cpu()
    with torch.no_grad():
        for own, *others in zip(mean.parameters(), *(network.parameters() for network in networks), strict=True):
            own.copy_(torch.stack(others).mean(dim=0))
    return mean


def _flat(folds: Iterable[Sequence[LabExcerpt]]) -> list[LabExcerpt]:
    return list(chain.from_iterable(folds))


def _counted(description: str, examples: Iterable[TrainingExample], count: int) -> Iterator[TrainingExample]:
    with progress_bar(description, count) as advance:
        for example in examples:
            yield example
            advance(1)


class FineTuning:
    """One training. `with_labels` and `to_room` return None in the extra processes of distributed training."""

    def __init__(
        self, settings: NetSettings, recipe: FineTuneRecipe, hardware: Hardware, out: Path, overwrite: bool
    ) -> None:
        self._work, self._recipe, self._out = TrainingFolder(out, recipe, hardware, overwrite), recipe, out
        self._start_path = DETECTOR.path(settings.checkpoint)
        self._start = load_checkpoint(self._start_path)
        self._settings = settings.model_copy(update={"threshold": settings.threshold or self._start.threshold})
        self._device_name = "cpu" if hardware.accelerator == "cpu" else "auto"
        self._trained_on: set[str] = set(self._start.recipe.get("trained_on_sha256", []))
        self._origin: dict[str, Any] = {"started_from_sha256": fingerprint(self._start_path)}

    def _detector(self, network: Network, threshold: float | None = None) -> NetDetector:
        runtime = TorchRuntime(network, choose_device(self._device_name, net_test(self._start_path, exact=True)))
        return NetDetector(self._settings.model_copy(update={"threshold": threshold} if threshold else {}), runtime)

    def _found(self, network: Network, excerpts: Sequence[LabExcerpt], threshold: float | None = None) -> Found:
        if not excerpts:
            return {}
        detector, found = self._detector(network, threshold), {}
        with progress_bar("Detecting", sum(map(len, excerpts))) as advance:
            for excerpt in excerpts:
                found[excerpt] = detected(detector, excerpt.track)
                advance(len(excerpt))
        return found

    def _found_by_fold(self, networks: Sequence[Network], folds: Sequence[Sequence[LabExcerpt]]) -> Found:
        return {own: calls for pair in zip(networks, folds, strict=True) for own, calls in self._found(*pair).items()}

    def _excerpts(self, labelled: Sequence[Labelled], share: float = 1) -> list[LabExcerpt]:
        most_s = share * self._recipe.most_audio_s
        excerpts = list(chosen_excerpts(labelled, self._settings.channel, most_s, self._recipe.seed))
        if (taken_s := sum(excerpt.duration_s for excerpt in excerpts)) > most_s:
            log.info(f"Using a sample of {taken_s:,.0f} s of the audio. To change that, set most_audio_s in --config.")
        return self._searched(excerpts)

    def _searched(self, excerpts: Sequence[LabExcerpt]) -> list[LabExcerpt]:
        return [replace(own, found=calls) for own, calls in self._found(self._start.network, excerpts).items()]

    def _divided(
        self, labelled: Sequence[Labelled], named: Sequence[str], trained_on: set[str]
    ) -> tuple[Division, dict[str, str]]:
        """Also gives the hash of each recording used."""
        paths = {item.name: item.recording.path for item in labelled}
        if unknown := [name for name in named if name not in paths]:
            raise UsageError(f"--validate {unknown[0]}: no such recording. Give a name like {labelled[0].name}.")
        share = self._recipe.held_out_share * bool(named)
        excerpts = self._excerpts([item for item in labelled if item.name not in named], 1 - share)
        excerpts += self._excerpts([item for item in labelled if item.name in named], share)
        excerpts = without_skipped_gaps(excerpts, {item.name for item in labelled if item.is_inferred})
        hashes = {excerpt.name: fingerprint(paths[excerpt.name]) for excerpt in excerpts}
        folds, held_out = divided(excerpts, hashes, named, trained_on, self._recipe)
        # A piece that was cut out has a noise floor of its own, and both detectors must meet the same one.
        cut = [own for own in _flat([*folds, held_out]) if own not in excerpts]
        searched = dict(zip(cut, self._searched(cut), strict=True))
        *folds, held_out = ([searched.get(own, own) for own in part] for part in (*folds, held_out))
        return Division(folds, held_out), hashes

    def _write_banks(self, folds: Sequence[Sequence[LabExcerpt]]) -> None:
        recipe, settings = self._recipe, self._settings
        contents = sha256()
        for own in _flat(folds):
            contents.update(own.calls.tobytes() + own.rejected.tobytes() + own.is_labelled.tobytes())
        inputs = {
            "labels": contents.hexdigest(),
            "reading": [settings.channel, settings.time_expansion, settings.preset],
        }
        self._work.begin(self._origin | inputs)
        self._work.bank(_SIMULATED, lambda: simulated_examples(recipe))
        count, scene_s = -(-recipe.simulation.scenes // len(folds)), recipe.simulation.scene_s
        in_room = partial(mixing.in_simulated_room, torchaudio=mixing.optional_torchaudio())
        for number, fold in enumerate(folds):
            self._work.bank(f"{_OWN}-{number}", partial(mixing.own_examples, fold, settings))
            for kind, (name, mix) in enumerate({_IN_ROOMS: in_room, _WITH_CALLS: mixing.with_simulated_calls}.items()):
                rng = np.random.default_rng([recipe.seed, number, kind, 1])
                examples = (mix(rng, mixing.random_part(rng, fold, scene_s), settings) for _ in range(count))
                self._work.bank(f"{name}-{number}", partial(_counted, "Mixing", examples, count))

    def _trained(self, turns: Sequence[str]) -> list[Network]:
        """Network `n` has seen nothing of fold `n`."""
        numbers, folder = range(self._recipe.folds), self._work.folder

        def source(name: str, left_out: int) -> BankSource:
            if name == _SIMULATED:
                return [folder / name], self._recipe.simulation_weight
            return [folder / f"{name}-{number}" for number in numbers if number != left_out], 1

        networks = [deepcopy(self._start.network) for _ in numbers]
        data = MixedCropsModule([[source(name, number) for name in turns] for number in numbers], self._recipe)
        self._work.fit(FineTuningModule(networks, self._recipe), data)
        return networks

    def _note_origin(self, hashes: dict[str, str], labelled_names: Iterable[str]) -> None:
        self._origin |= {
            "audio_sha256": sha256("".join(hashes.values()).encode()).hexdigest(),
            "trained_on_sha256": sorted(self._trained_on | {hashes[name] for name in labelled_names}),
        }

    def _finish(
        self,
        division: Division,
        networks: Sequence[Network],
        weights_trial: DetectorTrial,
        offsets: EdgeOffsets | None = None,
        offsets_trial: DetectorTrial | None = None,
        has_lab_edges: bool = True,
    ) -> FineTuningResult:
        """Write the checkpoint, and only then look at the held-out audio."""
        start, is_new = self._start, weights_trial.objection is None or not self._recipe.only_if_better
        has_new_offsets = offsets_trial is not None and offsets_trial.objection is None
        written = Checkpoint(
            _mean_network(networks) if is_new else start.network,
            start.threshold,
            self._recipe.model_dump() | self._origin,
            offsets if offsets and has_new_offsets else start.edge_offsets,
        )
        if is_new or has_new_offsets:
            save_checkpoint(written, self._out)
        else:
            with atomic(self._out) as temporary:
                shutil.copyfile(self._start_path, temporary)
        self._work.finish()

        before = found_at_start(division.held_out)
        after = self._found(written.network, division.held_out) if is_new else before
        if has_lab_edges:
            before, after = with_offsets(before, start.edge_offsets), with_offsets(after, written.edge_offsets)
        held_out = list(dict.fromkeys(own.name for own in division.held_out))
        trained = {own.name for own in division.training}
        shared = [name for name in held_out if name in trained]
        return FineTuningResult(
            held_out,
            shared,
            division.folds_share_a_recording,
            offsets,
            offsets_trial,
            weights_trial,
            is_new,
            *map(scores, (before, after)),
        )

    def with_labels(self, labelled: Sequence[Labelled], held_out: Sequence[str]) -> FineTuningResult | None:
        """First the lab's edges are tried as two offsets, and then new weights against the better so far."""
        if not self._work.is_leader:
            self._trained(_TURNS)
            return None
        _check_enough(sum(len(item.calls) for item in labelled if item.name not in held_out))
        division, hashes = self._divided(labelled, held_out, self._trained_on)
        folds, training = division.folds, division.training
        _check_enough(sum(len(own.calls) for own in training))
        self._note_origin(hashes, (own.name for own in training))

        in_use, offsets, offsets_trial = self._start.edge_offsets, edge_offsets(training), None
        best = with_offsets(found_at_start(training), in_use)
        if offsets != in_use:
            moved: dict[LabExcerpt, Intervals] = {}
            for fold in folds:
                moved |= with_offsets(found_at_start(fold), edge_offsets([own for own in training if own not in fold]))
            offsets_trial = trial(folds, best, moved)
            if offsets_trial.objection is None:
                in_use, best = offsets, with_offsets(found_at_start(training), offsets)

        # The networks learn the labels less the offsets, so that the simulated calls' edges agree with them.
        undone = EdgeOffsets(-in_use.start_ms, -in_use.end_ms)
        self._write_banks(
            [[replace(own, calls=undone.moved(own.calls, own.duration_s)) for own in fold] for fold in folds]
        )
        networks = self._trained(_TURNS)
        weights_trial = trial(folds, best, with_offsets(self._found_by_fold(networks, folds), in_use))
        return self._finish(division, networks, weights_trial, offsets if offsets_trial else None, offsets_trial)

    def to_room(self, audio: Sequence[Labelled], held_out: Sequence[str], has_animals: bool) -> FineTuningResult | None:
        """Without labels. Detectors are compared on simulated calls planted in the audio."""
        turns = _ADAPTING_TURNS if has_animals else _TURNS
        if not self._work.is_leader:
            self._trained(turns)
            return None
        division, hashes = self._divided(audio, held_out, set())
        self._note_origin(hashes, [])
        parts, start = [*division.folds, division.held_out], self._start.network
        if has_animals:
            sure, possible = (
                self._found(start, _flat(parts), score) for score in (adapting.SURE_SCORE, adapting.POSSIBLE_SCORE)
            )
            parts = [[adapting.self_labelled(own, sure[own], possible[own]) for own in part] for part in parts]
        folds = parts[:-1]
        if not all(any(own.is_labelled.any() for own in fold) for fold in folds):
            raise UsageError("These recordings have no pause between possible calls. Give longer ones.")
        self._write_banks(folds)
        networks = self._trained(turns)

        rng, detector = np.random.default_rng([self._recipe.seed, 2]), self._detector(start)
        *tests, planted = (
            adapting.with_planted_calls(
                rng, part, detector, self._settings, self._recipe.simulation.scene_s, has_animals
            )
            for part in parts
        )
        result = trial(tests, found_at_start(_flat(tests)), self._found_by_fold(networks, tests))
        if has_animals and result.objection is None:
            before, after = found_at_start(_flat(folds)), self._found_by_fold(networks, folds)
            result = replace(
                result, objection=LOSES_CALLS if loses_calls(before, after, adapting.MOST_SURE_LOST) else None
            )
        return self._finish(Division(folds, planted), networks, result, has_lab_edges=False)


def _check_enough(n_calls: int) -> None:
    if n_calls < _FEWEST_TRAINING_CALLS:
        hint = "" if n_calls else " For recordings of an empty cage, use --adapt --no-animals."
        raise UsageError(
            f"Only {n_calls} labelled call(s) are left to train on; label more, for {_FEWEST_TRAINING_CALLS} at "
            f"least besides those held out.{hint}"
        )
