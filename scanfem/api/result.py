"""A solved analysis: its report, its fields and its folder."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from scanfem.analyses.solution import Solution
from scanfem.api.inputs import as_points, require, zoom_target
from scanfem.base.errors import InputError
from scanfem.base.progress import stage
from scanfem.base.view_settings import Colors, View
from scanfem.fields.field import Field
from scanfem.results.columns import scalar_results
from scanfem.results.folder import RESULT_JSON, writing, writing_file
from scanfem.results.storage import (
    StoredParts,
    checksum,
    open_solution,
    save_in_parts,
    write_fields,
    write_report,
)
from scanfem.results.summary import summary, summary_as_html
from scanfem.runtime.kernels import Array
from scanfem.runtime.ranks import ALONE
from scanfem.runtime.threads import using_threads

if TYPE_CHECKING:
    import pyvista

    from scanfem.view.scene.builder import SceneBuilder

Table = dict[str, Any]
_SAVING = ("save", "surface", "report", "picture")  # stages that are timed anew each time
_AS_ARRAYS = (
    "reaction_force",
    "torque",
    "stiffness_tensor",
    "orthotropic_axes",
    "orthotropic_tensor",
    "conductivity_tensor",
    "diffusivity_tensor",
    "permeability_tensor",
    "mask_permeability_tensor",
    "principal_axes",
    "biot_tensor",
    "expansion_tensor",
)


class Result:
    """What `simulate`, `homogenize` and `load` return.

    Each key of result.json is an attribute; one that the analysis does not have is None.
    Points are world positions (x, y, z) in mm, as an (n, 3) array or a single one. Values are NaN
    outside the solid. Tensors are in the order xx, yy, zz, yz, zx, xy.
    """

    format_version: int
    scanfem_version: str
    settings: Table
    size: list[float]
    value_unit: str | None
    solid_fraction: float
    dofs: int
    iterations: int
    residuals: list[float]
    seconds: dict[str, float]
    warnings: list[str]
    solution_checksum: str | None = None
    ranks: int | None = None
    automatic_tolerance: bool | None = None

    connected_porosity: float | None = None
    closed_porosity: float | None = None
    surface_density: float | None = None
    mean_thickness: float | None = None
    mask_solid_fraction: float | None = None
    mask_apparent_modulus: float | None = None

    reaction_force: Array | None = None
    torque: Array | None = None
    center: list[float] | None = None
    stiffness: float | None = None
    stiffness_error: float | None = None
    stiffness_extrapolated: float | None = None
    apparent_modulus: float | None = None
    strain_energy: float | None = None
    failure_load: float | None = None
    failure_factor: float | None = None
    strength: float | None = None
    strength_criterion: str | None = None
    height: float | None = None
    applied_force: float | None = None
    supports: list[Table] | None = None
    setup: list[Table] | None = None
    morphometry: Table | None = None
    load_curve: dict[str, list[float]] | None = None
    yield_load: float | None = None
    ultimate_load: float | None = None
    yielded_fraction: float | None = None
    collapsed: bool | None = None
    strength_change: float | None = None
    statistics: Table | None = None
    phases: Table | None = None
    regions: Table | None = None
    hot_spots: list[Table] | None = None
    peak: Table | None = None
    threshold_sensitivity: Table | None = None
    refinements: list[Table] | None = None
    memory_needed: float | None = None

    plane: str | None = None
    tensor_order: list[str] | None = None
    tensor_error: float | None = None
    asymmetry: float | None = None
    stiffness_tensor: Array | None = None
    engineering_constants: Table | None = None
    orthotropic_axes: Array | None = None
    orthotropic_tensor: Array | None = None
    orthotropic_constants: Table | None = None
    orthotropy_error: float | None = None
    isotropic_moduli: Table | None = None
    anisotropy: float | None = None
    conductivity_tensor: Array | None = None
    principal_conductivities: list[float] | None = None
    principal_axes: Array | None = None
    formation_factor: list[float | None] | None = None
    tortuosity: list[float | None] | None = None
    mask_formation_factor: list[float | None] | None = None
    mask_tortuosity: list[float | None] | None = None
    mask_porosity: float | None = None
    diffusivity_tensor: Array | None = None
    principal_diffusivities: list[float] | None = None
    permeability_tensor: Array | None = None
    mask_permeability_tensor: Array | None = None
    principal_permeabilities: list[float] | None = None
    percolating_porosity: float | None = None
    biot_tensor: Array | None = None
    expansion_tensor: Array | None = None
    saturated_moduli: Table | None = None
    wave_speeds: Table | None = None

    def __init__(
        self, solution: Solution | StoredParts, threads: int | None = None, folder: str = ""
    ) -> None:
        self._folder = folder
        self._source, self._threads, self._report = solution, threads, solution.report
        self._ranks = (
            solution.field.mesh.grid.partition.ranks if isinstance(solution, Solution) else ALONE
        )
        content = solution.report.to_dict()
        vars(self).update(
            content | {n: np.array(content[n], float) for n in _AS_ARRAYS if n in content}
        )

    @property
    def _solution(self) -> Solution:
        """All of it, in this process."""
        return self._solution_near(None)

    @property
    def _field(self) -> Field:
        return self._solution.field

    def _solution_near(self, points: Array | None, reach: float = 0.0) -> Solution:
        """Right within `reach` mm of some world positions."""
        if self._ranks.count > 1:
            raise InputError(
                "No rank has all of this result: save it, and open it with scanfem.load."
            )
        return (
            self._source if isinstance(self._source, Solution) else self._source.near(points, reach)
        )

    def __repr__(self) -> str:
        return summary(self._report)

    def _repr_html_(self) -> str:
        return summary_as_html(self._report)

    def to_dict(self) -> Table:
        """The results as one flat row, with the columns of a batch's summary."""
        return scalar_results(self._report.to_dict() | {"warnings": self.warnings})

    def displacement(self, points: ArrayLike) -> Array:
        """The displacement (n, 3) in mm."""
        return self.evaluate("displacement", points)

    def strain(self, points: ArrayLike) -> Array:
        """The strain (n, 6), with engineering shear."""
        return self.evaluate("strain", points)

    def stress(self, points: ArrayLike) -> Array:
        """The stress (n, 6) in MPa."""
        return self.evaluate("stress", points)

    def von_mises(self, points: ArrayLike) -> Array:
        """The von Mises stress (n,) in MPa."""
        return self.evaluate("von_mises", points)

    def evaluate(self, field: str, points: ArrayLike) -> Array:
        """Any field of `docs/results.md`, such as principal_stress or energy_density."""
        with self._ranks.together(), using_threads(self._threads):
            positions, source = as_points(self._in_space(points), 3), self._source
            rows = positions.reshape(-1, 3)
            solved = (source if isinstance(source, Solution) else source.near(rows)).field
            values = solved.quantity(field).values(solved.at(rows)).copy()
        return values.reshape(positions.shape[:-1] + values.shape[1:])

    def _in_space(self, points: Any) -> Any:
        """A 2-D image also takes (x, y), from its own world axes."""
        if "plane" not in self.settings or np.shape(points)[-1:] != (2,):
            return points
        placement, plane = self._field.placement, as_points(points, 2)
        if not np.isclose(abs(placement.direction[2, 2]), 1):
            raise InputError("This image is turned out of the world's x and y: give (x, y, z).")
        middle = placement.to_world(np.divide(self.size, 2))
        return np.concatenate([plane, np.full_like(plane[..., :1], middle[2])], axis=-1)

    def case(self, name: str) -> "Result":
        """Of a homogenisation: the same result with the fields of one entry of `tensor_order`."""
        cases = getattr(self._report, "solved_cases", [])
        if name not in cases:
            known = ", ".join(cases)
            hint = f"choose one of {known}" if known else "only a homogenisation has several"
            raise InputError(f"There is no load case {name!r}: {hint}.")
        return Result(self._source.in_case(name), self._threads, self._folder)

    def zoom(self, hot_spot: int | None = None, *, at: ArrayLike | None = None) -> "Result":
        """Solve a small box again on a much finer grid. The new result's `peak` is the answer.

        Args:
            hot_spot: Its number, from 1. By default the worst that is not at a support.
            at: A position to zoom on instead.
        """
        from scanfem.analyses.zoom import reach_of, zoom

        point = zoom_target(self.hot_spots or [], hot_spot, at)
        with using_threads(self._threads):
            return Result(
                zoom(self._solution_near(point[None], reach_of(self._report)), point), self._threads
            )

    def surface(self) -> "pyvista.PolyData":
        """The surface with its point arrays, as in surface.vtp."""
        from scanfem.results.export.surface import build_surface

        with using_threads(self._threads):
            return build_surface(self._field.mesh, self._field.placement, self._field)

    def plot(
        self,
        field: str | None = None,
        *,
        screenshot: str | os.PathLike[str] | None = None,
        animation: str | os.PathLike[str] | None = None,
        return_plotter: bool = False,
        beside: "Result | None" = None,
        **options: Any,
    ) -> "pyvista.Plotter | None":
        """Open the viewer in a window or a notebook, or write a PNG or GIF with no display.

        By default the field is von_mises, or for conduction the flux. `options` are those of
        `scanfem view`, with underscores: `clip`, `deformation`, `range` or `clim`, `colormap`
        or `cmap`, and so on. With `return_plotter` nothing is shown, and you get the plotter to
        add to. Another result `beside` it shares its camera and its colour scale.
        """
        from scanfem.api.pictures import FILES
        from scanfem.view.picture.drawing import draw
        from scanfem.view.scene.comparison import scenes_of

        view, builders = View.checked({"field": field, **options}), [builder_of(self)]
        if beside is not None:
            require(beside, Result, "scanfem.load(folder)")
            builders.append(builder_of(beside))
        if animation is not None and Path(animation).suffix.lower() != ".gif":
            raise InputError(f"Animations are GIF files: end the name {str(animation)!r} in .gif.")
        if screenshot is not None:
            draw({Path(screenshot): scenes_of(builders, view)})
            if animation is None and not return_plotter:
                return None
        from scanfem.view.viewer.window import open_viewer, show

        viewer = open_viewer(builders, view, animation is not None or None, return_plotter, FILES)
        if animation is not None:
            with writing_file(Path(animation), overwrite=True) as draft:
                draft.write_bytes(viewer.animation())
        if return_plotter:
            return viewer.plotter
        if animation is None:
            show(viewer)
        viewer.plotter.close()
        return None

    def export(
        self,
        path: str | os.PathLike[str],
        field: str | None = None,
        *,
        overwrite: bool = False,
        shift_half_voxel: bool = False,
    ) -> None:
        """Write a file whose kind its ending tells, whole or not at all.

        .nii, .nii.gz, .nrrd, .vti and .tif hold `field` on the scan's voxels. .vtu is the solid's
        volume and .vtp its surface, with their fields; .stl is the surface alone.

        Args:
            path: The file.
            field: By default von_mises, or for conduction the flux. Besides those of `evaluate`,
                world_displacement or world_flux, whose components follow the world's axes.
            overwrite: Whether to replace a file that exists.
            shift_half_voxel: Move the export back by half a voxel along each axis. It then lies on
                a scan that states no origin, such as a TIFF, as ITK and ParaView place that.
        """
        from scanfem.results.export.formats import exporter_for, shifted_half_voxel
        from scanfem.results.export.voxel_files import exported_quantity

        write, wanted = exporter_for(Path(path)), exported_quantity(field, self._field)
        source = shifted_half_voxel(self._field) if shift_half_voxel else self._field
        with writing_file(Path(path), overwrite) as draft, using_threads(self._threads):
            write(source, wanted, draft)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        pictures: bool = True,
        **colors: Any,
    ) -> None:
        """Write the result folder, whole or not at all.

        If the picture cannot be drawn, the rest is still saved and `warnings` says why. Several
        ranks write a part each, and draw no pictures. `colors` are the `range` and the
        `colormap` of the pictures, as in `plot`.
        """
        scale = Colors.checked(colors)
        seconds = {name: time for name, time in self.seconds.items() if name not in _SAVING}
        content: Table = self._report.to_dict() | {"seconds": seconds}
        if isinstance(self._source, Solution) and self._ranks.count > 1:
            self.solution_checksum = save_in_parts(self._source, content, Path(folder), overwrite)
            return
        with writing(Path(folder), overwrite) as scratch:
            with stage("save", seconds):
                write_fields(self._solution, scratch)
            if pictures:
                from scanfem.api.pictures import save_pictures

                failures = save_pictures(self._solution, scratch, seconds, self._threads, scale)
                content["warnings"] += [
                    text for text in failures if text not in content["warnings"]
                ]
                self.warnings += [text for text in failures if text not in self.warnings]
            write_report(content, scratch)
            self.solution_checksum = checksum(scratch)

    def share(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, pictures: bool = True
    ) -> list[str]:
        """As `save`, without the scan's image, its path or any name from its header.

        Returns warnings. `docs/results.md` says what the copy still tells.
        """
        from scanfem.api.pictures import save_pictures
        from scanfem.results.anonymous import anonymous, has_grey_material

        if _holds(Path(folder), self.solution_checksum):
            raise InputError("The copy would replace the result itself: give another folder.")
        with using_threads(self._threads):
            copy, warnings = anonymous(self._solution), list[str]()
        content = copy.report.to_dict()
        content.pop("solution_checksum", None)
        with writing(Path(folder), overwrite) as scratch:
            if has_grey_material(copy):
                warnings.append(
                    "The moduli follow from the grey values, so the copy has no solution.npz, and "
                    "scanfem cannot open it: read its result.json, and any pictures."
                )
            else:
                write_fields(copy, scratch)
            if pictures:
                warnings += save_pictures(copy, scratch, {}, self._threads, Colors())
            write_report(content, scratch)
        return warnings


def _holds(folder: Path, checksum: str | None) -> bool:
    report = folder / RESULT_JSON
    return bool(checksum and report.is_file() and checksum.encode() in report.read_bytes())


def solution_of(result: Result) -> Solution:
    """The internal solution, for the viewer and batches."""
    return result._solution


def builder_of(result: Result) -> "SceneBuilder":
    """For the viewer."""
    from scanfem.view.scene.builder import SceneBuilder

    return SceneBuilder(result._solution, result._threads, folder=result._folder)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder. Nothing is solved again, and the scan's file is not needed."""
    return Result(open_solution(Path(folder)), folder=str(Path(folder).resolve()))
