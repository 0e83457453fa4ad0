"""Reads a study file, checks all of it, and lists its jobs."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from scanfem.api.job import HOMOGENIZATION_GROUPS, TEST_GROUPS, Groups, Job, with_paths_from
from scanfem.base.documents import path_in, read_table
from scanfem.base.errors import InputError
from scanfem.base.groups import Group, unknown_setting
from scanfem.base.load_settings import HomogenizationSettings
from scanfem.base.view_settings import Colors
from scanfem.batch.study.entry import Entry, new_entry
from scanfem.batch.study.headings import NOTE, Headings, how_to_mark
from scanfem.batch.study.specimens import Specimen, SpecimenTable, read_specimen_table
from scanfem.batch.study.tiles import Tiling
from scanfem.batch.workbook import WORKBOOK, is_anothers

_KEYS = ("scans", "specimens", "encoding", "columns", "settings", "sweep", "tiles", "pictures")
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".numbers")
_MOST_JOBS = 200_000


class _Switches(Group):
    """Options of `run` that are not the job's. To a batch, only the first means something."""

    no_pictures: bool = False
    overwrite: bool = False
    quiet: bool = False


_GROUPS: Groups = (*TEST_GROUPS, *HOMOGENIZATION_GROUPS, _Switches)
SETTINGS = {name for group in _GROUPS for name in group.model_fields} | {"mask", "loads"}
_ONLY_HOMOGENIZATION = set(HomogenizationSettings.model_fields).difference(
    *(group.model_fields for group in TEST_GROUPS)
)


class Study(NamedTuple):
    """A study's jobs. `notes` say which columns of the specimen table are settings."""

    entries: list[Entry]
    warnings: list[str]
    notes: Sequence[str] = ()


def read_study(
    path: Path, output: Path | None, pictures: bool, colors: Colors | None = None
) -> Study:
    """The checked jobs of a study file, or of a table of specimens alone.

    Patterns match no file in the `output` folder. `colors` win over those of the study.
    """
    is_table, base = path.suffix.lower() in _TABLES, path.absolute().parent
    table: dict[str, Any] = (
        {"specimens": str(path.absolute())} if is_table else _tidied(read_table(path))
    )
    for key in table:
        if key in _KEYS:
            continue
        if key in SETTINGS:
            raise InputError(f"In {str(path)!r} {key} stands above [settings]: move it below.")
        raise unknown_setting(key, _KEYS)
    shared, sweep = (_section(table, name) for name in ("settings", "sweep"))
    for name, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"The sweep of {name} is no list of values: write one, like [1, 2].")
    tiling = Tiling.of(table["tiles"]) if "tiles" in table else None
    specimens, notes, warnings = _specimens(table, _headings(table, shared, sweep), base, output)
    if tiling and not {"threshold", "phase", "labels"} & {*shared, *sweep, *specimens[0].settings}:
        warnings.append("Each tile finds its own threshold, which can mislead: give one for all.")
    if output and is_anothers(output / WORKBOOK):
        warnings.append(f"{WORKBOOK} was saved by another program, so it is kept: rename it.")
    if not isinstance(table.get("pictures", {}), dict):
        raise InputError("In the study pictures is no table: write [pictures] above its keys.")
    fixed = Colors.checked(_tidied(table.get("pictures", {}))).given() | (
        colors.given() if colors else {}
    )

    entries: dict[str, Entry] = {}
    for specimen in specimens:
        if both := specimen.settings.keys() & sweep.keys():
            name = min(both)
            raise InputError(f"In {specimen.place} {name} is set, but it is swept: do only one.")
        for entry in _entries(specimen, base, shared, sweep, tiling, pictures):
            if entry.name in entries:
                raise InputError(
                    f"A job of {entry.columns['scan']!r} is there twice: list it once."
                )
            if len(entries) == _MOST_JOBS:
                raise InputError(f"The study has over {_MOST_JOBS:,} jobs: split it.")
            entries[entry.name] = replace(entry, colors=fixed)
    return Study(list(entries.values()), warnings, notes)


def _tidied(table: dict[str, Any]) -> dict[str, Any]:
    """Keys may be typed as the command line's options are, and in any case."""
    tidied = {
        key.strip().lower().lstrip("-").replace("-", "_"): value for key, value in table.items()
    }
    if len(tidied) < len(table):
        raise InputError("A key of the study is there twice, spelt in two ways: keep one.")
    return tidied


def _section(table: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(table.get(name, {}), dict):
        raise InputError(f"In the study {name} is no table: write [{name}] above its keys.")
    section = _tidied(table.get(name, {}))
    for key in section:
        if key in SETTINGS:
            continue
        if key in _KEYS:
            raise InputError(f"In the study {key} stands under [{name}]: move it to the top.")
        raise unknown_setting(key, SETTINGS)
    return section


def _headings(table: dict[str, Any], shared: dict[str, Any], sweep: dict[str, Any]) -> Headings:
    for key in ("columns", "encoding"):
        if key in table and "specimens" not in table:
            raise InputError(f"The study has {key}, but no table: name one as specimens.")
    if not isinstance(declared := table.get("columns", {}), dict):
        raise InputError("In the study columns is no table: write [columns] above its keys.")
    if not isinstance(table.get("encoding", ""), str):
        raise InputError('The encoding is not a name: write it like encoding = "cp1250".')
    return Headings(SETTINGS - {"loads"}, shared, sweep, declared)


def _specimens(
    table: dict[str, Any], headings: Headings, base: Path, output: Path | None
) -> SpecimenTable:
    """Each with its scan's absolute path."""
    patterns = table.get("scans", [])
    patterns = [patterns] if isinstance(patterns, str) else patterns
    if not isinstance(patterns, list) or not all(
        isinstance(p, str) for p in [*patterns, table.get("specimens", "")]
    ):
        raise InputError('The scans or specimens are not names: write them like scans = ["*.tif"].')
    scans = dict.fromkeys(scan for pattern in patterns for scan in _matches(pattern, base, output))
    if "specimens" not in table:
        if not scans:
            raise InputError('The study names no scans: add a line like scans = ["scans/*.tif"].')
        return SpecimenTable([Specimen(scan, {}, {}, "") for scan in scans], [], [])
    sheet = path_in(base, table["specimens"])
    short_names = {name for scan in scans for name in (Path(scan).name, Path(scan).stem)}

    def is_scan(text: str) -> bool:
        return text in short_names or _existing(text, sheet.parent, base) is not None

    listing = read_specimen_table(sheet, headings, table.get("encoding"), is_scan)
    rows = [
        row._replace(
            scan=_scan_of(row, sheet.parent, base, list(scans)),
            settings=with_paths_from(sheet.parent, row.settings),
        )
        for row in listing.specimens
    ]
    listed = {row.scan for row in rows}
    rest = [Specimen(scan, {}, {}, "") for scan in scans if scan not in listed]
    if rest:
        listing.warnings.append(
            f"{len(rest)} of the scans have no row in the table, and get the shared settings alone."
        )
    return listing._replace(specimens=rows + rest)


def _matches(pattern: str, base: Path, output: Path | None) -> list[str]:
    named = path_in(base, pattern)
    matches = [named]
    if not named.exists():  # brackets in a name that exists are no pattern
        typed = os.path.expanduser(pattern.replace("\\", "/"))  # noqa: PTH111
        matches = [base / name for name in glob.glob(typed, root_dir=base, recursive=True)]  # noqa: PTH207
    paths = [os.path.normpath(path) for path in matches]
    ours = output and os.path.normpath(output.absolute())
    if ours and not base.is_relative_to(ours):
        paths = [path for path in paths if not Path(path).is_relative_to(ours)]
    if not paths:
        raise InputError(
            f"{pattern!r} matches nothing in {str(base)!r}: check it; paths start at the study "
            "file."
        )
    return sorted(
        paths,
        key=lambda path: [
            int(p) if n % 2 else p for n, p in enumerate(re.split(r"([0-9]+)", path))
        ],
    )


def _existing(typed: str, *folders: Path) -> str | None:
    paths = (path_in(folder, typed) for folder in folders if typed)
    return next((os.path.normpath(path) for path in paths if os.path.exists(path)), None)  # noqa: PTH110


def _scan_of(row: Specimen, folder: Path, base: Path, scans: list[str]) -> str:
    if path := _existing(row.scan, folder, base):
        return path
    alike = [scan for scan in scans if row.scan in (Path(scan).name, Path(scan).stem)]
    if len(alike) != 1:
        cause = "fits several scans" if alike else "does not exist"
        raise InputError(
            f"In {row.place} {row.scan!r} {cause}: give its path from the table's folder, or "
            "remove the row if it is no specimen's."
        )
    return alike[0]


def _place(specimen: Specimen, error: str) -> str:
    """The specimen's row, and its column if the error quotes one of its cells."""
    for name, value in specimen.settings.items():
        if repr(value) in error or f" be {value}:" in error:
            heading = specimen.headings[name]
            return (
                f"{specimen.place}, column {heading!r}. If that is no setting, write "
                f"{how_to_mark(heading, NOTE)} under [columns] in the study"
            )
    return specimen.place


def _entries(
    specimen: Specimen,
    base: Path,
    shared: dict[str, Any],
    sweep: dict[str, list[Any]],
    tiling: Tiling | None,
    pictures: bool,
) -> Iterator[Entry]:
    for values in product(*sweep.values()):
        swept = dict(zip(sweep, values, strict=True))
        options = with_paths_from(base, shared | swept) | specimen.settings
        try:
            switches = _Switches.picked(options)
            options = {n: value for n, value in options.items() if n not in _Switches.model_fields}
            is_homogenization = bool(options.keys() & _ONLY_HOMOGENIZATION)
            job = Job.checked(options, is_homogenization)
            for image in job.images:
                if not Path(image).exists():
                    raise InputError(f"{image!r} does not exist: check the path.")
            crops = tiling.crops(specimen.scan, job.scan) if tiling else [None]
        except InputError as error:
            place = _place(specimen, str(error)) or ", ".join(
                f"{n} = {v}" for n, v in swept.items()
            )
            raise InputError(f"{error} (In {place}.)" if place else str(error)) from None
        for crop in crops:
            own = {"crop": crop} if crop else {}
            columns = swept | own | specimen.settings
            draws = pictures and not switches.no_pictures
            yield new_entry(
                specimen, base, options | own, is_homogenization, draws, swept | own, columns
            )
