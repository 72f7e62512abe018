"""From any complex array to what the native half takes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complex = NDArray[np.complex64]
Real = NDArray[np.float32]

# Ctrl-C is heard between pieces, and a mapped file is never converted whole.
PIECE_SAMPLES = 1 << 18


def pieces(samples: ArrayLike, antennas: int) -> Iterator[list[Complex]]:
    """At least one piece, each with a contiguous array for each antenna."""
    array = np.asarray(samples)
    if array.dtype.kind != "c" and array.size:
        raise TypeError(
            f"samples must be complex, and these are {array.dtype}; "
            "for I and Q in turn, use x.astype(numpy.float32).view(numpy.complex64)"
        )
    if array.ndim == 2 and array.shape[0] != antennas and array.shape[1] == antennas:
        array = array.T
    rows = np.atleast_2d(array)
    if rows.ndim != 2 or len(rows) != antennas:
        shape = "(n,)" if antennas == 1 else f"({antennas}, n)"
        raise ValueError(f"samples for {antennas} antenna(s) must have the shape {shape}, not {array.shape}")
    for first in range(0, max(rows.shape[1], 1), PIECE_SAMPLES):
        yield [np.require(row[first : first + PIECE_SAMPLES], np.complex64, ["C", "A", "E"]) for row in rows]
