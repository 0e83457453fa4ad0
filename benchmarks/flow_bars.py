"""The error bar of a permeability, beside its distance from that on cells of half a voxel.

    python benchmarks/flow_bars.py

Needs SCANFEM_DATA. The bar's two constants were chosen on the fitted cases alone.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage
from tables import header, percent, row, scans_folder

import scanfem as sf

CELL_SIZES = (1, 1.5, 2, 3, 4, 6)


def centres(*counts: int) -> list[np.ndarray]:
    """x, y and z, from the box's middle."""
    indices = np.indices(counts[::-1])[::-1]
    return [each + 0.5 - count / 2 for each, count in zip(indices, counts, strict=True)]


def blurred(depths: np.ndarray) -> sf.Solid:
    return sf.segment(sf.Scan(np.clip(depths, -2, 2), 1), 0, 0)


def cross() -> sf.Solid:
    x, y, _ = np.array(centres(24, 24, 8)) + 8
    arms = (np.maximum(abs(a) - 3.4, abs(b) - 1.1) for a, b in ((x, y), (y, x)))
    return blurred(np.minimum(*arms))


def orifice(radius: float) -> sf.Solid:
    x, y, z = centres(16, 16, 24)
    return blurred(np.minimum(np.hypot(x - 0.3, y - 0.6) - radius, 2.2 - abs(z - 0.4)))


def sphere(radius: float, side: int) -> sf.Solid:
    return blurred(radius - np.linalg.norm(centres(side, side, side), axis=0))


def random_field(seed: int, width: float, level: float) -> sf.Solid:
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(28,) * 3), width)
    return blurred(noise / noise.std() + level)


def rock(name: str, number: int, smooth: float) -> sf.Solid:
    """One of the blocks of 32^3 voxels that percolate along z, and are mostly solid."""
    grains = sf.read(scans_folder() / f"rock_{name}/{name}.zip", crop=[(0, 128)] * 3).array
    blocks = []
    for corner in 40 * np.array(list(np.ndindex(3, 3, 3))):
        block = grains[tuple(slice(start, start + 32) for start in corner)]
        pores = ndimage.label(block == 0)[0]
        if np.intersect1d(pores[0], pores[-1]).any() and (block == 0).mean() < 0.5:
            blocks.append(block)
    return sf.segment(sf.Scan(blocks[number], 1), smooth=smooth)


def generated(kind: str, share: float, size: float) -> sf.Solid:
    return sf.segment(sf.generate(kind, share, 1, shape=24, feature_size=size))


def bone() -> sf.Solid:
    scan = sf.read(scans_folder() / "bone_qim3d/bone_128x128x128.tif", 1, [(50, 78)] * 3)
    return sf.segment(scan, 120)


def fracture() -> sf.Solid:
    """Between two rough walls, 3 voxels apart."""
    x, y, z = centres(20, 24, 32)
    middle = 2 * np.sin(z / 3) * np.cos(y / 5) + 0.2 * z
    return blurred(abs(x - middle) - 1.5 - 0.6 * np.sin(z / 2 + y / 3))


FITTED: dict[str, Callable[[], sf.Solid]] = {
    "cross": cross,
    "narrow orifice": partial(orifice, 1.2),
    "orifice": partial(orifice, 3),
    "large spheres": partial(sphere, 11.4, 24),
    "small spheres": partial(sphere, 3, 20),
    "fine field": partial(random_field, 1, 2, 0.6),
    "coarse field": partial(random_field, 2, 3, 0),
    **{f"Berea {n}, blur {s}": partial(rock, "berea", n, s) for n in (0, 2) for s in (0, 0.7)},
}
HELD_OUT: dict[str, Callable[[], sf.Solid]] = {
    **{f"Ketton {n}, blur {s}": partial(rock, "ketton", n, s) for n in (0, 1) for s in (0, 0.7)},
    "Berea 5": partial(rock, "berea", 5, 0),
    "bone": bone,
    "fracture": fracture,
    "sphere pack": partial(generated, "spheres", 0.6, 10),
    "fibres": partial(generated, "fibers", 0.25, 4),
    "gyroid": partial(generated, "gyroid", 0.5, 24),
    "octet": partial(generated, "octet", 0.4, 24),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cases", nargs="+", default=[*FITTED, *HELD_OUT])
    names, tallies = parser.parse_args().cases, {"fitted": [], "held out": []}
    header("Case", *(f"Error (bar) on cells of {size}" for size in CELL_SIZES))
    for name in names:
        solid, cells = (FITTED | HELD_OUT)[name](), []
        solve = partial(sf.homogenize, solid, physics="permeability", axis="z")
        limit = solve(cell_size=0.5).permeability_tensor[2, 2]
        for result in (solve(cell_size=size) for size in CELL_SIZES):
            value, bar = result.permeability_tensor[2, 2], result.tensor_error
            cells.append(f"{percent(value, limit, 1)} ({f'{100 * bar:.1f} %' if bar else 'none'})")
            error = abs(value / limit - 1)
            tallies["fitted" if name in FITTED else "held out"].append((bar or np.nan) / error)
        row(name, *cells)
    header("Cases", "Not resolved", "With a bar", "Covered", "Least bar over error", "Median")
    for group, ratios in tallies.items():
        if known := [ratio for ratio in ratios if not np.isnan(ratio)]:
            counts = len(ratios) - len(known), len(known), sum(ratio >= 1 for ratio in known)
            row(group, *counts, f"{min(known):.2f}", f"{np.median(known):.1f}")


if __name__ == "__main__":
    main()
