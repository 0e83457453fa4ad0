"""A scan's solid, turned and with end caps, on voxels of its own.

What is resampled is the level set, and so the smooth surface. Nothing is, for quarter turns.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from scanfem.base.errors import InputError
from scanfem.base.load_settings import PreparationSettings
from scanfem.geometry.domain import Domain, ScanDomain
from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.pieces import PieceRule
from scanfem.geometry.preparation.alignment import long_axis
from scanfem.geometry.preparation.caps import cap_voxels
from scanfem.geometry.preparation.regridding import Regridding
from scanfem.geometry.preparation.shape import VoxelShape, frame_with
from scanfem.geometry.segmentation.solid import ScanSolid, level_set_of
from scanfem.geometry.volume import solid_volume
from scanfem.runtime.kernels import Array
from scanfem.runtime.memory import require_memory
from scanfem.scan.scan import Scan

_BYTES = 40  # for each voxel, at the peak


class Caps(NamedTuple):
    """In mm."""

    thickness: float  # past the loaded part's ends
    depth: float  # to which they take those in
    part: Array | None = None  # booleans [z, y, x]: the loaded part, if it is not all


class Specimen(NamedTuple):
    """A scan's solid on its voxels."""

    domain: Domain
    level_set: ImageLevelSet
    values: Array  # of the level set, at the voxels' centres
    solid: VoxelShape  # the pieces that the new box and the caps take in
    contour: VoxelShape  # the mask, or with none the solid without its cavities

    @classmethod
    def of(cls, domain: Domain, is_one_piece: bool = False) -> "Specimen":
        solid = domain.scan_solid("A formula is not turned or capped: write that into its shape.")
        if domain.ranks.count > 1:
            raise InputError(
                "A specimen is turned and capped in one process only: leave out --mpi."
            )
        require_memory(_BYTES * solid.image.size, None, "crop the scan", "Preparing the specimen")
        level_set, edges = level_set_of(solid, PieceRule())[0], np.array(solid.voxel_size)
        values = level_set.sample(*(level_set.nodes(a)[1:-1] for a in range(3))).astype(np.float32)
        if values.max() <= 0:
            raise InputError(f"There is no solid on the grid: {domain.hint_if_empty}.")
        whole = VoxelShape(values > 0, edges)
        piece, _ = whole.largest_piece()
        sizeable = whole.sizeable_pieces()
        # A test of one bone looks for others in the contour; alignment follows the largest piece.
        kept, outlined = (piece, sizeable) if is_one_piece else (sizeable, piece)
        contour = (
            solid.region.voxels if solid.region else ndimage.binary_fill_holes(outlined.voxels)
        )
        return cls(domain, level_set, values, kept, VoxelShape(np.asarray(contour), edges))


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedDomain(ScanDomain):
    """Its solid is a level set, and its settings and its material are those of its `source`."""

    source: Domain
    regridding: Regridding
    caps: Array | None  # [z, y, x]: 1 in the near cap and 2 in the far one
    notes: tuple[str, ...] = ()

    def settings(self) -> dict[str, Any]:
        return self.source.settings()

    @property
    def value_unit(self) -> str | None:
        return self.source.value_unit

    @property
    def threshold_sign(self) -> float | None:
        return self.source.threshold_sign if self.caps is None else None

    @property
    def bone_shares(self) -> Array:
        """[z, y, x]: how much of each voxel is solid, and no cap."""
        values = np.asarray(self.solid.scan.array)
        slopes = np.linalg.norm(np.gradient(values), axis=0) + 1e-30
        shares = np.clip(0.5 + values / slopes, 0, 1)
        return shares if self.caps is None else shares * (self.caps == 0)

    def warnings(self, volume: float, thickness: float | None, modulus: float | None) -> list[str]:
        caps = (
            0 if self.caps is None else np.count_nonzero(self.caps) * self.regridding.edges.prod()
        )
        return [*self.source.warnings(volume - caps, thickness, modulus), *self.notes]


def prepared(
    specimen: Specimen, axes: Array, axis: int, caps: Caps | None, trims: bool = True
) -> PreparedDomain:
    """`axes` are the new ones, as columns. With `trims` its box ends where the solid does."""
    grid = Regridding.around(specimen.solid.surface, axes, specimen.solid.edges)
    if grid.is_exact:  # the scan's own sides stay, as a test may hold them
        corners = np.outer([0, 1], np.array(specimen.values.shape[::-1]) - 1) + 0.5
        grid = Regridding.around(corners * grid.old_edges, axes, grid.old_edges)
        for each in range(3):
            grid = grid.between(each, 1, grid.counts[each] - 1)
    layers = max(round(caps.thickness / grid.edges[axis]), 1) if caps else 0
    grid = grid.between(axis, -layers, grid.counts[axis] + layers)
    require_memory(
        _BYTES * grid.counts.prod(dtype=float),
        None,
        "give thinner --caps",
        "Preparing the specimen",
    )
    # The level set's step across the surface.
    step = (
        float(
            np.median(ndimage.morphological_gradient(specimen.values, 3)[specimen.solid.is_surface])
        )
        or 1.0
    )
    values, cap_image = _resampled_level_set(specimen, grid, step), None
    is_kept = grid.resampled_mask(specimen.solid.voxels) & (values > 0)
    if caps:
        cap_image = _caps(grid, axis, caps, values, is_kept, layers)
        is_beside = ndimage.binary_dilation(cap_image > 0, np.ones((3, 3, 3))) & (values <= 0)
        values[is_beside & ~ndimage.binary_dilation(values > 0)] = -step / 2
        values[cap_image > 0], is_kept = step / 2, is_kept | (cap_image > 0)
    areas = np.moveaxis(is_kept, 2 - axis, 0).sum(axis=(1, 2))
    start, stop = 0, len(areas)
    if trims or caps:
        is_blurred = not (caps or grid.is_exact)
        start, stop = (
            _first_layer(areas, is_blurred),
            len(areas) - _first_layer(areas[::-1], is_blurred),
        )
    grid, window = (
        grid.between(axis, start, stop),
        (slice(None),) * (2 - axis) + (slice(start, stop),),
    )
    placement = grid.placement(specimen.domain.placement)
    scan = Scan(
        values[window].copy(),
        tuple(grid.edges),
        placement.to_world(grid.edges / 2),
        placement.direction,
    )
    return PreparedDomain(
        ScanSolid(scan, threshold=0.0),
        source=specimen.domain,
        regridding=grid,
        caps=None if cap_image is None else cap_image[window].copy(),
        notes=_left_out(specimen, grid),
    )


def _left_out(specimen: Specimen, grid: Regridding) -> tuple[str, ...]:
    """A warning, if the new box cuts off more than specks."""
    others = (specimen.values > 0) & ~specimen.solid.voxels
    places = grid.to_new(specimen.solid.centres(others)) / grid.edges
    share = ((places < 0) | (places > grid.counts)).any(axis=1).sum() / (specimen.values > 0).sum()
    if share < 0.01:
        return ()
    return (f"The new box leaves out loose pieces, which are {100 * share:.2g} % of the solid.",)


def _resampled_level_set(specimen: Specimen, grid: Regridding, step: float) -> Array:
    """It ends at the old box's faces. That of a segmented image is levelled to its volume."""
    level_set = specimen.level_set
    is_smooth = level_set.smooth > 0 and level_set.mask is None
    values = grid.resampled(specimen.values, 3 if is_smooth else 1)
    inside = grid.resampled(np.ones_like(specimen.values), 1, 0.0)
    if not grid.is_exact:
        bound = np.where(inside > 1 - 1e-6, np.inf, step * (inside - 0.5))
        values = np.minimum(values, bound, dtype=np.float32)
    else:
        values = np.where(inside > 0, values, -np.maximum(abs(values), 1e-3 * step))
    if is_smooth or grid.is_exact:
        return values
    levels, wanted = 0.03 * step * np.array([-1, 1]), solid_volume(level_set)
    volumes = [
        solid_volume(ImageLevelSet(values, tuple(grid.edges), level, 0.0)) for level in levels
    ]
    level = np.polyval(np.polyfit(volumes, levels, 1), wanted) if np.ptp(volumes) else 0.0
    return values - np.float32(np.clip(level, -0.2 * step, 0.2 * step))


def _caps(
    grid: Regridding,
    axis: int,
    caps: Caps,
    values: Array,
    is_kept: Array,
    layers: int,
) -> Array:
    is_solid = values > 0
    contour = np.ones_like(is_kept) if caps.part is None else grid.resampled_mask(caps.part)
    image, depth = np.zeros(is_kept.shape, np.uint8), max(caps.depth / grid.edges[axis], 1)
    is_loaded = is_solid & contour if caps.part is not None else is_kept
    if not is_loaded.any():
        raise InputError(
            "The part that is to be capped holds no solid: check the threshold and the labels."
        )
    for number, way in ((1, 1), (2, -1)):
        cap, *images = (
            np.moveaxis(each, 2 - axis, 0)[::way]
            for each in (image, values, is_kept | is_loaded, is_loaded, contour)
        )
        cap[cap_voxels(images[0], images[1], images[2], images[3], layers, depth)] = number
    return image * ~is_solid


def _first_layer(areas: Array, is_blurred: bool) -> int:
    """That has solid. Of a flat end that was resampled, the first that has all of its section."""
    first = int(np.argmax(areas > 0))
    if is_blurred and len(near := areas[first : first + 4]) == 4:
        first += int(np.argmax(near >= 0.95 * near[-1]))
    return first


def with_notes(domain: PreparedDomain, notes: list[str]) -> PreparedDomain:
    """With more warnings."""
    return replace(domain, notes=(*domain.notes, *notes))


def as_asked(domain: Domain, given: PreparationSettings, axis: int, trims: bool) -> Domain:
    """The domain itself, if nothing is asked. Caps reach into it as far as past it, or less."""
    from scipy.spatial.transform import Rotation

    if not (given.align or given.rotate or given.caps):
        return domain
    specimen, axes, notes = Specimen.of(domain), np.eye(3), list[str]()
    if given.align:
        direction, notes = long_axis(specimen.contour)
        axes = frame_with(direction, axis)
    if given.rotate:  # turning the specimen turns the axes the other way
        axes = axes @ Rotation.from_euler("xyz", given.rotate, degrees=True).as_matrix().T
    length = float(np.ptp(specimen.solid.surface @ axes[:, axis]))
    caps = Caps(given.caps, min(given.caps, length / 20)) if given.caps else None
    return with_notes(prepared(specimen, axes, axis, caps, trims), notes)
