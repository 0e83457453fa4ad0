"""Plasticity on a real bone: beside parosol-py, beside the linear run, and on finer grids.

    python benchmarks/strength.py

Needs SCANFEM_DATA. The tissue yields at 60 MPa, and the strain goes to -1 %. Times are of whole
processes, on two cores.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from processes import CASE, HERE, bone_folder, measure, peer_python, use_two_cores
from tables import header, row

PLASTIC = ["--yield-stress", "60"]
OURS = {"cells of 3": ["--cell-size", "3"], "by default": [], "voxels": ["--method", "voxel"]}
PEERS = {
    "parosol-py": [],
    "parosol-py, both tolerances 1e-4": ["--tolerance", "1e-4", "--plastic-tolerance", "1e-4"],
}


def ours(side: int, options: list[str], folder: Path) -> tuple[float, float, dict]:
    command = [sys.executable, "-m", "scanfem", "run", bone_folder(), *CASE, *options]
    command += ["--crop", ",".join(f"{axis}=0:{side}" for axis in "xyz"), "-o", folder]
    seconds, megabytes, _ = measure([*command, "--overwrite", "--no-pictures", "--quiet"])
    return seconds, megabytes, json.loads((folder / "result.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sides", type=int, nargs=2, default=[64, 200], help="small and large")
    small, large = parser.parse_args().sides
    use_two_cores()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "result"
        for options in OURS.values():  # compiles the kernels
            ours(min(small, 40), [*PLASTIC, *options], folder)
        ours(large, [], folder)
        header(
            f"{large}³ voxels", "Seconds", "Over linear", "MB", "Over linear", "Ultimate load, N"
        )
        linear_seconds, linear_megabytes, _ = ours(large, [], folder)
        row("scanfem, linear", f"{linear_seconds:.1f}", 1, f"{linear_megabytes:.0f}", 1, "")
        seconds, megabytes, result = ours(large, PLASTIC, folder)
        time = f"{seconds:.1f}", f"{seconds / linear_seconds:.1f}"
        memory = f"{megabytes:.0f}", f"{megabytes / linear_megabytes:.2f}"
        row("scanfem, plastic", *time, *memory, f"{result['ultimate_load']:.4g}")

        header(f"{small}³ voxels", "Seconds", "Over scanfem's default", "Load at -1 %, N")
        runs = {name: ours(small, [*PLASTIC, *options], folder) for name, options in OURS.items()}
        unit = runs["by default"][0]
        for name, (seconds, _, result) in runs.items():
            load = result["load_curve"]["load"][-1]
            row(f"scanfem, {name}", f"{seconds:.1f}", f"{seconds / unit:.2f}", f"{load:.4g}")
        for name, options in PEERS.items():
            command = [peer_python(), HERE / "parosol_peer.py", bone_folder(), *CASE, *PLASTIC]
            seconds, _, output = measure([*command, "--crop", str(small), *options])
            load = -json.loads(output.splitlines()[-1])["stiffness"] * 0.01 * small * 0.0195
            row(name, f"{seconds:.0f}", f"{seconds / unit:.1f}", f"{load:.4g}")


if __name__ == "__main__":
    main()
