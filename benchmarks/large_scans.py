"""Time, memory and solver steps on large scans, and how good the estimate of memory is.

    python benchmarks/large_scans.py

Needs SCANFEM_DATA, 20 GB of memory, and half an hour. Times are of whole processes.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from processes import measure, save_mirrored_bone, use_two_cores
from tables import header, row, scans_folder

import scanfem as sf
from scanfem.api.job import Job

BONE = {"voxel_size": "19.5um", "threshold": "84"}
LAGRANGE = BONE | {"crop": "x=0:64,y=0:64,z=0:64", "basis": "lagrange"}
BEREA = "rock_berea/berea.zip", {"voxel_size": "5.345um"}
TIGHT = BONE | {"tolerance": "1e-3"}
# The scan, or the side to which the bone is mirrored, and the settings.
CASES = {
    "bone 200": ("bone_lhdl_3155", BONE),
    **{f"mirrored {side}": (side, BONE) for side in (400, 1000)},
    "bone 200, tolerance 1e-3": ("bone_lhdl_3155", TIGHT),
    "mirrored 600, tolerance 1e-3": (600, TIGHT),
    "mirrored 800, cells of 4": (800, BONE | {"cell_size": "4"}),
    "Berea 400": BEREA,
    "Berea 400, cells of 2": (BEREA[0], BEREA[1] | {"cell_size": "2"}),
    "Berea 400, voxel method": (BEREA[0], BEREA[1] | {"method": "voxel"}),
    "bone cylinder": ("bone_lhdl_Ti2923_cylinder", BONE | {"threshold": "77"}),
    "bone 200, voxel method": ("bone_lhdl_3155", BONE | {"method": "voxel"}),
    "bone 64, Lagrange on 32³": ("bone_lhdl_3155", LAGRANGE | {"cell_size": "2"}),
    "bone 64, Lagrange on 128³": ("bone_lhdl_3155", LAGRANGE | {"cell_size": "0.5"}),
}


def run(case: str, folder: Path) -> tuple:
    source, settings = CASES[case]
    path = scans_folder() / source if isinstance(source, str) else folder / "mirrored.npy"
    if isinstance(source, int):
        save_mirrored_bone(path, source)
    settings = settings | {"youngs_modulus": "10GPa", "refinement": "uniform"}
    job = Job.checked(settings, is_homogenization=False)
    scan = sf.read(path, **job.scan.given())
    voxels, estimate = scan.array.size, job.memory(scan) / 1e6
    del scan
    options = [word for n, v in settings.items() for word in ("--" + n.replace("_", "-"), v)]
    command = [sys.executable, "-m", "scanfem", "run", path, *options, "-o", folder / "result"]
    seconds, memory, _ = measure([*command, "--overwrite", "--no-pictures", "--quiet"])
    return (
        seconds,
        seconds / voxels,
        memory,
        estimate,
        json.loads((folder / "result/result.json").read_text()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    cases = parser.parse_args().cases
    use_two_cores()
    with tempfile.TemporaryDirectory() as name:
        for case in ("bone 200", "bone 200, voxel method", "bone 64, Lagrange on 32³"):  # compiles
            if case in cases:
                run(case, Path(name))
        measures = "Seconds", "ns for each voxel", "Peak GB", "Estimate over peak"
        header("Case", "Cell size", "Unknowns", "Iterations", "N/mm", "Bar", *measures)
        for case in cases:
            seconds, each, memory, estimate, found = run(case, Path(name))
            stiffness = f"{found['stiffness']:.5g}"
            model = (
                f"{found['settings'].get('cell_size', 1):g}",
                f"{found['dofs']:,}",
                found["iterations"],
            )
            bar = found.get("stiffness_error")
            costs = f"{seconds:.1f}", f"{1e9 * each:.0f}", f"{memory / 1e3:.2f}"
            row(
                case,
                *model,
                stiffness,
                f"{100 * bar:.2g} %" if bar else "",
                *costs,
                f"{estimate / memory:.2f}",
            )


if __name__ == "__main__":
    main()
