"""A scan, and the rule that says where its solid is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.units import Vector
from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.pieces import PieceRule, kept_voxels
from scanfem.geometry.segmentation.padding import Padding
from scanfem.geometry.segmentation.threshold import by_slab, has_label, value_range
from scanfem.geometry.volume import mask_level_set
from scanfem.runtime.kernels import Array
from scanfem.runtime.ranks import Ranks
from scanfem.runtime.threads import parallel_map, spans
from scanfem.scan.errors import PLANE_ON_RANKS, named
from scanfem.scan.scan import Scan, with_array
from scanfem.scan.split import (
    Image,
    mapped,
    own_slices,
    own_span,
    split,
    with_own,
)


class Dropped(NamedTuple):
    """Loose pieces, and their volume in mm^3."""

    pieces: int = 0
    volume: float = 0.0


class Region(NamedTuple):
    """The user's mask."""

    voxels: Image  # booleans, shaped like the scan
    source: str | None
    labels: tuple[float, ...] | None = None  # those of its values that were chosen
    warnings: tuple[str, ...] = ()
    values: Image | None = None  # its own, if it has several labels


@dataclass(frozen=True, eq=False)
class ScanSolid:
    """A scan with its segmentation rule. Images are [z, y, x], and `smooth` is in voxels."""

    scan: Scan
    threshold: float | None  # None for an image that is segmented already
    smooth: float = 0.0
    invert: bool = False
    warnings: tuple[str, ...] = ()
    level: float = 0.0  # the threshold, or a level between the values of void and solid
    region: Region | None = None
    is_empty: bool = False
    labels: tuple[float, ...] | None = None  # the values that are solid; with none, all are
    is_binarized: bool = False  # whether more than two values are reduced to two at `level`
    padding: Padding | None = None
    is_automatic: bool = False  # whether the user left the choice of the solid to us

    @cached_property
    def grey(self) -> Image:
        """The scan's values [z, y, x], with void in place of any padding."""
        return self.padding.filled(self.scan.array) if self.padding else self.scan.array

    @cached_property
    def grey_to_blur(self) -> Image:
        """`grey`, with a constant fill outside the mask replaced, so that it is not blurred in."""
        if self.region is None or not self.smooth:
            return self.grey
        low, high = value_range(self.grey, ~self.region.voxels)
        if low != high:
            return self.grey
        layers = int(4 * self.smooth + 1.5)
        return mapped(
            partial(_dilated, layers=layers), self.grey, self.region.voxels, halo=2 * layers
        )

    @cached_property
    def image(self) -> Image:
        """What `image_level` applies to: the grey values, or booleans."""
        if self.is_binarized:
            return self.grey > self.level
        if self.labels is None:
            return self.grey if self.threshold is None else self.grey_to_blur
        if not self.labels:
            return with_own(self.grey, np.broadcast_to(True, own_slices(self.grey).shape))
        return by_slab(partial(has_label, labels=self.labels), self.grey)

    @property
    def image_level(self) -> float:
        return 0.5 if self.is_binarized else self.level

    @property
    def voxel_size(self) -> Vector:
        """A scan without one can still be looked at, in voxels."""
        return self.scan.voxel_size or (1.0, 1.0, 1.0)

    def split(self, ranks: Ranks) -> "ScanSolid":
        """With its images shared out among ranks, each of which has all of them now."""
        if self.scan.plane:
            raise InputError(PLANE_ON_RANKS)
        scan = with_array(self.scan, split(self.scan.array, ranks))
        region = self.region and self.region._replace(voxels=split(self.region.voxels, ranks))
        return replace(self, scan=scan, region=region)

    def voxels_beside(self, points: Array, directions: Array) -> Array:
        """Rows of (z, y, x): the voxels half a voxel from points (n, 3), along unit directions."""
        place = (points / self.voxel_size + 0.5 * directions)[:, ::-1]
        return np.clip(place.astype(np.int64), 0, np.subtract(self.scan.array.shape, 1))


def _dilated(image: Array, is_known: Array, layers: int) -> Array:
    """A copy in which some layers of voxels round the known ones repeat their neighbours."""
    image, is_known = image.copy(), is_known.copy()
    for _, axis, step in product(range(layers), range(3), (1, -1)):
        values, known = (array.swapaxes(0, axis)[::step] for array in (image, is_known))
        is_new = known[:-1] & ~known[1:]
        values[1:][is_new] = values[:-1][is_new]
        known[1:] |= is_new
    return image


def require_testable(scan: Scan) -> None:
    """Refuse a scan that has no voxel size, or is a single slice and not meant to be."""
    if min(scan.shape[: 2 if scan.plane else 3]) < 2:
        raise InputError(
            f"{named(scan.source)} is a single slice ({' x '.join(map(str, scan.shape))} voxels): "
            "give the whole stack or its folder, at least 2 voxels long on every axis, or "
            "for a 2-D image in x and y, --plane strain or --plane stress."
        )
    if scan.voxel_size is None:
        raise InputError(
            f"{named(scan.source)} has no voxel size: give it, as in --voxel-size 19.5um "
            '(in Python, voxel_size="19.5um").'
        )


def rough_level_set(solid: ScanSolid) -> ImageLevelSet:
    """A level set that needs no pass over the scan: a two-valued image's volume may be off."""
    sign, mask = -1.0 if solid.invert else 1.0, solid.region and solid.region.voxels
    return ImageLevelSet(solid.image, solid.voxel_size, solid.image_level, solid.smooth, sign, mask)


def map_solid_voxels(solid: ScanSolid, use: Callable[[Array], Array]) -> list[Array]:
    """Hand `use` this rank's slices, a few at a time: solid at the centre, loose or not."""
    level_set = rough_level_set(solid if solid.threshold is not None else replace(solid, smooth=0))
    return _map_centres(level_set, use)


def _map_centres(level_set: ImageLevelSet, use: Callable[[Array], Array]) -> list[Array]:
    (start, stop), own = own_span(level_set.image), level_set.own_part
    x, y, z = (level_set.nodes(axis)[1:-1] for axis in range(3))
    layers = spans(stop, max(1, min(32, (1 << 23) // (len(x) * len(y)))), start)
    if not layers:
        return [use(np.zeros((0, len(y), len(x)), bool))]
    return parallel_map(lambda span: use(own.sample(x, y, z[slice(*span)]) > 0), layers)


def voxels_of(solid: ScanSolid, rule: PieceRule) -> tuple[Image, Dropped]:
    """Booleans [z, y, x]: solid at the centre, and in a face-connected piece that `rule` keeps."""
    if solid.threshold is None and not solid.smooth:
        mask = passing_voxels(solid)
    else:
        level_set = level_set_of(solid, rule)[0]
        mask = with_own(level_set.image, np.concatenate(_map_centres(level_set, np.asarray)))
    return _kept(mask, rule, solid)


def level_set_of(solid: ScanSolid, rule: PieceRule) -> tuple[ImageLevelSet, Dropped]:
    """The solid's level set. A two-valued image first loses the pieces that `rule` drops."""
    if solid.threshold is not None:
        return rough_level_set(solid), Dropped()
    mask, dropped = _kept(passing_voxels(solid), rule, solid)
    return mask_level_set(mask, solid.voxel_size, solid.smooth), dropped


def passing_voxels(solid: ScanSolid) -> Image:
    """Booleans [z, y, x]: the voxels whose own value makes them solid, with no blur."""
    level = solid.image_level
    mask = solid.image < level if solid.invert else solid.image > level
    return mask & solid.region.voxels if solid.region else mask


def _kept(mask: Image, rule: PieceRule, solid: ScanSolid) -> tuple[Image, Dropped]:
    if not (rule.reach or rule.periodic) and rule.anchors is None:
        return mask, Dropped()
    mask, pieces, voxels = kept_voxels(mask, rule)
    return mask, Dropped(pieces, voxels * float(np.prod(solid.voxel_size)))
