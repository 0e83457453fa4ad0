"""Reads result.json as a typed report, and checks what its readers rely on."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from scanfem.analyses.bones.report import BoneTestReport
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.registry import REPORTS
from scanfem.analyses.report import Report
from scanfem.base.errors import InputError
from scanfem.base.load_settings import LoadSettings, OwnLoad
from scanfem.results.headlines import headlines
from scanfem.results.methods_text import methods_text
from scanfem.results.summary import summary

Positive = Annotated[float, Field(gt=0)]
# A key that some results lack. Unless its type admits None, it is never null.
_OPTIONAL: Any = None


class _Settings(BaseModel):
    """Keys that it does not name may hold anything."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    scan: str | None = None
    voxel_size: Annotated[list[Positive], Field(min_length=3, max_length=3)] = _OPTIONAL
    threshold: float | str | None = None
    smooth: float = _OPTIONAL
    invert: bool = _OPTIONAL
    youngs_modulus: float = _OPTIONAL
    poisson_ratio: float = _OPTIONAL
    phase: list[str] = _OPTIONAL
    strain: float | None = None
    angle: float | None = None
    loads: list[dict[str, Any]] = _OPTIONAL
    mirror: bool = _OPTIONAL
    method: str
    cell_size: Positive = _OPTIONAL
    degree: int = _OPTIONAL


def report_from(content: dict[str, Any]) -> Report:
    """If it is damaged, raises ValueError or the error that a reader would meet later."""
    kinds = [kind for kind in REPORTS if kind.marker in content]
    if not kinds:
        raise ValueError(f"none of {', '.join(kind.marker for kind in REPORTS)} is there")
    report = _validated(kinds[0], content, "")
    _validated(_Settings, report.settings, "settings.")
    _check_loads(report)
    for reader in (summary, headlines, methods_text):  # they know which settings each one needs
        reader(report)
    return report


def _validated(model: type[BaseModel], content: dict[str, Any], prefix: str) -> Any:
    try:
        return model.model_validate(content)
    except ValidationError as errors:
        first = errors.errors()[0]
        fault = "is missing" if first["type"] == "missing" else "has a wrong type or value"
        raise ValueError(f"{prefix + '.'.join(map(str, first['loc']))!r} {fault}") from None


def _check_loads(report: Report) -> None:
    try:
        if "test" in report.settings:
            LoadSettings.picked(report.settings)
        names = {OwnLoad.checked(load).name for load in report.settings.get("loads", ())}
        names |= (
            {load.name for load in report.loads} if isinstance(report, BoneTestReport) else set()
        )
    except InputError as error:
        raise ValueError(str(error).partition(":")[0]) from None
    if not isinstance(report, OwnLoadsReport):
        return
    if names != set(report.regions):
        raise ValueError("'regions' and 'loads' have different names")
    for name, region in report.regions.items():
        if (region.displacement is None) != (region.area is None):
            raise ValueError(f"the area or the displacement of {name!r} is missing")
