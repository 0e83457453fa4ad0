"""One scan on several MPI ranks: agreement, memory, speed, traffic, and a model of a cluster.

    python benchmarks/ranks.py

Needs SCANFEM_DATA, 8 GB of memory, and a quarter of an hour. Each rank has one thread.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from processes import CASE, HERE, bone_folder, measure, use_two_cores
from tables import header, percent, row, scans_folder

import scanfem as sf

# The cluster of the model, and its scan.
CORES, SIDE, CELL, GHOST_LAYERS = 1024, 4000, 3, 4
LATENCY, BANDWIDTH = 50e-6, 1e9  # seconds for a collective; bytes a second for each rank
ITERATIONS = 11  # more than any scan of large_scans.py takes, as they grow with size


class Run(NamedTuple):
    seconds: float
    result: dict
    ranks: list[dict]

    def most(self, name: str) -> float:
        return max(rank.get(name, 0) for rank in self.ranks)


def run(count: int, options: list, folder: Path) -> Run:
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(count), sys.executable]
    command = [*launcher, HERE / "one_rank.py", "run", *options, "-o", folder, "--threads", "1"]
    seconds, _, output = measure([*command, "--overwrite", "--no-pictures", "--quiet"])
    result = json.loads((folder / "result.json").read_text())
    return Run(seconds, result, json.loads(output.splitlines()[-1]))


def agreement(cases: dict[str, list], counts: list[int], folder: Path) -> None:
    header("Case", "Ranks", "N/mm", "Over one rank's", "Unknowns", "Iterations")
    for name, options in cases.items():
        results = [run(count, options, folder).result for count in counts]
        for count, found in zip(counts, results, strict=True):
            change = percent(found["stiffness"], results[0]["stiffness"], 5)
            size = f"{found['dofs']:,}", found["iterations"]
            row(name, count, f"{found['stiffness']:.3f}", change, *size)


def costs(runs: dict[int, Run]) -> None:
    names = "Collectives", "Messages", "MB sent"
    header("Ranks", "Seconds", "Speed-up", "Peak MB", "Of one process's", "Iterations", *names)
    for count, each in runs.items():
        time = f"{each.seconds:.0f}", f"{runs[1].seconds / each.seconds:.2f}"
        share = each.most("memory") / runs[1].most("memory")
        memory = f"{each.most('memory') / 1e6:.0f}", f"{100 * share:.0f} %"
        sent = (each.most("message_bytes") + each.most("collective_bytes")) / 1e6
        traffic = each.most("collectives"), each.most("messages"), f"{sent:.0f}"
        row(count, *time, *memory, each.result["iterations"], *traffic)


def model(runs: dict[int, Run], side: int) -> None:
    """Work and memory go with the layers that a rank holds, and traffic with a slab's face."""
    one, many, scale = runs[1], runs[max(runs)], SIDE / side
    longer = ITERATIONS / one.result["iterations"]
    seconds = one.seconds + (longer - 1) * one.result["seconds"]["solve"]
    serial = one.most("serial") / (one.most("serial") + one.most("threaded"))
    held = min(1 / max(runs) + GHOST_LAYERS * CELL / side, 1)
    of_scan = (one.most("memory") - many.most("memory")) / (1 - held)
    of_process = one.most("memory") - of_scan
    # The K-cycle visits each further level at most twice as often.
    collectives = many.most("collectives") * longer * scale
    sent = many.most("message_bytes") * longer * scale**2
    print(f"\nOf one thread's time, {100 * serial:.0f} % is work that threads do not share.")
    names = "GB a rank", "GB in all", "GB sent by a rank", "Minutes of work", "Minutes of messages"
    header("Ranks", "Threads", "Own layers", "Ghosts over own", *names)
    for count in (32, 64, 128, 256, 512, 1024):
        layers, threads = SIDE / CELL / count, CORES // count
        share = scale**3 * (1 + GHOST_LAYERS / layers) / count
        memory = (of_process + share * of_scan) / 1e9
        work = seconds * share * (serial + (1 - serial) / threads)
        waiting = collectives * LATENCY + sent / BANDWIDTH
        slab = f"{layers:.1f}", f"{GHOST_LAYERS / layers:.2f}"
        sizes = f"{memory:.0f}", f"{count * memory:.0f}", f"{sent / 1e9:.0f}"
        row(count, threads, *slab, *sizes, f"{work / 60:.0f}", f"{waiting / 60:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--side", type=int, default=400, help="of the mirrored bone")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 3, 4, 8], help="from 1 up")
    given = parser.parse_args()
    use_two_cores()
    half, rock = given.side // 2, scans_folder() / "rock_berea/berea.zip"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bone = sf.read(bone_folder()).array[:half, :half, :half]
        np.save(folder / "bone.npy", bone)
        np.save(folder / "mirrored.npy", np.pad(bone, (0, given.side - len(bone)), "symmetric"))
        np.save(folder / "rock.npy", sf.read(rock).array[: half // 2, : half // 2, : half // 2])
        sandstone = [folder / "rock.npy", "--voxel-size", "5.345um", "--youngs-modulus", "10GPa"]
        cases = {
            f"bone {half}": [folder / "bone.npy", *CASE],
            f"Berea {half // 2}, cells of 2": [*sandstone, "--cell-size", "2"],
        }
        agreement(cases, given.ranks, folder / "result")
        large = [folder / "mirrored.npy", *CASE, "--cell-size", str(CELL)]
        runs = {count: run(count, large, folder / "result") for count in given.ranks}
        costs(runs)
        model(runs, given.side)


if __name__ == "__main__":
    main()
