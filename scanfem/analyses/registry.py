"""The kinds of report that a stored result can have, and the analysis for each --physics."""

from scanfem.analyses.bones.report import BoneTestReport
from scanfem.analyses.homogenization import Homogenization, StiffnessTensorReport
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.permeability import Permeability, PermeabilityReport
from scanfem.analyses.report import Report
from scanfem.analyses.standard_test import StandardTestReport
from scanfem.analyses.transport import (
    ConductionHomogenization,
    ConductivityTensorReport,
    DiffusionHomogenization,
    DiffusivityTensorReport,
)
from scanfem.analyses.zoom import ZoomReport

REPORTS: list[type[Report]] = [
    StandardTestReport,
    BoneTestReport,
    OwnLoadsReport,
    StiffnessTensorReport,
    ConductivityTensorReport,
    DiffusivityTensorReport,
    PermeabilityReport,
    ZoomReport,
]
HOMOGENIZATIONS: dict[str, type[Homogenization | Permeability]] = {
    "elasticity": Homogenization,
    "conduction": ConductionHomogenization,
    "diffusion": DiffusionHomogenization,
    "permeability": Permeability,
}
