"""Look up things that never move, by place."""

import numpy as np

from ...support.jit import inline
from .model import BUCKET_GRID, Buckets, Floats

_MOST_SQUARES_PER_SIDE = 256
_MOST_ENTRIES = 2**22


def sort_into_buckets(
    items: np.ndarray, low_mm: Floats, high_mm: Floats, side_mm: float
) -> Buckets:
    """Take the corners of the box that each item reaches, and the least side of a square."""
    grid = np.zeros(1, BUCKET_GRID)
    if not len(items):
        return Buckets(grid[0], np.zeros(0, np.uint32), items)
    origin_mm = low_mm.min(axis=0)
    side_mm = max(side_mm, (high_mm.max(axis=0) - origin_mm).max() / _MOST_SQUARES_PER_SIDE)
    while ((high_mm - low_mm) / side_mm + 1).prod(axis=1).sum() > _MOST_ENTRIES + 4 * len(items):
        side_mm *= 2
    first, last = (((mm - origin_mm) * (1 / side_mm)).astype(np.int64) for mm in (low_mm, high_mm))
    (columns, rows), spans = last.max(axis=0) + 1, last - first + 1
    counts = spans.prod(axis=1)
    item = np.repeat(np.arange(len(items)), counts)
    up, right = np.divmod(np.arange(len(item)) - (counts.cumsum() - counts)[item], spans[item, 0])
    square = (first[item, 1] + up) * columns + first[item, 0] + right
    starts = np.cumsum([columns * rows + 1, *np.bincount(square, minlength=columns * rows)])
    grid[0] = *origin_mm, 1 / side_mm, columns, rows
    table = np.concatenate([starts, item[square.argsort(kind="stable")]]).astype(np.uint32)
    return Buckets(grid[0], table, items)


@inline
def column_of(buckets: Buckets, x_mm: float) -> int:
    grid = buckets.grid
    return int(min(max((x_mm - grid.left_mm) * grid.per_mm, 0.0), grid.columns - 1))


@inline
def row_of(buckets: Buckets, y_mm: float) -> int:
    grid = buckets.grid
    return int(min(max((y_mm - grid.bottom_mm) * grid.per_mm, 0.0), grid.rows - 1))


@inline
def places(buckets: Buckets, row: int, first_column: int, last_column: int) -> tuple[int, int]:
    """Return the span of `table` that lists the items of some squares in a row."""
    start = row * buckets.grid.columns
    first, end = buckets.table[start + first_column], buckets.table[start + last_column + 1]
    return np.int64(first), np.int64(end)  # type: ignore[return-value]
