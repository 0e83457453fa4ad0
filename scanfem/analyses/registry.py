"""The kinds of report that a stored result can have."""

from scanfem.analyses.bones.report import BoneTestReport
from scanfem.analyses.homogenization import ConductivityTensorReport, StiffnessTensorReport
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.report import Report
from scanfem.analyses.standard_test import StandardTestReport
from scanfem.analyses.zoom import ZoomReport

REPORTS: list[type[Report]] = [
    StandardTestReport,
    BoneTestReport,
    OwnLoadsReport,
    StiffnessTensorReport,
    ConductivityTensorReport,
    ZoomReport,
]
