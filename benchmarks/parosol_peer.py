"""Solve a standard test on a folder of TIFF slices with ParOSol; print one JSON line.

Run it with the peers' own interpreter (parosol-py, numpy, scipy, tifffile). It does not import
scanfem, so that the two programs share nothing but the scan.
"""

import argparse
import json
import os
import re
import tempfile
from pathlib import Path

import numpy as np
import parosol_py
import tifffile
from parosol_py import load_cases, nonlinear
from parosol_py.diagnostics import build_fea_diagnostics
from scipy import ndimage

OTHER_TESTS = {
    "uniaxial": ("UniaxialCompression", "uniaxial"),
    "confined": ("ConfinedCompression", "confined"),
    "dshear": ("SimpleShear", "shear"),
    "bending": ("Bending", "bending"),
    "torsion": ("Torsion", "torsion"),
}


def read_slices(folder: Path, crop: int | None) -> np.ndarray:
    files = sorted(
        (path for path in folder.glob("[!.]*") if path.suffix.lower() in (".tif", ".tiff")),
        key=lambda path: [int(number) for number in re.findall(r"[0-9]+", path.stem)],
    )
    if not files:
        raise SystemExit(f"{folder} holds no TIFF slices: give the folder with the slices.")
    grey = np.stack([tifffile.imread(path)[:crop, :crop] for path in files[:crop]])
    if crop is not None and grey.shape != (crop,) * 3:
        raise SystemExit(f"--crop {crop} does not fit in the scan: give a smaller positive number.")
    return grey


def load_bearing_voxels(grey: np.ndarray, threshold: float) -> np.ndarray:
    """The face-connected pieces of the blurred, thresholded scan that reach both z faces."""
    blurred = ndimage.gaussian_filter(grey.astype(np.float64), sigma=1, mode="nearest")
    pieces, _ = ndimage.label(blurred > threshold)
    spanning = np.intersect1d(pieces[0], pieces[-1])
    return np.isin(pieces, spanning[spanning > 0])


def conditions(test: str, moduli: np.ndarray, voxel_size: float) -> dict:
    """Bending and torsion turn about the middle of the box."""
    if test == "axial":
        return {}
    name, label = OTHER_TESTS[test]
    model = parosol_py.Model.from_array(moduli, spacing=(voxel_size,) * 3, array_order="zyx")
    keywords = {
        "boundary_conditions": getattr(load_cases, name)().generate(model),
        "load_case_type": label,
    }
    return keywords | ({"rotation_degrees": 1.0} if test in ("bending", "torsion") else {})


def plasticity(args: argparse.Namespace) -> dict:
    if args.yield_stress is None:
        return {}
    return {
        "nonlinear_material": nonlinear.VonMisesMaterial(
            args.youngs_modulus, 0.3, args.yield_stress
        ),
        "nonlinear_solver": nonlinear.NonlinearSolverOptions(args.plastic_tolerance, 1000),
    }


def stiffness(args: argparse.Namespace, result: parosol_py.SolveResult, solid: np.ndarray) -> float:
    mechanics = result.diagnostics["mechanics"]
    if args.test == "bending":  # given the conditions, it adds up the two plates, which cancel
        mechanics = build_fea_diagnostics(
            fields=result.fields,
            stiffness_gpa_xyz=solid.T * args.youngs_modulus / 1000,
            axis="z",
            strain=-0.01,
            voxel_size_mm=args.voxel_size,
            load_case_type="bending",
        )["mechanics"]
    load = mechanics["generalized_load"]
    if args.test in ("bending", "torsion"):
        return abs(load["vector"]["y" if args.test == "bending" else "z"]) / np.radians(1)
    return abs(load["value"]) / (0.01 * len(solid) * args.voxel_size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="folder of TIFF slices")
    parser.add_argument("--voxel-size", type=float, required=True, help="mm")
    parser.add_argument("--threshold", type=float, required=True)
    parser.add_argument("--youngs-modulus", type=float, required=True, help="MPa")
    parser.add_argument("--crop", type=int, metavar="N", help="the first N voxels on each axis")
    parser.add_argument("--tolerance", type=float, default=1e-6)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--test", choices=["axial", *OTHER_TESTS], default="axial")
    parser.add_argument(
        "--yield-stress", type=float, help="MPa; the stiffness is then the secant's"
    )
    parser.add_argument("--plastic-tolerance", type=float, default=1e-6)
    args = parser.parse_args()

    solid = load_bearing_voxels(read_slices(args.folder, args.crop), args.threshold)
    if not solid.any():
        raise SystemExit("No piece of solid reaches both z faces: check --threshold.")
    if os.geteuid() == 0:  # Open MPI refuses to start as root without these
        os.environ["OMPI_ALLOW_RUN_AS_ROOT"] = "1"
        os.environ["OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        result = parosol_py.solve(
            material=solid * args.youngs_modulus,
            material_unit="MPa",
            spacing=(args.voxel_size,) * 3,
            array_order="zyx",
            poisson_ratio=0.3,
            test_axis="z",
            strain=-0.01,
            **conditions(args.test, solid * args.youngs_modulus, args.voxel_size),
            **plasticity(args),
            outputs=(),  # forces and displacements, which give the stiffness, are always written
            tolerance=args.tolerance,
            mpi_processes=args.processes,
            work_dir=folder,
        )
    report = {
        "solid_voxels": int(solid.sum()),
        "stiffness": stiffness(args, result, solid),
        "iterations": result.summary.run.iterations,
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
