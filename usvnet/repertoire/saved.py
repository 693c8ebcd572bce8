"""A repertoire, and its file: a NumPy archive of plain arrays beside a JSON header.

Nothing in it is unpickled. The calls that it was made from get the same numbers again. A call is unlike every cluster
beyond 1.5 times the 95th percentile of the distances between the cluster's nearest neighbours; for ARBUR's, beyond both
1.25 times the cluster's furthest call and 3 times the group's median distance. It works only with its own encoder,
which is why `embedding-1.pt` is still shipped.
"""

import json
import logging
import re
import zlib
from dataclasses import dataclass, fields, replace
from hashlib import sha256
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np
import pandas as pd

from usvnet._util.files import atomic
from usvnet.errors import InputError, UsageError
from usvnet.formats.table import read_table
from usvnet.repertoire.density import NeighbourModel
from usvnet.repertoire.strength import MEASURES
from usvnet.repertoire.three_step import ThreeStepModel
from usvnet.store.replacing import restore

log = logging.getLogger("usvnet")

FORMAT_VERSION = 1
FILE_IN_RUN = "repertoire.npz"
_MODELS: dict[str, type[NeighbourModel] | type[ThreeStepModel]] = {"embedding": NeighbourModel, "arbur": ThreeStepModel}
_LARGEST_BYTES = 200_000_000
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Repertoire:
    """Clusters that new calls can be sorted into.

    Attributes:
        clusters: Indexed by cluster: its `name` and its measures.
        settings: Those it was made with, `method` among them.
        strength: See `overall_strength`.
        encoder_id: The weights that made its embeddings; empty for ARBUR's method.
        detectors: The methods that found its calls.
    """

    model: NeighbourModel | ThreeStepModel
    clusters: pd.DataFrame
    settings: dict[str, Any]
    strength: dict[str, Any]
    encoder_id: str
    detectors: list[str]
    n_calls: int
    name: str = ""

    @property
    def method(self) -> str:
        return str(self.settings["method"])

    @property
    def id(self) -> str:
        """Names do not count, since they change no cluster's meaning."""
        digest = sha256(f"{self.method}\0{self.encoder_id}".encode())
        for values in vars(self.model).values():
            digest.update(np.ascontiguousarray(values, "<f8").tobytes())
        return digest.hexdigest()[:16]


def save_repertoire(repertoire: Repertoire, path: Path) -> None:
    clusters = repertoire.clusters.reset_index()
    header = vars(repertoire) | {
        "format_version": FORMAT_VERSION,
        "id": repertoire.id,
        "clusters": clusters.astype(object).where(clusters.notna(), None).to_dict("list"),
    }
    del header["model"]
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **vars(repertoire.model))


def _parsed(path: Path) -> Repertoire:
    with ZipFile(path) as zipped:
        if sum(member.file_size for member in zipped.infolist()) > _LARGEST_BYTES:
            raise ValueError("it is too large")
    with np.load(path, allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        if (version := header["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path}: written by a newer usvnet (format {version}). Upgrade usvnet to open it.")
        kind = _MODELS[header["settings"]["method"]]
        model = kind(**{field.name: archive[field.name] for field in fields(kind)})
    clusters = pd.DataFrame(header["clusters"]).set_index("cluster")
    clusters = clusters.astype(dict.fromkeys({*MEASURES, *clusters} - {"name", "group"}, float))
    values = header | {"model": model, "clusters": clusters}
    repertoire = Repertoire(**{field.name: values[field.name] for field in fields(Repertoire)})
    if repertoire.id != header["id"]:
        raise ValueError("its content has changed")
    return repertoire


def load_repertoire(path: Path) -> Repertoire:
    """From its file, or from a run that was clustered."""
    if path.is_dir():
        restore(path)
        if not (path / "cluster" / FILE_IN_RUN).exists():
            raise UsageError(f"{path}: holds no repertoire. Give a file from --save, or a run that has clusters.")
        path = path / "cluster" / FILE_IN_RUN
    if not path.is_file():
        raise UsageError(f"{path}: no such file. Give a file from `usvnet cluster --save`.")
    try:
        return _parsed(path)
    except (OSError, ValueError, TypeError, KeyError, EOFError, BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: damaged, or not a repertoire ({error}). Give a file from `usvnet cluster --save`."
        ) from error


def read_names(path: Path) -> dict[int, str]:
    """From a table with the columns `cluster` and `name`, such as an edited copy of summary.csv."""
    table = read_table(path)
    header = next((row for row in table.rows if table.column(row, ["cluster"]) is not None), None)
    cluster_column, name_column = (table.column(header, [name]) if header else None for name in ("cluster", "name"))
    if header is None or cluster_column is None or name_column is None:
        raise InputError(f"{path}: needs a header row with the columns cluster and name. Add it.")
    rows = [row for row in table.rows if row.line > header.line]
    table.check_widths(header, rows)
    names: dict[int, str] = {}
    for row in rows:
        if not row[name_column]:
            continue
        number = table.number(row, cluster_column, "cluster")
        if number != int(number):
            raise table.error(row, f"{number} is not the number of a cluster. Mend or delete the row.")
        if names.setdefault(int(number), row[name_column]) != row[name_column]:
            raise table.error(row, f"cluster {number} has a name already. Delete one of its rows.")
    for warning in table.warnings:
        log.warning(warning)
    if not names:
        raise InputError(f"{path}: names no cluster. Fill in the column name.")
    return names


def with_names(repertoire: Repertoire, names: dict[int, str]) -> Repertoire:
    """Clusters that `names` leaves out keep theirs."""
    clusters = repertoire.clusters.copy()
    for cluster, name in names.items():
        if cluster not in clusters.index:
            known = ", ".join(map(str, clusters.index))
            raise UsageError(f"There is no cluster {cluster!r} to call {name!r}. This repertoire has {known}.")
        if len(name) > _LONGEST_NAME:
            raise UsageError(f"The name of cluster {cluster} is over {_LONGEST_NAME} characters long. Shorten it.")
        # A control character would make the SVG figures unreadable.
        clusters.loc[cluster, "name"] = re.sub(r"[\s\x00-\x1f]+", " ", name).strip()
    return replace(repertoire, clusters=clusters)
