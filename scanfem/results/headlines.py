"""The few results that most readers want, each with the doubt that touches it."""

from collections.abc import Iterator
from typing import NamedTuple

from scanfem.analyses.bones.report import BoneTestReport
from scanfem.analyses.homogenization.permeability import PermeabilityReport
from scanfem.analyses.homogenization.stiffness import PlaneStiffnessReport, StiffnessTensorReport
from scanfem.analyses.homogenization.transport import (
    ConductivityTensorReport,
    DiffusivityTensorReport,
)
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.report import Report, SpecimenReport
from scanfem.analyses.standard_test import StandardTestReport
from scanfem.analyses.zoom import ZoomReport
from scanfem.results.wording import percent, plus_minus, vector

MILLIDARCY = 9.869233e-16  # m^2
_WIDE = 0.05  # of an error bar
PEAKS = (
    "The 99th percentile is over the solid's volume. A hot spot is the value at one point of this "
    "grid, and a zoom converges it. The colour bar gives the extremes of the surface as drawn, "
    "which takes in the supports."
)


class Headline(NamedTuple):
    """All as text."""

    name: str
    number: str
    unit: str  # with any error bar
    doubt: str = ""


_Value = tuple[str, float | None, str, str]  # a headline with its number, if that is known


def headlines(report: Report) -> list[Headline]:
    """The first is the main result."""
    dropped = " ".join(text for text in report.warnings if text.startswith("Dropped "))
    values = [*_own(report), *_of_stress(report)]
    if isinstance(report, DiffusivityTensorReport | PermeabilityReport):
        porosity = (report.connected_porosity or 0) + (report.closed_porosity or 0)
        values.append(("Porosity", 100 * (report.mask_porosity or porosity), "%", dropped))
    else:
        values.append(("Solid fraction", 100 * report.solid_fraction, "%", dropped))
    return [
        Headline(name, f"{float(f'{value:.4g}'):.10g}", unit, doubt)
        for name, value, unit, doubt in values
        if value is not None
    ]


def bar_of(report: Report) -> str:
    """To follow a number and its unit; nothing if the method has no estimate."""
    return " " + plus_minus(report.error_estimate) if report.has_error_estimate else ""


def _of_grid(report: Report) -> str:
    if not report.has_error_estimate:
        return ""
    if report.error_estimate is None:
        return "It may be far off: give a smaller cell size, or an accuracy."
    return "The bar is wide: ask for an accuracy." if report.error_estimate > _WIDE else ""


def _own(report: Report) -> Iterator[_Value]:
    """The results of its kind of analysis."""

    def with_bar(name: str, value: float | None, unit: str) -> _Value:
        if not value:  # as along an axis that does not percolate
            return name, value, unit, ""
        return name, value, (unit + bar_of(report)).strip(), _of_grid(report)

    is_linear = not getattr(report, "load_curve", None)
    match report:
        case ZoomReport(peak=peak):
            doubt = f"It is a mean within {peak.radius:.2g} mm of {vector(peak.position)}."
            doubt += " Beside a support it may never converge." * peak.at_support
            yield "Peak von Mises stress", peak.von_mises, f"MPa {plus_minus(peak.error)}", doubt
        case StandardTestReport():
            turns = bool(report.test.angle)
            yield with_bar("Stiffness", report.stiffness, "N mm/rad" if turns else "N/mm")
            if report.stiffness is None:
                yield with_bar("Apparent modulus", report.apparent_modulus, "MPa")
            else:
                yield "Apparent modulus", report.apparent_modulus, "MPa", ""
            if is_linear:
                yield "Failure load", report.failure_load, "N mm" if turns else "N", ""
        case BoneTestReport():
            yield with_bar("Stiffness", report.stiffness, "N/mm")
            yield "Strength", report.strength, "N", ""
        case OwnLoadsReport():
            yield with_bar("Strain energy", report.strain_energy, "N mm")
            if is_linear:
                yield "Failure at", report.failure_factor, "times the load", ""
        case StiffnessTensorReport() | PlaneStiffnessReport():
            moduli = report.engineering_constants or {}
            is_held = report.settings.get("plane") == "strain"
            kind = "Plane-strain modulus" if is_held else "Young's modulus"
            for axis in "xyz":
                yield f"{kind} along {axis}", moduli.get(f"E_{axis}"), "MPa", _of_grid(report)
        case ConductivityTensorReport():
            for n, axis in enumerate("xyz"):
                yield with_bar(f"Conductivity along {axis}", report.conductivity_tensor[n][n], "")
        case DiffusivityTensorReport():
            factors = report.mask_formation_factor or report.formation_factor or ()
            for axis, factor in zip("xyz", factors, strict=True):
                yield with_bar(f"Formation factor along {axis}", factor, "")
        case PermeabilityReport():
            tensor = report.mask_permeability_tensor or report.permeability_tensor
            for n, axis in enumerate("xyz"):
                k = tensor[n][n]
                yield with_bar(f"Permeability along {axis}", k and k / MILLIDARCY, "mD")
    if isinstance(report, SpecimenReport) and not is_linear:
        unit, doubt = curve_units(report)[1], "No bar covers the curve: an accuracy checks it."
        if report.strength_change is not None:
            doubt = f"The last refinement moved it by {percent(report.strength_change)}."
        elif not report.has_error_estimate:
            doubt = ""
        doubt = ("It collapses. " * bool(report.collapsed) + doubt).strip()
        yield "Yield load", report.yield_load, unit, ""
        yield "Ultimate load", report.ultimate_load, unit, doubt


def _of_stress(report: Report) -> Iterator[_Value]:
    if stress := report.stress_statistics:
        yield "99th percentile of stress", stress.p99, "MPa", ""
    number, doubt = worst_hot_spot(report)
    if number and not isinstance(report, ZoomReport):
        spot = report.peaks[number - 1]
        unit = f"MPa {plus_minus(spot.error)}" if spot.error else "MPa"
        if spot.plastic_strain:  # the spots are then ranked by that
            yield "Plastic strain at the worst spot", 100 * spot.plastic_strain, "%", ""
        else:
            yield "Worst hot spot", spot.von_mises, unit, doubt


def worst_hot_spot(report: Report) -> tuple[int | None, str]:
    """The number of the worst that is not at a support, and a sentence on any worse one."""
    peaks = report.peaks
    number = next((n for n, spot in enumerate(peaks, 1) if not spot.at_support), None)
    if number in (None, 1) or peaks[0].plastic_strain:
        return number, ""
    return number, f"Beside a support it is {peaks[0].von_mises:.4g} MPa, and may never converge."


def curve_units(report: SpecimenReport) -> tuple[str, str]:
    """Of the load curve's displacement and load."""
    if isinstance(report, OwnLoadsReport):
        has_forces = any(load.is_force for load in report.loads)
        return ("N mm", "times the load") if has_forces else ("mm", "N")
    if report.settings["test"] == "symshear":
        return "mm/mm", "MPa"
    return ("rad", "N mm") if report.settings["angle"] else ("mm", "N")
