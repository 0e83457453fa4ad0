"""The errors that all readers raise alike."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scanfem.base.errors import InputError

# How libraries say that a file is sound, but beyond them.
_NOT_SUPPORTED = re.compile(r"unsupported|not supported|not implemented|requires the", re.I)

PLANE_ON_RANKS = "Ranks share a scan by its slices, and a 2-D image has one: leave out --mpi."


def named(source: object) -> str:
    """The source's quoted path, or words for one that has none, to begin a message."""
    return "The scan" if source is None else repr(str(source))


def damaged(source: object, cause: str) -> InputError:
    """The error for a file that is cut short or contradicts itself."""
    return InputError(
        f"{named(source)} is truncated or damaged ({cause}): copy or export the scan again."
    )


def unsupported(source: object, feature: str) -> InputError:
    """For a sound file that no reader here can decode."""
    return InputError(
        f"{named(source)} uses what scanfem cannot read ({feature}): save it uncompressed, or in "
        "another format."
    )


def unsupported_content(path: Path, what: str) -> InputError:
    """The error for a sound file that uses a part of its format which is not read."""
    return InputError(
        f"{named(path)} holds {what}, which scanfem does not read: save it as a TIFF stack of "
        "grey values."
    )


def time_series(source: object) -> InputError:
    """The error for a file of several volumes in time."""
    return InputError(f"{named(source)} is a time series: save one of its volumes on its own.")


def colour_error(source: object) -> InputError:
    """The error for an image whose colours are not all grey."""
    return InputError(f"{named(source)} is a colour image: save it with one grey value a voxel.")


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Libraries raise many types of error on a damaged file. Make them ours."""
    try:
        yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        lines = str(error).strip().splitlines() or [type(error).__name__]
        cause = " ".join(lines[-1].split())[-120:]
        if isinstance(error, NotImplementedError | ImportError) or _NOT_SUPPORTED.search(cause):
            raise unsupported(path, cause) from error
        raise damaged(path, cause) from error


def pick(source: object, names: list[str], wanted: str | None, option: str) -> str:
    """The one of `names` that the user asks for with `option`, or the only one."""
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    if not names:
        raise InputError(f"{named(source)} holds no 3-D array of numbers: save one, as [z, y, x].")
    problem = "holds several volumes" if wanted is None else f"holds no {wanted!r}"
    listed = ", ".join(map(repr, names[:20]))
    if len(names) > 20:
        listed += ", ..."
    raise InputError(f"{named(source)} {problem}: pick one of {listed} with {option}.")
