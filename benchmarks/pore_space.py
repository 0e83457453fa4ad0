"""The permeability and the formation factor of Berea sandstone, on several grids.

    python benchmarks/pore_space.py

Needs SCANFEM_DATA. The finite volumes are those of TauFactor and PoreSpy, written out here.
"""

import argparse

import numpy as np
import pyamg
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from tables import header, row, scans_folder

import scanfem as sf


def by_finite_volumes(pores: np.ndarray, split: int) -> float:
    """The formation factor along the first axis, with each voxel split along each axis."""
    pieces = ndimage.label(pores)[0]
    pores = np.isin(pieces, np.intersect1d(pieces[0], pieces[-1])) & pores
    pores = pores.repeat(split, 0).repeat(split, 1).repeat(split, 2)
    count, numbers = pores.sum(), np.where(pores, pores.cumsum().reshape(pores.shape) - 1, -1)
    along = [np.moveaxis(numbers, axis, 0) for axis in range(3)]
    pairs = np.hstack([np.stack([each[:-1].ravel(), each[1:].ravel()]) for each in along])
    pairs = pairs[:, pairs.min(axis=0) >= 0].astype(np.int32)
    links = sparse.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (count, count))
    inlet, outlet = (2.0 * np.bincount(numbers[end][pores[end]], None, count) for end in (0, -1))
    matrix = (csgraph.laplacian(links + links.T) + sparse.diags(inlet + outlet)).tocsr()
    potential = pyamg.ruge_stuben_solver(matrix).solve(inlet, tol=1e-8, accel="cg")
    return len(pores) / (inlet @ (1 - potential))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sizes", nargs="+", type=int, default=[64, 128], help="of the flows")
    parser.add_argument("--crop", type=int, default=100, help="voxels on each axis, for diffusion")
    arguments, path = parser.parse_args(), scans_folder() / "rock_berea/berea.zip"

    def solved(size: int, smooth: float, physics: str, **options: float | str) -> sf.Result:
        scan = sf.read(path, crop=[(0, size)] * 3, voxel_size="2um")
        return sf.homogenize(sf.segment(scan, smooth=smooth), physics=physics, axis="z", **options)

    def bar(result: sf.Result) -> str:
        return f"{100 * result.tensor_error:.1f} %" if result.tensor_error else "none"

    header("Block", "Blur", "Permeability, m²", "Bar", "Solver steps")
    for size in arguments.sizes:
        for smooth in (0, 0.7):
            flow = solved(size, smooth, "permeability")
            along_z = f"{flow.permeability_tensor[2, 2]:.3g}"
            row(f"{size}³", f"{smooth:g}", along_z, bar(flow), str(flow.iterations))
    print()
    header("Blur", "Cell size", "Formation factor", "Bar")
    for smooth, cell_size in ((0, 2), (0, 1), (0, 0.7), (0.7, 1)):
        found = solved(arguments.crop, smooth, "diffusion", cell_size=cell_size)
        row(f"{smooth:g}", f"{cell_size:g}", f"{found.formation_factor[2]:.2f}", bar(found))
    pores = sf.read(path, crop=[(0, arguments.crop)] * 3).array == 0
    for split in (1, 2):
        row("finite volumes", f"{1 / split:g}", f"{by_finite_volumes(pores, split):.2f}", "none")


if __name__ == "__main__":
    main()
