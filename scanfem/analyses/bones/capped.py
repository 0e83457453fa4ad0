"""The vertebra and the sideways fall: a bone that is aligned, and pressed between two caps."""

from abc import abstractmethod
from typing import Any

import numpy as np

from scanfem.analyses.analysis import Solved
from scanfem.analyses.bones.report import BoneTestReport
from scanfem.analyses.own_loads import OwnLoadCase, OwnLoadsAnalysis
from scanfem.analyses.report import Report
from scanfem.base.errors import InputError
from scanfem.base.groups import unused
from scanfem.base.labels import format_labels
from scanfem.base.load_settings import LoadSettings, OwnLoad, SpecimenSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.geometry.domain import Domain
from scanfem.geometry.preparation.alignment import end_plate_normal
from scanfem.geometry.preparation.femur import femur_of
from scanfem.geometry.preparation.prepared import (
    Caps,
    PreparedDomain,
    Specimen,
    prepared,
    with_notes,
)
from scanfem.geometry.preparation.shape import VoxelShape, frame_with, unit
from scanfem.geometry.segmentation.threshold import has_label
from scanfem.materials.material import Material
from scanfem.runtime.kernels import Array

_CAPS = 6.0  # mm past the bone
_CRAWFORD = 0.0068  # the strain at which a linear vertebra fails
_ADDUCTION = np.radians(20)  # of the shaft against the ground, as in Ogo's model
_OFFSET = 0.002


class CappedBone(OwnLoadsAnalysis):
    """Its last load moves the far cap."""

    default_accuracy = 0.05  # the laws from density are far less sure than that
    default_strain: float
    own_settings: tuple[str, ...] = ()

    def __init__(
        self,
        domain: Domain,
        material: MaterialSettings | Material,
        test: LoadSettings,
        given: SpecimenSettings,
    ) -> None:
        self.axis, self.test = (
            "xyz".index(test.axis),
            test.with_defaults({"strain": self.default_strain}),
        )
        given = given._replace(preparation=given.preparation.with_defaults({"caps": _CAPS}))
        if given.preparation.align or given.preparation.rotate:
            raise InputError(
                f"The {test.test} test aligns the bone itself: leave out --align and --rotate."
            )
        specimen = Specimen.of(domain, is_one_piece=True)
        domain, supports = self._prepared(specimen, given)
        assert domain.caps is not None and self.test.strain is not None
        layers = np.flatnonzero(np.moveaxis(domain.caps, 2 - self.axis, 0).any(axis=(1, 2)))
        edge = domain.regridding.edges[self.axis]
        idle = test.model_dump(exclude_defaults=True).keys() - {
            "test",
            "axis",
            "strain",
            *self.own_settings,
        }
        domain = with_notes(domain, unused(sorted(idle), f"the {test.test} test"))
        if self.test.strain > 0:
            doubt = "The strain pulls the bone, but the test's criterion is one of compression"
            domain = with_notes(domain, [f"{doubt}: give a negative --strain."])
        self.height = float((layers[-1] + 1 - layers[0]) * edge)
        if 4 * (given.preparation.caps or 0) > self.height:
            domain = with_notes(
                domain,
                [
                    "The caps are longer than the bone, so they rule the stiffness: give thinner "
                    "--caps."
                ],
            )
        near = self._on_cap(domain, (layers[0] + 0.3) * edge, -1) | supports[0]
        far = self._on_cap(domain, (layers[-1] + 0.7) * edge, 1) | supports[-1]
        far["move"] = {test.axis: self.test.strain * self.height}
        loads = [OwnLoad.checked(each) for each in (near, *supports[1:-1], far)]
        labelled: list[Any] = [domain.caps == 1, *[None] * len(supports[1:-1]), domain.caps == 2]
        super().__init__(domain, material, loads, labelled, given)

    def _on_cap(self, domain: PreparedDomain, height: float, side: int) -> dict[str, Any]:
        along = np.eye(3)[self.axis]
        return {"plane": _plane(domain, height * along, side * along)}

    @abstractmethod
    def _prepared(
        self, specimen: Specimen, given: SpecimenSettings
    ) -> tuple[PreparedDomain, list[dict[str, Any]]]:
        """With the keywords of its loads: the near cap's, any others, and the far cap's."""

    @abstractmethod
    def _linear_strength(
        self, stiffness: float, failure_factor: float | None
    ) -> tuple[float | None, str]:
        """In N, and its criterion in words."""

    @property
    def _travel(self) -> float:
        return (self.test.strain or 0) * self.height

    @property
    def yield_offset(self) -> float:
        return _OFFSET / abs(self.test.strain or 1)

    def settings(self) -> dict[str, Any]:
        own = self.test.model_dump(
            mode="json", include={"test", "axis", "strain", "body_labels"}, exclude_none=True
        )
        return own | {name: value for name, value in super().settings().items() if name != "loads"}

    def stiffness(self, solved: Solved[OwnLoadCase]) -> float:
        return abs(solved.cases[0].case.linear_work) / self._travel**2

    def report(self, solved: Solved[OwnLoadCase], common: Report) -> BoneTestReport:
        own, stiffness, error = (
            super().report(solved, common),
            self.stiffness(solved),
            solved.cases[0].error,
        )
        strength, criterion = self._linear_strength(stiffness, own.failure_factor)
        if own.load_curve:
            strength, criterion = (
                abs(own.load_curve.load[-1]),
                f"the reaction at {100 * abs(self.test.strain or 0):g} %",
            )
        values = own.given()
        if error and error.likely:
            values["stiffness_extrapolated"] = stiffness / (1 + error.likely)
        return BoneTestReport(
            **values,
            stiffness=stiffness,
            strength=strength,
            strength_criterion=criterion,
            height=self.height,
            supports=[load.model_dump(mode="json", exclude_none=True) for load in self.loads],
        )


def _plane(domain: Domain, point: Array, normal: Array) -> dict[str, Any]:
    """In the world, from the box's coordinates."""
    return {
        "point": domain.placement.to_world(point),
        "normal": domain.placement.direction @ normal,
    }


def _one_bone(shape: VoxelShape, name: str, option: str) -> VoxelShape:
    piece, share = shape.largest_piece()
    if share < 0.8:
        raise InputError(
            f"The {name} is in several pieces, as if of several bones: choose one with {option}."
        )
    return piece


class Vertebra(CappedBone):
    """Only the body is capped. The lower cap is held, and the upper one may slide."""

    default_strain, own_settings = -0.02, ("body_labels",)

    def _prepared(
        self, specimen: Specimen, given: SpecimenSettings
    ) -> tuple[PreparedDomain, list[dict[str, Any]]]:
        body = _one_bone(self._body(specimen), "vertebral body", "--mask-labels and --body-labels")
        rest, towards_arch = (
            VoxelShape(specimen.contour.voxels & ~body.voxels, body.edges).coarse.points,
            None,
        )
        if len(rest) > 0.1 * len(body.coarse.points):
            towards_arch = unit(rest.mean(axis=0) - body.coarse.points.mean(axis=0))
        direction, notes = end_plate_normal(body, towards_arch)
        if _convexity(body) < 0.7:
            notes.append(
                "The body seems to include the arch, which would be capped too: name it with "
                "--body-labels."
            )
        if body.is_at_border(body.surface).mean() > 0.02:
            notes.append(
                "The scan's border cuts the vertebral body, so its stiffness and strength may be "
                "far off."
            )
        axes = frame_with(direction, self.axis)
        height = np.ptp(body.surface @ direction)
        assert given.preparation.caps
        domain = prepared(
            specimen, axes, self.axis, Caps(given.preparation.caps, height / 5, body.voxels)
        )
        return with_notes(domain, notes), [
            {"name": "lower cap", "hold": "xyz"},
            {"name": "upper cap"},
        ]

    def _body(self, specimen: Specimen) -> VoxelShape:
        if not (labels := self.test.body_labels):
            return specimen.contour
        solid = specimen.domain.scan_solid("")
        values = solid.scan.array if solid.region is None else solid.region.values
        if values is None:
            raise InputError("The mask has one label only: leave out --body-labels.")
        if not (voxels := has_label(values, labels) & specimen.contour.voxels).any():
            raise InputError(
                f"The bone has no voxel of the body's labels {format_labels(labels)}: choose among "
                "those of the --mask."
            )
        return VoxelShape(voxels, specimen.contour.edges)

    def _linear_strength(self, stiffness: float, failure_factor: float | None) -> tuple[float, str]:
        return (
            _CRAWFORD * stiffness * self.height,
            "Crawford: 0.68 % of the height, times the stiffness",
        )


def _convexity(shape: VoxelShape) -> float:
    from scipy.spatial import ConvexHull

    coarse = shape.coarse
    return (
        len(coarse.points)
        * coarse.edges.prod()
        / ConvexHull(coarse.surface, qhull_options="QJ").volume
    )


class SidewaysFall(CappedBone):
    """The neck lies in the plane of the shaft and the load, so left and right are alike."""

    default_strain = -0.04

    def _prepared(
        self, specimen: Specimen, given: SpecimenSettings
    ) -> tuple[PreparedDomain, list[dict[str, Any]]]:
        femur = femur_of(_one_bone(specimen.contour, "femur", "--mask-labels"))
        upward = np.cos(_ADDUCTION) * femur.medial + np.sin(_ADDUCTION) * femur.distal
        axes = frame_with(upward, self.axis, -femur.distal)
        assert given.preparation.caps
        domain = prepared(specimen, axes, self.axis, Caps(given.preparation.caps, femur.radius / 4))
        grid, name, notes = domain.regridding, self.test.axis, femur.warnings
        assert domain.caps is not None
        on_head = VoxelShape(domain.caps == 2, grid.edges).points - grid.to_new(femur.head)
        if np.linalg.norm(np.delete(on_head.mean(axis=0), self.axis)) > femur.radius / 2:
            raise InputError(
                "The shaft would touch the upper plate before the femoral head does: --crop it to "
                "some 5 cm below the lesser trochanter."
            )
        inside = grid.to_new(femur.cut_point - 1.5 * grid.edges.max() * femur.cut_normal)
        shaft = {
            "name": "shaft",
            "hold": "xyz".replace(name, ""),
            "plane": _plane(domain, inside, femur.cut_normal @ grid.axes),
        }
        return with_notes(domain, notes), [
            {"name": "trochanter", "hold": name},
            shaft,
            {"name": "head"},
        ]

    def _linear_strength(
        self, stiffness: float, failure_factor: float | None
    ) -> tuple[float | None, str]:
        return failure_factor and failure_factor * stiffness * abs(
            self._travel
        ), "Pistoia, over the bone alone"
