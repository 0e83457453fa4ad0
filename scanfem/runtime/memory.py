"""How much memory a run may use."""

import ctypes
import sys

from scanfem.base.errors import MemoryShortage
from scanfem.runtime.cgroups import memory_limit

_M_ARENA_MAX = -8  # from malloc.h


def machine_memory() -> float:
    """The bytes that the machine has, or that a container or a queueing system allows if fewer."""
    import psutil

    return min(psutil.virtual_memory().total, memory_limit().size)


def require_memory(needed: float, limit: float | None, hint: str, what: str = "This job") -> None:
    """Refuse a job whose `needed` bytes exceed `limit`, by default the machine's memory."""
    limit = limit or machine_memory()
    if needed > limit:
        raise MemoryShortage(
            f"{what} needs about {format_bytes(needed)} of memory, but the limit is "
            f"{format_bytes(limit)}: {hint}.",
            needed,
        )


def share_heap_among_threads() -> None:
    """For the whole process. glibc would keep what a thread has freed for that thread alone."""
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        tune(_M_ARENA_MAX, 1)


def format_bytes(count: float) -> str:
    """A number of bytes for a message, in MB or GB."""
    return f"{count / 1e9:,.1f} GB" if count >= 0.9995e9 else f"{count / 1e6:.3g} MB"


def has_room_for_a_helper(max_memory: float | None) -> bool:
    """For a second process of about 300 MB, which a job's estimate leaves out."""
    return (max_memory or machine_memory()) >= 4e9
