"""The cost of a bone's whole stiffness tensor, in axial tests of the same run.

    python benchmarks/whole_tensor.py

Needs SCANFEM_DATA. Times are of whole processes.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

from processes import CASE, bone_folder, measure
from tables import header, row

COMMANDS = {"axial test": ["run"]} | {
    f"{bc}{name}": ["homogenize", "--bc", bc, *words]
    for bc in ("pmubc", "kubc", "periodic")
    for name, words in ((", `--refinement uniform`", ["--refinement", "uniform"]), ("", []))
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--crop", type=int, default=200, help="voxels on each axis")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rest = [bone_folder(), *CASE, "-o", folder, "--overwrite", "--no-pictures", "--quiet"]

        def run(words: list, side: int) -> tuple:
            crop = f"x=0:{side},y=0:{side},z=0:{side}"
            command = [sys.executable, "-m", "scanfem", *words, *rest, "--crop", crop]
            seconds, memory, _ = measure(command)
            return seconds, memory, json.loads(Path(folder, "result.json").read_text())

        for words in COMMANDS.values():  # compiles the kernels
            run(words, min(48, arguments.crop))
        rounds = [
            [run(words, arguments.crop) for words in COMMANDS.values()]
            for _ in range(arguments.repeats)
        ]
    times = [
        statistics.median(found[0] for found in column) for column in zip(*rounds, strict=True)
    ]
    header("Work", "Grids", "Bar", "Seconds", "In axial tests", "Peak MB")
    for name, seconds, (_, memory, found) in zip(COMMANDS, times, rounds[0], strict=True):
        grids = len(found.get("refinements") or [None])
        bar = found.get("tensor_error") or found.get("stiffness_error")
        costs = f"{seconds:.1f}", f"{seconds / times[0]:.1f}", f"{memory:.0f}"
        row(name, grids, f"{100 * bar:.2g} %" if bar else "not resolved", *costs)


if __name__ == "__main__":
    main()
