"""A paragraph on how a result was found, which users can adapt for a paper."""

from collections.abc import Iterator
from typing import Any

from scanfem.analyses.report import Report
from scanfem.analyses.zoom import ZoomReport
from scanfem.results.wording import OF_PORES, material_in_words, percent, product

_SOURCES = {
    "(de Prenter et al. 2023)": "de Prenter F, Verhoosel C, van Brummelen H, Larson M, Badia S. "
    "Stability and conditioning of immersed finite element methods: analysis and remedies. "
    "Arch Comput Methods Eng 30, 3617-3656 (2023). doi:10.1007/s11831-023-09913-0",
    "(Crawford et al. 2003)": "Crawford RP, Cann CE, Keaveny TM. Finite element models predict in "
    "vitro vertebral body compressive strength better than quantitative computed tomography. "
    "Bone 33, 744-750 (2003). doi:10.1016/S8756-3282(03)00210-2",
    "(Pahr and Zysset 2008)": "Pahr DH, Zysset PK. Influence of boundary conditions on computed "
    "apparent elastic properties of cancellous bone. Biomech Model Mechanobiol 7, 463-476 (2008). "
    "doi:10.1007/s10237-007-0109-7",
    "(Pistoia et al. 2002)": "Pistoia W, van Rietbergen B, Lochmüller EM, Lill CA, Eckstein F, "
    "Rüegsegger P. Estimation of distal radius failure load with micro-finite element analysis "
    "models based on three-dimensional peripheral quantitative computed tomography images. "
    "Bone 30, 842-848 (2002). doi:10.1016/S8756-3282(02)00736-6",
}
_TESTS = {
    "axial": "between bonded plates, with an axial strain of {amount} along {axis}",
    "uniaxial": "between frictionless plates, with an axial strain of {amount} along {axis}",
    "confined": "between bonded plates with confined sides, with a strain of {amount} along {axis}",
    "dshear": "between bonded plates normal to {axis}, with a shear strain of {amount}",
    "symshear": "by its sides, with a symmetric shear of {amount} in the plane normal to {axis}",
    "bending": "between bonded plates normal to {axis}, tilted against each other by {amount}",
    "torsion": "between bonded plates, twisted about {axis} by {amount}",
    "vertebra": "on the end plates of its body, by {amount} of the height; the upper cap could "
    "slide",
    "sideways-fall": "as in a sideways fall with the shaft 20° off the ground, by {amount} of the "
    "width",
    "three-point-bending": "in three-point bending, with each force spread over a thin section",
}
_CONDITIONS = {
    "pmubc": "mixed uniform boundary conditions (Pahr and Zysset 2008), and symmetrised",
    "kubc": "kinematic uniform boundary conditions",
    "periodic": "periodic boundary conditions",
}
_STABILIZATIONS = {
    "aggregation": "cell aggregation",
    "weak-aggregation": "weak cell aggregation",
    "fictitious": "a soft fictitious material",
    "none": "no stabilisation",
}


def methods_text(report: Report) -> tuple[str, list[str]]:
    """The paragraph, and the sources that it cites."""
    text = " ".join([*_solid(report), *_model(report), *_load(report.settings), *_errors(report)])
    return text, [source for name, source in _SOURCES.items() if name in text]


def _solid(report: Report) -> Iterator[str]:
    settings, size = report.settings, product(report.size)
    if "box" in settings:
        yield f"The solid was given by a formula, in a box of {size} mm."
        return
    blur = ""
    if settings["smooth"]:
        blur = f" blurred by a Gaussian (sigma {settings['smooth']:g} voxels) and"
    mirrored = ", mirrored on each axis" if settings.get("mirror") else ""
    masked = "" if report.mask_solid_fraction is None else ", inside a mask"
    if isinstance(settings["threshold"], float | int):
        rule = f"segmented at a grey value of {settings['threshold']:g}"
    else:
        rule = (
            "taken as solid throughout" if settings["threshold"] else "taken as already segmented"
        )
    yield (
        f"The image ({size} mm{mirrored}; voxels of {product(settings['voxel_size'])} mm) "
        f"was{blur} {rule}{masked}. Without loose pieces, the solid filled "
        f"{100 * report.solid_fraction:.1f} % of the box."
    )


def _model(report: Report) -> Iterator[str]:
    settings = report.settings
    kind = "conductor" if settings.get("physics") == "conduction" else "linear elastic material"
    words = material_in_words(settings)
    article = "a" if "material" in settings or "anisotropic" in words else "an isotropic"
    if getattr(report, "load_curve", None):
        kind = "elastoplastic material with small strains and associated flow"
    is_of_pores = settings.get("physics") in OF_PORES
    yield (
        f"The model was {words}."
        if is_of_pores
        else f"It was modelled as {article} {kind} ({words})."
    )
    if plane := settings.get("plane"):
        is_elastic = settings.get("physics", "elasticity") == "elasticity"
        yield f"The problem was two-dimensional{f', in plane {plane}' * is_elastic}."
    start = f"The equations were solved with scanfem {report.scanfem_version} by"
    if settings["method"] == "voxel":
        yield (
            f"{start} one trilinear hexahedral element for each voxel ({report.dofs:,} unknowns)."
        )
        return
    basis = "B-splines" if settings["basis"] == "spline" else "Lagrange polynomials"
    yield (
        f"{start} an immersed finite element method (de Prenter et al. 2023) on the smooth "
        "surface, "
        f"with {basis} of degree {settings['degree']} on cells of {settings['cell_size']:g} "
        f"{'mm' if 'box' in settings else 'voxels'} and "
        f"{_STABILIZATIONS.get(settings['stabilization'], 'a ghost penalty')} for small cuts "
        f"({report.dofs:,} unknowns)."
    )
    if finest := report.finest_cell_size:
        yield (
            f"Where the error was largest, cells were bisected down to a size of {finest:g}, with "
            "a truncated hierarchical basis."
        )
    if len(settings.get("phase", ())) > 1 and report.format_version > 1:
        yield "Cells were cut at the interfaces, and the phases were tied by Nitsche's method."


def _load(settings: dict[str, Any]) -> Iterator[str]:
    if settings.get("physics") == "permeability":
        sides = "was periodic" if settings["bc"] == "periodic" else "had sealed, frictionless sides"
        yield (
            "Velocity and pressure shared those functions, with a skeleton penalty on the "
            f"pressure. The box {sides}, and the permeability is that of its whole section."
        )
        return
    if "bc" in settings:
        yield (
            f"The effective tensor of the whole box was found under {_CONDITIONS[settings['bc']]}."
        )
        return
    if heat := settings.get("temperature_change"):
        yield f"Its temperature changed uniformly by {heat:g} K."
    if "caps" in settings:
        yield f"Its ends were embedded in PMMA (E = 2500 MPa), to {settings['caps']:g} mm past it."
    if settings.get("loads"):
        yield f"Supports and loads acted on {len(settings['loads'])} regions, as the settings list."
    elif "test" in settings:
        amount = (
            f"{settings['angle']:g}°"
            if settings["strain"] is None
            else f"{100 * settings['strain']:g} %"
        )
        yield (
            "The specimen was loaded "
            f"{_TESTS[settings['test']].format(amount=amount, axis=settings['axis'])}."
        )
    if settings.get("test") == "vertebra":
        yield "The linear strength is the force at 0.68 % of the height (Crawford et al. 2003)."
    elif "critical_volume" in settings and not heat:
        yield (
            "From the linear solution, failure was estimated as the load at which "
            f"{100 * settings['critical_volume']:g} % "
            "of the solid exceeds an energy-equivalent strain of "
            f"{100 * settings['critical_strain']:g} % "
            "(Pistoia et al. 2002)."
        )


def _errors(report: Report) -> Iterator[str]:
    if report.error_estimate:
        is_flow = report.settings.get("physics") == "permeability"
        residuals = "residuals and " if report.format_version > 1 and not is_flow else ""
        yield (
            f"From {residuals}a second solution on coarser cells, the discretisation error of the "
            f"{'initial ' * bool(getattr(report, 'load_curve', None))}"
            f"{report.error_key.removesuffix('_error')} was estimated at "
            f"{percent(report.error_estimate)} or less."
        )
    if isinstance(report, ZoomReport):
        yield (
            "A box round the peak was solved again on cells of "
            f"{report.peak.steps[-1].cell_size:g} voxels, held by that solution, and stresses were "
            f"averaged within {report.peak.radius:.3g} mm."
        )
