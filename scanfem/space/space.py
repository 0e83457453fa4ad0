"""The finite element space: tensor-product basis functions, and the map from elements to DOFs.

A DOF is one basis function; a vector field has a coefficient for each of its components. Each
function is split into one DOF for each piece of solid in its support. Unsplit, a function whose
support spans a pore would glue the struts on either side together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from scanfem.geometry.pieces import Unrolled, unroll
from scanfem.mesh.elements import Elements, root
from scanfem.runtime import vectors
from scanfem.runtime.kernels import Array, kernel, subroutine
from scanfem.runtime.ranks import Ranks
from scanfem.runtime.threads import parallel_for
from scanfem.space.basis import Basis
from scanfem.space.ghosts import Ghosts


@dataclass(frozen=True, eq=False)
class Space:
    """Fields are (DOFs, components). DOFs are sorted by their place, with x running fastest.

    It has the DOFs of the elements that this rank holds. Its reductions are over all ranks.
    """

    elements: Elements
    bases: tuple[Basis, ...]
    element_dofs: Array  # (elements, local DOFs), x running fastest
    indices: Array  # (DOFs, 3): each one's number in the three bases
    dof_to_element: Array  # (DOFs,): the fullest element on which each one lives

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def ranks(self) -> Ranks:
        return self.elements.ranks

    @property
    def _layers(self) -> Array:
        """[DOF]: the base grid's layer of cells in the middle of its support."""
        grid, basis, cells = self.elements.grid, self.bases[2], self.cells[self.dof_to_element]
        levels = grid.levels_of(cells)
        z, last = (
            self.indices[:, 2] - basis.stride * grid.offsets[levels, 2],
            (grid.shape[2] << levels) - 1,
        )
        layers = np.clip((z - (basis.degree - basis.stride + 1) // 2) // basis.stride, 0, last)
        if grid.partition.is_periodic:  # the last function is the first
            layers[z == basis.stride * last + basis.degree] = 0
        return layers >> levels

    @property
    def owners(self) -> Array:
        """[DOF]: its rank."""
        return self.elements.grid.partition.owners(self._layers)

    @property
    def is_complete(self) -> Array:
        """Booleans [DOF]: whether this rank holds all of its support."""
        partition = self.elements.grid.partition
        if not partition.is_split:
            return np.ones(len(self), bool)
        return partition.near(partition.ghost_layers - partition.reach)[self._layers]

    @cached_property
    def ghosts(self) -> Ghosts:
        if self.ranks.count == 1:
            return Ghosts()
        return Ghosts.of(self.elements, self.element_dofs, self.dof_to_element, self.owners)

    @cached_property
    def count(self) -> int:
        """The DOFs of all ranks."""
        return int(self.ranks.reduce(len(self.indices[self.ghosts.own])))

    def dot(self, u: Array, v: Array) -> float:
        """Of two fields."""
        own = self.ghosts.own
        return float(self.ranks.reduce(vectors.dot(u[own], v[own])))

    def norm(self, field: Array) -> float:
        """The Euclidean norm of a field."""
        return float(np.sqrt(self.dot(field, field)))

    def sum(self, values: Array) -> Array:
        """Over the first axis of values [DOF, ...]."""
        return self.ranks.reduce(vectors.column_sums(values[self.ghosts.own]))

    @property
    def cells(self) -> Array:
        return self.elements.cells

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(basis.degree for basis in self.bases)

    @property
    def dimension(self) -> int:
        """A plane problem is one cell thick, with degree 0 along z."""
        return 3 if self.degrees[2] else 2

    @property
    def cell_size(self) -> float:
        """The cells' mean edge, in mm."""
        return self.elements.grid.cell_size

    @property
    def incidence(self) -> csr_array:
        """Booleans (elements, DOFs): which live on which."""
        dofs = self.element_dofs
        starts = np.arange(0, dofs.size + 1, dofs.shape[1])
        return csr_array((np.ones(dofs.size, bool), dofs.ravel(), starts))

    @property
    def positions(self) -> Array:
        """The coefficients of x, y and z: an affine field's coefficients are its values here."""
        positions = np.empty((len(self), 3))

        def fill(positions: Array, indices: Array) -> None:
            for axis, basis in enumerate(self.bases):
                positions[:, axis] = basis.positions[indices[:, axis]]

        vectors.by_rows(fill, positions, self.indices)
        return positions

    def local_indices(self, dofs: Array, elements: Array) -> Array:
        """Where along x, y and z the DOFs stand among those of the elements."""
        strides = [basis.stride for basis in self.bases]
        return self.indices[dofs] - self.elements.cells[elements] * strides

    def on_box_face(self, axis: int, side: int) -> Array:
        """Booleans: the DOFs that are not zero where the solid meets a face of the box."""
        on_face = local_offsets(self.degrees)[:, axis] == side * self.degrees[axis]
        mask = np.zeros(len(self), bool)
        mask[self.element_dofs[self.elements.reach(axis, side)][:, on_face]] = True
        return mask

    @property
    def hanging(self) -> csr_array | None:
        """(DOFs, DOFs), with a row for each DOF that must follow others to keep fields smooth."""
        return None

    def unrolled(self) -> Unrolled:
        """The connected pieces of solid that the DOFs lie in."""
        local = self._unrolled_here()
        return local if self.ranks.count == 1 else self._joined_across_ranks(local)

    def _joined_across_ranks(self, local: Unrolled) -> Unrolled:
        """A ghost joins its piece to that of its owner, maybe in another copy of the box."""
        ranks, size, count = self.ranks, self.elements.grid.size, len(local.windings)
        first, total = ranks.offset(count)
        pieces, places = first + local.pieces, self.positions / size + local.shifts
        gaps = np.round(places - self.ghosts.update(places.copy())).astype(np.int64)
        rows = np.column_stack([pieces, self.ghosts.update(pieces.copy()), gaps])
        rows = ranks.joined(np.unique(rows[rows[:, 0] != rows[:, 1]], axis=0))
        steps = np.stack([0 * rows[:, 2:], rows[:, 2:]], axis=1).astype(np.int8)
        joined = unroll(total, rows[:, :2], steps)
        np.add.at(joined.windings, joined.pieces, ranks.joined(local.windings))
        return Unrolled(
            joined.pieces[pieces], local.shifts + joined.shifts[pieces], joined.windings
        )

    def _unrolled_here(self) -> Unrolled:
        ties, rows = self.elements.ties, _with_ties(self.element_dofs, self.elements.ties)
        if not len(self.elements.periodic_faces):
            return unroll(len(self), rows)
        # [element, slot, axis]: in which copy of the periodic box an element has each DOF.
        steps = np.empty((*self.element_dofs.shape, 3), np.int8)
        firsts = self.cells * np.array([basis.stride for basis in self.bases], np.int32)
        for slot, offset in enumerate(local_offsets(self.degrees)):
            steps[:, slot] = np.sign(firsts + offset - self.indices[self.element_dofs[:, slot]])
        return unroll(len(self), rows, _with_ties(steps, ties))


def _with_ties(by_element: Array, ties: Array) -> Array:
    """With a row for each tie: the first slot of one element, and the rest of the other."""
    if not len(ties):
        return by_element
    mixed = np.concatenate([by_element[ties[:, 0], :1], by_element[ties[:, 1], 1:]], axis=1)
    return np.concatenate([by_element, mixed])


def local_offsets(degrees: tuple[int, ...]) -> Array:
    """(local DOFs, 3): the place along x, y and z of each of an element's DOFs."""
    return np.indices([degree + 1 for degree in degrees[::-1]]).reshape(3, -1)[::-1].T.copy()


def build_space(elements: Elements, bases: tuple[Basis, ...]) -> Space:
    """Elements share DOFs across their interior and periodic faces, and nowhere else."""
    degrees = tuple(basis.degree for basis in bases)
    strides = np.array([basis.stride for basis in bases])
    offsets = local_offsets(degrees)

    def renumbered(by: Array) -> Array:
        """The number that each local DOF has in the next cell along an axis, or -1."""
        steps = np.cumprod([1, degrees[0] + 1, degrees[1] + 1]) * by
        return np.where(offsets >= by, np.arange(len(offsets))[:, None] - steps, -1).T

    onward = np.concatenate([renumbered(strides), renumbered(np.array(degrees))]).copy("C")
    # Rows 3 to 5 of `onward` are for periodic faces, so those get 3 added to their axis.
    faces = np.concatenate(
        [elements.interior_faces, elements.periodic_faces + np.array([0, 0, 3], np.int32)]
    )
    groups, dof_to_element, local_dofs = _split(faces, onward, elements.fractions)
    indices = (elements.cells[dof_to_element] * strides + offsets[local_dofs]).astype(np.int32)
    order = np.lexsort(indices.T)
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return Space(elements, bases, rank[groups], indices[order], dof_to_element[order])


def build_nodal_space(voxels: Elements, bases: tuple[Basis, ...]) -> Space:
    """One DOF for each node, shared by all voxels that have it."""
    periodic = voxels.wraps_nodes
    shape = np.array(voxels.grid.shape)
    counts = shape if periodic else shape + 1  # of the nodes
    # The planes of nodes are numbered without those that have none.
    is_used = np.bincount(voxels.cells[:, 2], minlength=counts[2]) > 0
    planes = np.cumsum(is_used | np.roll(is_used, 1), dtype=np.int32) - 1
    planes, counts = np.append(planes, 0), np.append(counts[:2], max(planes[-1] + 1, 1))

    numbers = np.full(counts[::-1], -1, np.int32 if 8 * len(voxels) < 2**31 else np.int64)
    indices, dof_to_element = _number_nodes(voxels.cells, planes, numbers)
    dofs = np.empty((len(voxels), 8), np.int32)
    parallel_for(_corner_nodes, len(voxels), 1 << 16, voxels.cells, planes, numbers, dofs)
    return Space(voxels, bases, dofs, indices, dof_to_element)


@subroutine
def _corner(
    cells: Array, voxel: int, corner: int, planes: Array, numbers: Array
) -> tuple[int, int, int]:
    """Its place in `numbers` [plane, y, x]. In a periodic box the last nodes are the first."""
    x, y = cells[voxel, 0] + (corner & 1), cells[voxel, 1] + (corner >> 1 & 1)
    plane = planes[cells[voxel, 2] + (corner >> 2)]
    return plane, y * (y < numbers.shape[1]), x * (x < numbers.shape[2])


@kernel
def _number_nodes(cells: Array, planes: Array, numbers: Array) -> tuple[Array, Array]:
    """Fill `numbers` where there are nodes. Return each one's place, and a voxel that has it."""
    count = 0
    for voxel in range(len(cells)):
        for corner in range(8):
            at = _corner(cells, voxel, corner, planes, numbers)
            count += int(numbers[at] < 0)
            if numbers[at] < 0 or corner > numbers[at] & 7:  # the voxel below comes first
                numbers[at] = 8 * voxel + corner
    indices, voxels = np.empty((count, 3), np.int32), np.empty(count, np.int32)
    flat, count = numbers.reshape(-1), 0
    for node in range(len(flat)):
        if flat[node] >= 0:
            voxels[count] = flat[node] >> 3
            for axis in range(3):
                indices[count, axis] = cells[voxels[count], axis] + (flat[node] >> axis & 1)
            flat[node] = count
            count += 1
    return indices, voxels


@kernel
def _corner_nodes(
    start: int, stop: int, cells: Array, planes: Array, numbers: Array, dofs: Array
) -> None:
    for voxel in range(start, stop):
        for corner in range(8):
            dofs[voxel, corner] = numbers[_corner(cells, voxel, corner, planes, numbers)]


@kernel
def _split(interior_faces: Array, onward: Array, fractions: Array) -> tuple[Array, Array, Array]:
    """Union-find: start with a DOF for each element and slot, and merge them across each face."""
    local = onward.shape[1]
    parents = np.empty(len(fractions) * local, np.int64)
    for slot in range(len(parents)):
        parents[slot] = slot
    for face in range(len(interior_faces)):
        for a in range(local):
            b = onward[interior_faces[face, 2], a]
            if b >= 0:
                one = root(parents, interior_faces[face, 0] * local + a)
                other = root(parents, interior_faces[face, 1] * local + b)
                parents[max(one, other)] = min(one, other)

    count = 0
    for slot in range(len(parents)):
        count += parents[slot] == slot
    groups = np.empty((len(fractions), local), np.int32)
    dof_to_element, local_dofs = np.empty(count, np.int32), np.empty(count, np.int32)
    count = 0
    for element in range(len(fractions)):
        for a in range(local):
            # A parent always comes first, so its entry already holds its group's number.
            slot = element * local + a
            is_root = parents[slot] == slot
            group = count if is_root else parents[parents[slot]]
            count += is_root
            parents[slot] = groups[element, a] = group
            if is_root or fractions[element] > fractions[dof_to_element[group]]:
                dof_to_element[group], local_dofs[group] = element, a
    return groups, dof_to_element, local_dofs
