"""Opens a scan with the reader of its format family."""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.settings import ScanSettings
from scanfem.runtime.mpi import ranks_of_comm
from scanfem.scan.decoded import DecodedImage, warned
from scanfem.scan.errors import PLANE_ON_RANKS, named
from scanfem.scan.files.archive import DOCUMENTS, is_npz, is_zip, unpacked
from scanfem.scan.files.folder import choose
from scanfem.scan.formats.common.names import ending
from scanfem.scan.formats.dicom.detection import is_dicomdir
from scanfem.scan.formats.itk.headers import header_of
from scanfem.scan.formats.raw.side_files import PROJECT_FILES, SIDE_FILES, side_files_of, volume_of
from scanfem.scan.formats.registry import ACCEPTED, RAW, format_of
from scanfem.scan.formats.slices.reader import read_slices
from scanfem.scan.objects import read_object
from scanfem.scan.read_split import read_split
from scanfem.scan.scan import Scan, scan_from
from scanfem.scan.spacing import ratio_warnings


def read(
    path: Any, voxel_size: object = None, crop: object = None, *, comm: Any = None, **options: Any
) -> Scan:
    """Read a scan from a file or folder, or from an image or array of another library.

    Args:
        path: See `docs/formats.md` for what is accepted.
        voxel_size: One length or three (x, y, z), such as "19.5um"; bare numbers are mm.
            It wins over the voxel size in the file.
        crop: The voxels to keep, such as "x=0:64,y=0:64,z=0:64", ends excluded.
        comm: An MPI communicator, whose ranks each get a part of the scan: see `docs/mpi.md`.
        options: `shape`, `dtype`, `byte_order`, `header_size`, `dataset`, `series`, `values`,
            `plane` and `max_memory`, as on the command line.
    """
    request = ScanSettings.checked(options | {"voxel_size": voxel_size, "crop": crop})
    if path is None or (isinstance(path, str) and not path):
        raise InputError(f"The scan is not a path: give {ACCEPTED}.")
    source = os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else None
    decode, ranks = partial(_decode, path, source), ranks_of_comm(comm)
    if request.plane and ranks.count > 1:
        raise InputError(PLANE_ON_RANKS)
    with ranks.together():
        image = decode(request) if ranks.count == 1 else read_split(decode, request, ranks)
    if unused := request.of_formats().keys() - set(image.used):
        option = "--" + min(unused).replace("_", "-")
        raise InputError(f"{named(source)} ({image.format}) has no use for {option}: leave it out.")
    # DICOM's spacing along z is measured from the slices' positions, so it is no leftover.
    is_declared = image.spacing_source and not image.format.startswith("DICOM")
    if image.spacing and is_declared and not (request.voxel_size or request.plane):
        image = warned(image, *ratio_warnings(image.spacing))
    return scan_from(image, request, source)


def _decode(path: Any, source: str | None, request: ScanSettings) -> DecodedImage:
    try:
        return (
            read_object(path, request)
            if source is None
            else _read_path(Path(source).expanduser(), request)
        )
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or source!r} does not exist: check the path.") from error
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot open {source!r} ({getattr(error, 'strerror', error)}): check the path and its "
            "permissions."
        ) from error
    except MemoryError as error:
        raise InputError(f"{named(source)} does not fit in memory: crop it.") from error


def _read_path(path: Path, request: ScanSettings) -> DecodedImage:
    if path.is_dir():
        store = format_of(path)
        return store.read(path, request) if store else _read_folder(path, request)
    # The size is asked first, because opening a pipe (whose size is 0) would block.
    if path.stat().st_size == 0:
        raise InputError(f"{str(path)!r} is empty: copy or export the scan again.")
    if ending(path) in PROJECT_FILES:
        raise InputError(
            f"{str(path)!r} holds settings, not voxels: give the volume, or the folder that "
            "holds it."
        )
    if is_dicomdir(path):
        return _read_folder(path.parent, request)
    if ending(path) in SIDE_FILES and volume_of(path) is None:
        return _read_exported_slices(path, request)
    if is_zip(path):
        return _read_zip(path, request)
    if request.shape:  # raw voxels can begin with any bytes
        return RAW.read(path, request)
    format = format_of(path)
    if format in (None, RAW) and not side_files_of(path) and (header := header_of(path)):
        return _read_path(header, request)
    if format is None and (request.dtype or side_files_of(path)):
        format = RAW
    if format is None:
        raise InputError(f"{str(path)!r} is not in a known format: give {ACCEPTED}.")
    return format.read(path, request)


def _read_folder(folder: Path, request: ScanSettings) -> DecodedImage:
    chosen, warnings = choose(folder, request)
    if chosen.kind == "dicom":
        from scanfem.scan.formats.dicom.reader import read_dicom

        image = read_dicom(chosen.path, list(chosen.files), request)
    elif chosen.kind == "slices":
        image = read_slices(chosen.path, list(chosen.files), request)
    else:
        image = _read_path(chosen.path, request)
    return warned(image, *warnings)


def _read_exported_slices(side: Path, request: ScanSettings) -> DecodedImage:
    """For a side file without its volume: the slices beside it, if they are of that volume."""
    with suppress(InputError):
        chosen, _ = choose(side.parent, request)
        if chosen.kind == "slices":
            image = read_slices(chosen.path, list(chosen.files), request)
            if image.spacing_source == side.name:
                return image
    return RAW.read(side, request)  # says what is missing


def _read_zip(path: Path, request: ScanSettings) -> DecodedImage:
    if is_npz(path):
        from scanfem.scan.formats.arrays.npy import read_npz

        return read_npz(path, request)
    with unpacked(path, request) as folder:
        files = (p for p in folder.rglob("*") if p.is_file() and ending(p) not in DOCUMENTS)
        if any(is_zip(file) and not is_npz(file) for file in files):
            raise InputError(f"{str(path)!r} holds another zip: unzip it first.")
        image = _read_path(folder, request)
        # A mapped file would vanish with the folder.
        return image._replace(array=np.array(image.array), format=f"{image.format} in a zip")
