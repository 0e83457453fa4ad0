"""A whole batch: what is left to do, doing it, and keeping the folder current."""

import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from scanfem.base.errors import InputError
from scanfem.base.settings import BatchSettings
from scanfem.base.view_settings import COLOR_NAMES, Colors
from scanfem.batch.study.entry import Entry, Fingerprints
from scanfem.batch.study.study import Study, read_study
from scanfem.batch.table import Row, summary_rows, write_table
from scanfem.batch.task import Outcome, finished
from scanfem.batch.workbook import WORKBOOK, write_workbook
from scanfem.runtime.memory import machine_memory
from scanfem.runtime.threads import available_cores

# Takes the numbers of jobs that have ended, of failed jobs, of all jobs, and of workers.
Progress = Callable[[int, int, int, int], None]
_MARKER = ".scanfem-batch"
_SUBFOLDERS = ("jobs", "logs", "thumbnails")
_OURS = ("summary.csv", "index.html", *_SUBFOLDERS)
_MEMORY_PER_WORKER = 700e6  # bytes


def run_batch(
    study: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    pictures: bool = True,
    **options: Any,
) -> list[dict[str, Any]]:
    """Run what is missing, failed or changed of a study file, and return the rows of summary.csv.

    A table of specimens will do for a study. `options` are `workers`, `scheduler`, `threads`,
    `max_memory`, and the pictures' `range` and `colormap`; see `docs/batch.md`. A job
    that fails raises nothing: its row has the `status` "failed", and an `error`.
    """
    colors = {name: options.pop(name) for name in COLOR_NAMES if name in options}
    settings = BatchSettings.checked(options)
    jobs = read_study(Path(study), Path(folder), pictures, Colors.checked(colors))
    for note in jobs.notes:
        logging.getLogger("scanfem").info(note)
    for warning in jobs.warnings:
        warnings.warn(warning, stacklevel=2)
    return run_study(jobs, Path(study).stem, Path(folder), settings, lambda *_: None)


def left_to_do(study: Study, folder: Path) -> tuple[dict[str, Outcome], list[tuple[Entry, str]]]:
    """The outcomes that still hold, and the other jobs with their fingerprints."""
    fingerprints, outcomes, rest = Fingerprints(), {}, []
    for entry in study.entries:
        fingerprint = fingerprints.of(entry)
        outcome = finished(entry, fingerprint, folder)
        if outcome is None:
            # Release 0.1.0 recorded fewer files. Its result holds if it is newer than the others.
            basic, changed = fingerprints.basic(entry), fingerprints.last_further_change(entry)
            outcome = finished(entry, basic, folder, saved_after=changed)
        if outcome:
            outcomes[entry.name] = outcome
        else:
            rest.append((entry, fingerprint))
    return outcomes, rest


def workers_and_threads(settings: BatchSettings, entries: list[Entry]) -> tuple[int, int]:
    """Workers on this machine, and threads for each: together no more than its cores."""
    cores, asked = available_cores(), [int(e.options.get("threads") or 0) for e in entries]
    threads = min(settings.threads or max(asked), cores)
    affordable = int((settings.max_memory or machine_memory()) // _MEMORY_PER_WORKER)
    most = cores if settings.workers else cores // (threads or 1)
    workers = max(min(settings.workers or affordable, most, len(entries)), 1)
    return workers, min(threads or cores, cores // workers)


def run_study(
    study: Study, title: str, folder: Path, settings: BatchSettings, progress: Progress
) -> list[Row]:
    """Run the jobs that are left to do in `folder`, and return the rows of summary.csv."""
    if settings.workers and settings.scheduler:
        raise InputError("A scheduler has workers of its own: give --workers or --scheduler.")
    with _locked(folder := folder.absolute()):
        outcomes, rest = left_to_do(study, folder)
        summary = _SummaryWriter(study, outcomes, title, folder)
        try:
            failed = 0
            progress(len(outcomes), 0, len(study.entries), 0)
            for workers, ended in _run_jobs(rest, folder, settings):
                if ended:
                    entry, outcome = ended
                    outcomes[entry.name] = outcome
                    if outcome.error:
                        failed += 1
                progress(len(outcomes), failed, len(study.entries), workers)
                with suppress(OSError):  # a spreadsheet may hold the file for now
                    summary.refresh()
        finally:
            rows = summary.refresh(is_last=True)
    return rows


def _run_jobs(
    rest: list[tuple[Entry, str]], folder: Path, settings: BatchSettings
) -> Iterator[tuple[int, tuple[Entry, Outcome] | None]]:
    """Yields the number of workers, with a job that has just ended or with None."""
    if not rest:
        return
    from scanfem.batch.cluster.cluster import cluster
    from scanfem.batch.cluster.dispatch import Dispatcher, QueuedJob

    workers, threads = workers_and_threads(settings, [entry for entry, _ in rest])
    asked = settings.threads if settings.scheduler else threads
    jobs = [QueuedJob(entry, fingerprint) for entry, fingerprint in rest]
    with cluster(settings.scheduler, workers, asked, settings.max_memory) as running:
        dispatcher = Dispatcher(running, jobs, folder)
        for ended in dispatcher.outcomes():
            yield len(dispatcher.slots), ended


class _SummaryWriter:
    """Rewrites the table and the index as jobs end, in about 1 % of the time each."""

    def __init__(
        self, study: Study, outcomes: dict[str, Outcome], title: str, folder: Path
    ) -> None:
        self.entries, self.outcomes = study.entries, outcomes
        self.title, self.folder = title, folder
        self.written, self.table_due, self.index_due = -1, 0.0, time.monotonic() + 30

    def refresh(self, is_last: bool = False) -> list[Row]:
        start = time.monotonic()
        if not is_last and (self.written == len(self.outcomes) or start < self.table_due):
            return []
        rows = summary_rows(self.entries, self.outcomes)
        write_table(rows, self.folder / "summary.csv")
        self.written, self.table_due = len(rows), start + 100 * (time.monotonic() - start)
        if is_last or start > self.index_due:
            from scanfem.batch.index import write_index

            ended = [entry for entry in self.entries if entry.name in self.outcomes]
            write_index(self.title, ended, rows, len(self.entries), self.folder)
            write_workbook(rows, self.folder / WORKBOOK)
            self.index_due = start + 100 * (time.monotonic() - start)
        return rows


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """One batch at a time. The lock is freed however its holder ends."""
    from filelock import Timeout

    from scanfem.batch.locks import process_lock

    name = repr(str(folder))
    try:
        if any((folder / ours).exists() for ours in _OURS) and not (folder / _MARKER).exists():
            raise InputError(f"{name} holds files that a batch would replace: name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARKER).touch()
        with process_lock(folder / ".lock", wait=False):
            for part in _SUBFOLDERS:
                (folder / part).mkdir(exist_ok=True)
            yield
    except Timeout:
        raise InputError(
            f"Another batch is running in {name}: wait for it, or name another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write in {name} ({error.strerror or error}): check the free space and the "
            "permissions, close the summary, and run the batch again to go on."
        ) from error
