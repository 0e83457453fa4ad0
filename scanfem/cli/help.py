"""`--help` in sections, with the common options first and an example."""

import click

from scanfem.base.groups import Group
from scanfem.base.load_settings import (
    FailureSettings,
    HomogenizationSettings,
    LoadPathSettings,
    LoadSettings,
    PreparationSettings,
)
from scanfem.base.material_settings import MaterialSettings
from scanfem.base.settings import (
    MethodSettings,
    RunSettings,
    ScanSettings,
    SolidSettings,
    SolverSettings,
)
from scanfem.base.view_settings import View

_COMMON = (
    *("output", "voxel_size", "threshold", "youngs_modulus", "poisson_ratio", "test", "physics"),
    *("axis", "strain", "accuracy", "web", "screenshot", "field", "overwrite"),
)
# An option stands in the first section that has it. The general ones come last.
_SECTIONS: dict[str, tuple[type[Group], ...]] = {
    "Picture": (View,),
    "Scan": (ScanSettings,),
    "Solid": (SolidSettings,),
    "Material": (MaterialSettings,),
    "Test": (LoadSettings, PreparationSettings, LoadPathSettings, FailureSettings),
    "Effective tensor": (HomogenizationSettings,),
    "Solver": (SolverSettings,),
    "Grid": (MethodSettings,),
}
_FEW = 12  # options, which need no sections
_EXAMPLES = {
    "info": "scan.tif --preview slices.png",
    "run": "scan.tif --youngs-modulus 10GPa -o result",
    "homogenize": "scan.tif --physics diffusion -o pores",
    "view": "result --field stress_zz --range -100,0 --screenshot stress.png",
    "zoom": "result --hot-spot 1 -o peak",
    "export": "result stress.nii.gz",
    "share": "result -o copy",
    "batch": "specimens.csv -o study",
    "morphometry": "scan.tif",
    "calibrate": "scan.tif --phantom rods.tif --densities 0,100,200",
    "generate": "gyroid --solid-fraction 30% --voxel-size 50um -o gyroid.tif",
}


def _section_of(name: str | None) -> str:
    if name in _COMMON:
        return "Common options"
    if name in RunSettings.model_fields:
        return "General"
    if name == "mask":
        return "Solid"
    titles = (t for t, groups in _SECTIONS.items() if any(name in g.model_fields for g in groups))
    return next(titles, "General")


class SectionedCommand(click.Command):
    """Its help begins with an example."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Example"):
            formatter.write(f"  scanfem {self.name} {_EXAMPLES[str(self.name)]}\n")
        records = {p.name: text for p in self.get_params(ctx) if (text := p.get_help_record(ctx))}
        if len(records) <= _FEW:
            super().format_options(ctx, formatter)
            return
        names = [name for name in _COMMON if name in records]
        names += [name for name in records if name and name not in names]
        for title in ("Common options", *_SECTIONS, "General"):
            if rows := [records[name] for name in names if _section_of(name) == title]:
                with formatter.section(title):
                    formatter.write_dl(rows)


class Commands(click.Group):
    """It lists its commands in their own order, each with its whole first sentence."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(n, c.get_short_help_str(1000)) for n, c in self.commands.items()])
        with formatter.section("Example"):
            formatter.write(f"  scanfem run {_EXAMPLES['run']}\n")
