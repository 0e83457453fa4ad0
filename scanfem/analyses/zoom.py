"""Submodelling: ever smaller boxes round a point, each with the solution before as its boundary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scanfem.analyses.analysis import Analysis, LoadCase, Model, Seconds, Solved
from scanfem.analyses.bones.report import BoneTestReport
from scanfem.analyses.conditions.plates import Plates
from scanfem.analyses.conditions.regions import find_regions
from scanfem.analyses.conditions.supports import external_forces
from scanfem.analyses.discretization import Discretization
from scanfem.analyses.driver import choose_method, common_report
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.report import Report, StressReport
from scanfem.analyses.solution import Solution
from scanfem.analyses.standard_test import StandardTestReport
from scanfem.analyses.steps.building import build_model
from scanfem.analyses.steps.solving import solve_model
from scanfem.base.errors import InputError
from scanfem.base.progress import announce, stage
from scanfem.base.settings import MethodSettings
from scanfem.fields.field import Field
from scanfem.fields.peak import RADIUS, MeanPeak, mean_peak
from scanfem.fields.records import HotSpot, Record
from scanfem.fields.statistics import survey
from scanfem.fields.transfer import source_elements, transfer_from
from scanfem.geometry.domain import ScanDomain
from scanfem.geometry.level_set import ImageLevelSet
from scanfem.geometry.pieces import PieceRule
from scanfem.geometry.segmentation.solid import ScanSolid
from scanfem.materials.elasticity import ELASTICITY
from scanfem.materials.field import MaterialField
from scanfem.mesh.levels.grids import CHILDREN
from scanfem.mesh.locator import NOWHERE
from scanfem.mesh.mesh import ImmersedMesh, MeshedDomain
from scanfem.runtime.kernels import Array
from scanfem.scan.scan import Scan
from scanfem.solve.equilibrium import DirichletLifting
from scanfem.solve.operator import Operator
from scanfem.space.constraints import Dirichlet
from scanfem.terms.thermal import thermal_load

_CELL_SIZES = (8.0, 4.0, 2.0, 1.0, 0.5)  # voxels
_FINEST = 0.125  # voxels: local refinement round the spot makes a zoom no finer than this
_CELLS_ACROSS = 32


class ZoomStep(Record):
    """The peak's von Mises stress in MPa, on cells of that many voxels."""

    cell_size: float
    von_mises: float


class ZoomPeak(HotSpot):
    """The largest mean stress within `radius` mm, and how it converged."""

    max_principal_stress: float
    min_principal_stress: float
    radius: float
    steps: list[ZoomStep]


class ZoomReport(StressReport):
    """Of the last box. Its settings and warnings are those of the whole specimen."""

    marker = "peak"

    peak: ZoomPeak

    @property
    def peaks(self) -> list[HotSpot]:
        return [self.peak]


def zoom(whole: Solution, point: Array) -> Solution:
    """`point` (3,) is a world position in mm."""
    scan, seconds = _scan_of(whole), Seconds()
    edges, whole_size = np.array(scan.voxel_size), whole.report.settings["cell_size"]
    if len(near := _levels_near(whole.field, point, RADIUS * edges.min())):
        whole_size = max(whole_size / 2 ** int(near.min()), min(whole_size, 2 * _FINEST))
    field, peaks = whole.field, {whole_size: mean_peak(whole.field, point, edges.min())}
    middle = whole.field.placement.to_box(point) / edges
    low, high = np.zeros(3, int), np.array(scan.image.shape[::-1])
    for cell_size in [h for h in _CELL_SIZES if h < 0.75 * whole_size] or [whole_size / 2]:
        announce("solve", f"on cells of {cell_size:g} voxels")
        half = np.maximum(_CELLS_ACROSS / 2 * cell_size * edges.min() / edges, 3)
        low = np.maximum(np.round(middle - half).astype(int), low)
        high = np.minimum(np.round(middle + half).astype(int), high)
        box = Submodel(whole, field, low, high)
        # The solution transfer needs a degree that is no lower.
        given = MethodSettings(cell_size=cell_size, degree=max(field.bases[0].degree, 2))
        method, discretization = choose_method(box, given)
        solved = solve_model(*build_model(box, discretization, seconds), method, seconds)
        field, peaks[cell_size] = solved.field, mean_peak(solved.field, point, edges.min())
    with stage("statistics", seconds):
        box.peak = _converged(peaks, RADIUS * float(edges.min()), whole.report.error_estimate)
        box.peak.at_support = _is_at_support(whole.field, box.support_faces, box.peak.position)
        report = box.report(solved, common_report(box, solved, given))
    report.seconds = seconds
    return Solution(field, report)


def reach_of(report: Report) -> float:
    """How far from its point a zoom may read the whole's solution, in mm."""
    edges = report.settings.get("voxel_size") or [np.inf]
    cells = min(0.75 * (report.settings.get("cell_size") or 1), max(_CELL_SIZES))
    return float(_CELLS_ACROSS / 2 * cells * min(edges) + 5 * max(edges))


def _is_at_support(field: Field, faces: Array, position: Sequence[float]) -> bool:
    """Within a cell of one of the `faces`, as for a hot spot."""
    grid, point = field.mesh.grid, field.placement.to_box(np.array(position))
    distances = np.column_stack([point, grid.size - point]).ravel()
    return bool((distances[faces] < (grid.size / grid.shape).max()).any())


def _levels_near(field: Field, point: Array, reach: float) -> Array:
    """Of the elements round a world position."""
    elements = field.mesh.locate(field.placement.to_box(point) + reach * (2 * CHILDREN - 1) / 2)
    return field.mesh.grid.levels_of(field.cells[elements[elements != NOWHERE]])


def _converged(peaks: dict[float, MeanPeak], radius: float, outer_error: float | None) -> ZoomPeak:
    """From the peaks by cell size. The box's boundary is no better than the whole's solution."""
    *_, last = peaks.values()
    # The last change may be small by chance, so the one before counts too, by half.
    changes = abs(np.diff([peak.von_mises for peak in peaks.values()]))
    change = max(changes[-1], changes[-2] / 2 if len(changes) > 1 else 0) / (last.von_mises or 1)
    return ZoomPeak(
        **last._asdict(),
        radius=radius,
        error=outer_error and float(change) + outer_error,
        steps=[ZoomStep(cell_size=size, von_mises=peak.von_mises) for size, peak in peaks.items()],
    )


def _scan_of(whole: Solution) -> ImageLevelSet:
    mesh = whole.field.mesh
    if isinstance(whole.report, ZoomReport):
        raise InputError("This result is a zoom already: zoom into the whole specimen's result.")
    if mesh.is_boundary_fitted:
        raise InputError("The voxel method cannot zoom: run again without --method voxel.")
    if mesh.scan_level_set is None:
        raise InputError("Only a scan's result can zoom: give the formula a smaller cell_size.")
    if whole.field.inelastic is not None:
        raise InputError("A zoom is elastic, and this result is not: give the run an --accuracy.")
    if isinstance(whole.report, BoneTestReport):
        raise InputError(
            "A ready test cannot zoom: give the run an --accuracy, or a smaller --cell-size."
        )
    if whole.field.mesh.grid.dimension == 2:
        raise InputError("A 2-D image needs no zoom: run it again with a smaller --cell-size.")
    if whole.field.physics is not ELASTICITY:
        raise InputError("A zoom finds a peak of stress, which conduction has not: give a test.")
    return mesh.scan_level_set


class Submodel(Analysis[LoadCase]):
    """The box of the voxels from `low` to `high` (x, y, z), which lies in that of `outer`."""

    tolerance = 1e-4
    peak: ZoomPeak  # for the report
    support_faces: Array  # booleans [2 * axis + side], once it has its load case

    def __init__(self, whole: Solution, outer: Field, low: Array, high: Array) -> None:
        scan, placement = _scan_of(whole), whole.field.placement
        values = scan.sample(*(scan.nodes(a)[1:-1][low[a] : high[a]] for a in range(3)))
        origin = placement.to_world((low + 0.5) * scan.voxel_size)
        part = Scan(values, scan.voxel_size, origin, placement.direction)
        solid = ScanSolid(part, threshold=0.0, level=0.0)
        self.whole, self.outer = whole, outer
        self._materials = replace(whole.field.materials.cropped(low, high), labels=())
        # For each face 2 * axis + side, whether it is one of the whole box too.
        self._is_shared = np.column_stack([low == 0, high == scan.image.shape[::-1]]).ravel()
        super().__init__(ScanDomain(solid), self._materials.materials[0])

    def materials(self) -> MaterialField:
        return self._materials

    def mesh(self, discretization: Discretization) -> MeshedDomain:
        meshed = discretization.mesh(self.domain, PieceRule())
        # The outer half voxel is flat, so a few elements there may lie outside the outer solid.
        return meshed.select(source_elements(self.outer, meshed) != NOWHERE)

    def _sources(self, meshed: MeshedDomain) -> Array:
        """Splitting or refining an element may leave a part of it just outside the outer solid."""
        outer, elements = self.outer, source_elements(self.outer, meshed)
        if (is_lost := elements == NOWHERE).any():
            assert isinstance(outer.mesh, ImmersedMesh)
            points = meshed.placement.to_world(meshed.elements.centroids[is_lost])
            elements[is_lost] = outer.mesh.nearest_elements(outer.placement.to_box(points))
        return elements

    def too_coarse(self, meshed: MeshedDomain) -> Array:
        """Where the outer grid is finer on the box's faces, so that its solution carries over."""
        elements, outer = meshed.elements, self.outer.mesh.grid
        sources = self.outer.cells[self._sources(meshed)]
        is_finer = (
            outer.widths(sources).prod(axis=1)
            < elements.grid.widths(elements.cells).prod(axis=1) / 3
        )
        return is_finer & (outer.levels_of(sources) > 0) & (elements.box_faces > 0)

    def load_cases(self, model: Model, operator: Operator) -> list[LoadCase]:
        """Inner faces follow the outer solution; shared ones keep the specimen's conditions."""
        report, size = self.whole.report, self.whole.field.mesh.grid.size
        faces, load = (
            np.repeat(~self._is_shared[:, None], 3, axis=1),
            np.zeros((len(model.space), 3)),
        )
        if isinstance(report, StandardTestReport):
            faces |= Plates(report.test, size, size / 2).constrained_faces
        elif isinstance(report, OwnLoadsReport):
            self._add_own_loads(model, report, faces, load)
        else:  # a homogenization's box is cut out of more of the same
            faces[:] = True
        self.support_faces = faces.any(axis=1) & self._is_shared
        if heat := self.outer.temperature_change:
            load += thermal_load(operator.volume, operator.terms, model.materials, heat).forces
        transfer = transfer_from(self.outer, self._sources(model.meshed), model.meshed, model.space)
        return [
            LoadCase(
                dirichlet=Dirichlet(faces),
                lifting=DirichletLifting(
                    operator.constraints.conforming(transfer @ self.outer.coefficients)
                ),
                load=load,
                temperature_change=heat,
                has_null_space=True,
                no_estimate_because="The boundary's values come from another grid",
            )
        ]

    def _add_own_loads(
        self, model: Model, report: OwnLoadsReport, faces: Array, load: Array
    ) -> None:
        if not (loads := report.loads):
            return
        if any(each.label for each in loads):
            raise InputError(
                "A result does not keep the label image of its loads, so it cannot zoom: choose "
                "the regions by face, box, sphere or plane, or give a smaller --cell-size."
            )
        is_real = np.append(self._is_shared, True)  # by a triangle's face; the last is IMMERSED
        for region in find_regions(model.meshed, loads, [None] * len(loads)):
            region = region._replace(
                triangles=region.triangles.select(is_real[region.triangles.faces])
            )
            if not region.load.prescribed:
                whole_area = report.regions[str(region.load.name)].area or 0.0
                load += external_forces(model.space, region, whole_area)
            elif len(region.partial_support.elements):
                raise InputError(
                    f"The support {region.load.name!r} lies in the zoom's box: zoom further from "
                    "it, or give a smaller --cell-size."
                )
            else:
                faces |= region.constrained_faces

    def report(self, solved: Solved[LoadCase], common: Report) -> ZoomReport:
        whole = self.whole.report
        own = {"format_version", "scanfem_version", "size", "solid_fraction", "seconds"}
        return ZoomReport(
            **common.model_dump(include=own | {"ranks", "dofs", "iterations", "residuals"}),
            settings=whole.settings,
            automatic_tolerance=whole.automatic_tolerance,
            value_unit=whole.value_unit,
            warnings=list(whole.warnings),
            statistics=survey(solved.field, solved.model.meshed.elements).statistics(),
            peak=self.peak,
        )
