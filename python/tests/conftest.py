import json
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import tieline

matplotlib.use("Agg")
PROGRAM = Path(sys.executable).with_name("tieline")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def program():
    """Runs the program that came with the package, and returns its summary."""

    def run(arguments):
        return json.loads(
            subprocess.run([PROGRAM, *arguments.split(), "--json"], check=True, capture_output=True).stdout
        )

    return run


@pytest.fixture(scope="session")
def mixed():
    return tieline.Network("mixed")


@pytest.fixture(scope="session")
def optimal(mixed):
    return mixed.solve()


@pytest.fixture(autouse=True, scope="session")
def ctrl_c():
    """A shell starts its background jobs with this signal ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
