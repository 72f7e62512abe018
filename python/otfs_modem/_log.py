"""The directories of `otfs rx --log`."""

import json
import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Real

LOG_VERSION = 1
Record = dict[str, Any]
logger = logging.getLogger("otfs_modem")


@dataclass(frozen=True, eq=False)
class Log:
    """A log, whole in memory."""

    run: Record
    frames: dict[str, NDArray[Any]]
    """A column for each field, as `pandas.DataFrame` takes it. `position` gives three. A missing number is NaN."""
    events: list[Record]
    snapshots: Real | None
    """The channel's power by snapshot, delay and Doppler shift."""


def read_log(directory: str | os.PathLike[str]) -> Log:
    """A damaged line costs that line, with a warning. A log of a newer version raises ValueError."""
    directory = Path(directory)
    if not (directory / "frames.jsonl").is_file():
        raise FileNotFoundError(f"{directory} is not a log: it has no frames.jsonl")
    run_path, snapshots_path = directory / "run.json", directory / "snapshots.npy"
    run = _record(run_path.read_bytes(), run_path) if run_path.is_file() else None
    if run is None:
        logger.warning("%s is missing or damaged; going on without the run's settings", run_path)
    return Log(
        run=run or {},
        frames=_columns(_records(directory / "frames.jsonl")),
        events=list(_records(directory / "events.jsonl")),
        snapshots=_snapshots(snapshots_path) if snapshots_path.is_file() else None,
    )


def _record(text: bytes, path: Path) -> Record | None:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict) or not isinstance(version := record.get("version"), int):
        return None
    if version > LOG_VERSION:
        raise ValueError(f"{path} has version {version}, newer than this release's {LOG_VERSION}; update otfs_modem")
    return record


def _records(path: Path) -> Iterator[Record]:
    if not path.is_file():
        return
    damaged = 0
    with path.open("rb") as file:
        for line in filter(bytes.strip, file):
            if record := _record(line, path):
                yield record
            else:
                damaged += 1
    if damaged:
        logger.warning("%s: left out %d damaged line(s)", path, damaged)


def _columns(records: Iterator[Record]) -> dict[str, NDArray[Any]]:
    columns: dict[str, list[Any]] = {}
    for count, record in enumerate(records):
        position = record.pop("position", None)
        record |= dict.fromkeys(["latitude", "longitude", "speed_m_s"]) | (position or {})
        columns |= {name: [None] * count for name in record if name not in columns}
        for name, column in columns.items():
            column.append(record.get(name))
    return {name: _array(name, column) for name, column in columns.items()}


def _array(name: str, column: list[Any]) -> NDArray[Any]:
    kinds = set(map(type, column))
    if name == "time":
        return np.array([str(time or "NaT").removesuffix("Z") for time in column], "datetime64[ns]")
    if kinds <= {int, float, type(None)}:
        return np.array(column, np.int64 if kinds == {int} else np.float64)
    if kinds <= {str, type(None)}:
        return np.array([text or "" for text in column])
    return np.fromiter(column, object, len(column))


def _snapshots(path: Path) -> Real | None:
    try:
        return np.asarray(np.load(path))
    except (ValueError, EOFError) as error:
        logger.warning("%s is damaged: %s", path, error)
        return None
