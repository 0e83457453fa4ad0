"""Ranks on two nodes, which are network namespaces joined by a virtual switch."""

import shutil
import subprocess
import sys

import pytest
from jobs import JOBS
from launching import HERE, MPIEXEC

import scanfem as sf

APART = ["unshare", "--net", "--mount"]


@pytest.mark.slow
def test_a_job_crosses_a_network(tmp_path):
    if (
        not shutil.which("ip")
        or subprocess.run([*APART, "ip", "link", "add", "type", "veth"]).returncode
    ):
        pytest.skip("it needs iproute2, and the right to make network namespaces")
    expected = JOBS["large"](None)
    command = [*APART, HERE / "two_nodes.sh", MPIEXEC, "-n", "2", sys.executable, HERE / "jobs.py"]
    done = subprocess.run(
        [*command, tmp_path, "large"], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert sf.load(tmp_path / "large").stiffness == pytest.approx(expected.stiffness, rel=1e-6)
    assert int(done.stdout.split()[-1]) > 1_000_000  # far more than mpiexec's own messages
