"""The domain: a solid in a box, whether from a scan or from a formula."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scanfem.base.errors import InputError
from scanfem.base.settings import Plane
from scanfem.geometry import cell_size as cells
from scanfem.geometry.formula import FormulaLevelSet
from scanfem.geometry.level_set import ImageLevelSet, LevelSet
from scanfem.geometry.mirroring import mirrored_formula, mirrored_solid
from scanfem.geometry.pieces import PieceRule
from scanfem.geometry.segmentation.plausibility import thin_strut_warnings, unit_warnings
from scanfem.geometry.segmentation.solid import (
    Dropped,
    ScanSolid,
    level_set_of,
    rough_level_set,
    voxels_of,
)
from scanfem.geometry.segmentation.survey import volume_warnings
from scanfem.geometry.thickness import Thickness, thickness_of
from scanfem.runtime.kernels import Array
from scanfem.runtime.ranks import ALONE, Ranks
from scanfem.scan.placement import Placement
from scanfem.scan.scan import placement_of, provenance_of
from scanfem.scan.split import (
    count_nonzero,
    ranks_of,
    require_same,
)

_LARGEST_CELL = 64  # voxels
_PIECE_LABEL_BYTES = 6.0  # for each voxel of a segmented image, while its pieces are found


class Domain(ABC):
    """All that the later stages need to know of the solid.

    Positions are in mm from the box's corner. A cell size is in mm for a formula, and in units of
    the shortest voxel edge for a scan.
    """

    default_octree_depth = 0

    @property
    @abstractmethod
    def dimension(self) -> int:
        """2 or 3."""

    @property
    def plane(self) -> Plane | None:
        """What a 2-D image is taken to be in."""
        return None

    @property
    @abstractmethod
    def ranks(self) -> Ranks:
        """Those that share the work on it."""

    @abstractmethod
    def split(self, ranks: Ranks) -> "Domain":
        """Shared out among ranks, each of which has all of it now."""

    @property
    @abstractmethod
    def placement(self) -> Placement:
        """Where the box lies in the world."""

    @property
    @abstractmethod
    def rough_level_set(self) -> LevelSet:
        """A level set that costs nothing to make, for estimates."""

    def level_set(self, rule: PieceRule) -> tuple[LevelSet, Dropped]:
        """The level set to cut, and any pieces that `rule` has removed from it already."""
        return self.rough_level_set, Dropped()

    @abstractmethod
    def scan_solid(self, refusal: str) -> ScanSolid:
        """For what needs voxels. Without them, raises InputError with the text `refusal`."""

    @abstractmethod
    def mirrored(self, memory_limit: float | None) -> "Domain":
        """With its mirror images in the box's three far faces."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The settings that repeat it, as result.json holds them."""

    @property
    @abstractmethod
    def hint_if_empty(self) -> str:
        """What to do if no cell holds solid."""

    @abstractmethod
    def knots(self, cell_size: float) -> tuple[Array, ...]:
        """The cells' borders along x, y and z."""

    @abstractmethod
    def cell_counts(self, cell_size: float) -> Array:
        """About how many cells there are along each axis, without making them."""

    @abstractmethod
    def default_cell_size(self, material_varies: bool) -> float:
        """See `docs/accuracy.md`."""

    @abstractmethod
    def finer_cell_sizes(self, cell_size: float, is_resolved: bool) -> Sequence[float]:
        """Those that refinement may go on to, from a grid with or without an error estimate."""

    @property
    def name(self) -> str:
        """Of what is meshed, for messages."""
        return "solid"

    @property
    def image_bytes(self) -> float:
        """The memory that it takes on all ranks together, while it is meshed."""
        return 0.0

    @property
    def value_unit(self) -> str | None:
        """Of the grey values, if they are not as stored."""
        return None

    @property
    def mask_share(self) -> float | None:
        """The share of the box that the user's mask fills."""
        return None

    @property
    def threshold_sign(self) -> float | None:
        """1 if a higher threshold adds solid, -1 if it takes some; None without a threshold."""
        return None

    def anchored(self, points: Array, directions: Array) -> PieceRule | None:
        """A rule, if one is needed before cutting, that keeps the pieces behind surface points.

        `points` (n, 3) lie on the surface, and the unit `directions` (n, 3) lead into the solid.
        """
        return None

    def warnings(self, volume: float, thickness: float | None, modulus: float | None) -> list[str]:
        """Doubts, given the meshed solid's volume and mean thickness, and Young's modulus."""
        return []


@dataclass(frozen=True, eq=False)
class ScanDomain(Domain):
    """The solid of a scan."""

    solid: ScanSolid

    @property
    def dimension(self) -> int:
        return 2 if self.plane else 3

    @property
    def plane(self) -> Plane | None:
        return self.solid.scan.plane

    @property
    def ranks(self) -> Ranks:
        return ranks_of(self.solid.scan.array)

    def split(self, ranks: Ranks) -> Domain:
        return ScanDomain(self.solid.split(ranks))

    @property
    def placement(self) -> Placement:
        return placement_of(self.solid.scan)

    @property
    def rough_level_set(self) -> ImageLevelSet:
        return rough_level_set(self.solid)

    def level_set(self, rule: PieceRule) -> tuple[LevelSet, Dropped]:
        return level_set_of(self.solid, rule)

    def scan_solid(self, refusal: str) -> ScanSolid:
        return self.solid

    def mirrored(self, memory_limit: float | None) -> Domain:
        return ScanDomain(mirrored_solid(self.solid, memory_limit))

    def settings(self) -> dict[str, Any]:
        solid, region = self.solid, self.solid.region
        settings = {
            "scan": solid.scan.source,
            "voxel_size": list(solid.voxel_size),
            "crop": solid.scan.crop,
            **dict(provenance_of(solid.scan).options),
            "mask": region and region.source,
            "threshold": "none" if solid.labels == () else solid.threshold,
            "smooth": solid.smooth,
            "invert": solid.invert,
        }
        if self.plane:
            settings["plane"] = self.plane
        if solid.labels:
            settings["labels"] = list(solid.labels)
        if region and region.labels:
            settings["mask_labels"] = list(region.labels)
        return settings

    @property
    def hint_if_empty(self) -> str:
        return "check the threshold and --invert, or lower --smooth"

    def knots(self, cell_size: float) -> tuple[Array, ...]:
        return cells.voxel_knots(self.solid.scan.shape, self.solid.voxel_size, cell_size)

    def cell_counts(self, cell_size: float) -> Array:
        if cell_size > _LARGEST_CELL:
            raise InputError(
                f"The cell size cannot be {cell_size:g}: give up to {_LARGEST_CELL} voxels."
            )
        return cells.cell_counts(np.array(self.solid.scan.shape), cell_size)

    @cached_property
    def _thickness(self) -> Thickness:
        return thickness_of(self.rough_level_set)

    def default_cell_size(self, material_varies: bool) -> float:
        return cells.scan_cell_size(self.rough_level_set, self._thickness, material_varies)

    def finer_cell_sizes(self, cell_size: float, is_resolved: bool) -> Sequence[float]:
        if not is_resolved and cell_size <= 1:  # then it is the scan that is too coarse
            return []
        return [size for size in cells.REFINED_SIZES if size < 0.99 * cell_size]

    @property
    def image_bytes(self) -> float:
        image, is_grey = self.solid.image, self.solid.threshold is not None
        return image.size * (image.itemsize + (0.5 if is_grey else _PIECE_LABEL_BYTES))

    @property
    def value_unit(self) -> str | None:
        return provenance_of(self.solid.scan).unit

    @property
    def mask_share(self) -> float | None:
        region = self.solid.region
        return count_nonzero(region.voxels) / region.voxels.size if region else None

    @property
    def threshold_sign(self) -> float | None:
        if self.solid.threshold is None:
            return None
        return 1.0 if self.solid.invert else -1.0

    def anchored(self, points: Array, directions: Array) -> PieceRule | None:
        # A segmented image loses its loose pieces of voxels first, and only then gets its level.
        if self.solid.threshold is not None or self.solid.labels == ():
            return None
        rule = PieceRule(
            anchors=self.ranks.joined(
                np.unique(self.solid.voxels_beside(points, directions), axis=0)
            )
        )
        _, dropped = voxels_of(replace(self.solid, smooth=0.0), rule)
        return rule if dropped.pieces else None

    def warnings(self, volume: float, thickness: float | None, modulus: float | None) -> list[str]:
        solid, edges = self.solid, self.solid.voxel_size
        return [
            *solid.warnings,
            *unit_warnings(edges, np.multiply(edges, solid.scan.shape), modulus),
            *volume_warnings(solid, volume / float(np.prod(edges))),
            *(thin_strut_warnings(edges, thickness) if thickness else ()),
        ]


@dataclass(frozen=True, eq=False)
class FormulaDomain(Domain):
    """The solid where a formula is positive."""

    formula: FormulaLevelSet
    shared_by: Ranks = ALONE
    default_octree_depth = 2

    @property
    def ranks(self) -> Ranks:
        return self.shared_by

    def split(self, ranks: Ranks) -> Domain:
        x, y, z = np.outer(np.append(self._size, 1)[:3], np.arange(1, 14) / 14)
        require_same(self.formula.sample(x, y, z).astype(np.float32).tobytes(), ranks)
        return replace(self, shared_by=ranks)

    @property
    def _size(self) -> Array:
        return self.formula.high - self.formula.low

    @property
    def dimension(self) -> int:
        return self.formula.dimension

    @property
    def placement(self) -> Placement:
        return Placement(np.append(self.formula.low, 0)[:3], np.eye(3))

    @property
    def rough_level_set(self) -> LevelSet:
        return self.formula

    def scan_solid(self, refusal: str) -> ScanSolid:
        raise InputError(refusal)

    def mirrored(self, memory_limit: float | None) -> Domain:
        return replace(self, formula=mirrored_formula(self.formula))

    def settings(self) -> dict[str, Any]:
        return {"box": [self.formula.low.tolist(), self.formula.high.tolist()]}

    @property
    def hint_if_empty(self) -> str:
        return "make the shape positive somewhere in the box, or the cells smaller"

    def knots(self, cell_size: float) -> tuple[Array, ...]:
        return cells.uniform_knots(self._size, cell_size)

    def cell_counts(self, cell_size: float) -> Array:
        return cells.cell_counts(self._size, cell_size)

    def default_cell_size(self, material_varies: bool) -> float:
        return float(self._size.prod() ** (1 / self.dimension) / cells.FEWEST_ACROSS)

    def finer_cell_sizes(self, cell_size: float, is_resolved: bool) -> Sequence[float]:
        return (cell_size * 0.7 ** np.arange(3, 0, -1)).tolist()
