"""One job of a study: its name, and a fingerprint of all that its result depends on."""

import hashlib
import json
import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from scanfem.api.job import Job
from scanfem.batch.study.specimens import Specimen
from scanfem.scan.files.sources import SourceFinder, normalized

_SIDE_ENDINGS = {".raw", ".zraw", ".img", ".hdr", ".vol", ".vgi", ".pcr", ".pca", ".xtekct", ".gz"}
_OF_THE_MACHINE = {"threads", "max_memory"}


@dataclass(frozen=True)
class Entry:
    """One job of a study: a scan with its settings, and its columns in the summary."""

    name: str  # of its folder
    scan: str
    options: dict[str, Any]
    is_homogenization: bool
    pictures: bool
    columns: dict[str, Any]  # the scan and the settings that tell it from the others
    notes: dict[str, str]
    colors: dict[str, Any] = field(default_factory=dict)  # those that were fixed for its pictures

    @property
    def job(self) -> Job:
        return Job.checked(self.options, self.is_homogenization)


def new_entry(
    specimen: Specimen,
    base: Path,
    options: dict[str, Any],
    is_homogenization: bool,
    pictures: bool,
    varied: dict[str, Any],
    columns: dict[str, Any],
) -> Entry:
    """The job of one specimen, for the `varied` settings of a sweep or a tile.

    `base` is the study file's folder. The job's name does not depend on where that lies, on other
    jobs, or on shared settings.
    """
    scan = _relative(base, specimen.scan)
    own = {
        name: _relative(base, value) if name == "mask" else value
        for name, value in columns.items()
        if name not in varied
    }
    words = "_".join(map(str, [Path(scan).name.partition(".")[0], *varied.values()]))
    name = re.sub(r"[^A-Za-z0-9_]+", "-", words)[:60].strip("-")
    name = f"{name or 'scan'}-{_digest([scan, varied, own])[:8]}"
    return Entry(
        name,
        specimen.scan,
        options,
        is_homogenization,
        pictures,
        {"scan": scan} | columns | own,
        specimen.notes,
    )


def _relative(base: Path, path: str) -> str:
    try:
        return Path(os.path.relpath(path, base)).as_posix()
    except ValueError:  # on another drive
        return path


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def _stat(file: Path) -> os.stat_result | None:
    with suppress(OSError):
        return file.stat() if file.is_file() else None
    return None


class _Stamp(NamedTuple):
    """Digests of the names, sizes and times of one image's files."""

    basic: str  # a digest of its file with those of the same stem, or of its folder's files
    further: str  # a digest of what that misses, if anything
    last_further_change: float  # the latest file time among the files that it misses


class Fingerprints:
    """Digests of a job's parsed settings, and of the size and time of each file that it reads.

    The basic part is all that release 0.1.0 recorded, and must stay as it is for those batch
    folders to resume. A further part follows it where an image has files that it misses.
    """

    def __init__(self) -> None:
        self._finder = SourceFinder()
        self._stamps: dict[str, _Stamp] = {}
        self._side_files: dict[Path, dict[str, list[Path]]] = {}

    def of(self, entry: Entry) -> str:
        further = [stamp.further for stamp in self._stamps_of(entry)]
        if any(further):
            return f"{self.basic(entry)}-{_digest(further)[:24]}"
        return self.basic(entry)

    def last_further_change(self, entry: Entry) -> float:
        """When a file that the basic part misses last changed, as a file time."""
        return max(stamp.last_further_change for stamp in self._stamps_of(entry))

    def basic(self, entry: Entry) -> str:
        job = entry.job
        loading = job.loading if isinstance(job.loading, tuple) else [job.loading]
        groups = [job.scan, job.solid, job.material, job.specimen.failure, job.method, *loading]
        # Defaults are left out, so that a later release with more settings finds the same.
        settings = [
            group.model_dump(exclude=_OF_THE_MACHINE | {"label"}, exclude_defaults=True)
            for group in groups
        ]
        settings += filter(
            None, (each.model_dump(exclude_defaults=True) for each in job.specimen[1:])
        )
        labels = [label["value"] for load in loading if (label := getattr(load, "label", None))]
        files = [stamp.basic for stamp in self._stamps_of(entry)]
        return _digest([entry.is_homogenization, settings, labels, files])[:24]

    def _stamps_of(self, entry: Entry) -> list[_Stamp]:
        names = entry.scan, *entry.job.images
        for name in names:
            if name not in self._stamps:
                self._stamps[name] = self._stamp(normalized(name))
        return [self._stamps[name] for name in names]

    def _stamp(self, path: Path) -> _Stamp:
        nearby = sorted(path.rglob("[!.]*")) if path.is_dir() else [path, *self._beside(path)]
        basic = [(file, status) for file in nearby if (status := _stat(file))]
        covered, base = dict(basic), path if path.is_dir() else path.parent
        further: list[tuple[Any, ...]] = []
        changed = -math.inf
        for file in self._finder.files_of(path):
            # Relative names let a study move as a whole.
            name, status = _relative(base, str(file)), covered.get(file) or _stat(file)
            if status is None:
                further.append((name,))
                changed = math.inf
                continue
            if file not in covered:
                # A copy can keep an old modification time, but not an old time of status change.
                changed = max(changed, status.st_mtime, status.st_ctime)
            # The basic part lacks the names of subfolders, which say where a Zarr chunk belongs.
            if file not in covered or file.parent != base:
                further.append((name, status.st_size, status.st_mtime_ns))
        digest = _digest(
            [(file.name, status.st_size, status.st_mtime_ns) for file, status in basic]
        )
        return _Stamp(digest, _digest(sorted(further)) if further else "", changed)

    def _beside(self, path: Path) -> list[Path]:
        """The files that hold a header's voxels, or a raw volume's header."""
        if path.parent not in self._side_files:
            by_stem = self._side_files[path.parent] = {}
            with suppress(OSError):  # the job will fail alone, and say why
                for file in sorted(path.parent.iterdir()):
                    if file.suffix.lower() in _SIDE_ENDINGS:
                        by_stem.setdefault(file.name.partition(".")[0], []).append(file)
        return self._side_files[path.parent].get(path.name.partition(".")[0], [])
