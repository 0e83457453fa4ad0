"""Stages of a run: timed always, and announced to whoever listens.

A stage may be announced several times in one run, for several grids or load cases.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

# What users read for each stage, in the order in which a run first reaches them.
STAGES = {
    "read": "Reading the scan",
    "segment": "Finding the solid",
    "cut": "Cutting the grid",
    "stiffness": "Building the stiffness",
    "preconditioner": "Preparing the solver",
    "solve": "Solving",
    "check": "Checking the error bar",
    "plasticity": "Loading beyond yield",
    "statistics": "Gathering statistics",
    "save": "Saving",
    "surface": "Building the surface",
    "report": "Writing the report",
    "picture": "Drawing",
}

Listener = Callable[[str, str], None]  # takes the stage, and a detail that may be empty

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


class Event(NamedTuple):
    """What a run reports to another process: the stage that it is in, or why it failed."""

    stage: str = ""  # empty before the first one
    detail: str = ""
    error: str = ""

    @property
    def text(self) -> str:
        """The stage and its detail, as users read them."""
        title = STAGES.get(self.stage, self.stage.capitalize() or "Starting")
        return f"{title}: {self.detail}" if self.detail else title


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Within the block, all that this thread announces goes to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(name: str, detail: str = "") -> None:
    """Tell the listener, if there is one, that the run is in the stage `name`."""
    if listener := _listener.get():
        listener(name, detail)


@contextmanager
def stage(name: str, seconds: dict[str, float]) -> Iterator[None]:
    """Announce a stage, and add the time that the block takes to `seconds[name]`."""
    announce(name)
    start = time.perf_counter()
    yield
    seconds[name] = round(seconds.get(name, 0.0) + time.perf_counter() - start, 3)


def without_repeats(write: Callable[[str], object]) -> Callable[[str], None]:
    """For logs: a function that passes each line on to `write` the first time only."""
    written: set[str] = set()

    def write_once(line: str) -> None:
        if line not in written:
            written.add(line)
            write(line)

    return write_once
