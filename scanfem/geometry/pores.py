"""The void of a domain, as a domain of its own. Later stages then call the pores its solid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scanfem.base.errors import InputError
from scanfem.geometry.domain import Domain, FormulaDomain, ScanDomain
from scanfem.geometry.mirroring import mirrored_solid
from scanfem.geometry.segmentation.plausibility import unit_warnings
from scanfem.geometry.segmentation.survey import volume_warnings
from scanfem.runtime.ranks import Ranks


@dataclass(frozen=True, eq=False)
class ScanPores(ScanDomain):
    """Inside any mask. Its settings are those of the solid round it."""

    @property
    def name(self) -> str:
        return "pore space"

    def split(self, ranks: Ranks) -> Domain:
        return ScanPores(self.solid.split(ranks))

    def mirrored(self, memory_limit: float | None) -> Domain:
        return ScanPores(mirrored_solid(self.solid, memory_limit))

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"invert": not self.solid.invert}

    def warnings(self, volume: float, thickness: float | None, modulus: float | None) -> list[str]:
        solid, edges = self.solid, self.solid.voxel_size
        blurred = volume_warnings(solid, volume / (edges[0] * edges[1] * edges[2]))
        size = np.multiply(edges, solid.scan.shape)
        warnings = [*solid.warnings, *unit_warnings(edges, size, None)]
        warnings += [text.replace("smooth solid", "smooth pore space") for text in blurred]
        if thickness and thickness < 2 * max(edges):
            warnings.append(
                f"The pores are on average {thickness / max(edges):.2g} voxels wide, or in radius, "
                "so the scan hardly resolves their throats. The error bar does not cover that."
            )
        return warnings


def pores_of(domain: Domain) -> Domain:
    """Of a scan or a formula."""
    if isinstance(domain, FormulaDomain):
        return replace(domain, formula=replace(domain.formula, shape=~domain.formula.shape))
    solid = domain.scan_solid("")
    if solid.labels == ():
        raise InputError("With the threshold none there are no pores: give another.")
    if solid.padding and not solid.region:
        raise InputError(
            "The scan has padding round its field of view, which would count as pores: --crop it "
            "to a box inside the specimen, or give a --mask."
        )
    return ScanPores(replace(solid, invert=not solid.invert))
