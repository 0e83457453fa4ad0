"""Multigrid's smoothers. Each is made for one level's operator."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from scanfem.base.settings import SolverSettings
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import spans
from scanfem.runtime.vectors import by_rows, copied, zeros_like
from scanfem.solve.cg import ConjugateGradients, LinearMap
from scanfem.solve.operator import Operator
from scanfem.solve.scaling import free_scales, on_fields, round_off
from scanfem.solve.smoothers.blocks import choose_blocks
from scanfem.solve.smoothers.fsai import FSAI
from scanfem.solve.smoothers.schwarz import BlockSchwarz
from scanfem.terms.kernels.assembly import Span

_LANCZOS_ITERATIONS = 8
_SAFETY = 1.1  # Lanczos approaches the largest eigenvalue from below
_SLAB_BYTES, _THINNEST_SLAB = 60_000_000, 16


class Smoother(NamedTuple):
    """Approximate inverses on fields (DOFs, components), for before and after the coarse level."""

    before: LinearMap
    # Adds the transpose of `before` times a residual, which it may overwrite, to a correction.
    after: Callable[[Array, Array], Array]
    scales: Array  # see `scanfem.solve.scaling`
    damp: Callable[[], None] = lambda: None  # to be called if it turns out to overshoot


def _noise(operator: Operator, scales: Array) -> Array:
    """Random forces. They are a hash of each DOF's place, so any ranks agree."""
    space, noise = operator.space, np.empty(operator.free.shape, operator.dtype)

    def fill(forces: Array, indices: Array, elements: Array, scales: Array) -> None:
        keys = indices @ np.array([1 << 12, 1 << 28, 1 << 44])
        if not space.elements.are_congruent:  # the pieces of a split function differ in volume
            keys += (1000 * space.elements.fractions[elements]).astype(np.int64) << 2
        bits = (keys[:, None] + np.arange(forces.shape[1])).view(np.uint64)
        for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's
            bits *= np.uint64(factor)
            bits ^= bits >> np.uint64(31)
        # In proportion to the diagonal's root, they excite the DOFs of slivers as much as others.
        forces[:] = bits.view(np.int64) / 2**63 / np.where(scales > 0, scales, np.inf)[:, None]

    by_rows(fill, noise, space.indices, space.dof_to_element, scales)
    return space.ghosts.update(operator.constraints.zero_constrained(noise))


def _advance(kept: float, factor: float, back: Array, change: Array, x: Array) -> None:
    """back = kept * back - factor * change, and x -= back. It overwrites `change`."""
    back *= kept
    change *= factor
    back -= change
    x -= back


def chebyshev(operator: Operator, additive: LinearMap, scales: Array, degree: int) -> Smoother:
    """Damps the error whose eigenvalues in M A are above the largest over 10 * degree."""
    lanczos = ConjugateGradients(operator, additive, _noise(operator, scales))
    lanczos.run(_LANCZOS_ITERATIONS)
    highest = _SAFETY * lanczos.ritz_value(-1) if lanczos.rhos else 1.0

    def damp() -> None:
        nonlocal highest
        highest *= 1.25

    def smooth(residual: Array, x: Array) -> Array:
        lowest = highest / (10 * degree)
        centre, radius = (highest + lowest) / 2, (highest - lowest) / 2
        ratio = radius / centre
        back = zeros_like(x)  # minus the last step, so that its product is added to the residual
        by_rows(partial(_advance, 0.0, 1 / centre), back, additive(residual), x)
        for _ in range(degree - 1):
            operator.add_product(back, residual)
            previous, ratio = ratio, 1 / (2 * centre / radius - ratio)
            step = partial(_advance, ratio * previous, 2 * ratio / radius)
            by_rows(step, back, additive(residual), x)
        return x

    return Smoother(lambda load: smooth(copied(load), zeros_like(load)), smooth, scales, damp)


class _FSAIOptions(NamedTuple):
    is_scalar: bool  # whether all components share the factor of a diffusion matrix
    block_size: int  # the entries in a row of the factor
    degree: int  # of the Chebyshev polynomial


def _fsai_options(operator: Operator) -> _FSAIOptions:
    """The thinner the solid is beside the cells, the more of its bending the smoother takes on."""
    elements, is_finest = operator.space.elements, operator.level == 0
    fill = elements.sum(elements.fractions) / elements.count
    if not is_finest and operator.size < 25_000:
        return _FSAIOptions(False, 24, 2)
    if any(term.constrains_some_components for term in operator.matrix_terms):
        return _FSAIOptions(False, 16, 3)
    if fill > 0.65 and operator.space.bases[0].stride == 1:
        return _FSAIOptions(True, 14, 2)
    if fill > 0.45:
        return _FSAIOptions(True, 14, 3)
    if is_finest:
        return _FSAIOptions(False, 16, 4)
    # Deeper levels cost little, and are the last to see a cluster swing on a thin ligament.
    return _FSAIOptions(False, 8 if operator.level == 1 else 24, 3)


def _slab_count(operator: Operator, is_scalar: bool) -> int:
    """A whole matrix would be the peak of memory, but slabs overlap by a few layers of cells."""
    space, components = operator.space, 1 if is_scalar else operator.volume.components
    size = len(space) * 3 * space.element_dofs.shape[1] * (4 + 4 * components**2)
    return min(1 + size // _SLAB_BYTES, max(space.elements.grid.shape[2] // _THINNEST_SLAB, 1))


def slabs_of(operator: Operator, count: int) -> list[tuple[Span, Span]]:
    """About `count` spans of DOFs, each with the span of those that are coupled to them."""
    total, is_periodic = len(operator.space), len(operator.space.elements.periodic_faces) > 0
    if count < 2 or operator.constraints.extension is not None or is_periodic:
        return [((0, total), (0, total))]
    (first, last), penalty = operator.volume.reach, operator.scalar_matrix
    slabs = []
    for start, stop in spans(total, -(-total // count)):
        touching = (first < stop) & (last >= start)
        coupled = [first[touching], last[touching]]
        if penalty is not None:
            coupled.append(penalty.indices[penalty.indptr[start] : penalty.indptr[stop]])
        low = min(dofs.min(initial=start) for dofs in coupled)
        high = max(dofs.max(initial=start) for dofs in coupled)
        slabs.append(((start, stop), (int(low), int(high) + 1)))
    return slabs


def _fsai(operator: Operator, _: SolverSettings) -> Smoother:
    is_scalar, block_size, degree = _fsai_options(operator)
    if operator.space.degrees[0] > 2:
        block_size = max(block_size, 32)
    floor, slabs = round_off(operator), slabs_of(operator, _slab_count(operator, is_scalar))
    matrices = ((own, operator.matrix(floor, is_scalar, wider)) for own, wider in slabs)
    space = operator.space
    # A rank builds the rows of its own DOFs, from those DOFs whose entries it has in full.
    free = operator.free & space.is_complete[:, None]
    inverse = FSAI(matrices, free, block_size, space.ghosts.own)
    return chebyshev(
        operator, lambda r: space.ghosts.accumulate(inverse(r)), inverse.scales, degree
    )


def block_schwarz(operator: Operator, settings: SolverSettings) -> tuple[BlockSchwarz, Array]:
    """Block Schwarz on the free unknowns, and the scales (DOFs,)."""
    assert settings.blocks is not None
    threshold = settings.block_threshold or 1.0
    blocks = choose_blocks(operator, settings.blocks, threshold, settings.block_by_component)
    matrix = operator.free_matrix()
    return BlockSchwarz(matrix, blocks, settings.max_memory), free_scales(matrix, operator.free)


def _additive(operator: Operator, settings: SolverSettings) -> Smoother:
    schwarz, scales = block_schwarz(operator, settings)
    return chebyshev(operator, on_fields(schwarz.additive, operator.free), scales, 3)


def _multiplicative(operator: Operator, settings: SolverSettings) -> Smoother:
    schwarz, scales = block_schwarz(operator, settings)
    forward, backward = (
        on_fields(partial(schwarz.multiplicative, backward=way), operator.free)
        for way in (False, True)
    )
    return Smoother(forward, lambda residual, x: np.add(x, backward(residual), out=x), scales)


SMOOTHERS: dict[str, Callable[[Operator, SolverSettings], Smoother]] = {
    "orthogonalized": _fsai,
    "additive": _additive,
    "multiplicative": _multiplicative,
}
