"""Typing one run again and again while a person reviews it. A call is measured once, and again only if it changes."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd

from usvnet._util.arrays import Floats
from usvnet._util.progress import progress_bar
from usvnet.audio import fingerprint
from usvnet.errors import UsageError
from usvnet.repertoire.call_types.checkpoint import opened_type_model, save_type_model
from usvnet.repertoire.call_types.learner import learn_types
from usvnet.repertoire.call_types.step import (
    by_model,
    by_scheme,
    features_of,
    labelled_calls,
    likeliest_types,
    write_types,
)
from usvnet.repertoire.call_types.traces import overlap_groups
from usvnet.repertoire.embedding import embed_run, encoder_id
from usvnet.store import steps
from usvnet.store.call_types import (
    CALL_KEY,
    STEP,
    labels_version,
    prediction_rows,
    predictions_at,
    read_predictions,
    type_settings,
)
from usvnet.store.run_store import RunStore

_SEED = 0
_DEVICE = "auto"


class TypePredictor:
    """Writes what `usvnet train types` and `usvnet classify` would."""

    def __init__(self) -> None:
        self._source: object = None
        self._keys = pd.Index([], np.uint64)
        self._features: Floats = np.zeros((0, 0), np.float32)
        self._measuring = threading.Lock()

    def features(self, run: RunStore) -> Floats:
        """`[call, feature]`, of which only the new and changed calls are measured."""
        calls, source = run.calls, (run.manifest["table_sha256"], encoder_id(None))
        own = pd.util.hash_pandas_object(calls[[*CALL_KEY, "mean_freq_hz", "n_points"]], index=False).to_numpy()
        groups = overlap_groups(calls)
        of_group = np.zeros(len(calls) + 1, np.uint64)
        np.bitwise_xor.at(of_group, groups, own)
        keys = pd.Index(own + of_group[groups])
        with self._measuring:
            rows = self._keys.get_indexer(keys) if source == self._source else np.full(len(calls), -1)
            if (is_new := rows < 0).all():
                features = features_of(run, embed_run(run, None, _DEVICE, progress=False), is_new)
            else:
                features = self._features[rows]
                if is_new.any():
                    features[is_new] = features_of(run, embed_run(run, None, _DEVICE, progress=False), is_new)
            self._source, self._keys, self._features = source, keys, features
        return features

    def prepare(self, run: RunStore) -> None:
        """Do what `learn` would do only the first time."""
        import sklearn.ensemble  # noqa: F401

        if len(run.calls):
            self.features(run)

    def learn(self, run: RunStore, out: Path) -> None:
        """Learn the run's labels, save the model as `out`, and type every call."""
        if out.is_dir():
            raise UsageError(f"{out}: is a folder. Give the name of a file.")
        ignores_imported = bool(type_settings(run).get("ignore_imported_labels"))
        labelled = labelled_calls([run], ignores_imported)
        features, recordings = self.features(run), pd.factorize(labelled.audio)[0]
        with progress_bar(f"Learning from {len(labelled):,} label(s)", 1, shown=False):
            model, held_out = learn_types(features[labelled.row], labelled.label, recordings, _SEED)
            predicted = likeliest_types(model.probabilities(features), model.types)
        save_type_model(model, None, out)
        settings = {
            "ignore_imported_labels": ignores_imported,
            "labels_version": labels_version(run),
            "scheme": None,
            "checkpoint": out.name,
            "checkpoint_sha256": fingerprint(out),
            "types": list(model.types),
            "n_labels": len(labelled),
            "accuracy": float(np.mean(likeliest_types(held_out, model.types)[0] == labelled.label)),
            "held_out": "recordings" if recordings.max() else "calls",
        }
        write_types(run, *predicted, settings, gallery=False)

    def type_changed_calls(self, run: RunStore) -> None:
        """Type the calls that were added or edited since the step ran, by its scheme or its checkpoint in the run."""
        settings = type_settings(run)
        checkpoint = run.folder / Path(settings.get("checkpoint") or "").name
        has_model = checkpoint.is_file() and fingerprint(checkpoint) == settings.get("checkpoint_sha256")
        if not (has_model or settings.get("scheme")):
            return
        predictions = steps.remembered(run, STEP, read_predictions)
        rows = prediction_rows(predictions, run.call_columns(CALL_KEY))
        if (rows >= 0).all():
            return
        groups = overlap_groups(run.calls)
        is_changed = np.isin(groups, groups[rows < 0])
        if has_model:
            with opened_type_model(checkpoint) as (model, encoder):
                embeddings = embed_run(run, encoder, _DEVICE, progress=False)
            probabilities = by_model(run, model, embeddings, is_changed)
        else:
            probabilities = by_scheme(run, settings["scheme"], is_changed)
        types, probability = predictions_at(predictions, rows)
        predicted, best = types.to_numpy(object, copy=True), probability.to_numpy(float, copy=True)
        predicted[is_changed], best[is_changed] = likeliest_types(probabilities, settings["types"])
        write_types(run, predicted, best, settings, gallery=False)
