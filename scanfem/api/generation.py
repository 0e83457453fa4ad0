"""Structures for studies with no scan."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.settings import ScanSettings
from scanfem.base.structure_settings import Kind, StructureSettings
from scanfem.geometry.structures import structure
from scanfem.results.folder import writing_file
from scanfem.runtime.threads import using_threads
from scanfem.scan.decoded import DecodedImage, claim
from scanfem.scan.formats.tiff.reader import DISTANCES
from scanfem.scan.scan import Scan, scan_from


def generate(
    kind: Kind,
    solid_fraction: float | str,
    voxel_size: float | str,
    *,
    shape: int | Sequence[int] = 64,
    feature_size: float = 16,
    seed: int = 0,
) -> Scan:
    """Make a periodic structure, as a scan that `segment` takes with no threshold and no blur.

    Args:
        kind: "spheres", "fibers", "aligned-fibers" (along z), a "gyroid" sheet, or the lattices
            "cubic", "bcc" and "octet".
        solid_fraction: The share of the box that is solid.
        voxel_size: One length, such as "5um".
        shape: The voxels along x, y and z, or one number for all.
        feature_size: In voxels: about the diameter of spheres or fibres, and else the period.
        seed: Of the random spheres and fibres.
    """
    return generated(StructureSettings.picked(locals()))


def generated(asked: StructureSettings) -> Scan:
    """Its values are signed distances in mm."""
    request = ScanSettings.checked({"voxel_size": asked.voxel_size})
    window = claim(None, request, asked.shape[::-1], np.float64)
    with using_threads(None):
        values = structure(asked) * np.float32(asked.voxel_size)
    return scan_from(DecodedImage(values, window, asked.kind, is_distance=True), request, None)


def write_structure(asked: StructureSettings, path: Path, overwrite: bool) -> None:
    """As an ImageJ TIFF that states its voxel size, and what its values are."""
    import tifffile

    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"A structure is a TIFF file: end the name {str(path)!r} in .tif.")
    edge = 1e3 * asked.voxel_size
    header = {"axes": "ZYX", "unit": "um", "spacing": edge, DISTANCES: True}
    with writing_file(path, overwrite) as draft:
        values = generated(asked).array
        tifffile.imwrite(draft, values, imagej=True, resolution=(1 / edge,) * 2, metadata=header)
