"""Starts ranks with the mpiexec that the dev extra installs."""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
MPIEXEC = Path(sys.executable).with_name("mpiexec")


def mpiexec(ranks, *words, timeout=900):
    """Run Python with those arguments. A hang fails the test."""
    command = [MPIEXEC, "-n", ranks, sys.executable, *words]
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as launcher:
        try:
            output, errors = launcher.communicate(timeout=timeout)
        finally:
            launcher.terminate()  # it takes its ranks with it
    return subprocess.CompletedProcess(command, launcher.returncode, output, errors)


def succeed(ranks, *words):
    done = mpiexec(ranks, *words)
    assert done.returncode == 0, done.stdout + done.stderr
    return done
