"""Move columns between numpy and Arrow through their buffers.

pyarrow's own conversions import pandas, which would add a tenth to a short run's time.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Column = NDArray[Any] | Sequence[str]


def arrow_table(columns: Mapping[str, Column]) -> pa.Table:
    """Make a table from arrays of numbers and lists of text."""
    arrays = [_numbers(c) if isinstance(c, np.ndarray) else _texts(c) for c in columns.values()]
    return pa.Table.from_arrays(arrays, names=list(columns))


def numpy_column(table: pa.Table, name: str) -> NDArray[Any]:
    """Copy a column of numbers that `arrow_table` made."""
    column = table[name]
    dtype = np.dtype(str(column.type).replace("double", "float64"))
    pieces = [
        np.frombuffer(piece.buffers()[1], dtype, len(piece), piece.offset * dtype.itemsize)
        for piece in column.chunks
        if len(piece)
    ]
    return np.concatenate([np.empty(0, dtype), *pieces])


def _numbers(values: NDArray[Any]) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def _texts(texts: Sequence[str]) -> pa.Array:
    whole = "".join(texts)
    encoded = texts if whole.isascii() else (text.encode(errors="replace") for text in texts)
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(whole.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)
