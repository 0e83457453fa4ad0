"""A whole run from flat settings, as the command line and settings files give them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scanfem.base.documents import path_in, read_table
from scanfem.base.errors import InputError
from scanfem.base.groups import Group, unknown_setting, word
from scanfem.base.load_settings import (
    FailureSettings,
    HomogenizationSettings,
    LoadPathSettings,
    LoadSettings,
    OwnLoad,
    PreparationSettings,
    SpecimenSettings,
)
from scanfem.base.material_settings import MaterialSettings
from scanfem.base.progress import stage
from scanfem.base.settings import MethodSettings, ScanSettings, SolidSettings
from scanfem.runtime.memory import machine_memory

if TYPE_CHECKING:
    from scanfem.analyses.analysis import Analysis
    from scanfem.api.result import Result
    from scanfem.scan.scan import Scan

Groups = tuple[type[Group], ...]
_SPECIMEN: Groups = (ScanSettings, SolidSettings, MaterialSettings)
TEST_GROUPS: Groups = (
    *_SPECIMEN,
    LoadSettings,
    PreparationSettings,
    LoadPathSettings,
    FailureSettings,
    MethodSettings,
)
HOMOGENIZATION_GROUPS: Groups = (*_SPECIMEN, HomogenizationSettings, MethodSettings)


@dataclass(frozen=True)
class Job:
    """The checked settings of one run."""

    scan: ScanSettings
    solid: SolidSettings
    mask: str | None
    material: MaterialSettings
    loading: LoadSettings | HomogenizationSettings | tuple[OwnLoad, ...]
    specimen: SpecimenSettings
    method: MethodSettings

    @classmethod
    def checked(cls, options: Mapping[str, Any], is_homogenization: bool) -> "Job":
        """All that can be checked without the scan."""
        own, other = TEST_GROUPS, HOMOGENIZATION_GROUPS
        given, wanted = "a test", "homogenisation"
        if is_homogenization:
            own, other, given, wanted = other, own, wanted, given
        known = [name for group in own for name in group.model_fields]
        known += ["mask"] if is_homogenization else ["mask", "loads"]
        for name in (name for name in options if name not in known):
            if name == "loads" or any(name in group.model_fields for group in other):
                raise InputError(
                    f"The setting {name} belongs to {wanted}, not {given}: leave it out."
                )
            raise unknown_setting(name, known)
        material, mask = MaterialSettings.picked(options), options.get("mask")
        more = SpecimenSettings.picked(options)
        loading = (
            HomogenizationSettings.picked(options)
            if is_homogenization
            else _test(options, more.path)
        )
        if getattr(loading, "physics", "elasticity") == "elasticity":
            material.require_modulus()
        if not isinstance(mask, str | None):
            raise InputError(f"The mask cannot be {mask!r:.60}: give the name of an image.")
        specimen = ScanSettings.picked(options), SolidSettings.picked(options), mask, material
        return cls(*specimen, loading, more, MethodSettings.picked(options))

    @property
    def images(self) -> list[str]:
        """The files that it reads besides the scan."""
        loads = self.loading if isinstance(self.loading, tuple) else ()
        labels = [str(load.label["image"]) for load in loads if load.label]
        others = labels + [each.source for each in self.material.voxel_orientations]
        return [self.mask, *others] if self.mask else others

    @property
    def memory_limit(self) -> float:
        return self.method.max_memory or machine_memory()

    def memory(self, scan: "Scan") -> float:
        """The bytes that the job needs for that scan, once it is cropped."""
        from scanfem.analyses.driver import memory_needed

        return memory_needed(self._analysis(scan), self.method)

    def _analysis(self, scan: "Scan") -> "Analysis[Any]":
        from scanfem.api.simulation import analysis_of
        from scanfem.api.solid import segment

        solid = segment(scan, **self.solid.given(), mask=self.mask)
        return analysis_of(solid, self.material, self.loading, self.specimen)

    def draw_setup(self, path: str, picture: Path) -> list[str]:
        """A dry run. Returns its warnings."""
        from scanfem.api.simulation import write_setup
        from scanfem.scan.read import read

        return write_setup(self._analysis(read(path, **self.scan.given())), self.method, picture)

    def run(self, path: str, comm: Any = None) -> "Result":
        from scanfem.scan.read import read

        seconds: dict[str, float] = {}
        with stage("read", seconds):
            scan = read(path, comm=comm, **self.scan.given())

        from scanfem.api.simulation import solve  # only now, so that a bad file is told at once

        with stage("segment", seconds):
            analysis = self._analysis(scan)
        result = solve(analysis, self.method)
        result.seconds = seconds | result.seconds
        return result


def _test(options: Mapping[str, Any], path: LoadPathSettings) -> LoadSettings | tuple[OwnLoad, ...]:
    if word(options.get("test")) == "free":
        if not path.temperature_change:
            raise InputError("Nothing loads a free specimen: give a --temperature-change.")
        options = {"loads": [], **options, "test": None}
    test, loads = LoadSettings.picked(options), options.get("loads")
    if loads is None:
        test.require_load(path)
        return test
    if not isinstance(loads, list) or not all(isinstance(load, Mapping) for load in loads):
        raise InputError("The loads are not a list of tables: start each with [[loads]].")
    for name, value in test.given().items():
        if value:
            raise InputError(
                f"The setting {name} belongs to a standard test: leave it out, or the loads."
            )
    return tuple(OwnLoad.checked(load) for load in loads)


def read_settings(path: Path) -> dict[str, Any]:
    """From a TOML file, or from a result.json to repeat its run."""
    table = read_table(path)
    inner = table.pop("settings", {})
    if not isinstance(inner, dict):
        raise InputError(f"In {str(path)!r} settings is not a table: write [settings] above them.")
    if "format_version" in table:
        if table["format_version"] == 1 and inner.get("method") != "voxel":
            inner = {"refinement": "uniform"} | inner
        if table.get("automatic_tolerance"):  # it is chosen again, to suit any other options
            inner.pop("tolerance", None)
        return {name: value for name, value in inner.items() if name != "scan"}
    return with_paths_from(path.parent, table | inner)


def with_paths_from(folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the images that they name looked for in `folder`."""

    def moved(table: Any, key: str) -> Any:
        if isinstance(table, dict) and isinstance(table.get(key), str):
            return table | {key: str(path_in(folder, table[key]))}
        return table

    def moved_orientation(table: Any) -> Any:
        is_file = isinstance(table, dict) and str(table.get("orientation")).count(",") != 8
        return moved(table, "orientation") if is_file else table

    def moved_load(load: Any) -> Any:
        if not isinstance(load, dict) or "label" not in load:
            return load
        label = load["label"]
        if isinstance(label, list) and len(label) == 2:
            label = {"image": label[0], "value": label[1]}
        return load | {"label": moved(label, "image")}

    if isinstance(options.get("loads"), list):
        options = options | {"loads": [moved_load(load) for load in options["loads"]]}
    if isinstance(options.get("phase"), list):
        options = options | {"phase": [moved_orientation(phase) for phase in options["phase"]]}
    return moved(moved_orientation(options), "mask")
