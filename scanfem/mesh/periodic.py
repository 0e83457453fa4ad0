"""Which elements meet across the faces of a periodic box."""

from collections.abc import Callable
from itertools import product

import numpy as np

from scanfem.mesh.cut.cutting import distinct_faces
from scanfem.mesh.locator import NOWHERE, CutLocator
from scanfem.runtime.kernels import Array

_LINES = np.linspace(0, 1, 9)  # along which a subcell's face is searched, in both directions
_TOUCHING = 1e-6  # of the level set's range on a subcell: an overlap this shallow is round-off


def periodic_faces_of(locator: CutLocator) -> Array:
    """Rows of (element, element in the next box, axis), where both faces of the box are solid."""
    return with_overlaps(locator, _faces_at(locator, _shared_nodes))


def with_overlaps(locator: CutLocator, at_nodes: Array) -> Array:
    """The periodic faces `at_nodes`, and those where the solids overlap only between nodes.

    A strut that crosses the box's face at a slant may have no more. Without these faces it would be
    cut on one grid and whole on a finer one, which no error estimate sees.
    """
    return distinct_faces(*np.vstack([at_nodes, _faces_at(locator, _overlaps)]).T)


def _faces_at(locator: CutLocator, find: Callable[[Array, Array], Array]) -> Array:
    """`find` takes the level set on two opposite faces, and gives places (n, 2) in those arrays."""
    nodes, size, sample = locator.subcell_grid.nodes, locator.grid.size, locator.level_set.sample
    nudge = 1e-7 * min(np.diff(along).min() for along in nodes)
    points, axes = [np.zeros((0, 3))], [np.zeros(0, int)]
    for axis in range(locator.grid.dimension):
        cells = locator.cells[locator.cells[:, axis] == 0]
        if not len(cells) or (axis == 2 and not locator.grid.partition.holds(-1)):
            continue
        used = [along[locator.subcell_grid.nodes_of(a, cells)] for a, along in enumerate(nodes)]
        low, high = (
            sample(*(nodes[a][[end]] if a == axis else used[a] for a in range(3))).T.squeeze(axis)
            for end in (0, -1)
        )
        places, shared = find(low, high), []
        for along, own in zip(used[:axis] + used[axis + 1 :], places.T, strict=True):
            shared.append(np.interp(own, np.arange(len(along)), along))
        for signs in product((-1, 1), repeat=2):  # a point may lie in four cells
            points.append(np.insert(np.transpose(shared) + nudge * np.array(signs), axis, 0, 1))
            axes.append(np.full(len(places), axis))
    first, along = np.concatenate(points), np.concatenate(axes)
    last = first + np.diag(size)[along]
    before, after = locator.locate(np.concatenate([last, first]), nearly=1).reshape(2, -1)
    are_solid = (before != NOWHERE) & (after != NOWHERE)
    return distinct_faces(before[are_solid], after[are_solid], along[are_solid])


def _shared_nodes(low: Array, high: Array) -> Array:
    return np.argwhere((low > 0) & (high > 0))


def _overlaps(low: Array, high: Array) -> Array:
    """The deepest point of each subcell in which both are solid, though not at the same node."""
    f, g = (np.lib.stride_tricks.sliding_window_view(face, (2, 2)) for face in (low, high))

    def at_a_corner(marks: Array) -> Array:
        return marks[1:, 1:] | marks[1:, :-1] | marks[:-1, 1:] | marks[:-1, :-1]

    may_overlap = at_a_corner(low > 0) & at_a_corner(high > 0)
    may_overlap &= ~at_a_corner((low > 0) & (high > 0))
    f, g = f[may_overlap], g[may_overlap]
    places, depths = _deepest_on_lines(f, g)
    places_across, depths_across = _deepest_on_lines(f.swapaxes(1, 2), g.swapaxes(1, 2))
    places = np.where((depths >= depths_across)[:, None], places, places_across[:, ::-1])
    ranges = np.abs([f, g]).max(axis=(0, 2, 3))
    overlaps = np.maximum(depths, depths_across) > _TOUCHING * ranges
    return (np.argwhere(may_overlap) + places)[overlaps]


def _deepest_on_lines(f: Array, g: Array) -> tuple[Array, Array]:
    """Where min(f, g) is largest on `_LINES`, and its value, for bilinear f and g [square, 2, 2].

    On a line both are linear, so the place is where they cross, or an end.
    """
    blend = np.column_stack([1 - _LINES, _LINES])
    f, g = blend @ f, blend @ g  # [square, line, end]
    gap = f - g
    change = gap[..., 0] - gap[..., 1]
    crossing = np.clip(gap[..., 0] / np.where(change == 0, np.inf, change), 0, 1)
    depths = np.minimum(*((1 - crossing) * h[..., 0] + crossing * h[..., 1] for h in (f, g)))
    squares, lines = np.arange(len(f)), depths.argmax(axis=1)
    return np.column_stack([_LINES[lines], crossing[squares, lines]]), depths[squares, lines]
