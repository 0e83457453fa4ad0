"""Supports and loads end exactly where their regions do, whatever the grid."""

import numpy as np
import pytest
from shapes import MATERIAL

import scanfem as sf

BLOCK = sf.segment(sf.Scan(np.ones((6, 12, 12), bool), 1))
LABELS = np.zeros((6, 12, 12), np.uint8)
LABELS[-1, 2:5, 3:10] = 7


@pytest.mark.parametrize(
    ("region", "area"),
    [
        ({"box": ((1.2, 2.3, 0), (4.1, 9.4, 9))}, 2.9 * 7.1),
        ({"box": ((3.1, 3.1, 0), (3.2, 3.3, 9))}, 0.02),
        ({"plane": ((0, 2.3, 0), (-1, -1, 0))}, 2.3**2 / 2),
        ({"sphere": ((5.2, 6.1, 6.5), 3.3)}, np.pi * (3.3**2 - 0.5**2)),
        ({"label": (LABELS, 7)}, 21),
    ],
    ids=["box", "speck", "plane", "sphere", "label"],
)
def test_a_traction_acts_on_the_exact_area(region, area):
    loads = [
        sf.Load(face="z-", hold="xyz"),
        sf.Load(name="top", face="z+", traction=(0, 0, 2), **region),
    ]
    top = sf.simulate(BLOCK, MATERIAL, loads, cell_size=3).regions["top"]
    assert (top["area"], top["force"][2]) == pytest.approx((area, 2 * area), rel=2e-3)


def test_supports_may_meet_inside_a_triangle():
    """Two that share the base between them hold it as one does."""
    pull = sf.Load(face="z+", force=(0, 0, 1))
    parts = [sf.Load(face="z-", plane=((4.2, 0, 0), (way, 0, 0)), hold="xyz") for way in (-1, 1)]
    result = sf.simulate(BLOCK, sf.Material(1000, 0), [*parts, pull], cell_size=3)
    assert 2 * result.strain_energy == pytest.approx(6 / 144_000, rel=1e-4)


@pytest.mark.slow
def test_a_support_that_is_smaller_than_a_cell_is_inside_the_bar():
    """A quarter of a long bar on a square pad, whose compliance goes as one over its side."""

    def solve(side, length, **options):
        pad = sf.Load(face="z-", box=((-1, -1, -1), (side, side, 1)), hold="z")
        mirrors = [sf.Load(face=f"{axis}-", hold=axis) for axis in "xy"]
        loads = [pad, *mirrors, sf.Load(face="z+", force=(0, 0, 1))]
        bar = sf.segment(sf.Scan(np.ones((length, 4, 4), bool), 1))
        return sf.simulate(bar, sf.Material(1, 0), loads, **options)

    for side in (0.55, 0.2):
        limit = 2 * solve(side, 8, accuracy="3%").strain_energy + (256 - 8) / 16
        result = solve(side, 256, cell_size=1)
        assert abs(limit / (2 * result.strain_energy) - 1) < (result.stiffness_error or np.inf)
        assert result.stiffness_error or side < 0.5


@pytest.mark.slow
def test_a_cube_on_a_small_foot(benchmark_module):
    parts = benchmark_module("part_bars")
    stiffness, result = parts.cube_on_a_foot()
    assert 0 < stiffness / parts.CUBE_ON_A_FOOT - 1 < result.stiffness_error < 0.03
