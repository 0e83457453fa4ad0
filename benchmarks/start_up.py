"""The time to the first voxel, and the first run's compiling, beside another copy of the source.

    python benchmarks/start_up.py --beside FOLDER

Needs SCANFEM_DATA. FOLDER is a checkout of another release; without it there is only our own row.
"""

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

from processes import CASE, HERE, bone_folder, measure, use_two_cores
from tables import header, row

# Runs the command, and ends as it opens a slice.
TO_FIRST_VOXEL = """
import os, sys
def watch(event, arguments):
    if event == "open" and str(arguments[0]).endswith(".tif"):
        os._exit(0)
sys.addaudithook(watch)
from scanfem.cli.main import main
main()
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--beside", type=Path, help="a checkout of another release")
    parser.add_argument("--no-compiling", action="store_true", help="time only the start")
    arguments = parser.parse_args()
    use_two_cores()
    sources = {"This one": HERE.parent} | (
        {"The other": arguments.beside} if arguments.beside else {}
    )
    header("Release", "To the first voxel", "The first run", "The second", "Compiling")
    for name, source in sources.items():
        with tempfile.TemporaryDirectory() as folder:
            variables = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": folder}
            words = ["run", bone_folder(), *CASE, "-o", Path(folder) / "out", "--overwrite"]
            words += ["--no-pictures", "--quiet"]
            starts = [[sys.executable, "-P", "-c", TO_FIRST_VOXEL, *words]] * 9
            seconds = [statistics.median(measure(start, variables)[0] for start in starts)]
            if not arguments.no_compiling:
                runs = [[sys.executable, "-P", "-m", "scanfem", *words]] * 2
                first, second = (measure(run, variables)[0] for run in runs)
                seconds += [first, second, first - second]
        row(name, *(f"{each:.2f} s" for each in seconds))


if __name__ == "__main__":
    main()
