"""Trained models on disk: NumPy's zip of plain arrays, one of which is a header in JSON."""

import json
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np

from usvnet._util.files import atomic
from usvnet._util.forest import Forest
from usvnet.behaviour.images.contacts import ContactModel
from usvnet.behaviour.poses.classifier import PoseModel
from usvnet.errors import InputError, UsageError
from usvnet.version import __version__

# It also covers how the features are computed. Format 2 adds a pose model's actors.
FORMAT_VERSION = 2
_ACTORS = "actors."
_KINDS = {PoseModel: "poses", ContactModel: "images"}

BehaviourModel = TypeVar("BehaviourModel", PoseModel, ContactModel)


def save_model(model: PoseModel | ContactModel, path: Path, training: dict[str, Any]) -> None:
    """`training` is a record, in plain values, of what it learned from and how it scored."""
    values = {field.name: getattr(model, field.name) for field in fields(model)}
    if actors := values.pop("actors", None):
        values |= {_ACTORS + name: array for name, array in vars(actors).items()}
    arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    header = {
        "format_version": FORMAT_VERSION,
        "usvnet_version": __version__,
        "kind": _KINDS[type(model)],
        "values": {name: value for name, value in values.items() if name not in arrays},
        "training": training,
    }
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, header=json.dumps(header), **arrays)


def load_model(path: Path, kind: type[BehaviourModel]) -> BehaviourModel:
    if not path.is_file():
        raise UsageError(f"{path}: no such file. Give a checkpoint from `usvnet train behaviour`.")
    try:
        with np.load(path, allow_pickle=False) as stored:
            header = json.loads(str(stored["header"]))
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(f"{path}: written by a newer usvnet. Upgrade usvnet to use it.")
            if header["kind"] != _KINDS[kind]:
                raise UsageError(f"{path}: was trained on {header['kind']}, and cannot label {_KINDS[kind]}.")
            values = header["values"] | {name: stored[name] for name in stored if name != "header"}
            actors = {name.removeprefix(_ACTORS): values.pop(name) for name in stored if name.startswith(_ACTORS)}
            return kind(**values | ({"actors": Forest(**actors)} if actors else {}))
    except (OSError, ValueError, KeyError, TypeError, IndexError, EOFError, BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: damaged, or not a checkpoint from `usvnet train behaviour`.") from error
