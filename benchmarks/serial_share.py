"""The share of a run on one thread that further threads could not take on.

    python benchmarks/serial_share.py

Needs SCANFEM_DATA. Time counts as shared while a `parallel_map` of two or more tasks runs, so
the figure is a lower bound. The clock starts before scanfem is imported.
"""

import argparse
import sys
import tempfile
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

from processes import CASE, bone_folder, measure, save_mirrored_bone
from tables import header, row


def timed_run(words: list[str]) -> None:
    """Prints the seconds in all, and those that are shared."""
    start = time.perf_counter()
    from scanfem.runtime import threads

    plain_map, shared, is_inside = threads.parallel_map, 0.0, False

    def timed_map(work, tasks):
        nonlocal shared, is_inside
        if is_inside or len(tasks) < 2:
            return plain_map(work, tasks)
        is_inside, before = True, time.perf_counter()
        outcomes = plain_map(work, tasks)
        is_inside, shared = False, shared + time.perf_counter() - before
        return outcomes

    threads.parallel_map = timed_map  # before any other module takes it
    from scanfem.cli.main import main

    with redirect_stdout(StringIO()):
        main(words)
    print(time.perf_counter() - start, shared)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--side", type=int, default=400, help="to which the bone is mirrored")
    side = parser.parse_args().side
    with tempfile.TemporaryDirectory() as folder:
        save_mirrored_bone(path := Path(folder) / "bone.npy", side)
        rest = [*CASE, "-o", Path(folder) / "out", "--overwrite", "--no-pictures", "--quiet"]
        if side > 200:  # compiles
            measure([sys.executable, "-m", "scanfem", "run", bone_folder(), *rest])
        output = measure([sys.executable, __file__, "run", path, *rest, "--threads", "1"])[2]
    whole, shared = map(float, output.split())
    header("Voxels", "Seconds on one thread", "Serial", "Share")
    row(f"{side}³", f"{whole:.1f}", f"{whole - shared:.1f}", f"{100 - 100 * shared / whole:.1f} %")


if __name__ == "__main__":
    timed_run(sys.argv[1:]) if sys.argv[1:2] == ["run"] else main()
