"""The files of `otfs rx --save-channel`."""

import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Complex, Real
from ._native import check_channel_file

DTYPES = {"F32": "<f4", "F64": "<f8", "BOOL": "?"}


@dataclass(frozen=True, eq=False)
class MeasuredChannel:
    """A channel in stretches of a few milliseconds. The arrays are mapped from the file, and cannot be written."""

    taps: Complex
    """By stretch, knot and delay."""
    time_s: NDArray[np.float64]
    """By stretch and knot, from `started`."""
    delays_us: NDArray[np.float64]
    after_gap: NDArray[np.bool_]
    """Whether a stretch does not go on from the one before."""
    signal_dbfs: Real
    noise_dbfs: Real
    carrier_offset_hz: Real
    """What was taken out."""
    position: NDArray[np.float64] | None
    """Latitude, longitude and speed in m/s; NaN without a fix."""
    started: np.datetime64
    profile: str
    sample_rate_hz: float
    bandwidth_hz: float


def read_channel(path: str | os.PathLike[str]) -> MeasuredChannel:
    """Raises ValueError, with the reason, for a file that is damaged or of a newer version."""
    with open(path, "rb") as file:
        check_channel_file(path)
        header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
        start = file.tell()
    label = json.loads(header["__metadata__"]["otfs"])

    def tensor(name: str) -> NDArray[Any]:
        entry = header[name]
        return np.memmap(path, DTYPES[entry["dtype"]], "r", start + entry["data_offsets"][0], tuple(entry["shape"]))

    return MeasuredChannel(
        taps=tensor("taps").view("<c8")[..., 0],
        time_s=np.add.outer(tensor("time_s"), np.arange(label["knots"]) / label["knot_rate_hz"]),
        delays_us=label["first_delay_us"] + 1e6 * np.arange(label["taps"]) / label["sample_rate_hz"],
        after_gap=tensor("after_gap"),
        signal_dbfs=tensor("signal_dbfs"),
        noise_dbfs=tensor("noise_dbfs"),
        carrier_offset_hz=tensor("carrier_offset_hz"),
        position=tensor("position") if "position" in header else None,
        started=np.datetime64(label["started"].removesuffix("Z")),
        profile=label["profile"],
        sample_rate_hz=label["sample_rate_hz"],
        bandwidth_hz=label["bandwidth_hz"],
    )
