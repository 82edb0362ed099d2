"""Timing and memory of whole commands and of gradients."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
BAYESHOM = [sys.executable, "-m", "bayeshom"]
# A child's peak memory starts from its parent's, so a small process stands between.
WATCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def command(arguments, environment=None, cwd=None):
    """Wall seconds, and the peak memory in MB of its largest process."""
    began = time.perf_counter()
    process = subprocess.run(
        [sys.executable, "-S", "-c", WATCHER, *map(str, arguments)],
        env=os.environ | (environment or {}),
        cwd=cwd,
        stdout=subprocess.PIPE,
    )
    if process.returncode not in (0, 3):
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - began, int(process.stdout) / 1024


def gradient_seconds(function, point, count=5000):
    points = np.tile(point, (count, 1))
    function.gradients(points[:1])
    began = time.perf_counter()
    function.gradients(points)
    return (time.perf_counter() - began) / len(points)


def median_of(repeats, measure):
    """`measure` takes a seed, and gives one number or several."""
    return np.median([measure(seed) for seed in range(1, repeats + 1)], axis=0)


def line(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def row(name, ours, theirs="", ratio="", target=""):
    cells = (f"{v:,.0f}" if v >= 1000 else f"{v:.3g}" for v in (ours, theirs, ratio) if v != "")
    line(name, *[*cells, "", ""][:3], target)
