"""Time scanfem, ParOSol and mlhp on the same 200^3 bone, on two cores, in one run.

    python benchmarks/against_peers.py

Needs SCANFEM_DATA (see docs/performance.md). Times are of whole processes.
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from limits import REFERENCE_LIMITS
from processes import CASE, HERE, bone_folder, measure, peer_python, use_two_cores
from tables import header, percent, row

LIMIT, UNCERTAINTY = REFERENCE_LIMITS["bone 200"]
VARIANTS = {
    "scanfem": [],
    "scanfem, one thread": ["--threads", "1"],
    "scanfem, `--method voxel`": ["--method", "voxel"],
    **{f"scanfem, cells of {h}": ["--cell-size", str(h)] for h in (8, 6, 4, 2)},
}
# Each peer as it is usually run, with a tolerance of 1e-6, and then with looser ones.
PEERS = {
    "ParOSol": ["parosol_peer.py"],
    "mlhp, cells of 4": ["mlhp_peer.py", "--cell-size", "4"],
    "ParOSol, tolerance 1e-4": ["parosol_peer.py", "--tolerance", "1e-4"],
    "mlhp, cells of 4, tolerance 1e-4": ["mlhp_peer.py", "--cell-size", "4", "--tolerance", "1e-4"],
    "mlhp, cells of 8": ["mlhp_peer.py", "--cell-size", "8"],
}


class Run(NamedTuple):
    seconds: float
    megabytes: float
    stiffness: float
    iterations: int


def run_all(side: int, repeats: int, folder: Path) -> tuple[dict[str, list[Run]], float]:
    """Also the seconds of the first run. Our short runs are repeated between the peers'."""
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    crop = ["--crop", f"x=0:{side},y=0:{side},z=0:{side}"]
    command = [sys.executable, "-m", "scanfem", "run", bone_folder(), *CASE, *crop]
    command += ["-o", folder / "result", "--overwrite", "--no-pictures", "--quiet"]

    def ours(options: list[str]) -> Run:
        seconds, megabytes, _ = measure([*command, *options], fresh)
        found = json.loads((folder / "result/result.json").read_text())
        return Run(seconds, megabytes, found["stiffness"], found["iterations"])

    first = ours([]).seconds
    for name in (
        "scanfem, `--method voxel`",
        "scanfem, cells of 8",
    ):  # these have kernels of their own
        ours(VARIANTS[name])
    runs = {name: [ours(options)] for name, options in VARIANTS.items()}
    for name, (script, *options) in PEERS.items():
        peer = [peer_python(), HERE / script, bone_folder(), *CASE, "--crop", str(side), *options]
        seconds, megabytes, output = measure(
            peer, os.environ | {"OMP_NUM_THREADS": "2"} if "mlhp" in name else None
        )
        found = json.loads(output.splitlines()[-1])
        runs[name] = [Run(seconds, megabytes, found["stiffness"], found["iterations"])]
        for ourselves in list(VARIANTS)[:2] * repeats:
            runs[ourselves].append(ours(VARIANTS[ourselves]))
    return runs, first


def seconds_of(runs: list[Run]) -> float:
    return statistics.median(run.seconds for run in runs)


def draw(runs: dict[str, list[Run]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 4.8), layout="constrained")
    axes = figure.subplots()
    ours = [f"scanfem, cells of {h}" for h in (8, 6, 4)] + ["scanfem", "scanfem, cells of 2"]
    curves = {
        "scanfem, cells of 8, 6, 4, 3 and 2 voxels": (ours, "o-"),
        "scanfem, --method voxel": (["scanfem, `--method voxel`"], "s"),
        "mlhp, cells of 8 and 4": (["mlhp, cells of 8", "mlhp, cells of 4"], "^-"),
        "mlhp, cells of 4, tolerance 1e-4": (["mlhp, cells of 4, tolerance 1e-4"], "v"),
        "ParOSol, tolerances 1e-4 and 1e-6": (["ParOSol, tolerance 1e-4", "ParOSol"], "D-"),
    }
    for label, (names, style) in curves.items():
        errors = [100 * (runs[name][0].stiffness / LIMIT - 1) for name in names]
        axes.semilogx([seconds_of(runs[name]) for name in names], errors, style, label=label)
    band = 100 * UNCERTAINTY / LIMIT
    axes.axhspan(-band, band, color="0.8", label=f"The limit, {LIMIT} ± {UNCERTAINTY} N/mm")
    axes.set(xlabel="Seconds of the whole process", ylabel="Error of the stiffness (%)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--crop", type=int, default=200, help="voxels on each axis")
    parser.add_argument("--repeats", type=int, default=1, help="of scanfem, after each peer")
    parser.add_argument("--plot", type=Path, help="a PNG file for error against time")
    arguments = parser.parse_args()
    use_two_cores()
    with tempfile.TemporaryDirectory() as folder:
        runs, first = run_all(arguments.crop, arguments.repeats, Path(folder))
    ours = seconds_of(runs["scanfem"])
    header("Program", "N/mm", "Error", "Iterations", "Seconds", "Peak MB", "Time over scanfem's")
    for name, found in runs.items():
        times, (_, _, stiffness, steps) = sorted(run.seconds for run in found), found[0]
        seconds = f"{seconds_of(found):.1f}" + f" ({times[0]:.1f} to {times[-1]:.1f})" * (
            len(times) > 1
        )
        error = percent(stiffness, LIMIT, 1) if arguments.crop == 200 else ""
        memory = f"{max(run.megabytes for run in found):.0f}"
        row(
            name,
            f"{stiffness:.1f}",
            error,
            steps,
            seconds,
            memory,
            f"{seconds_of(found) / ours:.2f}",
        )
    starts = (["-m", "scanfem", "--help"], ["-c", "import scanfem"])
    help_, import_ = (
        statistics.median(measure([sys.executable, *s])[0] for _ in range(7)) for s in starts
    )
    print(
        f"\nThe first run compiles for {first - ours:.0f} s. `scanfem --help` takes {help_:.2f} s, "
        f"and `import scanfem` {import_:.2f} s."
    )
    if arguments.plot:
        draw(runs, arguments.plot)


if __name__ == "__main__":
    main()
