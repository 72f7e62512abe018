import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def sandbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def otfs():
    """Runs the program that the tests of the crate have built, or the one that $OTFS names."""
    program = os.environ.get("OTFS", ROOT / "target/debug/otfs")
    return lambda line: subprocess.run([program, *line.split()], check=True, capture_output=True, text=True).stdout
