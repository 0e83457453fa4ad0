"""A solution as files. `docs/results.md` describes the format."""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from scanfem.analyses.report import FORMAT_VERSION, Report
from scanfem.analyses.solution import Solution
from scanfem.base.atomic import replacing, sync_file
from scanfem.base.errors import InputError
from scanfem.base.progress import stage
from scanfem.results.folder import PARTS, RESULT_JSON, SOLUTION, write_error, writing
from scanfem.results.stored_arrays import check_arrays, read_arrays
from scanfem.results.stored_field import arrays_of, field_from
from scanfem.results.stored_match import disagreement
from scanfem.results.stored_parts import joined_arrays, split_arrays
from scanfem.results.stored_report import report_from
from scanfem.runtime.kernels import Array
from scanfem.scan.placement import Placement

_CHECKSUM = "solution_checksum"
# Arrays, by how their names start, that any release writes back to the byte as it read them.
_IDENTIFYING = (
    "image",
    "cells",
    "element_",
    "level_",
    "knots_",
    "lame",
    "material",
    "medium_",
    "corner",
    "direction",
)
# What the content of a damaged file can raise where it is used.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


def write_report(content: dict[str, Any], folder: Path) -> None:
    """Write result.json, tied to the solution.npz that `write_fields` has left in the folder."""
    if (folder / SOLUTION).is_file():
        content = content | {_CHECKSUM: checksum(folder)}
    with replacing(folder / RESULT_JSON) as draft:
        draft.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", "utf-8")


def checksum(folder: Path) -> str:
    """Of the folder's solution.npz, from the CRC that a zip file lists for each of its members."""
    crcs = _crcs(folder / SOLUTION)
    if "parts.npy" in crcs:
        return _digest(crcs, list(crcs))
    # Of a homogenisation, `coefficients` only repeats the case that was chosen when it was saved.
    fields = [name for name in crcs if name.startswith("case_")] or ["coefficients.npy"]
    return _digest(crcs, [*fields, *(name for name in crcs if name.startswith(_IDENTIFYING))])


def _crcs(path: Path) -> dict[str, int]:
    with zipfile.ZipFile(path) as archive:
        return {member.filename: member.CRC for member in archive.infolist()}


def _digest(crcs: dict[str, int], names: list[str]) -> str:
    text = " ".join(f"{name}:{crcs[name]}" for name in sorted(names))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _part_name(number: int) -> str:
    return f"{PARTS}/{number:05}.npz"


def _part_checksum(path: Path) -> str:
    crcs = _crcs(path)
    return _digest(crcs, list(crcs))


def write_fields(solution: Solution, folder: Path) -> None:
    """Write solution.npz. Several ranks write a part each, and it lists their checksums."""
    ranks = solution.field.mesh.grid.partition.ranks
    if ranks.count == 1:
        np.savez(folder / SOLUTION, **arrays_of(solution))
        return
    (common, part), path = split_arrays(solution), folder / _part_name(ranks.rank)
    path.parent.mkdir(exist_ok=True)
    np.savez(path, allow_pickle=False, **part)
    sync_file(path)
    checksums = ranks.gather(_part_checksum(path))
    if not ranks.rank:
        np.savez(folder / SOLUTION, parts=checksums, **common)


def save_in_parts(
    solution: Solution, content: dict[str, Any], folder: Path, overwrite: bool
) -> str:
    """All ranks write into rank 0's scratch folder, which becomes the result once they all have.

    `content` is that of result.json. Returns the solution's checksum.
    """
    ranks = solution.field.mesh.grid.partition.ranks
    with ranks.together():
        with ExitStack() as stack:
            own = None if ranks.rank else stack.enter_context(writing(folder, overwrite))
            scratch = ranks.gather(own)[0]
            if scratch is None or not scratch.is_dir():
                raise InputError(
                    f"Rank {ranks.rank} does not see {str(folder)!r}: name a folder on a disk that "
                    "all nodes share."
                )
            try:
                with stage("save", content["seconds"]):
                    write_fields(solution, scratch)
            except OSError as error:
                raise write_error(folder, error) from error
            if own:
                write_report(content, own)
            digest = checksum(own) if own else ""
        return ranks.gather(digest)[0]


@dataclass(frozen=True, eq=False)
class StoredParts:
    """A result that several ranks wrote. Its parts are read when they are needed."""

    folder: Path
    report: Report
    common: dict[str, Array]  # the arrays of solution.npz
    case: str | None = None  # the load case, if not the stored one
    _last: dict[range, Solution] = field(default_factory=dict)  # by the parts that it has

    def in_case(self, name: str) -> "StoredParts":
        return replace(self, case=name)

    def near(self, points: Array | None = None, reach: float = 0.0) -> Solution:
        """A solution that is right within `reach` mm of world positions (n, 3), or everywhere."""
        wanted = self.between()
        if points is not None:
            heights = Placement(self.common["corner"], self.common["direction"]).to_box(points)[
                :, 2
            ]
            heights = heights[np.isfinite(heights)] if np.isfinite(heights).any() else np.zeros(1)
            wanted = self.between(heights.min() - reach, heights.max() + reach)
        if not any(wanted[0] in held and wanted[-1] in held for held in self._last):
            self._last.clear()
            self._last[wanted] = self._read(wanted)
        (solution,) = self._last.values()
        return solution.in_case(self.case) if self.case else solution

    def check(self, number: int) -> Path:
        """The path of a part, if it is the one that was written."""
        path = self.folder / _part_name(number)
        with _reading(self.folder, _part_name(number)):
            if _part_checksum(path) != self.common["parts"][number]:
                raise ValueError("it is of another run")
        return path

    def between(self, low: float = -np.inf, high: float = np.inf) -> range:
        """The parts that a solution needs to be right between two heights, in mm in the box."""
        heights, common = self.common["part_heights"], self.common
        if common["has_phases"]:  # it takes all voxels to tell which of two phases is the rarer
            return range(len(heights) - 1)
        slice_height = heights[-1] / common.get("slices", np.inf)
        margin = (
            2 * np.diff(common["knots_z"]).max() + (4 * common.get("smooth", 0) + 5) * slice_height
        )
        first, last = np.searchsorted(heights[1:-1], [low - margin, high + margin], "right")
        return range(first, last + 1)

    def _read(self, numbers: range) -> Solution:
        """Of those parts; or of all, if those hold no solid."""

        def part(number: int) -> dict[str, Array]:
            with _reading(self.folder, _part_name(number)):
                return read_arrays(self.check(number))

        with _reading(self.folder, SOLUTION):
            arrays = joined_arrays(self.common, map(part, numbers))
            if len(arrays["cells"]) or numbers == self.between():
                return _solution_from(arrays, self.report)
        return self._read(self.between())


def open_solution(folder: Path) -> Solution | StoredParts:
    """Open a result folder. Raises InputError unless its files are sound and of one run."""
    with _reading(folder, RESULT_JSON):
        if not (folder / RESULT_JSON).is_file():
            raise InputError(
                f"{str(folder)!r} holds no {RESULT_JSON}: give the folder of a result."
            )
        content = json.loads((folder / RESULT_JSON).read_text("utf-8-sig"))
        if (version := content["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"The result in {str(folder)!r} has format {version}, from a newer release: "
                "upgrade."
            )
        report = report_from(content)
    with _reading(folder, SOLUTION):
        arrays = read_arrays(folder / SOLUTION)
        solution: Solution | StoredParts
        differing: str | None = None
        if "parts" in arrays:
            solution = StoredParts(folder.absolute(), report, arrays)
            for number in solution.between():
                solution.check(number)
        else:
            solution = _solution_from(arrays, report)
        if report.solution_checksum not in (None, checksum(folder)):
            differing = "checksum"
        elif isinstance(solution, StoredParts):
            differing = None if report.solution_checksum else "checksum"
        elif not report.fits(list(solution.cases), len(solution.marks)):
            differing = "loads"
        elif not report.solution_checksum:
            differing = disagreement(solution)
    if differing:
        raise InputError(
            f"In {str(folder)!r}, {SOLUTION} and {RESULT_JSON} differ in the {differing}, so "
            "they are of different runs, or one is damaged: copy the whole folder again, or repeat "
            "the run."
        )
    return solution


def _solution_from(arrays: dict[str, Array], report: Report) -> Solution:
    check_arrays(arrays)
    cases = {n.removeprefix("case_"): a for n, a in arrays.items() if n.startswith("case_")}
    differences = {name: arrays[f"change_{name}"] for name in cases if "change" in arrays}
    marks = [arrays[f"marks_{n}"] for n in range(sum(n.startswith("marks_") for n in arrays))]
    return Solution(field_from(arrays), report, cases, differences, marks)


@contextmanager
def _reading(folder: Path, name: str) -> Iterator[None]:
    """Turn what a missing or damaged file raises into one line that names it."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(
            f"Cannot read {str(folder / name)!r} ({error.strerror}): check its permissions."
        ) from error
    except (OSError, zipfile.BadZipFile, *_DAMAGE) as error:
        if isinstance(error, OSError):
            cause = error.strerror or str(error)
        elif isinstance(error, KeyError):
            cause = f"{error} is missing"
        else:
            cause = str(error).partition("\n")[0]
        raise InputError(
            f"The result in {str(folder)!r} is incomplete or damaged ({name}: {cause:.100}): "
            "copy the whole folder again, or repeat the run."
        ) from error
