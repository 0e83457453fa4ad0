"""A solid in a box, from a scan or from a formula."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from scanfem.analyses.discretization import Immersed
from scanfem.api.inputs import require
from scanfem.api.masks import region_of
from scanfem.base.errors import InputError
from scanfem.base.material_settings import Phase
from scanfem.base.notebook import html_table
from scanfem.base.settings import SolidSettings, SpaceSettings
from scanfem.estimate.memory import Demand
from scanfem.fields.morphometry import morphometry
from scanfem.geometry.domain import Domain, FormulaDomain, ScanDomain
from scanfem.geometry.formula import FormulaLevelSet
from scanfem.geometry.morphometry.measures import bone_measures
from scanfem.geometry.pieces import PieceRule
from scanfem.geometry.segmentation.choice import labelled_solid, segment_scan
from scanfem.geometry.segmentation.solid import require_testable
from scanfem.geometry.segmentation.threshold import value_range
from scanfem.geometry.shapes import PointFunction, Shape, corners
from scanfem.materials.phased import NO_LABELS
from scanfem.mesh.mesh import MeshedDomain
from scanfem.results.wording import Row, product, solid_in_words, table, vector
from scanfem.runtime.mpi import ranks_of_comm
from scanfem.runtime.threads import using_threads
from scanfem.scan.errors import named
from scanfem.scan.scan import Scan
from scanfem.scan.split import (
    ranks_of,
)


class Solid:
    """What `segment` and `immerse` return.

    Attributes:
        threshold: The grey value at the surface; None for a segmented image or a formula.
        smooth: The blur's standard deviation in voxels; None for a formula.
    """

    def __init__(self, domain: Domain, asked: SolidSettings | None = None) -> None:
        self._domain, self._asked = domain, asked
        self.threshold: float | None = None
        self.smooth: float | None = None
        if isinstance(domain, ScanDomain):
            self.threshold, self.smooth = domain.solid.threshold, domain.solid.smooth

    def __repr__(self) -> str:
        return table(self._rows())

    def _repr_html_(self) -> str:
        domain = self._domain
        if not isinstance(domain, ScanDomain) or domain.ranks.count > 1:
            return html_table(self._rows())
        from scanfem.view.report.slices import slice_picture

        solid, image = domain.solid, domain.solid.grey
        picture = slice_picture(solid, 2, len(image) // 2, value_range(image), 320)
        return html_table([*(("Warning", text) for text in solid.warnings), *self._rows()], picture)

    def _rows(self) -> list[Row]:
        domain = self._domain
        rows = [("Solid", solid_in_words(domain.settings(), domain.value_unit))]
        if not isinstance(domain, ScanDomain):
            low, high = domain.settings()["box"]
            return [*rows, ("Box", f"from {vector(low)} to {vector(high)} mm")]
        scan = domain.solid.scan
        box = f"{product(scan.size or ())} mm, {product(scan.shape)} voxels"
        return [*rows, ("Blur", f"{self.smooth:g} voxels"), ("Box", box)]

    def volume(self, cell_size: float | None = None, octree_depth: int | None = None) -> float:
        """The volume in mm^3, or the area of a plane solid, with any loose pieces."""
        with self._domain.ranks.together(), using_threads(self._domain.ranks.cores):
            return self._cut(cell_size, octree_depth).elements.volume

    def morphometry(self, axis: str = "z") -> dict[str, Any]:
        """The measures of shape in `docs/results.md`, with any loose pieces.

        A scan that one process holds also has those of `docs/morphometry.md`, with its sections
        across `axis`.
        """
        domain = self._domain
        if domain.dimension != 3:
            raise InputError("Morphometry needs a 3D solid: for a plane one, use volume().")
        if axis not in ("x", "y", "z"):
            raise InputError(f"The axis cannot be {axis!r:.60}: give 'x', 'y' or 'z'.")
        with domain.ranks.together(), using_threads(domain.ranks.cores):
            measures = morphometry(self._cut(None, None)).to_dict()
            if isinstance(domain, ScanDomain) and domain.ranks.count == 1:
                measures |= bone_measures(domain.solid, "xyz".index(axis))
        return measures

    def plot(
        self,
        *,
        screenshot: str | os.PathLike[str] | None = None,
        cell_size: float | None = None,
        octree_depth: int | None = None,
    ) -> None:
        """Show the surface, coloured by height, or write it to the PNG file `screenshot`."""
        from scanfem.view.picture.drawing import draw
        from scanfem.view.viewer.bare_solid import bare_scene, show_scene

        if self._domain.ranks.count > 1:
            raise InputError(
                "No rank has all of this solid: read the scan with no comm to plot it."
            )
        with using_threads(None):
            scene = bare_scene(self._cut(cell_size, octree_depth))
        if screenshot is None:
            show_scene(scene)
        else:
            draw({Path(screenshot): scene})

    def _cut(self, cell_size: float | None, depth: int | None) -> MeshedDomain:
        given = SpaceSettings.checked({"cell_size": cell_size, "octree_depth": depth, "degree": 1})
        settings = Immersed.resolved(
            given, self._domain, material_varies=False, uniform_nitsche=False
        )
        return Immersed(settings, Demand()).mesh(self._domain, PieceRule())


def domain_of(solid: Solid, phases: Sequence[Phase] | None = None) -> Domain:
    """With `phases`, their labels are the solid."""
    require(solid, Solid, "scanfem.segment(scan) or scanfem.immerse(shape, low, high)")
    if not phases:
        return solid._domain
    segmented = solid._domain.scan_solid(NO_LABELS)
    assert solid._asked is not None
    if solid._asked.labels:
        raise InputError("The phases name the labels that are solid: leave out --labels.")
    labels = tuple(phase.label for phase in phases)
    return ScanDomain(labelled_solid(segmented.scan, labels, solid._asked, segmented.region))


def domain_for_law(solid: Solid, is_identity: bool) -> Domain:
    """Where no threshold was given: all of a mask, or all that an image of moduli has above 0."""
    domain, asked = domain_of(solid), solid._asked
    if asked is None or asked.labels or isinstance(asked.threshold, float):
        return domain
    segmented = domain.scan_solid("")
    if segmented.region is None and not is_identity:
        return domain
    whole = labelled_solid(segmented.scan, (), asked, segmented.region)
    return ScanDomain(
        replace(whole, labels=None, level=0.0, is_binarized=True) if is_identity else whole
    )


def on_ranks(solid: Solid, comm: Any) -> Solid:
    """Shared out among the ranks of a communicator, unless its scan was read so."""
    domain, ranks = domain_of(solid), ranks_of_comm(comm)
    if comm is None or domain.ranks is ranks:
        return solid
    if domain.ranks.count > 1:
        raise InputError("The scan was read with another comm: give the same one.")
    return Solid(domain.split(ranks), solid._asked)


def segment(
    scan: Scan,
    threshold: float | str | None = None,
    smooth: float | None = None,
    invert: bool = False,
    *,
    mask: Any = None,
    labels: Iterable[float] | float | str | None = None,
    mask_labels: Iterable[float] | float | str | None = None,
) -> Solid:
    """Say where the scan is solid.

    Args:
        scan: From `read` or `Scan`, with a voxel size.
        threshold: The grey value above which it is solid; by default Otsu's. A segmented image
            needs none: all but its lowest value is solid, and keeps its volume. With "none" all is
            solid.
        smooth: The blur's standard deviation in voxels: by default 1, and 0 if it is segmented.
        invert: Take the low values as solid.
        mask: A file, `Scan` or array on the scan's grid. Only where it is not zero can be solid.
        labels: The values of a label image that are solid, in place of a threshold.
        mask_labels: The values of the mask that count, in place of all but zero.
    """
    require(scan, Scan, "scanfem.read(path) or scanfem.Scan(array, voxel_size)")
    given = {"threshold": threshold, "smooth": smooth, "invert": invert}
    settings = SolidSettings.checked(given | {"labels": labels, "mask_labels": mask_labels})
    require_testable(scan)
    with ranks_of(scan.array).together():
        solid = segment_scan(scan, settings, region_of(mask, scan, settings.mask_labels))
    if solid.is_empty:
        raise InputError(
            f"{named(scan.source)} holds no solid, as no value is "
            f"{'below' if solid.invert else 'above'} {solid.threshold or 0:g}: check the crop, the "
            "threshold and --invert."
        )
    return Solid(ScanDomain(solid), settings)


def immerse(shape: PointFunction, low: ArrayLike, high: ArrayLike) -> Solid:
    """The part of the box from `low` to `high` (in mm) where `shape` is positive.

    `shape` is a `Shape` or any function like one. With two coordinates the solid is plane.
    """
    return Solid(FormulaDomain(FormulaLevelSet(Shape(shape), *corners(low, high))))
