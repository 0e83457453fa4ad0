"""The accuracy tables of docs/performance.md: refinement, stabilisation and solver tolerance.

    python benchmarks/real_scans.py

Needs SCANFEM_DATA.
"""

import argparse

import numpy as np
from limits import REFERENCE_LIMITS
from tables import header, percent, row, scans_folder

import scanfem as sf

MATERIAL = sf.Material("10GPa", 0.3)
# Scan, voxel size, voxels on each axis, and threshold.
CASES = {
    "bone 200": ("bone_lhdl_3155", "19.5um", 200, 84),
    "bone 64": ("bone_lhdl_3155", "19.5um", 64, 84),
    "cement 48": ("cement_qim3d/cement_128x128x128.tif", "10um", 48, 75),
}
REMEDIES = [("ghost", strength) for strength in (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)]
REMEDIES += [("aggregation", fraction) for fraction in (0.01, 0.1, 0.5)]


def solid_of(case: str) -> sf.Solid:
    name, voxel_size, side, threshold = CASES[case]
    path = scans_folder() / name
    return sf.segment(sf.read(path, voxel_size, [(0, side)] * 3), threshold)


def refinement(cases: list[str]) -> None:
    header(
        "Case", "Cell size", "Unknowns", "Iterations", "Solid fraction", "N/mm", "Over the limit"
    )
    for case in cases:
        for cell_size in (8, 4, 3, 2) if case == "bone 200" else (4, 2, 1):
            r = sf.simulate(solid_of(case), MATERIAL, cell_size=cell_size)
            figures = f"{r.dofs:,}", r.iterations, f"{r.solid_fraction:.4f}", f"{r.stiffness:.1f}"
            row(
                case, cell_size, *figures, percent(r.stiffness, REFERENCE_LIMITS[case].stiffness, 2)
            )


def stabilization(cases: list[str]) -> None:
    header("Stabilisation", *cases)
    solids = [solid_of(case) for case in cases]
    plain = [sf.simulate(solid, MATERIAL, cell_size=4, stabilization="none") for solid in solids]
    row("none", *(f"{r.stiffness:.1f} N/mm ({r.iterations})" for r in plain))
    for name, parameter in REMEDIES:
        setting = "stabilization_strength" if name == "ghost" else "aggregation_threshold"
        options = {"cell_size": 4, "stabilization": name, setting: parameter}
        results = (sf.simulate(solid, MATERIAL, **options) for solid in solids)
        cells = (
            f"{percent(r.stiffness, p.stiffness, 3)} ({r.iterations})"
            for r, p in zip(results, plain, strict=True)
        )
        row(f"{name} {parameter:g}", *cells)


def tolerance(cases: list[str]) -> None:
    """The default's differences from a solution to 1e-7."""
    names = "Stiffness", "99th percentile of von Mises", "Worst hot spot", "Displacement: rms"
    header("Case", "Tolerance", "Iterations", *names, "and largest")
    for case in cases:
        loose, tight = (sf.simulate(solid_of(case), MATERIAL, tolerance=t) for t in (None, 1e-7))
        points = np.random.default_rng(0).random((1_000_000, 3)) * loose.size
        peaks = [np.nanpercentile(r.von_mises(points), 99) for r in (loose, tight)]
        errors = np.linalg.norm(loose.displacement(points) - tight.displacement(points), axis=1)
        errors *= 100 / (0.01 * loose.size[2])  # in percent of the plate's travel
        row(
            case,
            loose.settings["tolerance"],
            f"{loose.iterations}, not {tight.iterations}",
            percent(loose.stiffness, tight.stiffness, 4),
            percent(*peaks, 3),
            percent(*(r.hot_spots[0]["von_mises"] for r in (loose, tight)), 2),
            f"{np.sqrt(np.nanmean(errors**2)):.2f} %",
            f"{np.nanmax(errors):.1f} %",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    chosen = parser.parse_args().cases
    refinement(chosen)
    stabilization(chosen)
    tolerance(chosen)
