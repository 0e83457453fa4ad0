"""Small jobs that one process and several ranks must solve alike.

    mpiexec -n 3 python jobs.py FOLDER [NAME ...]

saves each result in FOLDER/NAME, with the stresses at `points_in` its box in FOLDER/NAME.npy.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

import scanfem as sf

MATERIAL = sf.Material(1000, 0.3)
PHASES = {1: sf.Material(1e4, 0.3), 2: sf.Material(200, 0.2)}
SHAPE = (40, 10, 12)
Z, Y, X = np.indices(SHAPE) + 0.5


def noise(seed, blur=2.0, shape=SHAPE):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur, mode="wrap")
    return field / field.std()


SPONGE = np.clip(128 + 50 * noise(0), 0, 255).astype(np.uint8)
LABELS = np.where(noise(1) > -0.9, np.where(noise(2, 3) > 0, 1, 2), 0).astype(np.uint8)
# It runs up and down the box three times, so most ranks see it as three pieces.
RODS = [np.hypot(X - x, Y - 5) < 1.4 for x in (2, 6, 10)]
STRUT = RODS[0] & (Z < 36) | RODS[1] & (abs(Z - 20) < 16) | RODS[2] & (Z > 4)
STRUT |= (abs(Y - 5) < 1.4) & ((abs(Z - 35) < 1) & (X < 7) | (abs(Z - 5) < 1) & (X > 5))
# Nothing holds the upper block, so the ranks that were given it are left with no solid.
BLOCKS = (Z < 7) | (Z > 10) & (abs(X - 6) < 4) & (abs(Y - 5) < 3) & (Z < 38)
PROP = {"center": (3, 4, 40), "radius": 3}
HELD = sf.Load(name="base", face="z-", hold="xyz")
LOADS = [
    HELD,
    sf.Load(name="side", box={"low": (-1, -1, 12), "high": (2, 11, 27)}, move={"x": 0.01}),
    sf.Load(name="top", sphere=PROP, force=(1, 2, -3)),
    sf.Load(name="weight", gravity=(0, 1e4, 0), density=1),
]


def solid(image, comm, **options):
    return sf.segment(sf.read(image, 1, comm=comm), **options)


def tested(image, test=None, material=MATERIAL, segment=None, **options):
    def job(comm):
        specimen = solid(image, comm, **(segment or {}))
        return sf.simulate(specimen, material, test, **({"tolerance": 1e-6} | options))

    return job


def homogenized(image, *arguments, segment=None, **options):
    def job(comm):
        specimen = solid(image, comm, **(segment or {}))
        return sf.homogenize(specimen, *arguments, tolerance=1e-6, **options)

    return job


def ball(comm):
    shape = sf.Shape(lambda p: 0.56 - np.linalg.norm(p * [1, 1, 0.3] - [0.5, 0.5, 0.45], axis=1))
    specimen = sf.immerse(shape, (0, 0, 0), (1, 1, 3))
    return sf.simulate(specimen, MATERIAL, cell_size=0.2, tolerance=1e-6, comm=comm)


def held_by_every_rank(comm):
    specimen = solid(SPONGE, None, threshold=100, mask=Y < 8)
    return sf.simulate(specimen, MATERIAL, cell_size=2, tolerance=1e-6, comm=comm)


AT_100, VOXEL = {"threshold": 100}, {"method": "voxel"}
LAW = sf.Material(poisson_ratio=0.3, modulus_law="grey")
LARGE = np.clip(128 + 50 * noise(3, 2.5, (64, 36, 36)), 0, 255).astype(np.uint8)
LARGE_LABELS = np.where(noise(4, 3, (56, 24, 24)) > 0.6, 1, 2).astype(np.uint8)
LARGE_LOADS = [
    HELD,
    sf.Load(
        name="side",
        face="x-",
        plane={"point": (0, 0, 9), "normal": (0, 0, 1)},
        move={"x": 0.1},
    ),
]
PLASTIC = sf.Material(1000, 0.3, yield_stress=(4, 8), hardening=0.05)
HEATED = {1: sf.Material(1e4, 0.3, expansion=1e-5), 2: sf.Material(200, 0.2, expansion=1e-4)}
TURNS = Rotation.from_rotvec(np.stack([noise(n, 4) for n in (5, 6, 7)], -1).reshape(-1, 3) / 2)
FIBROUS = sf.Material(
    stiffness=np.diag([3000, 1000, 900, 400, 500, 600]),
    orientation=TURNS.as_matrix().reshape(*SHAPE, 3, 3),
    expansion=(0, 1e-4, 1e-4),
)
FLOW = {"axis": "z", "cell_size": 2}
JOBS = {
    "plastic": tested(SPONGE, None, PLASTIC, AT_100, cell_size=2, increments=3),
    "plastic voxels": tested(SPONGE, None, PLASTIC, AT_100, increments=2, **VOXEL),
    "plastic loads": tested(SPONGE, LOADS, PLASTIC, AT_100, cell_size=2, increments=2),
    "collapse": tested(
        SPONGE[:14],
        [HELD, sf.Load(face="z+", force=(0, 20, -900))],
        sf.Material(1000, yield_stress=5),
        AT_100,
        cell_size=3,
        tolerance=1e-4,
    ),
    "refined plastic": tested(SPONGE[:10], None, PLASTIC, AT_100, cell_size=4, accuracy="10%"),
    "no plastic": tested(BLOCKS, sf.StandardTest("torsion", "x"), PLASTIC, cell_size=2),
    "heated": tested(LABELS, LOADS, HEATED, cell_size=2, temperature_change=30),
    "free": tested(LABELS, [], HEATED, cell_size=2, temperature_change=30),
    "fibrous": tested(SPONGE, None, FIBROUS, AT_100, cell_size=2, temperature_change=30),
    "sponge": tested(SPONGE, cell_size=2),
    "strut": tested(STRUT, sf.StandardTest("uniaxial"), cell_size=2),
    "no solid": tested(BLOCKS, sf.StandardTest("symshear"), cell_size=2),
    "refined": tested(SPONGE, segment=AT_100, cell_size=3, accuracy="2%"),
    "voxels": tested(SPONGE, sf.StandardTest("torsion"), **VOXEL),
    "no voxels": tested(BLOCKS, sf.StandardTest("axial", axis="x"), **VOXEL),
    "no phases": tested(
        BLOCKS * (1 + (X > 6)),
        sf.StandardTest("axial", axis="y"),
        PHASES,
        cell_size=3,
        accuracy="1%",
    ),
    "no loads": tested(
        BLOCKS,
        [sf.Load(sphere={"center": (0, 0, 0), "radius": 5}, hold="xyz"), LOADS[3]],
        cell_size=2,
    ),
    "no law": tested(
        BLOCKS * SPONGE.clip(60),
        sf.StandardTest("dshear", axis="x"),
        LAW,
        {"labels": "60-255"},
        cell_size=2,
    ),
    "bending": tested(
        SPONGE > 100, sf.StandardTest("bending", axis="y"), segment={"smooth": 1}, cell_size=2
    ),
    "trimmed": tested(
        np.pad(SPONGE, [(5, 9), (0, 0), (0, 0)]),
        sf.StandardTest(trim=True),
        segment=AT_100,
        cell_size=2,
    ),
    "masked": tested(SPONGE * (X < 9), segment={"mask": X < 9}, cell_size=2),
    "cubic": tested(SPONGE, segment=AT_100, cell_size=3, degree=3, accuracy="2%"),
    "linear": tested(SPONGE, segment=AT_100, cell_size=2, degree=1),
    "lagrange": tested(SPONGE, segment=AT_100, cell_size=3, basis="lagrange"),
    "uniform": tested(SPONGE, segment=AT_100, cell_size=3, accuracy="3%", refinement="uniform"),
    "law": tested(SPONGE, None, LAW, AT_100, cell_size=2),
    "phases": tested(LABELS, None, PHASES, cell_size=2),
    "refined phases": tested(LABELS, None, PHASES, {"smooth": 0.7}, cell_size=3, accuracy="5%"),
    "loads": tested(SPONGE, LOADS, segment=AT_100, cell_size=2),
    "refined loads": tested(SPONGE > 100, LOADS, cell_size=3, accuracy="8%"),
    "voxel loads": tested(SPONGE > 100, LOADS, **VOXEL),
    "label": tested(
        SPONGE > 100, [HELD, sf.Load(label=(1 * (abs(Z - 22) < 9), 1), pressure=1)], cell_size=2
    ),
    "mixed": homogenized(SPONGE, MATERIAL, segment=AT_100, cell_size=3),
    "periodic": homogenized(SPONGE, MATERIAL, "periodic", segment=AT_100, cell_size=2),
    "periodic voxels": homogenized(LABELS, PHASES, "periodic", **VOXEL),
    "periodic phases": homogenized(
        LABELS, {1: 1, 2: 50}, "periodic", "conduction", cell_size=3, accuracy="3%"
    ),
    "periodic strut": homogenized(STRUT | RODS[2], MATERIAL, "periodic", cell_size=2),
    "mirrored": homogenized(SPONGE[:15], 1.0, "periodic", "conduction", mirror=True, cell_size=2),
    "flow": homogenized(SPONGE, None, "pmubc", "permeability", segment=AT_100, **FLOW),
    "periodic flow": homogenized(SPONGE, None, "periodic", "permeability", segment=AT_100, **FLOW),
    "diffusion": homogenized(SPONGE, None, "pmubc", "diffusion", segment=AT_100, axis="x"),
    "ball": ball,
    "held by every rank": held_by_every_rank,
    # Their coarse levels are too large to be gathered at once.
    "large": tested(LARGE, segment=AT_100, cell_size=1),
    "large voxels": tested(np.tile(LARGE, (2, 1, 1)), segment=AT_100, **VOXEL),
    "large loads": tested(LARGE, LARGE_LOADS, segment=AT_100, cell_size=1),
    "large phases": homogenized(LARGE_LABELS, {1: 1, 2: 50}, "periodic", "conduction", cell_size=1),
}


def points_in(result):
    return np.random.default_rng(0).random((200, 3)) * result.size


def field_of(result):
    fields = {"elasticity": "stress", "permeability": "velocity"}
    return fields.get(result.settings.get("physics", "elasticity"), "flux")


if __name__ == "__main__":
    from mpi4py import MPI

    for name in sys.argv[2:] or JOBS:
        result, folder = JOBS[name](MPI.COMM_WORLD), Path(sys.argv[1], name)
        result.save(folder, pictures=False)
        values = result.evaluate(field_of(result), points_in(result))
        if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
            np.save(f"{folder}.npy", values)
