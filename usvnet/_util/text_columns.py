"""Long columns of text, handled without a Python object for each row."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from pyarrow import compute

from usvnet._util.arrays import Indices

if TYPE_CHECKING:
    import pandas as pd


def as_texts(column: "pd.Series") -> pa.Array:
    texts = pa.array(column, pa.large_string()).cast(pa.large_string())
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts


def joined_texts(texts: pa.Array, separator: str) -> memoryview:
    """As UTF-8."""
    whole = pa.LargeListArray.from_arrays([0, len(texts)], texts)
    return memoryview(compute.binary_join(whole, pa.scalar(separator, pa.large_string()))[0].as_buffer())


def places_among(column: "pd.Series", known: "pd.Series") -> Indices:
    """Each text's row in `known`, or -1."""
    wanted, own = as_texts(column), as_texts(known)
    if wanted.equals(own):
        return np.arange(len(known))
    return np.array(compute.index_in(wanted, own).fill_null(-1), np.intp)
