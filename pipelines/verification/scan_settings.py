"""Rates of convergence of `simulate` as a scan gets it: its ghost penalty, and its supports."""

from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

import scanfem as sf
from verification.report import slope, table

INNER, OUTER, SIDE = 1.0, 2.0, 2.25  # mm: the sphere's radii, and the box round its octant
PRESSURE, YOUNGS_MODULUS, POISSON_RATIO = 5.0, 1000.0, 0.3
SHEAR = YOUNGS_MODULUS / (2 * (1 + POISSON_RATIO))
BULK = YOUNGS_MODULUS / (3 * (1 - 2 * POISSON_RATIO))
COUNTS, DEPTH = [6, 12, 24], 3
TWO_VOXEL_COUNTS = [24, 48]  # fewer such cells would make too coarse a scan


class Case(NamedTuple):
    """An octant of a thick sphere under inner pressure, which slides on its planes of symmetry."""

    is_scan: bool = False
    is_clamped: bool = False  # on the outer surface, which is otherwise free
    is_raised: bool = False  # above the box's floor, so that the plane z = 0 cuts cells


CASES = {
    "formula, free": Case(),
    "formula, clamped": Case(is_clamped=True),
    "formula, sliding": Case(is_raised=True),
    "scan, free": Case(is_scan=True),
    "scan, clamped": Case(is_scan=True, is_clamped=True),
    "scan, sliding": Case(is_scan=True, is_raised=True),
}


def lame(case, points):
    """Lamé's displacement u = (a + b / r^3) x, and its strain tensor."""
    inner = [3 * BULK, -4 * SHEAR / INNER**3]  # the radial stress
    outer = [1, 1 / OUTER**3] if case.is_clamped else [3 * BULK, -4 * SHEAR / OUTER**3]
    a, b = np.linalg.solve([inner, outer], [-PRESSURE, 0])
    radii = np.linalg.norm(points, axis=1)[:, None, None]
    hoop = a + b / radii**3
    strain = hoop * np.eye(3) - 3 * b / radii**5 * points[:, :, None] * points[:, None]
    return hoop[:, 0] * points, strain


def center_of(case, count, depth):
    """A raised plane runs through samples of the level set, a little over halfway up a cell."""
    if not case.is_raised:
        return np.zeros(3)
    # A scan is sampled at its voxels' centres, and a formula at its subcells' corners.
    layers = 2**depth / 2 + (0.5 if case.is_scan else 1)
    return np.array([0, 0, layers * SIDE / count / 2**depth])


def solve(case, count, depth):
    """On `count` cells along an axis, each 2^depth subcells or voxels wide."""
    center = center_of(case, count, depth)
    assert center[2] + OUTER < SIDE, "the box would cut the raised sphere"

    def level_set(points):
        radii = np.linalg.norm(points - center, axis=1)
        shell = (radii - INNER) * (OUTER - radii)
        # A step keeps the plane's edges sharp, where an intersection of shapes would bevel them.
        return np.where(points[:, 2] < center[2] - 1e-9, shell - 1e3, shell)

    if case.is_scan:
        shape, voxel_size = (count * 2**depth,) * 3, SIDE / count / 2**depth
        voxels = (np.indices(shape)[::-1].reshape(3, -1).T + 0.5) * voxel_size
        scan = sf.Scan(level_set(voxels).reshape(shape), voxel_size)
        solid, grid = sf.segment(scan, threshold=0, smooth=0), {"cell_size": 2**depth}
    else:
        solid = sf.immerse(level_set, (0, 0, 0), (SIDE,) * 3)
        grid = {"cell_size": SIDE / count, "octree_depth": depth}

    loads = [sf.Load(face="x-", hold="x"), sf.Load(face="y-", hold="y")]
    cavity = {"face": "immersed", "sphere": (center, (INNER + OUTER) / 2)}
    if case.is_raised:
        # The cavity gets no pressure below this point. A larger offset shows in the L2 error.
        just_above = np.add(center, (0, 0, 1e-7))
        loads.append(sf.Load(face="immersed", plane=(just_above, (0, 0, -1)), hold="z"))
        loads.append(sf.Load(plane=(just_above, (0, 0, 1)), pressure=PRESSURE, **cavity))
    else:
        loads += [sf.Load(face="z-", hold="z"), sf.Load(pressure=PRESSURE, **cavity)]
    if case.is_clamped:
        # In the octant, x + y + z is at most sqrt(3) r and at least r.
        between = (np.sqrt(3) * INNER + OUTER) / 2
        loads.append(sf.Load(face="immersed", plane=((between, 0, 0), (1, 1, 1)), hold="xyz"))
    return sf.simulate(solid, sf.Material(YOUNGS_MODULUS, POISSON_RATIO), loads, **grid)


def points_in_octant():
    """Quasi-random, and uniform in volume."""
    volume, height, turn = qmc.Sobol(3, seed=0).random_base2(15).T
    radii = np.cbrt(INNER**3 + volume * (OUTER**3 - INNER**3))
    across, angle = np.sqrt(1 - height**2), turn * np.pi / 2
    directions = np.column_stack([across * np.cos(angle), across * np.sin(angle), height])
    return radii[:, None] * directions


def energy_density(stress):
    """Twice the strain energy for each volume, of rows of xx, yy, zz, yz, zx, xy."""
    mean = stress[:, :3].mean(axis=1)
    deviator = ((stress[:, :3] - mean[:, None]) ** 2).sum(axis=1) + 2 * (stress[:, 3:] ** 2).sum(1)
    return mean**2 / BULK + deviator / (2 * SHEAR)


def errors(case, count, depth):
    """The relative errors in the energy norm and in the L2 norm of the displacement."""
    result, points = solve(case, count, depth), points_in_octant()
    displacement, strain = lame(case, points)
    dilatation = np.trace(strain, axis1=1, axis2=2)[:, None, None]
    tensor = 2 * SHEAR * strain + (BULK - 2 * SHEAR / 3) * dilatation * np.eye(3)
    stress = tensor[:, [0, 1, 2, 1, 2, 0], [0, 1, 2, 2, 0, 1]]
    in_box = points + center_of(case, count, depth)
    energy = energy_density(result.stress(in_box) - stress)
    squares = ((result.displacement(in_box) - displacement) ** 2).sum(axis=1)
    # A few points lie between the true surface and the tessellated one, and have no value.
    assert np.isnan(squares).mean() < 0.005
    return (
        np.sqrt(np.nanmean(energy) / energy_density(stress).mean()),
        np.sqrt(np.nanmean(squares) / (displacement**2).sum(axis=1).mean()),
    )


def measure(case, counts, depth):
    """The errors on the finest grid and their slopes, each in energy and in displacement."""
    energy, displacement = np.transpose([errors(case, count, depth) for count in counts])
    return (energy[-1], displacement[-1]), (-slope(counts, energy), -slope(counts, displacement))


def run(quick):
    studies = [(name, COUNTS, DEPTH) for name in CASES]
    studies += [(name, TWO_VOXEL_COUNTS, 1) for name, case in CASES.items() if case.is_scan]
    if quick:
        studies = [(name, [6, 7], DEPTH) for name in CASES]
    rows = []
    for name, counts, depth in studies:
        finest, slopes = measure(CASES[name], counts, depth)
        numbers = [*(f"{error:.1e}" for error in finest), *(f"{rate:.2f}" for rate in slopes)]
        rows.append([name, f"{counts[0]}³ to {counts[-1]}³", 2**depth, *numbers])
    columns = ["Energy error", "L2 error", "Energy slope", "L2 slope"]
    return table(["Case", "Cells", "Samples along a cell", *columns], rows), None
