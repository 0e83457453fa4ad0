"""Runs and measures whole processes. The peers get an environment of their own, on first use."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import psutil
from tables import scans_folder

HERE = Path(__file__).parent
PEER_PACKAGES = ["parosol-py==0.1.26", "mlhp==0.2.4", "scipy", "tifffile"]
CASE = ["--voxel-size", "0.0195", "--threshold", "84", "--youngs-modulus", "10000"]


def bone_folder() -> Path:
    return scans_folder() / "bone_lhdl_3155"


def save_mirrored_bone(path: Path, side: int) -> None:
    """With its mirror images, to that many voxels on each axis."""
    import numpy as np

    import scanfem as sf

    bone = sf.read(bone_folder()).array
    np.save(path, np.pad(bone, (0, max(side - len(bone), 0)), "symmetric")[:side, :side, :side])


def use_two_cores() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])


def peer_python(name: str = "", installs: Sequence[list[str]] = (PEER_PACKAGES,)) -> Path:
    """Of the environment of that name. `installs` are the arguments of each call of pip."""
    environment = HERE / ".peers" / name
    python = environment / "bin" / "python"
    if not (environment / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        for packages in installs:
            subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        (environment / "ready").touch()
    return python


def measure(command: list, environment: dict | None = None) -> tuple[float, float, str]:
    """Seconds, the peak memory of the process and its children in MB, and the output."""
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, env=environment)
        family, peak, polls = [], 0, 0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            try:
                if polls % 25 == 0:
                    parent = psutil.Process(process.pid)
                    family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.Error:
                pass
            polls += 1
            time.sleep(0.02)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(ended[1])
        if process.returncode:
            raise SystemExit(f"{command[1]} ended with status {process.returncode}.")
        output.seek(0)
        # A child starts with our own high-water mark, which says nothing about it.
        if ended[2].ru_maxrss > resource.getrusage(resource.RUSAGE_SELF).ru_maxrss:
            peak = max(peak, ended[2].ru_maxrss * 1024)
        return seconds, peak / 1e6, output.read()
