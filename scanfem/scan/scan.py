"""A scan: voxel values, their size and their place in the world."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.settings import Plane, ScanSettings
from scanfem.base.units import Vector, parse_crop, parse_length, parse_voxel_size
from scanfem.scan.decoded import DecodedImage, warned
from scanfem.scan.errors import named
from scanfem.scan.objects import read_object
from scanfem.scan.placement import HeaderGrid, Placement
from scanfem.scan.spacing import format_edges
from scanfem.scan.split import (
    Image,
    own_slices,
    with_own,
)
from scanfem.scan.window import Window

_ROUNDING = 1e-4  # files store rounded sizes


class Provenance(NamedTuple):
    """Where a scan came from, and how it was read."""

    source: str | None = None
    format: str = "array"
    voxel_size_source: str | None = None
    unit: str | None = None  # of the values, if they are not as stored
    options: tuple[tuple[str, Any], ...] = ()  # the settings that read it, besides size and crop
    start: tuple[int, int, int] | None = None  # of a crop, in the source's voxels
    warnings: tuple[str, ...] = ()
    source_shape: tuple[int, ...] = ()  # x, y, z before any crop
    header: HeaderGrid | None = None  # where the source says that its voxels lie
    padding: tuple[float, float] | None = None  # the range of values that the source calls padding
    plane: Plane | None = None
    is_distance: bool = False  # see `DecodedImage`


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scan:
    """A 3-D image, from an array, a SimpleITK image or a pyvista ImageData.

    Attributes:
        array: The values, indexed [z, y, x]. A read-only view of what was passed in.
        voxel_size: The voxel's x, y and z edges in mm, or None if unknown.
        origin: The position of the first voxel's centre in mm. By default the corner of the
            uncropped box is at 0. None while the voxel size is unknown.
        direction: A 3 x 3 matrix whose columns are the array's x, y and z axes in the world.
        plane: "strain" or "stress" for a 2-D image, which is one pixel thick; else None.
    """

    array: np.ndarray
    voxel_size: Vector | None
    origin: Vector | None
    direction: np.ndarray
    _provenance: Provenance

    def __init__(
        self,
        array: Any,
        voxel_size: object = None,
        origin: object = None,
        direction: object = None,
        *,
        plane: Plane | None = None,
    ) -> None:
        request = ScanSettings.checked({"voxel_size": voxel_size, "plane": plane})
        vars(self).update(vars(scan_from(read_object(array, request), request, None)))
        if direction is not None:
            vars(self)["direction"] = _checked_direction(direction, None)
        if origin is not None:
            if self.voxel_size is None:
                raise InputError("An origin needs a voxel size: give voxel_size as well.")
            vars(self)["origin"] = _parse_origin(origin)
        elif direction is not None and self.voxel_size is not None:
            vars(self)["origin"] = _moved(np.zeros(3), self.direction, self.voxel_size, 0.5)
        if self.origin is not None and (origin is not None or direction is not None):
            header = HeaderGrid(np.array(self.origin), self.direction, np.array(self.voxel_size))
            vars(self)["_provenance"] = self._provenance._replace(header=header)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of voxels along x, y and z."""
        nz, ny, nx = self.array.shape
        return nx, ny, nz

    @property
    def size(self) -> Vector | None:
        """The box's x, y and z edges in mm, or None while the voxel size is unknown."""
        return self.voxel_size and _moved(np.zeros(3), np.eye(3), self.voxel_size, self.shape)

    @property
    def plane(self) -> Plane | None:
        return self._provenance.plane

    @property
    def source(self) -> str | None:
        """The file or folder that the values came from."""
        return self._provenance.source

    @property
    def crop(self) -> str | None:
        """The part of the source that the array holds, or None if it was not cropped."""
        start = self._provenance.start
        return start and Window.at(start, self.array.shape).text

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences about what was doubtful in the source."""
        return self._provenance.warnings

    def cropped(self, crop: object) -> "Scan":
        """A view of a part, such as "x=0:64,z=10:" in this scan's voxels, in the same place."""
        if crop is None:
            return self
        window = Window.resolve(parse_crop(crop), self.array.shape)
        origin = self.origin and _moved(self.origin, self.direction, self.voxel_size, window.start)
        x, y, z = np.add(self._provenance.start or 0, window.start).tolist()
        provenance = self._provenance._replace(start=(x, y, z))
        return _assembled(
            self.array[window.zyx], self.voxel_size, origin, self.direction, provenance
        )

    def __repr__(self) -> str:
        return (
            f"Scan(shape={self.shape}, dtype={self.array.dtype}, voxel_size={self.voxel_size}, "
            f"source={self.source!r}, crop={self.crop!r})"
        )

    def _repr_html_(self) -> str:
        from scanfem.scan.summary import as_html

        return as_html(self)


def provenance_of(scan: Scan) -> Provenance:
    """Where the scan came from, and how it was read."""
    return scan._provenance


def with_array(scan: Scan, array: Image) -> Scan:
    """The same scan, with other values of the same shape."""
    return _assembled(array, scan.voxel_size, scan.origin, scan.direction, scan._provenance)


def placement_of(scan: Scan) -> Placement:
    """Where the box of a scan with a known voxel size lies in the world."""
    return Placement(
        np.array(_moved(scan.origin, scan.direction, scan.voxel_size, -0.5)), scan.direction
    )


def scan_from(image: DecodedImage, request: ScanSettings, source: str | None) -> Scan:
    """Settle the voxel size and the place of a decoded image."""
    if image.fits_voxels:
        request = request.model_copy(update={"voxel_size": image.spacing})
    if request.plane:
        image, request = _one_pixel_thick(image, request, source)
    spacing = (
        image.spacing if image.spacing and all(0 < h < math.inf for h in image.spacing) else None
    )
    stated = parse_voxel_size(spacing) if spacing and image.spacing_source else None
    edges, header = request.voxel_size or stated, None
    if spacing and image.origin is not None:
        header = HeaderGrid(
            np.array(image.origin, np.float64),
            np.eye(3) if image.direction is None else np.reshape(image.direction, (3, 3)),
            np.array(spacing),
            has_unit=stated is not None,
        )
    warnings = image.warnings
    if request.voxel_size and spacing:
        warnings += _size_warnings(request.voxel_size, spacing, stated is not None)
    direction, origin = np.eye(3), None
    if edges and header and (scale := _position_scale(header, edges)):
        direction = _checked_direction(header.direction, source)
        origin = _moved(scale * header.origin, direction, edges, image.window.start)
        if not np.isfinite(origin).all():
            raise InputError(f"{source!r} has a position that is not a number: export it again.")
    elif edges:
        origin = _moved(np.zeros(3), direction, edges, np.add(image.window.start, 0.5))

    values = (
        image.array
        if image.array.dtype.isnative
        else image.array.astype(image.array.dtype.newbyteorder("="))
    )
    provenance = Provenance(
        source,
        image.format,
        "given" if request.voxel_size else stated and image.spacing_source,
        image.unit,
        tuple(request.of_formats().items()),
        image.window.start if request.crop else None,
        warnings,
        image.window.whole,
        header,
        image.padding,
        request.plane,
        image.is_distance,
    )
    return _assembled(values, edges, origin, direction, provenance)


def _one_pixel_thick(
    image: DecodedImage, request: ScanSettings, source: str | None
) -> tuple[DecodedImage, ScanSettings]:
    """A 2-D image has no thickness of its own, so it gets that of its pixels' shorter edge."""
    if len(image.array) > 1:
        raise InputError(
            f"{named(source)} has {len(image.array)} slices, and --plane is for a 2-D image: leave "
            "it out, or choose one slice, as in --crop z=0:1."
        )
    if image.spacing:
        x, y, z = image.spacing
        origin = image.origin
        if origin is not None:  # the slice stays in its place
            normal = np.reshape(np.eye(3) if image.direction is None else image.direction, (3, 3))
            origin = origin + normal[:, 2] * image.window.z.start * (z - min(x, y))
        image = image._replace(spacing=(x, y, min(x, y)), origin=origin)
    if request.voxel_size:
        x, y, z = request.voxel_size
        request = request.model_copy(update={"voxel_size": (x, y, min(x, y))})
        if z != min(x, y):
            image = warned(image, f"A 2-D image is one pixel thick, and not {z:g} mm.")
    return image, request


def _size_warnings(given: Vector, spacing: Vector, has_unit: bool) -> tuple[str, ...]:
    """Where a given voxel size contradicts the file: in size, or with no unit there, in shape."""
    used, ignored = format_edges(given), format_edges(spacing)
    ratios = np.divide(given, spacing)
    if has_unit and not np.allclose(ratios, 1, rtol=_ROUNDING):
        return (f"The given voxel size of {used} mm is used, but the file states {ignored} mm.",)
    if spacing != (1, 1, 1) and not np.allclose(ratios, ratios[0], rtol=_ROUNDING, atol=0):
        return (
            f"The given voxel size of {used} mm is used, but the file's edges are in the ratio "
            f"{ignored}: give --voxel-size X,Y,Z if the voxels have that shape.",
        )
    return ()


def _position_scale(header: HeaderGrid, edges: Vector) -> float | None:
    """The mm in a unit of the header's positions, or None if they cannot be used."""
    if header.has_unit:
        return 1.0
    ratios = edges / header.spacing  # the given size tells the unit that the file leaves out
    if not np.allclose(ratios, ratios[0], rtol=_ROUNDING, atol=0):
        return None
    is_unset = not header.origin.any() and np.array_equal(header.direction, np.eye(3))
    if is_unset and not np.isclose(ratios[0], 1, rtol=_ROUNDING):
        return None
    return float(ratios[0])


def _assembled(array: Image, *fields: Any) -> Scan:
    # The flag is set on a new view, so the caller's array stays writeable.
    view = own_slices(array).view(np.ndarray)
    view.flags.writeable = False
    scan = object.__new__(Scan)
    vars(scan).update(zip(Scan.__annotations__, (with_own(array, view), *fields), strict=True))
    return scan


def _checked_direction(direction: Any, source: str | None) -> np.ndarray:
    if direction is None:
        return np.eye(3)
    try:
        matrix = np.array(direction, np.float64).reshape(3, 3)
    except (TypeError, ValueError):
        matrix = np.zeros((3, 3))
    if not np.allclose(matrix.T @ matrix, np.eye(3), atol=1e-3):
        raise InputError(
            f"The axes of {'the scan' if source is None else repr(source)} are not three unit "
            "vectors at right angles: resample a sheared scan on a rectangular grid."
        )
    left, _, right = np.linalg.svd(matrix)  # the nearest exact rotation or reflection
    return matrix if (matrix.T @ matrix == np.eye(3)).all() else left @ right


def _parse_origin(origin: Any) -> Vector:
    if not (isinstance(origin, tuple | list) and len(origin) == 3) and (
        getattr(origin, "shape", None) != (3,)
    ):
        raise InputError("The origin is not three lengths: give (x, y, z) in mm.")
    x, y, z = (parse_length(part) for part in origin)
    return x, y, z


def _moved(point: Any, direction: np.ndarray, edges: Any, voxels: Any) -> Vector:
    x, y, z = (point + direction @ np.multiply(edges, voxels)).tolist()
    return x, y, z
