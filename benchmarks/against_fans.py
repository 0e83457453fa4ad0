"""Time the voxel method and FANS, an FFT solver, on a sandstone's periodic tensor, on two cores.

    python benchmarks/against_fans.py

Needs SCANFEM_DATA, and micromamba to fetch FANS from conda-forge. Times are of whole processes.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from processes import HERE, measure, use_two_cores
from tables import header, row, scans_folder

import scanfem as sf

BULK, SHEAR = 37e3, 44e3  # quartz, in MPa
# FANS has Mandel's notation in the order xx, yy, zz, xy, xz, yz.
ORDER, MANDEL = [0, 1, 2, 5, 4, 3], np.sqrt([1, 1, 1, 2, 2, 2])


def fans_folder() -> Path:
    environment = HERE / ".peers" / "fans"
    if not (environment / "bin/FANS").exists():
        if not shutil.which("micromamba"):
            raise SystemExit("Install micromamba, which fetches FANS from conda-forge.")
        create = ["micromamba", "create", "-q", "-y", "-p", environment, "-c", "conda-forge"]
        subprocess.run([*create, "fans=0.6.2"], check=True, stdout=subprocess.DEVNULL)
    return environment / "bin"


def by_fans(folder: Path, tolerance: float) -> tuple[float, float, np.ndarray]:
    """Seconds, MB and the tensor, for the image in `folder`."""
    properties = {"bulk_modulus": [0.0, BULK], "shear_modulus": [0.0, SHEAR]}
    phases = {"phases": [0, 1], "matmodel": "LinearElasticIsotropic"}
    job = {
        "microstructure": {
            "filepath": str(folder / "rock.h5"),
            "datasetname": "/rock/image",
            "L": [1.0, 1.0, 1.0],
        },
        "problem_type": "mechanical",
        "materials": [phases | {"material_properties": properties}],
        "FE_type": "HEX8",
        "method": "cg",
        "error_parameters": {"measure": "L2", "type": "relative", "tolerance": tolerance},
        "n_it": 5000,
        "macroscale_loading": [[strain] for strain in np.eye(6).tolist()],
        "results": ["stress_average"],
    }
    (folder / "job.json").write_text(json.dumps(job))
    (output := folder / "out.h5").unlink(missing_ok=True)
    command = [fans_folder() / "mpiexec", "-n", "2", fans_folder() / "FANS"]
    variables = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    variables["OMPI_MCA_btl"] = "self,sm"  # shared memory, with no search for a network
    seconds, memory, _ = measure([*command, folder / "job.json", output], os.environ | variables)
    with h5py.File(output) as file:
        names = []
        file.visit(names.append)
        stresses = [file[name][()] for name in sorted(names) if name.endswith("stress_average")]
    tensor = np.reshape(stresses, (6, 6))[np.ix_(ORDER, ORDER)] / np.outer(MANDEL, MANDEL)
    return seconds, memory, (tensor + tensor.T) / 2


def by_scanfem(folder: Path, *options: str) -> tuple[float, float, np.ndarray]:
    modulus = 9 * BULK * SHEAR / (3 * BULK + SHEAR)
    command = [sys.executable, "-m", "scanfem", "homogenize", folder / "rock.npy"]
    command += ["--voxel-size", "5.345um", "--bc", "periodic", "--method", "voxel", *options]
    command += ["--youngs-modulus", str(modulus), "--poisson-ratio", str(modulus / SHEAR / 2 - 1)]
    command += ["-o", folder / "result", "--overwrite", "--no-pictures", "--quiet"]
    seconds, memory, _ = measure(command)
    found = json.loads((folder / "result/result.json").read_text())
    return seconds, memory, np.array(found["stiffness_tensor"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--crop", type=int, default=100, help="voxels on each axis")
    parser.add_argument("--tolerances", type=float, nargs="+", default=[1e-1, 1e-2, 1e-3])
    arguments = parser.parse_args()
    use_two_cores()
    scan = sf.read(scans_folder() / "rock_berea/berea.zip", "5.345um", [(0, arguments.crop)] * 3)
    with tempfile.TemporaryDirectory() as name:
        folder, is_solid = Path(name), (scan.array > 0).astype(np.uint8)
        np.save(folder / "rock.npy", is_solid)
        with h5py.File(folder / "rock.h5", "w") as file:
            file["rock/image"] = is_solid
        converged, ours, runs = by_scanfem(folder, "--tolerance", "1e-5")[2], [], {}
        for tolerance in arguments.tolerances:
            ours.append(by_scanfem(folder))
            runs[f"FANS, tolerance {tolerance:g}"] = by_fans(folder, tolerance)
    typical = statistics.median(run[0] for run in ours)
    header("Program", "C33, GPa", "Largest difference", "Seconds", "Peak MB", "Time over scanfem's")
    for name, (seconds, memory, tensor) in ({"scanfem": (typical, *ours[0][1:])} | runs).items():
        difference = 100 * abs(tensor - converged).max() / converged.max()
        costs = f"{seconds:.1f}", f"{memory:.0f}", f"{seconds / typical:.2f}"
        row(name, f"{tensor[2, 2] / 1e3:.3f}", f"{difference:.3f} %", *costs)


if __name__ == "__main__":
    main()
