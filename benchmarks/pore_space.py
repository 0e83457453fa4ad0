"""The permeability and the formation factor of Berea sandstone, on several grids and beside peers.

    python benchmarks/pore_space.py

Needs SCANFEM_DATA, 20 GB of memory and half an hour. The peers get an environment of their own.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyamg
from processes import HERE, measure, peer_python, use_two_cores
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from tables import header, row, scans_folder

import scanfem as sf

# Each a block's voxels along an axis, and options.
FLOWS = {
    "64": (64, ""),
    "128": (128, ""),
    "128 fine": (128, "--cell-size 1"),
    "64 coarse": (64, "--cell-size 3"),
    "256": (256, "--cell-size 3"),
    "400": (400, "--cell-size 4"),
}
PEER_INSTALLS = [
    ["torch==2.13.0", "taufactor", "porespy"],
    ["--no-deps", "poromics", "taichi", "loguru", "colorama", "dill"],
]


def by_finite_volumes(pores: np.ndarray, split: int) -> float:
    """TauFactor's formation factor along the first axis, with each voxel split along each axis."""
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


def berea() -> Path:
    return scans_folder() / "rock_berea/berea.zip"


def pores_of(size: int) -> np.ndarray:
    return sf.read(berea(), crop=[(0, size)] * 3).array == 0


def by_scanfem(size: int, physics: str, options: str) -> tuple[dict, float, float]:
    """The result along z, and the seconds and the MB of the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(scan := Path(folder) / "block.npy", ~pores_of(size))
        command = [sys.executable, "-m", "scanfem", "homogenize", scan, "-o", f"{folder}/result"]
        fixed = f"--voxel-size 2um --physics {physics} --axis z --no-pictures --quiet"
        seconds, memory, _ = measure([*command, *fixed.split(), *options.split()])
        return json.loads(Path(folder, "result/result.json").read_text()), seconds, memory


def by_peer(name: str, size: int, tolerance: float) -> tuple[float, float]:
    """Its result along z, and the seconds of the whole process."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(pores := Path(folder) / "pores.npy", pores_of(size))
        script = [peer_python("pores", PEER_INSTALLS), HERE / "pore_peers.py"]
        seconds, _, output = measure([*script, name, pores, str(tolerance)])
        return float(output.split()[-1]), seconds


def bar(result: dict) -> str:
    return f"{100 * result['tensor_error']:.1f} %" if result["tensor_error"] else "not resolved"


def flows(names: list[str]) -> None:
    header("Block", "Options", "Permeability, m²", "Bar", "Iterations", "Seconds", "Peak GB")
    for size, options in (FLOWS[name] for name in names):
        result, seconds, memory = by_scanfem(size, "permeability", options)
        found = f"{result['permeability_tensor'][2][2]:.4g}", bar(result), result["iterations"]
        row(f"{size}³", options and f"`{options}`", *found, f"{seconds:.0f}", f"{memory / 1e3:.1f}")


def beside_poromics(size: int) -> None:
    header(f"On {size}³ voxels", "Permeability, m²", "Bar", "Seconds")
    for options in ("", "--cell-size 1", "--cell-size 0.5"):
        result, seconds, _ = by_scanfem(size, "permeability", options)
        value = result["permeability_tensor"][2][2]
        row(f"scanfem {options}", f"{value:.4g}", bar(result), f"{seconds:.1f}")
    by_peer("poromics", size, 1e-2)  # compiles its kernels
    for tolerance in (1e-3, 1e-4):
        value, seconds = by_peer("poromics", size, tolerance)
        row(f"poromics, tolerance {tolerance:g}", f"{value:.4g}", "none", f"{seconds:.1f}")


def formation_factors(size: int, has_peers: bool) -> None:
    header(f"On {size}³ voxels", "Formation factor", "Bar", "Seconds")
    for options in ("", "--cell-size 2", "--cell-size 1", "--cell-size 0.7"):
        result, seconds, _ = by_scanfem(size, "diffusion", options)
        value = result["formation_factor"][2]
        row(f"scanfem {options}", f"{value:.2f}", bar(result), f"{seconds:.1f}")
    for tolerance in (1e-1, 1e-2) * has_peers:
        value, seconds = by_peer("taufactor", size, tolerance)
        row(f"TauFactor, tolerance {tolerance:g}", f"{value:.2f}", "none", f"{seconds:.1f}")
    for split in (1, 2):
        value = by_finite_volumes(pores_of(size), split)
        row(f"its finite volumes, {split**3} in a voxel", f"{value:.2f}", "none", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--flows", nargs="*", default=list(FLOWS), choices=FLOWS)
    parser.add_argument("--crop", type=int, default=100, help="voxels on each axis, for diffusion")
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    use_two_cores()
    for physics in ("permeability", "diffusion"):  # compiles the kernels
        by_scanfem(40, physics, "")
    flows(arguments.flows)
    formation_factors(arguments.crop, not arguments.no_peers)
    if not arguments.no_peers:
        beside_poromics(40)


if __name__ == "__main__":
    main()
