"""What the standard tests and users' own loads share: one specimen under one load."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scanfem.analyses.analysis import Analysis, Case, Solved
from scanfem.base.errors import InputError
from scanfem.base.groups import unused
from scanfem.base.load_settings import SpecimenSettings
from scanfem.base.material_settings import MaterialSettings
from scanfem.fields.hot_spots import hot_spots
from scanfem.fields.statistics import Survey, survey
from scanfem.geometry.domain import Domain
from scanfem.geometry.morphometry.measures import bone_measures, section_measures
from scanfem.geometry.preparation.prepared import PreparedDomain
from scanfem.materials.material import Material
from scanfem.runtime.kernels import Array

_LARGE_PLASTIC_STRAIN = 0.2


class Surveyed(NamedTuple):
    """A solved specimen."""

    linear: Survey  # of the first load case, with no yield
    results: dict[str, Any]  # for a `SpecimenReport`, of the field that is kept


class SpecimenAnalysis(Analysis[Case]):
    """Its report is a `SpecimenReport`."""

    axis = 2  # along which it is loaded

    def __init__(
        self, domain: Domain, material: MaterialSettings | Material, given: SpecimenSettings
    ) -> None:
        super().__init__(domain, material)
        self.given, self.failure, self.path = given, given.failure, given.path
        self.heat = given.path.temperature_change or 0.0
        if self.heat and given.preparation.caps:
            raise InputError(
                "Caps take no thermal strain: leave out --temperature-change, or them."
            )
        if given.preparation.morphometry and domain.ranks.count > 1:
            raise InputError("Morphometry runs in one process only: leave it out, or --mpi.")
        phases = material.by_phase if isinstance(material, MaterialSettings) else []
        self.yields, self._expands = (
            any(getattr(p, n) for p in phases) for n in ("limits", "expansion")
        )
        if domain.plane and (self.heat or self.yields):
            option = "--temperature-change" if self.heat else "the yield limit"
            raise InputError(f"A 2-D image takes no thermal or plastic strain: leave out {option}.")
        if self.heat and self.yields:
            raise InputError(
                "Plasticity takes no thermal strain: leave out --temperature-change, or the yield "
                "limit."
            )
        expansions = [each.expansion or () for each in phases]
        if self.heat and not (all(expansions) and any(map(any, expansions))):
            raise InputError(
                "A change of temperature needs an expansion for every material: give --expansion, "
                "like 1.2e-5, or 0 for a phase that has none, if another has one."
            )

    def settings(self) -> dict[str, Any]:
        return self.given.dump()

    @property
    def shows_setup(self) -> bool:
        """Whether its report draws the set-up, which is then not the scan's own."""
        return isinstance(self.domain, PreparedDomain)

    @property
    def measures(self) -> dict[str, float | None]:
        """The morphometry of the scan as it was given; its sections are those of the test."""
        domain = self.domain.source if isinstance(self.domain, PreparedDomain) else self.domain
        solid = domain.scan_solid("A formula has no voxels to measure: leave out morphometry.")
        measures = bone_measures(solid, self.axis)
        if isinstance(turned := self.domain, PreparedDomain):
            shares = turned.bone_shares
            areas = np.moveaxis(shares, 2 - self.axis, 0).sum(axis=(1, 2))
            shares = shares.compress(areas > 0.5 * np.median(areas[areas > 0]), 2 - self.axis)
            measures |= section_measures(shares, turned.regridding.edges, self.axis)
        return measures

    def surveyed(
        self,
        solved: Solved[Case],
        support_faces: Sequence[int] = (),
        support_points: Array | None = None,
        virtual_strain: Array | None = None,
        axis: int | None = None,
    ) -> Surveyed:
        """The supports are as `hot_spots` takes them, and the strain as `Survey.phases` does."""
        field, elements, path = solved.field, solved.model.meshed.elements, solved.path
        linear = kept = survey(field, elements, axis)
        if path or len(solved.cases) > 1:
            linear = survey(solved.field_of(solved.cases[0]), elements)
        results: dict[str, Any] = {
            "statistics": kept.statistics(),
            "hot_spots": hot_spots(field, kept.peaks, support_faces, support_points),
            "phases": kept.phases(field.materials.labels, None if self.heat else virtual_strain),
            # A multiple of the load is none of the temperature.
            "failure_factor": None if self.heat else linear.failure_factor(self.failure),
        }
        if self.shows_setup:
            results["setup"] = self.setup(solved.model.meshed)
        if self.given.preparation.morphometry:
            results["morphometry"] = self.measures
        return Surveyed(linear, results | (path.results if path else {}))

    def warnings(self, results: dict[str, Any]) -> list[str]:
        """Of the settings that all such analyses have, and of `Surveyed.results`."""
        warnings = unused(
            ["increments"] * bool(self.path.increments and not self.yields), "a linear run"
        )
        if self._expands and self.path.temperature_change is None:
            warnings += unused(["expansion"], "a run with no --temperature-change")
        if results.get("collapsed"):
            warnings.append(
                "The load is beyond collapse: the solid bears "
                f"{100 * results['ultimate_load']:.4g} % "
                "of it. The forces and the fields are those of that last state."
            )
        plastic = results["statistics"].get("plastic_strain")
        if plastic and plastic.p99 > _LARGE_PLASTIC_STRAIN:
            warnings.append(
                f"The plastic strain reaches {100 * np.round(plastic.p99, 2):g} % in a hundredth "
                "of "
                "the solid. That is no small strain, so a real specimen has changed its shape or "
                "broken."
            )
        return warnings
