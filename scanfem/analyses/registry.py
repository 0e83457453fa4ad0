"""The kinds of report that a stored result can have, and the analysis for each --physics."""

from scanfem.analyses.bones.report import BoneTestReport
from scanfem.analyses.homogenization.permeability import Permeability, PermeabilityReport
from scanfem.analyses.homogenization.stiffness import (
    PlaneStiffnessReport,
    StiffnessHomogenization,
    StiffnessTensorReport,
)
from scanfem.analyses.homogenization.tensor import Homogenization
from scanfem.analyses.homogenization.transport import (
    ConductionHomogenization,
    ConductivityTensorReport,
    DiffusionHomogenization,
    DiffusivityTensorReport,
)
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.report import Report
from scanfem.analyses.standard_test import StandardTestReport
from scanfem.analyses.zoom import ZoomReport

REPORTS: list[type[Report]] = [
    StandardTestReport,
    BoneTestReport,
    OwnLoadsReport,
    PlaneStiffnessReport,  # before the next, whose marker it has too
    StiffnessTensorReport,
    ConductivityTensorReport,
    DiffusivityTensorReport,
    PermeabilityReport,
    ZoomReport,
]
HOMOGENIZATIONS: dict[str, type[Homogenization | Permeability]] = {
    "elasticity": StiffnessHomogenization,
    "conduction": ConductionHomogenization,
    "diffusion": DiffusionHomogenization,
    "permeability": Permeability,
}
