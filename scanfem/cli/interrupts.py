"""Ctrl-C at the moments when Python's own handling of it goes wrong."""

import _thread
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_DELAY = 0.05  # seconds


def _interrupt_later() -> None:
    timer = threading.Timer(_DELAY, _thread.interrupt_main)
    timer.daemon = True
    timer.start()


def _on_interrupt(_: int, frame: FrameType | None) -> None:
    files = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
    if not any(name.startswith("<frozen importlib") for name in files):
        raise KeyboardInterrupt
    _interrupt_later()


@contextmanager
def interrupting_safely() -> Iterator[None]:
    """Put Ctrl-C off during an import, where VTK would crash. Repeat it if a destructor lost it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    report = sys.unraisablehook

    def on_unraisable(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            _interrupt_later()
        else:
            report(lost)

    signal.signal(signal.SIGINT, _on_interrupt)
    sys.unraisablehook = on_unraisable
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report
