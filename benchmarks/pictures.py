"""What pictures and the viewer cost on a real bone, in runs without pictures of the same bone.

    python benchmarks/pictures.py

Needs SCANFEM_DATA. The viewer is drawn off screen.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

from processes import CASE, bone_folder, measure

OPEN_VIEWER = (
    "import sys, scanfem; scanfem.load(sys.argv[1]).plot(return_plotter=True).screenshot()"
)


def changes(folder: str) -> dict[str, float]:
    from scanfem.base.view_settings import View
    from scanfem.results.storage import open_solution
    from scanfem.view.scene.builder import SceneBuilder
    from scanfem.view.viewer.window import open_viewer

    viewer = open_viewer([SceneBuilder(open_solution(Path(folder)))], View(), off_screen=True)
    viewer.plotter.render_window.Render()
    seconds = {}
    for name, change in {
        "field": {"field": "stress_zz"},
        "clip plane": {"clip": (1, None)},
    }.items():
        start = time.perf_counter()
        viewer.change(**change)
        viewer.plotter.render_window.Render()
        seconds[f"A change of {name}"] = time.perf_counter() - start
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--crop", type=int, default=200, help="voxels on each axis")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        crop = ",".join(f"{axis}=0:{arguments.crop}" for axis in "xyz")
        run = [sys.executable, "-m", "scanfem", "run", bone_folder(), *CASE, "--crop", crop]
        run += ["-o", folder, "--overwrite", "--quiet"]
        commands = [[*run, "--no-pictures"], run, [sys.executable, "-c", OPEN_VIEWER, folder]]
        rounds = [
            [measure(command)[0] for command in commands] for _ in range(arguments.repeats + 1)
        ]
        plain, whole, opening = map(statistics.median, zip(*rounds[1:], strict=True))
        seconds = {"A run without pictures": plain, "Pictures and report add": whole - plain}
        seconds |= {"The viewer's process, to its first frame": opening, **changes(folder)}
        size = (Path(folder) / "report.html").stat().st_size
    print("| Work | Seconds | In runs without pictures |\n|---|---|---|")
    for name, value in seconds.items():
        print(f"| {name} | {value:.2f} | {value / plain:.2f} |")
    print(f"\nThe report has {size / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
