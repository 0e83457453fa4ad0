"""What a worker does with one job."""

import json
import math
import time
import traceback
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from scanfem.base.atomic import replacing
from scanfem.base.errors import MemoryShortage, ScanfemError
from scanfem.base.progress import listening, without_repeats
from scanfem.batch.study.entry import Entry
from scanfem.results.columns import scalar_results
from scanfem.results.folder import FLUX_PICTURE, PICTURE, REPORT, RESULT_JSON, SOLUTION

_SPECIMEN_BOX = (200, 110, 1420, 1330)  # pixels of a result's picture, without title and colour bar


class JobPaths(NamedTuple):
    """Where a job's files lie in the batch's folder."""

    result: Path
    log: Path
    thumbnail: Path
    colors: Path  # a note of those of its pictures, if they were fixed

    @classmethod
    def of(cls, entry: Entry, folder: Path) -> "JobPaths":
        name = entry.name
        return cls(
            folder / "jobs" / name,
            folder / "logs" / f"{name}.log",
            folder / "thumbnails" / f"{name}.jpg",
            folder / "thumbnails" / f"{name}.json",
        )


class Outcome(NamedTuple):
    """How a job ended: with its row of results, or with an error."""

    results: dict[str, Any] | None = None
    error: str = ""
    memory_needed: float = 0.0  # bytes, if it was refused for want of memory


def finished(
    entry: Entry, fingerprint: str, folder: Path, saved_after: float = -math.inf
) -> Outcome | None:
    """An earlier run's outcome, if it is whole and current. `saved_after` is a file time."""
    place, *_, note = JobPaths.of(entry, folder)
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, zipfile.BadZipFile):
        content = json.loads((place / RESULT_JSON).read_text("utf-8"))
        if (
            content["fingerprint"] != fingerprint
            or (place / RESULT_JSON).stat().st_mtime <= saved_after
        ):
            return None
        # A zip file's directory comes last, so one that was cut short does not open.
        with zipfile.ZipFile(place / SOLUTION) as solution:
            has_field = "coefficients.npy" in solution.namelist()
        has_colors = (note.read_text() if note.exists() else "{}") == json.dumps(
            entry.colors, sort_keys=True
        )
        has_pictures = not entry.pictures or (has_colors and (place / REPORT).stat().st_size > 0)
        if has_field and has_pictures and _is_of_one_run(content, place):
            return Outcome(scalar_results(content))
    return None


def _is_of_one_run(content: dict[str, Any], place: Path) -> bool:
    if "solution_checksum" not in content:  # release 0.1.0 wrote none
        return True
    from scanfem.results.storage import checksum

    return bool(content["solution_checksum"] == checksum(place))


def write_log(entry: Entry, folder: Path, text: str) -> None:
    """Add a line with the time to the job's log. A log that cannot be written fails no job."""
    with (
        suppress(OSError),
        JobPaths.of(entry, folder).log.open("a", encoding="utf-8", errors="replace") as log,
    ):
        log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}\n")


def run_entry(
    entry: Entry, fingerprint: str, folder: Path, threads: int, memory: float, has_all_memory: bool
) -> Outcome:
    """Solve and save one job. It raises nothing: any error, even a bug, fails this job alone.

    `memory` is in bytes, and `has_all_memory` says that the cluster cannot grant more.
    """
    if earlier := finished(entry, fingerprint, folder):  # its worker died after saving it
        return earlier
    try:
        write_log(entry, folder, f"started on {entry.scan!r}; threads: {threads}")
        log_stage = without_repeats(partial(write_log, entry, folder))
        with _compiling_in_turn(folder), listening(lambda stage, _: log_stage(stage)):
            machine = {"threads": threads, "max_memory": memory}
            return _run(entry, fingerprint, folder, machine, has_all_memory)
    except MemoryShortage as error:
        outcome = Outcome(None, str(error), error.needed)
    except ScanfemError as error:
        outcome = Outcome(None, str(error))
    except MemoryError:
        outcome = Outcome(None, "The memory ran out: crop the scan, or give a larger cell_size.")
    except Exception as error:
        write_log(entry, folder, traceback.format_exc())
        outcome = Outcome(
            None,
            f"A fault in scanfem ({type(error).__name__}): please report it, with the job's log.",
        )
    write_log(entry, folder, f"stopped: {outcome.error}")
    return outcome


def _run(
    entry: Entry, fingerprint: str, folder: Path, machine: dict[str, Any], has_all_memory: bool
) -> Outcome:
    from scanfem.api.job import Job
    from scanfem.api.result import load, solution_of

    places = JobPaths.of(entry, folder)
    result = None
    if finished(replace(entry, pictures=False), fingerprint, folder):  # only its pictures are due
        with suppress(ScanfemError):
            result = load(places.result)
    if result is None:
        result = Job.checked(entry.options | machine, entry.is_homogenization).run(entry.scan)
        if result.memory_needed and not has_all_memory:
            raise MemoryShortage(
                "The accuracy or the error bar needs more memory.", result.memory_needed
            )
    report = solution_of(result).report
    report.fingerprint = fingerprint
    places.thumbnail.unlink(missing_ok=True)
    places.colors.write_text("null")  # until the pictures are there
    result.save(places.result, overwrite=True, pictures=entry.pictures, **entry.colors)
    if entry.colors:
        places.colors.write_text(json.dumps(entry.colors, sort_keys=True))
    else:
        places.colors.unlink()
    for picture in (places.result / name for name in (PICTURE, FLUX_PICTURE)):
        if picture.exists():
            _write_thumbnail(picture, places.thumbnail)
    write_log(
        entry,
        folder,
        "\n".join(["done", repr(result), *(f"Warning: {w}" for w in result.warnings)]),
    )
    return Outcome(scalar_results(report.to_dict() | {"warnings": result.warnings}))


def _write_thumbnail(picture: Path, path: Path) -> None:
    from PIL import Image

    with Image.open(picture) as image, replacing(path) as draft:
        image.crop(_SPECIMEN_BOX).convert("RGB").resize((200, 200)).save(draft, quality=85)


@contextmanager
def _compiling_in_turn(folder: Path) -> Iterator[None]:
    """While one worker compiles a kernel the others wait, and then find it in the cache."""
    from numba.core import event

    from scanfem.batch.locks import process_lock

    lock = process_lock(folder / ".compiling", wait=True)

    class CompilerLock(event.Listener):
        def on_start(self, _: Any) -> None:
            lock.acquire(poll_interval=0.005)

        def on_end(self, _: Any) -> None:
            lock.release()

    with event.install_listener("numba:compiler_lock", CompilerLock()):
        yield
