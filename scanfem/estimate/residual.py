"""Error indicators: for each element, the energy of what the solution leaves out of balance.

The exact solution has no residual r = div(flux) + f, no traction t on a free surface, and no jump j
at an interface or a support. They are measured on the true solid, so a pore or a layer that the
grid is blind to shows in them. An error whose wavelength is too short for the grid has a wave
number of about k = 2 pi / h. In a material of modulus M, its energy is then about

    |r|^2 / (k^2 M) dV  +  |t|^2 / (k M) dA  +  k M |j|^2 dA.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from scanfem.estimate.interior import ElementFields, graded_residuals, uniform_residuals
from scanfem.estimate.series import Antiderivatives, series_gaps
from scanfem.materials.elasticity import as_strains
from scanfem.materials.field import MaterialField, element_tensors
from scanfem.mesh.boundary import SurfacePoints
from scanfem.mesh.cut.cell import IMMERSED
from scanfem.mesh.levels.grids import CHILDREN
from scanfem.mesh.locator import NOWHERE
from scanfem.mesh.mesh import ImmersedMesh
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import parallel_map, spans
from scanfem.space.evaluation import evaluate
from scanfem.space.space import Space

_AT_ONCE = 1 << 12  # elements


class BoundaryData(NamedTuple):
    """What is prescribed at some points. The arrays are (points, components)."""

    where: SurfacePoints
    is_held: Array
    traction: Array | float = 0.0  # of the components that are not held
    motion: Array | None = None  # of those that are, if they are held weakly
    penalty: Array | None = None  # (points,): Nitsche's beta then
    coverage: float = 1.0  # and the share that the support covers, of the cells that it touches


class Loading(Protocol):
    """A load case, as the estimate needs it."""

    @property
    def body_force(self) -> Array | float: ...

    @property
    def temperature_change(self) -> float: ...

    def on_boundary(self, where: SurfacePoints) -> BoundaryData:
        """It leaves out the points in any regions of `on_regions`."""

    def on_regions(self) -> Sequence[BoundaryData]:
        """At points of their own, so that no small region is missed."""


class Trial(NamedTuple):
    """A field whose error is wanted."""

    field: Array  # (DOFs, components)
    loading: Loading
    coarseness: float = 1.0  # its cells over those of the space


class Indicators(NamedTuple):
    """Energies for each element."""

    plain: Array
    # What is added if the softest material in a graded element has to carry its load. That is
    # so across a soft layer, and not where the load can pass round it.
    in_series: Array


class _Joint(NamedTuple):
    """Points at which two elements meet."""

    points: Array  # (side, n, 3): they differ across a periodic box
    elements: Array  # (side, n)
    normals: Array
    areas: Array
    is_tied: bool = False  # whether the field can jump too, and not only its flux


@dataclass(frozen=True, eq=False)
class Residuals:
    """`space` has DOFs of its own on each face of a periodic box."""

    mesh: ImmersedMesh
    space: Space
    materials: MaterialField
    sizes: Array  # [element]: h in mm

    def indicators(self, trials: Sequence[Trial]) -> list[Indicators]:
        """For each of the trials."""
        count = len(self.space.elements)
        if not count:  # a rank with no solid
            return [Indicators(np.zeros(0), np.zeros(0)) for _ in trials]
        inside = np.concatenate(
            parallel_map(partial(self._inside, trials), spans(count, _AT_ONCE)), 2
        )
        totals, is_periodic = inside[:, 0], self.mesh.grid.is_periodic

        def on_boundary(where: SurfacePoints) -> tuple[list[tuple[int, Array]], SurfacePoints]:
            on_seam = (where.faces != IMMERSED) & is_periodic
            free = where.select(~on_seam) if is_periodic else where
            sums = [self._on_boundary(each, each.loading.on_boundary(free)) for each in trials]
            return sums, where.select(on_seam)

        sums, seams = zip(*self.mesh.map_surface_points(on_boundary), strict=True)
        joints, facing_void = self._across_box(SurfacePoints.joined(seams))
        joints += self._at_ties() + self._at_kinks()
        for number, (trial, total) in enumerate(zip(trials, totals, strict=True)):
            data = [*trial.loading.on_regions(), trial.loading.on_boundary(facing_void)]
            parts = [own[number] for own in sums] + [self._on_boundary(trial, d) for d in data]
            for first, part in parts + parallel_map(partial(self._at_joint, trial), joints):
                total[first : first + len(part)] += part
        return [Indicators(*each) for each in inside]

    @cached_property
    def _tensors(self) -> tuple[Array, Array]:
        return element_tensors(self.space.elements, self.materials.materials)

    @cached_property
    def _expansions(self) -> Array:
        return self.materials.thermal_strains(self.space.elements, 1.0)

    @cached_property
    def _positions(self) -> Array:
        return self.space.positions

    @cached_property
    def _orientation_gaps(self) -> Array | None:
        return self.materials.voigt_less_reuss(self.space.elements)

    @cached_property
    def _antiderivatives(self) -> Antiderivatives:
        assert self.materials.modulus_image is not None
        return Antiderivatives.of(self.materials.modulus_image.moduli)

    @cached_property
    def _moduli(self) -> Array:
        return np.array(self.space.elements.moduli, np.float64)

    @cached_property
    def _groups(self) -> Array:
        image, phases = self.materials.modulus_image, self.space.elements.phases
        if image is None or phases is None:
            return np.zeros(len(self._moduli), np.int64)
        return image.groups[phases]

    @cached_property
    def _stiffnesses(self) -> Array:
        """[element]: M. An error is part shear and part compression, so M is a mean of both."""
        of_groups = [
            np.sqrt(m.modulus * m.tangent.diagonal().max()) for m in self.materials.materials
        ]
        return np.array(of_groups)[self._groups] * self._moduli

    def _wave_numbers(self, trial: Trial, elements: Array | slice) -> Array:
        basis = self.space.bases[0]
        return np.pi * (basis.degree + basis.stride - 1) / (trial.coarseness * self.sizes[elements])

    def _inside(self, trials: Sequence[Trial], span: tuple[int, int]) -> Array:
        """[trial, the two of `Indicators`, element]."""
        space, elements, rows = self.space, self.space.elements, slice(*span)
        cells, boxes, moduli = space.cells[rows], elements.boxes[rows].copy(), self._moduli[rows]
        maps = [b.on_interval(cells[:, a], *boxes[:, :, a].T) for a, b in enumerate(space.bases)]
        maps[2], size = _padded(maps[2], maps[0].shape), maps[0].shape[1]
        boxes[:, 0] += elements.grid.corners(cells)
        groups, tensors, image = (
            self._tensors[0][rows],
            self._tensors[1],
            self.materials.modulus_image,
        )
        moments = _padded(elements.moments[rows], (len(cells), *[2 * size - 1] * 3))
        out = np.zeros((len(trials), 2, len(cells)))
        volumes = moments[:, 0, 0, 0] * boxes[:, 1].prod(axis=1)
        for trial, (plain, in_series) in zip(trials, out, strict=True):
            force = trial.loading.body_force + np.zeros(trial.field.shape[1])
            own = trial.field[space.element_dofs[rows]]
            if heat := trial.loading.temperature_change:
                own = (
                    own - heat * self._positions[space.element_dofs[rows]] @ self._expansions[rows]
                )
            own = _padded(own, (len(cells), size**3, own.shape[2]))
            fields = ElementFields(own, np.stack(maps, 1), boxes, groups, tensors, force)
            if trial.coarseness == 1 and (gaps := self._orientation_gaps) is not None:
                in_series += volumes * moduli * self._mean_energies(trial, span, boxes, gaps[rows])
            if image is not None and image.grey.size > 1:
                means = graded_residuals(fields, image)
                if trial.coarseness == 1:
                    in_series += volumes * series_gaps(fields, image, self._antiderivatives)
            else:
                means = uniform_residuals(fields, moduli, moments)
            plain += (
                means * volumes / (self._wave_numbers(trial, rows) ** 2 * self._stiffnesses[rows])
            )
        return out

    def _mean_energies(
        self, trial: Trial, span: tuple[int, int], boxes: Array, tangents: Array
    ) -> Array:
        """[element]: of the field with those tangents, at the Gauss points of its box."""
        points = boxes[:, :1] + boxes[:, 1:] * (2 * CHILDREN - 1) / np.sqrt(3)
        gradients = self._gradients(trial, points.reshape(-1, 3), np.repeat(np.arange(*span), 8))[1]
        rows = gradients[:, 0] if gradients.shape[1] == 1 else as_strains(gradients)
        rows = rows.reshape(len(boxes), 8, -1)
        return np.maximum((rows @ tangents * rows).sum(axis=2).mean(axis=1), 0)

    def _gradients(self, trial: Trial, points: Array, elements: Array) -> tuple[Array, Array]:
        """The field (points, components), and its gradient (..., 3) less the thermal strain."""
        space, heat = self.space, trial.loading.temperature_change
        values = evaluate(
            space.bases, space.cells, space.element_dofs, trial.field, points, elements
        )
        return values[:, :, 0], values[:, :, 1:] - (heat and heat * self._expansions[elements])

    def _at(
        self, trial: Trial, points: Array, elements: Array, normals: Array
    ) -> tuple[Array, Array]:
        """The field and its traction, both (points, components)."""
        (values, gradients), (groups, tensors) = (
            self._gradients(trial, points, elements),
            self._tensors,
        )
        size, groups = 3 * values.shape[1], groups[elements]
        gradients, tensors = gradients.reshape(len(points), size), tensors.reshape(-1, size, size)
        if len(tensors) == 1:
            flux = gradients @ tensors[0]
        else:
            flux = np.einsum("pi,pij->pj", gradients, tensors[groups])
        tractions = np.einsum("pid,pd->pi", flux.reshape(len(points), size // 3, 3), normals)
        if (image := self.materials.modulus_image) is not None:
            tractions *= image.in_elements(points, elements, self.mesh.phases)[1][:, None]
        return values, tractions

    def _impedances(self, trial: Trial, elements: Array) -> Array:
        """k M."""
        return self._wave_numbers(trial, elements) * self._stiffnesses[elements]

    def _on_boundary(self, trial: Trial, data: BoundaryData) -> tuple[int, Array]:
        points, elements, _, normals, areas = data.where
        values, tractions = self._at(trial, points, elements, normals)
        impedances = self._impedances(trial, elements)
        densities = _squares((tractions - data.traction) * ~data.is_held) / impedances
        if data.motion is not None and data.penalty is not None:
            per_jump = impedances + data.penalty**2 / impedances  # beta j is an unbalanced traction
            jumps = (values - data.motion) * data.is_held
            densities += _squares(jumps) * per_jump
            # Cells spread the reaction of a narrow support, which is truly a concentrated load.
            reactions = tractions * data.is_held - data.penalty[:, None] * jumps
            densities += _squares(reactions) * (1 / data.coverage - 1) / impedances
        return _by_element(elements, densities * areas)

    def _at_joint(self, trial: Trial, joint: _Joint) -> tuple[int, Array]:
        """The two sides take a jump of the traction in parallel, and one of the field in series."""
        one, other = (
            self._at(trial, points, elements, joint.normals)
            for points, elements in zip(joint.points, joint.elements, strict=True)
        )
        impedances = self._impedances(trial, joint.elements)
        densities = _squares(one[1] - other[1]) / impedances.sum(axis=0)
        if joint.is_tied:
            densities += _squares(one[0] - other[0]) / (1 / impedances).sum(axis=0)
        return _by_element(joint.elements.ravel(), np.tile(densities * joint.areas / 2, 2))

    def _at_ties(self) -> list[_Joint]:
        elements, joints = self.space.elements, []
        for span in spans(len(elements.ties), _AT_ONCE):
            assert elements.interfaces is not None
            _, moments, points, normals = (own[slice(*span)] for own in elements.interfaces)
            ties, each = elements.ties[slice(*span)], points.shape[1]
            points = (points + elements.grid.corners(elements.cells[ties[:, 0]])[:, None]).reshape(
                -1, 3
            )
            areas, pairs = (
                np.repeat(moments[:, 0, 0, 0, 0] / each, each),
                np.repeat(ties.T, each, axis=1),
            )
            joints.append(
                _Joint(np.stack([points] * 2), pairs, normals.reshape(-1, 3), areas, True)
            )
        return joints

    def _at_kinks(self) -> list[_Joint]:
        """The middle of each face between elements, if the basis can kink there."""
        elements, basis, joints = self.space.elements, self.space.bases[0], []
        for span in spans(len(elements.interior_faces) * (basis.stride == basis.degree), _AT_ONCE):
            faces = elements.interior_faces[slice(*span)]
            pairs, normals = faces[:, :2].T, np.eye(3)[faces[:, 2]]
            centres, halves = np.moveaxis(elements.boxes[pairs], 2, 0)
            centres = centres + [elements.grid.corners(elements.cells[own]) for own in pairs]
            low, high = (centres - halves).max(axis=0), (centres + halves).min(axis=0)
            filled = elements.moments[pairs, 0, 0, 0].min(axis=0) / 8
            areas = filled * np.where(normals, 1, np.maximum(high - low, 0)).prod(axis=1)
            joints.append(_Joint(np.stack([(low + high) / 2] * 2), pairs, normals, areas))
        return joints

    def _across_box(self, on_faces: SurfacePoints) -> tuple[list[_Joint], SurfacePoints]:
        """Of points on a periodic box's faces: those that face solid, and those that face void."""
        if not len(on_faces.points):
            return [], on_faces
        phases = None if self.mesh.phases is None else self.mesh.phases[on_faces.elements]
        opposite = on_faces.points - on_faces.normals * self.mesh.grid.size
        beyond = self.mesh.locate(opposite, phases=phases)
        own, rows = on_faces.select(beyond != NOWHERE), beyond != NOWHERE
        points, pairs = (
            np.stack([own.points, opposite[rows]]),
            np.stack([own.elements, beyond[rows]]),
        )
        return [_Joint(points, pairs, own.normals, own.areas / 2)], on_faces.select(~rows)


def _padded(array: Array, shape: tuple[int, ...]) -> Array:
    """In double precision, with zeros for the powers of z that a plane space lacks."""
    if array.shape != shape:
        array = np.pad(array, [(0, gap) for gap in np.subtract(shape, array.shape)])
    return array.astype(np.float64, copy=False)


def _squares(vectors: Array) -> Array:
    return np.einsum("pi,pi->p", vectors, vectors)


def _by_element(elements: Array, energies: Array) -> tuple[int, Array]:
    """The first of the elements, and the sums from there on."""
    first = int(elements.min()) if len(elements) else 0
    return first, np.bincount(elements - first, energies)


def resolved_sizes(space: Space) -> Array:
    """[element]: the edge in mm of the cells that its DOFs are free on. Hanging DOFs add to it."""
    grid = space.elements.grid
    sizes = grid.edges(space.cells).prod(axis=1) ** (1 / grid.dimension)
    if space.hanging is None:
        return sizes
    levels = grid.levels_of(space.cells)
    of_dofs = 1.0 * levels[space.dof_to_element]
    of_dofs = np.where(np.diff(space.hanging.indptr) > 0, space.hanging @ of_dofs, of_dofs)
    return sizes * 2 ** (levels - of_dofs[space.element_dofs].mean(axis=1))
