"""Timing the same code on an earlier revision of skel, which git extracts from this clone."""

import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path

import numpy as np

RELEASE = "d0b03d9"
_SCRIPT = """
import time, warnings
warnings.simplefilter("ignore")
{setup}
best, spent = float("inf"), 0.0
for _ in range(5):
    if spent < 3:
        start = time.perf_counter()
        {statement}
        elapsed = time.perf_counter() - start
        best, spent = min(best, elapsed), spent + elapsed
print(best)
"""


def released_seconds(setup: str, statement: str, revision: str = RELEASE) -> float:
    """The best time of a one-line statement after `setup`; NaN if git lacks the revision."""
    command = ["git", "archive", revision, "skel", "benchmarks"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        print(f"Skipping revision {revision}: it is not in this clone.")
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        script = _SCRIPT.format(setup=setup, statement=statement)
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
        )
    if done.returncode:
        raise RuntimeError(f"Revision {revision} failed:\n{done.stderr}")
    return float(done.stdout.split()[-1])
