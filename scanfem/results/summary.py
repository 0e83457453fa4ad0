"""A report in a few lines, with units."""

from collections.abc import Iterable, Iterator, Sequence
from functools import singledispatch
from typing import Any

from scanfem.analyses.bones.report import FOR_RESEARCH, BoneTestReport
from scanfem.analyses.homogenization.permeability import PermeabilityReport
from scanfem.analyses.homogenization.stiffness import PlaneStiffnessReport, StiffnessTensorReport
from scanfem.analyses.homogenization.tensor import TensorReport
from scanfem.analyses.homogenization.transport import (
    ConductivityTensorReport,
    DiffusivityTensorReport,
)
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.report import Report, SpecimenReport
from scanfem.analyses.standard_test import StandardTestReport
from scanfem.analyses.zoom import ZoomReport
from scanfem.base.notebook import html_table
from scanfem.fields.records import ThresholdSensitivity
from scanfem.fields.transport import Entries, PoreRatings
from scanfem.results.headlines import MILLIDARCY, bar_of, curve_units, worst_hot_spot
from scanfem.results.wording import (
    Row,
    material_in_words,
    matrix,
    morphometry_rows,
    percent,
    plus_minus,
    product,
    solid_in_words,
    table,
    vector,
)

_CONDITIONS = {"pmubc": "mixed (PMUBC)", "kubc": "kinematic (KUBC)", "periodic": "periodic"}
_SMALL_CHANGE = 0.2


def summary(report: Report) -> str:
    """As plain text."""
    return table(summary_rows(report))


def summary_as_html(report: Report) -> str:
    """A table for notebooks, with the warnings first."""
    return html_table([*(("Warning", text) for text in report.warnings), *summary_rows(report)])


def summary_rows(report: Report) -> list[Row]:
    """Each a title and a text."""
    if isinstance(report, ZoomReport):  # its settings are not those of its own box
        return list(own_rows(report))
    rows = [*_specimen(report), *own_rows(report)]
    if isinstance(report, SpecimenReport) and report.morphometry:
        rows += morphometry_rows(report.morphometry)
    if changes := report.threshold_sensitivity:
        rows.append(("Threshold", _sensitivity(changes, report.value_unit)))
    return rows


def load_in_words(report: Report) -> str:
    """Of a standard or a ready test; else nothing."""
    return dict(own_rows(report)).get("Test", "")


@singledispatch
def own_rows(report: Report) -> Iterator[Row]:
    """The rows of one kind of report. By default each number that it adds to `Report`."""
    for name, value in report.given().items():
        if name not in Report.model_fields and isinstance(value, float | int):
            yield name.replace("_", " ").capitalize(), f"{value:.5g}"


def _strength(report: SpecimenReport) -> Iterator[Row]:
    if (curve := report.load_curve) is None:
        return
    unit = curve_units(report)[1]
    if isinstance(report, StandardTestReport | BoneTestReport):
        load = "not reached" if report.yield_load is None else f"{report.yield_load:.5g} {unit}"
        yield "Yield load", f"{load} (0.2 % offset)"
    end = "collapse" if report.collapsed else f"the largest of {len(curve.load) - 1} points"
    yield "Ultimate load", f"{report.ultimate_load:.5g} {unit} ({end})"
    yield "Yielded", f"{100 * (report.yielded_fraction or 0):.1f} % of the solid"
    if report.has_error_estimate:
        check = "this one grid does not check the rest: give an --accuracy"
        if report.strength_change is not None:
            check = f"the last refinement moved its end by {percent(report.strength_change)}"
        yield "Load curve", f"the +/- covers its initial slope alone;\n{check}"


def _specimen(report: Report) -> Iterator[Row]:
    settings = report.settings
    yield (
        "Specimen",
        f"{product(report.size)} mm" + (", mirrored" if settings.get("mirror") else ""),
    )
    if plane := settings.get("plane"):
        state = (
            "" if settings.get("physics", "elasticity") != "elasticity" else f", in plane {plane}"
        )
        yield "2-D image", f"one pixel thick{state}"
    rule = solid_in_words(settings, report.value_unit)
    yield "Solid fraction", f"{100 * report.solid_fraction:.2f} % of the box ({rule})"
    if report.mean_thickness is not None:
        yield (
            "Shape",
            f"mean thickness {report.mean_thickness:.3g} mm, surface density "
            f"{report.surface_density:.3g} /mm, "
            f"closed pores {100 * (report.closed_porosity or 0):.2f} %",
        )
    yield "Material", material_in_words(settings)
    steps = {
        "align": "aligned",
        "rotate": "turned by {rotate} degrees",
        "caps": "caps of {caps:g} mm",
    }
    if done := [text.format(**settings) for name, text in steps.items() if name in settings]:
        yield "Prepared", ", ".join(done) + "; the box is round the specimen as it was tested"
    if heat := settings.get("temperature_change"):
        yield "Temperature", f"changed by {heat:+g} K"
    cells = "one element for each voxel"
    if "cell_size" in settings:
        cells = f"cell size {settings['cell_size']:g} ({'mm' if 'box' in settings else 'voxels'})"
        if finest := report.finest_cell_size:
            cells += f", refined locally to {finest:g}"
        if settings["degree"] != 2:
            cells += f", degree {settings['degree']}"
    yield "Model", f"{cells}, {report.dofs:,} unknowns, {report.iterations} solver steps"


@own_rows.register
def _standard_test(report: StandardTestReport) -> Iterator[Row]:
    settings = report.settings
    turns = settings["strain"] is None
    if turns:
        amount = f"angle {settings['angle']:g} degrees"
    else:
        amount = f"strain {100 * settings['strain']:g} %"
    yield "Test", f"{settings['test']} along {settings['axis']}, {amount}"
    scale = 0.0
    if turns:
        if report.torque is None:
            raise ValueError("'torque' is missing")
        yield "Torque", f"{vector(report.torque)} N mm, about {vector(report.center or ())} mm"
        scale = max(map(abs, report.torque)) / max(report.size)
    if settings["test"] != "symshear":
        yield "Reaction force", f"{vector(report.reaction_force, scale)} N"
        yield (
            "Stiffness",
            f"{report.stiffness:.5g} {'N mm/rad' if turns else 'N/mm'}{bar_of(report)}",
        )
    if report.apparent_modulus is not None or not (turns or report.setup):
        kind = " in shear" if "shear" in settings["test"] else ""
        bar = bar_of(report) if report.stiffness is None else ""
        modulus = f"{report.apparent_modulus:.5g} MPa{kind}{bar}"
        yield "Apparent modulus", f"{modulus}, over the box's whole section"
    if report.mask_solid_fraction is not None:
        text = f"{100 * report.mask_solid_fraction:.2f} % solid"
        if not turns:
            modulus = f"{report.mask_apparent_modulus:.5g} MPa"
            text += f"; apparent modulus {modulus}, over the mask's mean section"
        yield "In the mask", text
    load = report.failure_load
    yield from _stresses(report, None if load is None else f"{load:.4g} {'N mm' if turns else 'N'}")
    if limit := report.stiffness_extrapolated:
        yield "Grid error", f"{bar_of(report).strip()}; finer grids tend to about {limit:.4g}"


@own_rows.register
def _own_loads(report: OwnLoadsReport) -> Iterator[Row]:
    regions = report.regions.values()
    largest_force = max(abs(part) for region in regions for part in region.force) if regions else 0
    largest_move = (
        max(abs(part) for region in regions for part in region.displacement or [0])
        if regions
        else 0
    )
    for name, region in report.regions.items():
        text = f"{name!r}: force {vector(region.force, 100 * largest_force)} N"
        if region.displacement:
            text += f", mean displacement {vector(region.displacement, 100 * largest_move)} mm"
        yield "Region", text
    yield "Strain energy", f"{report.strain_energy:.5g} N mm{bar_of(report)}"
    yield from _stresses(report, None)


@own_rows.register
def _bone_test(report: BoneTestReport) -> Iterator[Row]:
    settings = report.settings
    length = (
        f"{report.height:.4g} mm between the caps' faces, strain {100 * settings['strain']:g} %"
    )
    if report.applied_force is not None:
        length = (
            f"span {report.height:.4g} mm; the fields are those at {report.applied_force:.4g} N"
        )
    yield "Test", f"{settings['test']} along {settings['axis']}, {length}"
    yield "Stiffness", f"{report.stiffness:.5g} N/mm{bar_of(report)}"
    if report.strength is not None:
        yield "Strength", f"{report.strength:.4g} N ({report.strength_criterion})"
    yield from (row for row in _stresses(report, None) if row[0] != "Failure load")
    yield "Note", FOR_RESEARCH


def _stresses(report: SpecimenReport, failure_load: str | None) -> Iterator[Row]:
    yield from _strength(report)
    if stress := report.stress_statistics:
        text = f"mean {stress.mean:.4g} MPa, 99th percentile {stress.p99:.4g} MPa"
        yield "Von Mises stress", text
    number, doubt = worst_hot_spot(report)
    if number:
        spot = report.peaks[number - 1]
        text = f"{spot.von_mises:.4g} MPa" + (" " + plus_minus(spot.error) if spot.error else "")
        if spot.plastic_strain:
            text += f", plastic strain {percent(spot.plastic_strain)}"
        text += f" at {vector(spot.position)} mm (number {number})"
        yield "Worst hot spot", f"{text}\n{doubt}".strip()
    if report.failure_factor is not None:
        load = failure_load or f"{report.failure_factor:.4g} times the applied load"
        volume, strain = (100 * report.settings[f"critical_{n}"] for n in ("volume", "strain"))
        criterion = "Pistoia, from the linear solution" if report.load_curve else "Pistoia"
        criterion += f": {volume:g} % of the solid above {strain:g} % strain"
        yield "Failure load", f"{load} ({criterion})"
    for label, shares in (report.phases or {}).items():
        parts = (
            f"{100 * share:.1f} % of the {name.removesuffix('_share')}"
            for name, share in shares.given().items()
            if name.endswith("_share")
        )
        ends = ""
        if shares.load_share_near is not None and shares.load_share_far is not None:
            near, far = 100 * shares.load_share_near, 100 * shares.load_share_far
            ends = f" ({near:.1f} % at the near plate, {far:.1f} % at the far one)"
        yield f"Label {label}", ", ".join(parts) + ends


def _sensitivity(changes: ThresholdSensitivity, unit: str | None) -> str:
    rates = {
        "stiffness": changes.stiffness,
        "diagonal up to": max(changes.tensor_diagonal or (), key=abs, default=None),
        "solid fraction": changes.solid_fraction,
    }
    known = {name: rate for name, rate in rates.items() if rate is not None}
    # The rates hold for small changes, and a scan of floats may span less than one level.
    step, largest = 1.0, max(map(abs, known.values()))
    while step * largest > _SMALL_CHANGE:
        step /= 10
    parts = ", ".join(f"{name} {percent(step * rate, '+')}" for name, rate in known.items())
    return (
        f"{step:g} {unit or 'grey level'} more changes {parts}\n"
        "(a doubt of its own: the +/- above is the grid's error alone)"
    )


@own_rows.register
def _zoom(report: ZoomReport) -> Iterator[Row]:
    peak = report.peak
    yield "Zoom", f"{product(report.size)} mm, {report.dofs:,} unknowns"
    yield "Material", material_in_words(report.settings)
    yield "Peak von Mises", f"{peak.von_mises:.4g} MPa {plus_minus(peak.error)}"
    yield "Position", f"{vector(peak.position)} mm; the mean within {peak.radius:.3g} mm"
    if peak.at_support:
        yield "Doubt", "it lies beside a support, where the stress may never converge"
    principal = f"{peak.max_principal_stress:.4g} and {peak.min_principal_stress:.4g} MPa"
    yield "Principal stress", f"{principal} there"
    steps = (f"{step.von_mises:.4g} MPa at {step.cell_size:g}" for step in peak.steps)
    yield "By cell size", ", ".join(steps) + " voxels"


def _tensor_rows(report: TensorReport, rows: Iterable[Row]) -> Iterator[Row]:
    conditions = _CONDITIONS[report.settings["bc"]]
    if report.settings["bc"] == "pmubc" and isinstance(report, PermeabilityReport):
        conditions = "a pressure drop, with sealed sides"
    if report.settings["bc"] == "pmubc" and not report.settings.get("axis"):
        change = f"{100 * report.asymmetry:.2f} %"
        conditions += f"; the tensor was symmetrised, which changed it by {change}"
    yield "Conditions", conditions
    yield from rows
    if report.has_error_estimate:
        yield "Grid error", f"{plus_minus(report.tensor_error)} in the tensor's diagonal"


def _porosity(report: TensorReport) -> Row:
    shares = (100 * (share or 0) for share in (report.connected_porosity, report.closed_porosity))
    text = "{:.2f} % of the box is open, and {:.2f} % closed".format(*shares)
    if report.mask_porosity:
        text = f"{100 * report.mask_porosity:.2f} % of the mask; {text}"
    return "Porosity", text


def _ratings(ratings: PoreRatings, solved: list[str]) -> Iterator[Row]:
    def along(values: Entries) -> str:
        known = {a: value for a, value in zip("xyz", values, strict=True) if a in solved}
        return ", ".join(f"{a} {v:.4g}" if v else f"{a} infinite" for a, v in known.items())

    if ratings.formation_factor and ratings.tortuosity:
        text = along(ratings.formation_factor)
        if ratings.mask_formation_factor:
            text = f"{along(ratings.mask_formation_factor)} in the mask; of the whole box {text}"
        yield "Formation factor", text
        yield "Tortuosity", along(ratings.tortuosity)


@own_rows.register
def _conductivity(report: ConductivityTensorReport) -> Iterator[Row]:
    tensor = matrix(report.conductivity_tensor, report.tensor_order)
    return _tensor_rows(report, [("Conductivity", tensor), *_ratings(report, report.solved_cases)])


@own_rows.register
def _diffusivity(report: DiffusivityTensorReport) -> Iterator[Row]:
    tensor = "Diffusivity", matrix(report.diffusivity_tensor, report.tensor_order)
    return _tensor_rows(report, [_porosity(report), *_ratings(report, report.solved_cases), tensor])


@own_rows.register
def _permeability(report: PermeabilityReport) -> Iterator[Row]:
    rows, order = [_porosity(report)], report.tensor_order
    tensor = report.mask_permeability_tensor or report.permeability_tensor
    section = "the mask's mean section" if report.mask_permeability_tensor else "the box's section"
    known = {a: k for n, a in enumerate(order) if (k := tensor[n][n]) is not None}
    along = ", ".join(f"{axis} {k:.4g}" for axis, k in known.items())
    rows.append(("Permeability", f"{along} m^2{bar_of(report)}, over {section}"))
    return _tensor_rows(report, [*rows, ("In millidarcy", matrix(tensor, order, MILLIDARCY))])


@own_rows.register
def _stiffness(report: StiffnessTensorReport) -> Iterator[Row]:
    rows = [("Stiffness, MPa", matrix(report.stiffness_tensor, report.tensor_order))]
    if constants := report.engineering_constants:
        axes = ", ".join(
            "(" + ", ".join(f"{c:z.2f}" for c in axis) + ")" for axis in report.orthotropic_axes
        )
        along = _named(report.orthotropic_constants or {}, ("E_1", "E_2", "E_3"))
        misfit = f"misfit {100 * report.orthotropy_error:.1f} %"
        hill = (report.isotropic_moduli or {})["hill"]
        isotropic = (
            f"E = {hill.youngs_modulus:.5g}, K = {hill.bulk_modulus:.5g}, "
            f"G = {hill.shear_modulus:.5g} MPa; anisotropy index {report.anisotropy:.3f}"
        )
        rows += [
            ("Young's moduli", _named(constants, ("E_x", "E_y", "E_z")) + " MPa"),
            ("Shear moduli", _named(constants, ("G_yz", "G_zx", "G_xy")) + " MPa"),
            ("Poisson ratios", _named(constants, ("nu_yz", "nu_zx", "nu_xy"), 3)),
            ("Orthotropic fit", f"{along} MPa, along\n{axes}; {misfit}"),
            ("Isotropic (Hill)", isotropic),
        ]
    six = {"Biot's tensor": report.biot_tensor, "Expansion, 1/K": report.expansion_tensor}
    rows += [(name, vector(values, 10 * max(values))) for name, values in six.items() if values]
    if wet := report.saturated_moduli:
        rows.append(("Saturated", f"K = {wet['bulk']:.5g}, G = {wet['shear']:.5g} MPa (Gassmann)"))
    if speeds := report.wave_speeds:
        state = f"with a fluid of {report.settings['fluid_density']:g} g/cm^3" if wet else "dry"
        rows.append(("Wave speeds", f"P {speeds['p']:.4g}, S {speeds['s']:.4g} m/s, {state}"))
    return _tensor_rows(report, rows)


@own_rows.register
def _plane_stiffness(report: PlaneStiffnessReport) -> Iterator[Row]:
    rows = [("Stiffness, MPa", matrix(report.stiffness_tensor, report.tensor_order))]
    if constants := report.engineering_constants:
        moduli = _named(constants, ("E_x", "E_y", "G_xy"))
        rows.append(("Moduli", f"{moduli} MPa, in plane {report.plane}"))
        rows.append(("Poisson ratios", _named(constants, ("nu_xy", "nu_yx"), 3)))
    return _tensor_rows(report, rows)


def _named(values: dict[str, Any], names: Sequence[str], digits: int = 5) -> str:
    return ", ".join(f"{name} = {values[name]:z.{digits}g}" for name in names)
