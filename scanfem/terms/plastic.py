"""The volume term of an elastoplastic material, whose state lives at Gauss points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanfem.materials.field import MaterialField
from scanfem.materials.plasticity.laws import elastic_strains, hooke, utilization
from scanfem.materials.plasticity.return_mapping import (
    Constants,
    State,
    Tangents,
    apply_tangents,
    return_map,
)
from scanfem.mesh.gauss_points import gauss_points
from scanfem.runtime.kernels import Array
from scanfem.runtime.simd import WIDTH
from scanfem.runtime.threads import Schedule, spans
from scanfem.space.space import Space
from scanfem.terms.kernels.points import PointTables, force_kernel, strain_kernel

_AT_ONCE = 512  # elements whose strains and stresses fit in the cache
_ONSET_NORM = 8  # it is near the largest value, and heeds no singular corner
_FLOWING = 0.2  # of the elastic stiffness
_INELASTIC = 1e-4  # of an element's largest stress

# Takes the first element's number and strains [element, 6, point], and fills in the stresses.
_Law = Callable[[int, Array, Array], None]


class InelasticFits(NamedTuple):
    """[element, term, ...]: coefficients of 1, and but for voxels of the place along x, y and z."""

    elastic_strain: Array  # [..., 6]; all 0 in an element whose strain is all elastic
    equivalent: Array  # the plastic strain
    growth: Array  # of the yield stress, relative


def points_along_axis(degree: int, is_smooth: bool) -> int:
    """Smooth splines have one DOF to a cell, and need a point less than Gauss's full rule."""
    return max(degree + (not is_smooth), 2)


class PlasticTerm:
    """f(u) . v = the integral of grad v . stress, after a step from the last converged state."""

    def __init__(self, space: Space, materials: MaterialField, window: float) -> None:
        """`window` is that of the return mapping, relative to the yield stress."""
        elements, basis = space.elements, space.bases[0]
        places, shares = gauss_points(elements, points_along_axis(basis.degree, basis.stride == 1))
        padding = -len(shares) % WIDTH
        self.space, self._shares = space, shares
        self._tables = PointTables(
            dofs=np.ascontiguousarray(space.element_dofs, np.int32).view(np.uint32),
            cells=np.ascontiguousarray(space.cells, np.int32),
            knots=tuple(each.knots for each in space.bases),
            polynomials=tuple(np.ascontiguousarray(each.polynomials) for each in space.bases),
            places=np.ascontiguousarray(np.pad(places, ((0, 0), (0, 0), (0, padding)))),
            shares=np.pad(shares, (0, padding)),
            volumes=elements.volumes.astype(np.float64),
        )
        self._schedule = Schedule(self._tables.dofs, _AT_ONCE)
        self.constants = materials.plastic_constants(
            materials.phases_of(elements), elements.moduli, window
        )
        self.state = State.virgin(len(elements), len(shares))
        self._tangents = Tangents.room_for(len(elements), len(shares))

    def _integrated(self, field: Array, law: _Law) -> Array:
        n, tables, forces = self.space.degrees[0] + 1, self._tables, np.zeros_like(field)
        find_strains, add_forces = strain_kernel(n), force_kernel(n)

        def run(start: int, stop: int) -> None:
            room = np.zeros((2, min(stop - start, _AT_ONCE), 6, len(tables.shares)))
            for first, last in spans(stop, _AT_ONCE, start):
                strains, stresses = room[0, : last - first], room[1, : last - first]
                find_strains(first, tables, field, strains)
                law(first, strains, stresses)
                add_forces(first, tables, stresses, forces)

        self._schedule.run(run)
        return forces

    def _return(
        self, first: int, strains: Array, stresses: Array, is_converged: bool = False
    ) -> None:
        return_map(
            first,
            strains,
            self._shares,
            self.constants,
            self.state,
            stresses,
            self._tangents,
            is_converged,
        )

    def forces(self, field: Array) -> Array:
        """f(u). It also keeps the tangent there."""
        return self._integrated(field, self._return)

    def tangent_product(self, change: Array) -> Array:
        """The change of the forces that were last found."""
        return self._integrated(
            change, lambda first, e, s: apply_tangents(first, e, self._shares, self._tangents, s)
        )

    def move_on(self, field: Array) -> None:
        """Take the step to that field as converged."""
        self._integrated(field, lambda first, e, s: self._return(first, e, s, True))

    def _at_points(self, first: int, values: Array) -> tuple[slice, Array, Constants]:
        """For `values` [element, 6, point]: the elements, (points, 6), and the constants there."""
        rows, count = slice(first, first + len(values)), len(self._shares)
        constants = Constants._make(np.repeat(each[rows], count) for each in self.constants)
        return rows, values[:, :, :count].mT.reshape(-1, 6), constants

    def elastic_response(self, field: Array) -> tuple[Array, float]:
        """The forces if nothing yielded, and the field's multiple at which much of it starts to."""
        count, elements = len(self._shares), self.space.elements
        powers = np.zeros(len(elements))

        def law(first: int, strains: Array, stresses: Array) -> None:
            rows, flat, constants = self._at_points(first, strains)
            flat = hooke(flat, constants)
            stresses[:, :, :count] = flat.reshape(-1, count, 6).mT
            powers[rows] = (
                utilization(flat, constants).reshape(-1, count) ** _ONSET_NORM @ self._shares
            )

        forces = self._integrated(field, law)
        volumes = elements.volumes * np.isfinite(self.constants.strength)
        mean = elements.sum(volumes * powers) / (elements.sum(volumes) or 1)
        return forces, float(mean + 1e-200) ** (-1 / _ONSET_NORM)

    def flowing_share(self, change: Array) -> float:
        """Of a change's squared strain, that in elements which flow along it with no hardening.

        It is near 1 for a mechanism, whatever the moduli. The tangent is that of the last forces.
        """
        count, elements = len(self._shares), self.space.elements
        squares, is_flowing = np.zeros(len(elements)), np.zeros(len(elements), bool)

        def law(first: int, strains: Array, stresses: Array) -> None:
            apply_tangents(first, strains, self._shares, self._tangents, stresses)
            rows, flat, constants = self._at_points(first, strains)
            elastic, plain = (
                self.means((flat * n).sum(axis=1).reshape(-1, count))
                for n in (hooke(flat, constants), flat)
            )
            is_flowing[rows] = (
                self.means((strains * stresses).sum(axis=1)[:, :count]) < _FLOWING * elastic
            )
            squares[rows] = plain

        self._integrated(change, law)
        squares *= elements.volumes
        is_flowing &= self.constants.plastic_modulus == 0
        return float(elements.sum(squares * is_flowing) / (elements.sum(squares) or 1))

    def means(self, values: Array) -> Array:
        """[element] of values [element, point]."""
        return values @ self._shares

    def fitted(self, field: Array) -> tuple[InelasticFits, float]:
        """Of the converged field, with its elastic energy in N mm."""
        count, elements = len(self._shares), self.space.elements
        terms, densities = 1 if elements.are_congruent else 4, np.zeros(len(elements))
        fits = InelasticFits(
            *(np.zeros((len(elements), terms, *n), np.float32) for n in ((6,), (), ()))
        )

        def law(first: int, strains: Array, stresses: Array) -> None:
            self._return(first, strains, stresses)
            rows, flat, constants = self._at_points(first, stresses)
            elastic = elastic_strains(flat, constants).reshape(-1, count, 6)
            densities[rows] = self.means((elastic * flat.reshape(elastic.shape)).sum(axis=2)) / 2
            inelastic = abs(strains[:, :, :count].mT - elastic).max(axis=(1, 2))
            elastic[inelastic <= _INELASTIC * abs(elastic).max(axis=(1, 2))] = 0
            fitting = self._shares[None, None] if terms == 1 else self._least_squares(rows)
            growth = self.state.growth[rows] / self.constants.strength[rows, None]
            fits.elastic_strain[rows] = fitting @ elastic
            fits.equivalent[rows] = (fitting @ self.state.equivalent[rows, :, None])[:, :, 0]
            fits.growth[rows] = (fitting @ growth[:, :, None])[:, :, 0]

        self._integrated(field, law)
        return fits, float(elements.sum(densities * elements.volumes))

    def _least_squares(self, rows: slice) -> Array:
        """[element, term, point]: from values at the points to a linear function's coefficients."""
        places = self._tables.places[rows, :, : len(self._shares)]
        centres = self.means(places)[:, :, None]
        weighted = (places - centres) * self._shares
        slopes = np.linalg.solve(weighted @ (places - centres).mT + 1e-7 * np.eye(3), weighted)
        return np.concatenate([self._shares - centres.mT @ slopes, slopes], axis=1)
