"""Frames, and what each stage made of them."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class SentStages:
    """A frame on its way through the transmitter."""

    cells: Complex
    """After the encoder: QAM symbols, by data row and Doppler bin."""
    grids: Complex
    """With the pilots: by delay row and Doppler bin."""
    blocks: Complex
    """After the ISFFT: a column for each block."""
    symbols: Complex
    """With padding or prefix, ahead of the pulse filter."""


@dataclass(frozen=True, eq=False)
class ReceivedStages:
    """A frame as the receiver's last pass left it, scaled to unit power. Of two antennas, the better branch."""

    delay_doppler: Complex
    """After the SFFT: by delay and Doppler bin."""
    noise_variance: float
    gains: Complex
    """PnP-CE's channel: by the frame's grids, `delays_us` and `doppler_hz`."""
    delays_us: NDArray[np.float64]
    doppler_hz: NDArray[np.float64]
    symbols: Complex
    """PnP-SD's estimates of the data rows of `SentStages.cells`."""
    variances: Real
    """Of the noise on each of those."""
    llrs: Real
    """By row, column and bit, positive for a 0. Without a header, there are no bits."""


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame that was found. The fields are those of a log's frames."""

    outcome: str
    payload: bytes = field(repr=False)
    """All that the frame holds, the zeros that filled it up too. Empty unless `ok`."""
    sample_index: int
    sample_count: int
    sequence: int | None
    mcs: str | None
    profile: str
    missed_before: int
    bit_errors: int | None
    """Of a test frame."""
    likely_cause: str | None
    stages: ReceivedStages | None = field(repr=False)
    """From a receiver that was made with `stages=True`."""
    _quality_json: str = field(repr=False)

    @property
    def ok(self) -> bool:
        """Whether the payload passed its CRC."""
        return self.outcome == "ok"

    @cached_property
    def quality(self) -> dict[str, Any]:
        """The receiver's estimates under a log's names: `snr_db`, `doppler_spread_hz`, `paths` and the rest."""
        return dict(json.loads(self._quality_json))


def frame_of(fields: dict[str, Any]) -> Frame:
    if stages := fields["stages"]:
        fields["stages"] = ReceivedStages(**stages | {"gains": np.stack(stages["gains"])})
    return Frame(**fields)
