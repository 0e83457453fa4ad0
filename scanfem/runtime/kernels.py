"""How hot loops are compiled.

Indices are not checked, except under `make test-bounds`. Kernels cast some to unsigned integers,
which spares numba's test for a negative index.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numpy.typing import NDArray

from scanfem.runtime.kernel_cache import KernelCache

Array = NDArray[Any]
Kernel = Callable[..., Any]

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compile(function: Kernel, **options: Any) -> Kernel:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    if resolve := getattr(compiled, "get_call_template", None):
        # Left alone, numba compiles a function again for each constant that a kernel passes it.
        compiled.get_call_template = lambda given, named: resolve(
            tuple(map(numba.types.unliteral, given)), named
        )
    return compiled


def kernel(function: Kernel, **options: Any) -> Kernel:
    """Compile a function that Python calls, and keep the machine code on disk if possible."""
    compiled = _compile(function, **options)
    with suppress(RuntimeError, OSError):  # no folder is writable: compile in every process
        compiled._cache = KernelCache(function)  # type: ignore[attr-defined]
    return compiled


def was_never_compiled(compiled: Any) -> bool:
    """Whether a kernel is not on disk yet, though it would be kept there."""
    return isinstance(compiled._cache, KernelCache) and compiled._cache.is_empty


def bare_kernel(function: Kernel) -> Kernel:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def routine(function: Kernel) -> Kernel:
    """Like `bare_kernel`, for a function that only kernels call."""
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def specialized_kernel(*constants: object) -> Callable[[Kernel], Kernel]:
    """Like `kernel`, for a closure over `constants`.

    Cached closures of one name can be mistaken for each other when they are loaded, so the
    constants become part of the name.
    """

    def compile_closure(function: Kernel) -> Kernel:
        function.__qualname__ += "_" + "_".join(map(str, constants))
        return kernel(function, fastmath={"contract"})

    return compile_closure


def subroutine(function: Kernel) -> Kernel:
    """Like `routine`, but inlined, so that constant loop bounds carry into it."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)
