"""The stiffness product on a real bone, against this machine's limits of arithmetic and memory.

    python benchmarks/kernel.py

Needs SCANFEM_DATA. All is on one core, in single precision.
"""

import argparse
import os
import re
import tempfile
import timeit
from collections import Counter
from collections.abc import Callable

import numpy as np
from processes import bone_folder
from tables import header, row
from threadpoolctl import threadpool_limits

# For each element: to monomials and back, the flux, its integrals, their gradients, the sum.
OPERATIONS = 2 * 243 * 5 + 27 * 29 + 6 * 27 * 27 * 2 + 27 * 21 + 81


def best(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=30))


def bone_volume_term(side: int) -> object:
    import scanfem as sf
    from scanfem.analyses.discretization import Immersed
    from scanfem.api.solid import domain_of
    from scanfem.base.settings import SpaceSettings
    from scanfem.estimate.memory import Demand
    from scanfem.geometry.pieces import PieceRule
    from scanfem.materials.elasticity import IsotropicElastic
    from scanfem.terms.volume import volume_term

    domain = domain_of(sf.segment(sf.read(bone_folder(), "19.5um", [(0, side)] * 3), 84))
    settings = Immersed.resolved(
        SpaceSettings(), domain, material_varies=False, uniform_nitsche=False
    )
    method = Immersed(settings, Demand(float32_moments=True))
    space = method.space(method.mesh(domain, PieceRule()).elements)
    return volume_term(space, (IsotropicElastic.from_modulus(1e4, 0.3),))


def fused_multiply_adds() -> float:
    """GFLOP/s of twelve independent chains in the widest registers, with no memory in the way."""
    import numba

    from scanfem.runtime.simd import get_lane, scratch, splat, wide_row, widest

    @numba.njit
    def chains(numbers: np.ndarray, steps: int) -> float:
        rows = scratch(wide_row(numbers), 12)
        factor, term = splat(rows, numbers[0]), splat(rows, numbers[1])
        for chain in range(12):
            rows[chain] = numbers[chain]
        for _ in range(steps):
            for chain in range(12):
                rows[chain] = rows[chain] * factor + term
        for chain in range(1, 12):
            rows[0] = rows[0] + rows[chain]
        total = 0.0
        for lane in range(width):
            total += get_lane(rows, 0, lane)
        return total

    width, numbers = widest(), np.linspace(0.5, 0.9, 12, dtype=np.float32)
    return 2 * 12 * width * 1e6 / best(lambda: chains(numbers, 1_000_000)) / 1e9


def main(side: int) -> None:
    from scanfem.terms.kernels.product import product_kernel

    volume = bone_volume_term(side)
    x, y = np.ones((2, len(volume.space), 3), np.float32)
    seconds = best(lambda: volume.add_product(x, y))
    square, long = np.ones((1536, 1536), np.float32), np.ones(1 << 27, np.float32)
    operations = OPERATIONS * len(volume.space.elements) / seconds / 1e9
    by_blas = 2 * len(square) ** 3 / best(lambda: square @ square) / 1e9
    most_operations = max(by_blas, fused_multiply_adds())
    traffic = (sum(table.nbytes for table in volume.tables) + 3 * x.nbytes) / seconds / 1e9
    most_traffic = long.nbytes / best(lambda: long @ long) / 1e9
    header("Limit", "The kernel", "The machine", "Share")
    for name, unit, ours, most in (
        ("Arithmetic", "GFLOP/s", operations, most_operations),
        ("Memory", "GB/s", traffic, most_traffic),
    ):
        row(name, f"{ours:.1f} {unit}", f"{most:.1f} {unit}", f"{100 * ours / most:.0f} %")
    assembly = "".join(product_kernel(3, 3, type(volume.material), False).inspect_asm().values())
    fused = Counter(re.findall(r"vfn?m(?:add|sub)\d+ps\s.*%([xyz]mm)", assembly))
    listed = ", ".join(f"{count} on {registers} registers" for registers, count in fused.items())
    print(f"\nPacked fused multiply-adds in its x86 assembly: {listed or 'none'}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--crop", type=int, default=200, help="voxels on each axis")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        os.environ["NUMBA_CACHE_DIR"] = folder  # a kernel from the cache has no assembly to show
        main(parser.parse_args().crop)
