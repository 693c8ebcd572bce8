"""Telling that a study's files would come out as they are, without drawing and writing them.

The numbers are always worked out anew. Only if they, the words around them and usvnet itself are all the same do the
files stay.
"""

from hashlib import sha256
from pathlib import Path

import pyarrow as pa

from usvnet.studies.results_folder import in_pieces
from usvnet.studies.tables import Tables

_PACKAGE = Path(__file__).parents[1]
_SOURCES = ("**/*.py", "reporting/templates/*")


def results_digest(tables: Tables, texts: object) -> str:
    """`texts` is whatever else the files show, in objects whose `repr` tells all that they hold."""
    digest = sha256(repr([list(tables), texts]).encode(errors="backslashreplace"))
    # An install from a repository can change while its version stays the same.
    for path in sorted(path for pattern in _SOURCES for path in _PACKAGE.glob(pattern) if path.is_file()):
        digest.update(path.read_bytes())
    for piece in (piece for table in tables.values() for piece in in_pieces(table)):
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, piece.schema) as writer:
            writer.write_table(piece)
        digest.update(stream.getvalue())
    return digest.hexdigest()
