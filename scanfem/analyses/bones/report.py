"""What the ready tests report."""

from typing import Any

from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.base.load_settings import OwnLoad

FOR_RESEARCH = "For research, not for diagnosis."


class BoneTestReport(OwnLoadsReport):
    """The stiffness is in N/mm, and the strength in N."""

    marker = "strength_criterion"

    stiffness: float
    stiffness_extrapolated: float | None = None
    strength: float | None = None
    strength_criterion: str
    height: float  # between the caps' faces, or the span
    applied_force: float | None = None  # in bending, that of the fields
    supports: list[dict[str, Any]]  # as own loads, without their labels

    @property
    def loads(self) -> list[OwnLoad]:
        return [OwnLoad.checked(load) for load in self.supports]
