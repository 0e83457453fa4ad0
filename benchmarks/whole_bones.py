"""The ready tests on a real vertebra and a real femur, and the cost of morphometry.

    python benchmarks/whole_bones.py

Needs SCANFEM_DATA. Times are of whole processes on two cores; those of the tests include pictures.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from processes import CASE, bone_folder, measure, use_two_cores
from tables import header, percent, row, scans_folder

# The options of each, and the stiffness in N/mm that voxel models give.
BONES = {
    "vertebra": (
        "--test vertebra --modulus-law spine --mask-labels 1-4 --body-labels 1,2 --caps 3mm",
        10_547,
    ),
    "femur": ("--test sideways-fall --modulus-law hip", 1602),
}
SCANFEM = [sys.executable, "-m", "scanfem"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--bones", nargs="+", default=list(BONES), choices=BONES)
    parser.add_argument("--accuracy", help="by default that of the tests")
    arguments = parser.parse_args()
    accuracy = ["--accuracy", arguments.accuracy] if arguments.accuracy else []
    use_two_cores()
    with tempfile.TemporaryDirectory() as folder:
        output = ["-o", folder, "--overwrite", "--quiet"]
        header("Bone", "N/mm", "Bar", "Over the reference", "Strength, N", "Seconds")
        for name in arguments.bones:
            (options, reference), scans = BONES[name], scans_folder() / f"{name}_qct"
            files = [scans / "density.nii.gz", "--mask", scans / "labels.nii.gz"]
            seconds = measure(
                [
                    *SCANFEM,
                    "run",
                    *files,
                    *options.split(),
                    "--calibration",
                    "1,0",
                    *accuracy,
                    *output,
                ]
            )[0]
            found = json.loads(Path(folder, "result.json").read_text())
            stiffness, bar = found["stiffness"], f"{100 * found['stiffness_error']:.1f} %"
            row(
                name,
                f"{stiffness:.0f}",
                bar,
                percent(stiffness, reference, 1),
                f"{found['strength']:.0f}",
                f"{seconds:.0f}",
            )
        solve = [*SCANFEM, "run", bone_folder(), *CASE, *output, "--no-pictures"]
        measures = [*SCANFEM, "morphometry", bone_folder(), *CASE[:4]]
        solving, measuring = (min(measure(each)[0] for _ in range(2)) for each in (solve, measures))
        print(
            f"\nThe 200³ bone's morphometry takes {measuring / solving:.1f} times its linear run."
        )


if __name__ == "__main__":
    main()
