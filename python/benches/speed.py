"""The package's receiver beside `otfs rx --threads 1` on one file: python python/benches/speed.py OTFS."""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import otfs_modem

FRAMES = 5000


def otfs(*arguments: str | Path) -> tuple[str, float]:
    """Its output, and the processor seconds that it took."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    output = subprocess.run([sys.argv[1], *arguments], check=True, capture_output=True, text=True).stdout
    return output, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def ratio(profile: str, path: Path) -> float:
    output, own_s = otfs("rx", "--profile", profile, "--iq", path, "--threads", "1", "--json")
    started = time.process_time()
    receiver = otfs_modem.Receiver(profile)
    frames = receiver.receive(np.memmap(path, np.complex64, "r")) + receiver.finish()
    python_s = time.process_time() - started
    assert sum(frame.ok for frame in frames) == json.loads(output)["frames_ok"]
    return own_s / python_s


with tempfile.TemporaryDirectory() as directory:
    sent, faded = Path(directory, "sent.cf32"), Path(directory, "faded.cf32")
    for profile in ["default", "lean"]:
        otfs("tx", "--profile", profile, "--frames", str(FRAMES), "--iq", sent)
        otfs("channel", "--profile", profile, "--iq", sent, "--output", faded, "--snr-db", "12")
        share = statistics.median(ratio(profile, faded) for _ in range(5))
        print(f"{profile}: Python has {share:.0%} of the program's speed, in processor time")
