"""The memory and cores that a job may use, and the locks of a batch."""

import errno
import math
import subprocess
import sys
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from filelock import Timeout
from shapes import MATERIAL, solid_above_zero

import scanfem as sf
from scanfem.analyses.driver import memory_needed
from scanfem.api.job import Job
from scanfem.api.simulation import analysis_of
from scanfem.base.errors import MemoryShortage
from scanfem.batch import locks
from scanfem.batch.cluster.cluster import Cluster, Machine, machine
from scanfem.runtime import cgroups
from scanfem.runtime.memory import machine_memory
from scanfem.runtime.threads import available_cores

UNLIMITED = "9223372036854771712"  # as v1 writes it


@pytest.fixture
def in_cgroups(tmp_path, monkeypatch):
    """Stands in for /proc/self and /sys/fs/cgroup. Mounts are (root, folder, type, options)."""

    def enter(memberships, mounts, files):
        top = tmp_path / "c groups"
        escaped = top.as_posix().replace(" ", "\\040")
        lines = ["22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"]
        lines += [
            f"30 22 0:26 {root} {escaped}/{folder} rw shared:4 - {kind} cgroup rw,{options}"
            for root, folder, kind, options in mounts
        ]
        (tmp_path / "mountinfo").write_text("\n".join(lines))
        (tmp_path / "cgroup").write_text(memberships)
        for name, text in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{text}\n")
        monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)

    return enter


LIMITED = {
    "SLURM, v2": (
        "0::/slurm/job_7/step_0\n",
        [("/", "", "cgroup2", "nsdelegate")],
        {
            "slurm/memory.max": 900_000_000,
            "slurm/job_7/memory.max": 500_000_000,
            "slurm/job_7/cpu.max": "50000 100000",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": 1000,
        },
    ),
    "SLURM, v1": (
        "5:memory:/slurm/job_7/step_0\n4:cpuset:/other\n3:cpu,cpuacct:/job_7/step_0\n0::/\n",
        [("/", "memory", "cgroup", "memory"), ("/", "cpu,cpuacct", "cgroup", "cpu,cpuacct")],
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/job_7/memory.limit_in_bytes": 500_000_000,
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED,
            "cpu,cpuacct/job_7/cpu.cfs_quota_us": 50_000,
            "cpu,cpuacct/job_7/cpu.cfs_period_us": 100_000,
            "cpu,cpuacct/job_7/step_0/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/job_7/step_0/cpu.cfs_period_us": 100_000,
        },
    ),
    "a container, v2": (
        "0::/\n",
        [("/", "", "cgroup2", "nsdelegate")],
        {"memory.max": "max", "memory.high": 500_000_000, "cpu.max": "5000 10000"},
    ),
    "a container in a pod, v1": (
        "5:memory:/pod/box\n3:cpu:/pod/box/inner\n",
        [("/pod/box", "memory", "cgroup", "memory"), ("/pod/box", "cpu", "cgroup", "cpu")],
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/memory.stat": "cache 0\nhierarchical_memory_limit 500000000",
            "cpu/inner/cpu.cfs_quota_us": 50_000,
            "cpu/inner/cpu.cfs_period_us": 100_000,
        },
    ),
}


@pytest.mark.parametrize("system", LIMITED)
def test_the_tightest_limit_of_a_cgroup_and_its_ancestors_counts(in_cgroups, system):
    in_cgroups(*LIMITED[system])
    assert (machine_memory(), cgroups.cpu_quota(), available_cores()) == (500e6, 0.5, 1)


def test_a_system_without_cgroups_has_no_limit(in_cgroups):
    in_cgroups("", [], {})
    assert cgroups.memory_limit().size == cgroups.cpu_quota() == math.inf


def slots_of(limit, machines):
    """Of workers with two threads and that Dask memory limit, all on one host."""
    client = SimpleNamespace(
        run_on_scheduler=lambda _: dict.fromkeys(machines, ("node", 2, limit)),
        run=lambda _, workers, on_error: {workers[0]: tuple(machines[workers[0]])},
    )
    return Cluster(client, None, None).slots()


@pytest.mark.parametrize("deadly", [0.95, 0.6])
@pytest.mark.parametrize("memory", [64e9, 10e9])
def test_a_job_gets_less_than_the_memory_at_which_dask_kills_its_worker(deadly, memory):
    with dask.config.set({"distributed.worker.memory.terminate": deadly}):
        here = Machine(*machine())._replace(memory=memory)
    for slot in slots_of(8e9, {"a": here, "b": here}).values():
        assert 0.9 * deadly * 8e9 < slot.capacity < deadly * 8e9


def test_workers_share_memory_only_within_one_cgroup():
    jobs = {"a": "/job_1", "b": "/job_2", "c": "/job_2"}
    slots = slots_of(0, {name: Machine(2, 8e9, job, 0.9) for name, job in jobs.items()})
    assert [slots[name].capacity / slots[name].pool_size for name in "abc"] == [8e9, 4e9, 4e9]
    assert slots["a"].pool != slots["b"].pool == slots["c"].pool


def own_loads_budget(array, support, **options):
    loads = [{"hold": "xyz", **support}, {"face": "z+", "force": (0, 0, 1)}]
    job = Job.checked({"youngs_modulus": 1000, "loads": loads} | options, False)
    analysis = analysis_of(solid_above_zero(array), job.material, job.loading, job.specimen)
    return memory_needed(analysis, job.method), loads


@pytest.mark.slow
def test_the_budget_of_own_loads_is_what_they_demand_for_a_large_support():
    """Here the Nitsche support takes far more than the model."""
    array, support = np.ones((2, 24, 24)), {"box": ((0, 0, 0), (23, 24, 0.1))}
    budget, loads = own_loads_budget(array, support, cell_size=0.5)
    loads = [sf.Load(**load) for load in loads]
    with pytest.raises(MemoryShortage, match="hold smaller regions") as refusal:
        sf.simulate(
            solid_above_zero(array), MATERIAL, loads, cell_size=0.5, max_memory=0.99 * budget
        )
    assert refusal.value.needed == budget


def test_the_budget_covers_what_own_loads_demand_of_a_large_dense_solid():
    array = np.ones((64, 64, 64))
    budget, loads = own_loads_budget(array, {"face": "z-"}, cell_size=1)
    loads = [sf.Load(**load) for load in loads]
    with pytest.raises(MemoryShortage, match="make the specimen smaller") as refusal:
        sf.simulate(solid_above_zero(array), MATERIAL, loads, cell_size=1, max_memory=0.7 * budget)
    assert refusal.value.needed == budget


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def without_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    monkeypatch.setattr(locks, "_LEASE", 0.5)
    return request.param


HOLDER = """
import fcntl, os, pathlib, socket, sys
socket.gethostname = lambda: "another-node"
def flock(*_): raise OSError({code}, "no locks here")
fcntl.flock = flock
from scanfem.batch import locks
locks._LEASE = 0.5
with locks.process_lock(pathlib.Path(sys.argv[1]), wait=False):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.mark.slow
def test_without_flock_a_lock_ends_with_its_holder_on_another_machine(tmp_path, without_flock):
    command = [sys.executable, "-c", HOLDER.format(code=without_flock), tmp_path / ".lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(Timeout):
            locks.process_lock(tmp_path / ".lock", wait=False).acquire()
        holder.kill()
    assert "another-node" in (tmp_path / ".lock.lease").read_text()
    with locks.process_lock(tmp_path / ".lock", wait=False) as lock:
        assert lock.is_locked


def test_without_flock_a_lock_file_that_was_left_behind_stops_nothing(tmp_path, without_flock):
    (tmp_path / ".lock").write_text("4711\nanother-node\n")
    with locks.process_lock(tmp_path / ".lock", wait=False) as lock:
        assert lock.is_locked
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]
