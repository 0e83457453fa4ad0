"""From a CT scan to stresses, with no meshing.

Lengths are mm, forces N and stresses MPa. Arrays are indexed [z, y, x]; all else is x, y, z.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scanfem.base.errors import InputError, PictureError, ScanfemError, SolveError

if TYPE_CHECKING:
    from scanfem.api.calibration import calibrate
    from scanfem.api.generation import generate
    from scanfem.api.inputs import Load, Material, StandardTest
    from scanfem.api.problem import Problem
    from scanfem.api.result import Result, load
    from scanfem.api.simulation import draw_setup, homogenize, simulate
    from scanfem.api.solid import Solid, immerse, segment
    from scanfem.batch.run import run_batch
    from scanfem.geometry.shapes import Shape
    from scanfem.scan.read import read
    from scanfem.scan.scan import Scan

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Load",
    "Material",
    "PictureError",
    "Problem",
    "Result",
    "Scan",
    "ScanfemError",
    "Shape",
    "Solid",
    "SolveError",
    "StandardTest",
    "calibrate",
    "draw_setup",
    "generate",
    "homogenize",
    "immerse",
    "load",
    "read",
    "run_batch",
    "segment",
    "simulate",
]

# Loaded on first use, which keeps `import scanfem` and `scanfem --help` quick.
_HOMES = {
    "Load": "api.inputs",
    "Material": "api.inputs",
    "Problem": "api.problem",
    "Result": "api.result",
    "Scan": "scan.scan",
    "Shape": "geometry.shapes",
    "Solid": "api.solid",
    "StandardTest": "api.inputs",
    "calibrate": "api.calibration",
    "draw_setup": "api.simulation",
    "generate": "api.generation",
    "homogenize": "api.simulation",
    "immerse": "api.solid",
    "load": "api.result",
    "read": "scan.read",
    "run_batch": "batch.run",
    "segment": "api.solid",
    "simulate": "api.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'scanfem' has no attribute {name!r}")
    return getattr(import_module(f"scanfem.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
