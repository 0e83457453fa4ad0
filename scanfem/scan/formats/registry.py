"""The table of all formats: how each is told, what reads it, and which other files it needs.

To add a format, write its reader and give it a row in `FORMATS`.
"""

import struct
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from scanfem.base.settings import ScanSettings
from scanfem.scan.decoded import DecodedImage
from scanfem.scan.formats.common.names import ending
from scanfem.scan.formats.dicom.detection import is_dicom
from scanfem.scan.formats.itk.headers import METAIMAGE, data_files
from scanfem.scan.formats.nifti.pairs import PAIR_ENDINGS, files_of_pair
from scanfem.scan.formats.raw.side_files import PROJECT_FILES, RAW_ENDINGS, SIDE_FILES
from scanfem.scan.formats.slices.series import PICTURE_KINDS
from scanfem.scan.formats.tiff.metadata import ome_files
from scanfem.scan.formats.tiff.reader import TIFF_SIGNATURES
from scanfem.scan.formats.zarr.metadata import NODE_FILES, is_zarr

ACCEPTED = (
    "a folder of slices (TIFF, PNG, BMP, JPEG, DICOM), or a .tif, .dcm, .nii, .nii.gz, .mha, .mhd, "
    ".nrrd, .isq, .aim, .h5, .npy, .npz, .vti, .vgi, .pcr, .xtekct, .hdr, .img, .mrc, .map, .rec, "
    ".gipl, .vtk, .mat, .zarr, .txm, .am, .stl or .zip file, or a raw volume with --shape and "
    "--dtype"
)


class Format(NamedTuple):
    """A file is in a format if it meets all conditions that are given.

    Attributes:
        read: The reader.
        endings: The name ends in one of these, in any case.
        signatures: The file begins with one of these.
        test: A closer look at the file.
        companions: The other files that the reader opens. A batch runs a job again if one changes.
        is_secondary: Whether the file is of a kind that is often kept beside a scan, such as a
            mesh. It then counts as a folder's scan only if the folder holds no other.
    """

    read: Callable[[Path, ScanSettings], DecodedImage]
    endings: tuple[str, ...] = ("",)
    signatures: tuple[bytes, ...] = (b"",)
    test: Callable[[Path], bool] = lambda path: True
    companions: Callable[[Path], Iterable[Path]] = lambda path: ()
    is_secondary: Callable[[Path], bool] = lambda path: False


def head_of(path: Path) -> bytes:
    """A file's first bytes, which hold any signature."""
    with path.open("rb") as file:
        return file.read(1024)


def _lazy(name: str) -> Callable[..., Any]:
    """A function in this package that is imported when it is called, for a quick start."""
    return lambda *arguments: resolve_name(f"{__package__}.{name}")(*arguments)


ZARR = Format(_lazy("zarr.reader:read_zarr"), test=lambda path: path.name in NODE_FILES)
RAW = Format(_lazy("raw.reader:read_raw"), (*RAW_ENDINGS, *SIDE_FILES))

# The first that fits counts. Endings are often wrong, so they serve only where first bytes cannot.
FORMATS = (
    ZARR,
    Format(
        _lazy("nifti.analyze:read_analyze"),
        PAIR_ENDINGS,
        test=_lazy("nifti.analyze:is_analyze"),
        companions=files_of_pair,
        is_secondary=lambda path: path.name.lower().endswith((".img", ".img.gz")),
    ),
    Format(_lazy("mrc:read_mrc"), (".mrc", ".mrc.gz")),
    Format(
        _lazy("mrc:read_mrc"),
        (".map", ".rec", ".ccp4", ".map.gz", ".rec.gz", ".ccp4.gz"),
        test=_lazy("mrc:is_mrc"),
    ),
    Format(_lazy("itk.gipl:read_gipl"), (".gipl", ".gipl.gz")),
    Format(
        _lazy("vendors.zeiss:read_zeiss"),
        (".txm", ".txrm"),
        is_secondary=lambda path: ending(path) == ".txrm",  # projections
    ),
    Format(
        _lazy("arrays.legacy_vtk:read_legacy_vtk"),
        signatures=(b"#",),
        test=lambda path: head_of(path).lower().startswith(b"# vtk datafile"),
        is_secondary=_lazy("arrays.legacy_vtk:holds_no_image"),
    ),
    Format(
        _lazy("arrays.matlab:read_matlab"),
        signatures=(b"MATLAB ",),
        test=lambda path: b"MAT-file" in head_of(path)[:32],
        is_secondary=lambda path: True,
    ),
    Format(
        _lazy("amira.reader:read_amira"),
        signatures=(b"# AmiraMesh", b"# Avizo"),
        is_secondary=lambda path: b"Lattice" not in head_of(path),
    ),
    Format(_lazy("stl.reader:read_stl"), (".stl",), is_secondary=lambda path: True),
    RAW,
    Format(_lazy("nifti.reader:read_nifti"), (".nii", ".nii.gz")),
    Format(_lazy("itk.reader:read_metaimage"), METAIMAGE, companions=data_files),
    Format(_lazy("arrays.vti:read_vti"), (".vti",)),
    Format(
        _lazy("nifti.reader:read_nifti"),
        PAIR_ENDINGS,
        test=_lazy("nifti.reader:is_nifti_pair"),
        companions=files_of_pair,
    ),
    # Before TIFF, which a DICOM file's preamble may look like.
    Format(_lazy("dicom.reader:read_dicom_file"), test=lambda path: is_dicom(head_of(path))),
    Format(_lazy("tiff.reader:read_tiff"), signatures=TIFF_SIGNATURES, companions=ome_files),
    Format(_lazy("arrays.npy:read_npy"), signatures=(b"\x93NUMPY",)),
    Format(_lazy("itk.reader:read_nrrd"), signatures=(b"NRRD000",), companions=data_files),
    Format(_lazy("vendors.scanco:read_isq"), signatures=(b"CTDATA-HEADER_V1",)),
    Format(
        _lazy("vendors.scanco:read_aim"), signatures=(b"AIMDATA_V030", struct.pack("<2i", 20, 140))
    ),
    Format(
        _lazy("arrays.hdf5:read_hdf5"),
        test=_lazy("arrays.hdf5_links:is_hdf5"),
        companions=_lazy("arrays.hdf5_links:linked_files"),
    ),
    Format(_lazy("slices.reader:read_picture"), test=lambda path: ending(path) in PICTURE_KINDS),
)


def format_of(path: Path) -> Format | None:
    """None for a zip, for a folder that is no Zarr store, and for a file in no known format."""
    if path.is_dir():
        return ZARR if is_zarr(path) else None
    if ending(path) in PROJECT_FILES:
        return None
    return next((format for format in _possible_formats(path) if format.test(path)), None)


def companions_of(path: Path) -> Iterator[Path]:
    """The other files that a file's reader may open. `test` is left out, as damage can fail it."""
    for format in _possible_formats(path):
        yield from format.companions(path)


def _possible_formats(path: Path) -> list[Format]:
    name, head = path.name.lower(), head_of(path)
    return [f for f in FORMATS if name.endswith(f.endings) and head.startswith(f.signatures)]
