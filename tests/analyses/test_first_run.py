"""The second process of a first run."""

import subprocess
import sys

import pytest
from shapes import MATERIAL, solid_above_zero, sponge

import scanfem as sf
from scanfem.analyses.steps import first_run

LIST_KERNELS = """
import gc, numba
for item in gc.get_objects():
    if type(item) is numba.core.registry.CPUDispatcher and item.stats.cache_path:
        for signature in item.signatures:
            print(item.py_func.__qualname__, signature)
"""
USUAL_JOB = """
import numpy as np, scanfem as sf
from scipy.ndimage import gaussian_filter
grey = gaussian_filter(np.random.default_rng(0).standard_normal((40, 40, 40)), 2)
sf.simulate(sf.segment(sf.Scan(grey, 1), 0.01), sf.Material(1), cell_size=2, threads=1)
"""


def kernels_of(program):
    command = [sys.executable, "-c", program + LIST_KERNELS]
    return set(subprocess.check_output(command, text=True).splitlines())


def test_it_compiles_only_what_a_usual_job_calls():
    ahead = kernels_of(
        "from scanfem.analyses.steps.first_run import *\ncompile_later_kernels('float64')"
    )
    assert len(ahead) > 10
    assert ahead - kernels_of(USUAL_JOB) == set()


@pytest.mark.parametrize(
    ("options", "count"), [({"threads": 2}, 1), ({"threads": 1}, 0), ({"method": "voxel"}, 0)]
)
def test_it_starts_where_it_helps_and_ends_with_the_run(options, count, monkeypatch):
    children, start = [], subprocess.Popen

    def recorded(*arguments, **keywords):
        children.append(start(*arguments, **keywords))
        return children[-1]

    monkeypatch.setattr(first_run, "was_never_compiled", lambda _: True)
    monkeypatch.setattr(subprocess, "Popen", recorded)
    sf.simulate(solid_above_zero(sponge((10, 9, 11))), MATERIAL, max_memory="5GB", **options)
    ours = [child for child in children if first_run.__name__ in child.args]
    assert [child.returncode is not None for child in ours] == [True] * count
