"""Tiny whole runs that reach every kernel, for `make test-bounds`."""

import ast
import gc
import tempfile
from functools import cache
from pathlib import Path

import numba
import numpy as np
import pytest
from shapes import NO_CONTRACTION, ROOT

import scanfem as sf
from scanfem.runtime.kernels import bare_kernel, kernel, routine, specialized_kernel, subroutine
from scanfem.runtime.simd import WIDTH, as_vectors, get_lane, load_rows, scratch, set_lane
from scanfem.scan.formats.amira.rle import decode_runs

pytestmark = [
    pytest.mark.kernels,
    pytest.mark.slow,
    pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="`make test-bounds` runs them"),
]

# A prism along z with a ragged section that meets every side of its box. Without lateral
# contraction its stiffness is E A / L.
SECTION = np.random.default_rng(0).random((13, 14)) < 0.8
PRISM = np.tile(SECTION, (15, 1, 1))


def prism():
    return sf.segment(sf.Scan(PRISM, 1))


def assert_stiffness_of_prism(result, modulus=1000):
    area = result.solid_fraction * SECTION.size
    assert result.stiffness == pytest.approx(modulus * area / len(PRISM), rel=0.01)


@cache
def immersed():
    result = sf.simulate(prism(), NO_CONTRACTION, cell_size=1)
    assert_stiffness_of_prism(result)
    return result


@cache
def surface():
    expected = immersed().solid_fraction * PRISM.size
    assert immersed().surface().volume == pytest.approx(expected, rel=0.02)


@cache
def voxel():
    assert_stiffness_of_prism(sf.simulate(prism(), NO_CONTRACTION, method="voxel"))


@cache
def block_smoothers():
    for smoother in ("additive", "multiplicative"):
        options = {"smoother": smoother, "stabilization": "aggregation", "cell_size": 2}
        assert_stiffness_of_prism(sf.simulate(prism(), NO_CONTRACTION, **options))


@cache
def phases():
    labels = PRISM * np.where(np.arange(14) < 6, 1, 2).astype(np.uint8)
    materials = {1: NO_CONTRACTION, 2: sf.Material(3000, 0)}
    result = sf.simulate(sf.segment(sf.Scan(labels, 1)), materials, cell_size=2)
    assert_stiffness_of_prism(result, np.where(labels[PRISM] == 1, 1000, 3000).mean())
    assert result.surface().volume == pytest.approx(result.solid_fraction * PRISM.size, rel=0.02)
    loads = [sf.Load(face="z-", hold="xyz"), sf.Load(face="z+", move=(0, 0, 1))]
    pulled = sf.simulate(sf.segment(sf.Scan(labels, 1)), materials, loads, cell_size=2)
    assert 2 * pulled.strain_energy == pytest.approx(result.stiffness, rel=0.01)


@cache
def graded_and_refined():
    grey = np.where(np.arange(9) == 4, 0.1, 1)[:, None, None] * np.ones((9, 3, 3))
    material = sf.Material(poisson_ratio=0, modulus_law=lambda g: 1000 * g)
    result = sf.simulate(sf.segment(sf.Scan(grey, 1), "none", smooth=0), material)
    assert len(result.refinements) > 1
    assert result.stiffness == pytest.approx(9000 / (7 + 2 * np.log(10) / 0.9), rel=0.03)


@cache
def periodic():
    result = sf.homogenize(prism(), NO_CONTRACTION, bc="periodic", cell_size=3)
    expected = 1000 * result.solid_fraction
    assert result.stiffness_tensor[2][2] == pytest.approx(expected, rel=0.01)


@cache
def own_loads():
    bar = sf.immerse(sf.Shape.box((1, 1, 0.75), (4, 3, 9.25)), (0, 0, 0), (5, 4, 10))
    loads = [
        sf.Load(name="floor", plane=((0, 0, 0.75), (0, 0, -1)), hold="z"),
        sf.Load(name="wall", plane=((1, 0, 0), (-1, 0, 0)), hold="xy"),
        sf.Load(name="end", box=((0, 0, 9.25), (5, 4, 10)), force=(0, 0, 60)),
    ]
    result = sf.simulate(bar, NO_CONTRACTION, loads, cell_size=1)
    assert result.stress([2, 2, 5])[2] == pytest.approx(10, rel=0.01)


@cache
def run_length_decoding():
    decoded = np.empty(5, np.uint8)
    assert decode_runs(np.frombuffer(bytes([3, 7, 130, 1, 2]), np.uint8), decoded)
    assert decoded.tolist() == [7, 7, 7, 1, 2]


@cache
def plastic():
    block = sf.segment(sf.Scan(np.ones((4, 4, 4)), 1), "none")
    material = sf.Material(1000, 0, yield_stress=5, hardening=0.1)
    result = sf.simulate(block, material, sf.StandardTest("uniaxial"), cell_size=2)
    assert result.ultimate_load == pytest.approx(-16 * 5.5, rel=0.01)
    assert result.stress([2, 2, 2])[2] == pytest.approx(-5.5, rel=0.01)


@cache
def turned_voxels():
    block = sf.segment(sf.Scan(np.ones((4, 4, 4)), 1), "none")
    turns = np.tile(np.eye(3), (4, 4, 4, 1, 1))
    turns[:, :, 2:] = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    material = sf.Material(conductivity=(1, 2, 3), orientation=turns)
    result = sf.homogenize(block, material, physics="conduction", cell_size=2)
    assert result.conductivity_tensor[2, 2] == pytest.approx(3, rel=0.01)


def plates():
    return sf.segment(sf.Scan(np.indices((24, 8, 8))[0] % 12 // 3 % 3 == 0, 1))


@cache
def morphometry():
    assert plates().morphometry()["tb_sp"] == pytest.approx(6, rel=0.05)


@cache
def flow():
    result = sf.homogenize(plates(), physics="permeability", axis="x", cell_size=2)
    assert result.permeability_tensor[0, 0] == pytest.approx(0.5e-6 * 36 / 12, rel=0.02)


def stl_file():
    import pyvista

    with tempfile.TemporaryDirectory() as folder:
        pyvista.Sphere(radius=3).save(path := Path(folder) / "ball.stl")
        distances = sf.read(path, 0.5).array
    assert (distances > 0).sum() / 8 == pytest.approx(36 * np.pi, rel=0.05)


RUNS = [
    stl_file,
    plastic,
    turned_voxels,
    morphometry,
    flow,
    immersed,
    surface,
    voxel,
    block_smoothers,
    phases,
    graded_and_refined,
    periodic,
    own_loads,
    run_length_decoding,
]


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.__name__)
def test_a_run_stays_in_bounds(run):
    run()


def test_the_runs_reach_every_kernel():
    for run in RUNS:
        run()
    decorators = {"kernel", "bare_kernel", "specialized_kernel"}
    written = {
        (path, node.name)
        for path in (ROOT / "scanfem").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef)
        and decorators & {ast.unparse(d).partition("(")[0] for d in node.decorator_list}
    }
    reached = {
        (Path(item.py_func.__code__.co_filename), item.py_func.__name__)
        for item in gc.get_objects()
        if type(item) is numba.core.registry.CPUDispatcher and item.signatures
    }
    assert written
    assert written - reached == set()


@subroutine
def read_inlined(values, at):
    return values[np.uint64(at)]


@routine
def read_in_routine(values, at):
    return read_inlined(values, at)


@pytest.mark.parametrize("compile_", [kernel, bare_kernel, specialized_kernel(0)])
def test_an_index_out_of_range_raises(compile_):
    def read(values, at):
        return read_in_routine(values, at)

    read.__qualname__ += compile_.__name__  # so that the cache keeps the three apart
    read = compile_(read)
    assert read(np.arange(3.0), 2) == 2
    with pytest.raises(IndexError):
        read(np.arange(3.0), 3)


@kernel
def use_simd_rows(table, loaded, stored, row, lane):
    stack = scratch(table, WIDTH)
    load_rows(stack, table, 0, 0)
    stack[stored] = as_vectors(table)[loaded]
    set_lane(stack, row, lane, 5.0)
    return get_lane(stack, row, lane)


@pytest.mark.parametrize(
    "fault", [{"loaded": 2}, {"loaded": -1}, {"stored": WIDTH}, {"row": WIDTH}, {"lane": WIDTH}]
)
def test_a_simd_row_or_lane_out_of_range_raises(fault):
    last = {"loaded": 1, "stored": WIDTH - 1, "row": WIDTH - 1, "lane": WIDTH - 1}
    assert use_simd_rows(np.ones((2, WIDTH)), **last) == 5
    with pytest.raises(IndexError):
        use_simd_rows(np.ones((2, WIDTH)), **last | fault)


def test_a_table_too_wide_for_its_simd_rows_raises():
    with pytest.raises(IndexError):
        use_simd_rows(np.ones((2, WIDTH + 1)), loaded=0, stored=0, row=0, lane=0)
