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


def _imports_under_way(frame: FrameType | None) -> int:
    """How many of the frames that led to this one belong to the import system."""
    files = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
    return sum(name.startswith("<frozen importlib") for name in files)


def _interrupt_main_thread() -> None:
    if hasattr(signal, "pthread_kill"):  # a real signal also ends a wait
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()


@contextmanager
def interrupting_safely() -> Iterator[None]:
    """Put Ctrl-C off during an import, where VTK would crash. Repeat it if a destructor lost it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    report, outer_imports = sys.unraisablehook, _imports_under_way(sys._getframe())
    pending: list[threading.Timer] = []

    def put_off() -> None:
        pending.append(timer := threading.Timer(_DELAY, _interrupt_main_thread))
        timer.daemon = True
        timer.start()

    def on_interrupt(_: int, frame: FrameType | None) -> None:
        while pending:
            pending.pop().cancel()
        if _imports_under_way(frame) <= outer_imports:
            raise KeyboardInterrupt
        put_off()

    def on_unraisable(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            put_off()
        else:
            report(lost)

    signal.signal(signal.SIGINT, on_interrupt)
    sys.unraisablehook = on_unraisable
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report
        if pending:  # it must not reach the caller later, outside its handlers
            pending.pop().cancel()
            raise KeyboardInterrupt
