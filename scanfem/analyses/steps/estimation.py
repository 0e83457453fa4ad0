"""Gives each solved load case its error estimate, and each element its share of the error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scanfem.analyses.analysis import Case, Solved, SolvedCase
from scanfem.estimate.error import Step, estimate_error, multiple
from scanfem.estimate.residual import Indicators, Residuals, Trial, resolved_sizes
from scanfem.mesh.mesh import ImmersedMesh
from scanfem.runtime.kernels import Array

# Gives each load case's energy by the voxel method, or None if that cannot be had.
VoxelEnergies = Callable[[], list[float] | None]

_WORTH_A_SOLVE = 0.01
_NEXT_TO_VOID = 1e-2  # of the largest modulus


def estimated(solved: Solved[Case], voxel_energies: VoxelEnergies) -> Solved[Case]:
    """Cases that have no `difference` get no estimate."""
    model, cases = solved.model, list(solved.cases)
    numbers = [number for number, each in enumerate(cases) if each.difference is not None]
    if not numbers:
        return solved
    trials = [Trial(cases[n].coefficients, cases[n].case) for n in numbers]
    is_first = not cases[numbers[0]].steps
    if is_first:
        trials += [
            Trial(cases[n].coefficients - cases[n].difference, cases[n].case, 2) for n in numbers
        ]
    assert isinstance(model.meshed.mesh, ImmersedMesh)
    sizes = resolved_sizes(model.space)
    found = Residuals(model.meshed.mesh, model.field_space, model.materials, sizes).indicators(
        trials
    )

    shares = np.zeros(len(sizes))
    for place, number in enumerate(numbers):
        each = cases[number]
        own = Indicators._make(part / each.case.scale**2 for part in found[place])
        steps = each.steps
        if is_first:
            coarse = (
                model.meshed.elements.sum(found[len(numbers) + place].plain) / each.case.scale**2
            )
            steps = (Step(float(coarse), 0.0),)
        steps += (Step(float(model.meshed.elements.sum(own.plain)), each.gain),)
        in_series = own.in_series / each.energy
        in_series *= _share_in_series(
            solved, number, float(model.meshed.elements.sum(in_series)), voxel_energies
        )
        total = float(model.meshed.elements.sum(in_series))
        error = estimate_error(steps, each.energy, each.stabilization, total)
        cases[number] = each._replace(steps=steps, error=error, in_series=total)
        shares += multiple(steps) * own.plain / each.energy + in_series
    return replace(solved, cases=cases, indicators=shares)


def _share_in_series(
    solved: Solved[Case], number: int, total: float, voxel_energies: VoxelEnergies
) -> float:
    """How much counts of a relative error `total`, which assumes that no load passes a soft region.

    The voxel method sees whether it does, so no more counts than the two methods differ by. It is
    too stiff itself, though, if the solid between two voxels is softer than their mean compliance.
    """
    image = solved.model.materials.modulus_image
    if total <= _WORTH_A_SOLVE or image is None or _is_softer_between(image.moduli):
        return 1.0
    energies = voxel_energies()
    if not energies or energies[number] <= 0:
        return 1.0
    ratio = solved.cases[number].energy / energies[number]
    return min((max(ratio, 1 / ratio) - 1) / total, 1.0)


def _is_softer_between(moduli: Array) -> bool:
    """Whether a table's compliance rises above its chords, as at a dip or a step.

    A floor that is next to void does not count: no load crosses it unseen by the voxel method.
    """
    for width in 2 ** np.arange(int(np.log2(len(moduli)))):
        low, middle, high = moduli[: -2 * width], moduli[width:-width], moduli[2 * width :]
        is_floor = (middle < _NEXT_TO_VOID) & (np.minimum(low, high) <= middle)
        if ((2 / middle > 1.1 * (1 / low + 1 / high)) & ~is_floor).any():
            return True
    return False


def error_of(cases: list[SolvedCase[Case]]) -> float | None:
    """The widest bar; None if a case has none."""
    errors = [each.error.at_most for each in cases if each.error]
    return max(errors) if len(errors) == len(cases) else None
