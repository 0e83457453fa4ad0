"""Which separate pieces of solid are kept, and how pieces join across a periodic box."""

from typing import NamedTuple

import numpy as np

from scanfem.geometry.segmentation.threshold import slabs
from scanfem.runtime.kernels import Array, kernel, subroutine
from scanfem.runtime.ranks import Ranks
from scanfem.scan.split import (
    Image,
    count_nonzero,
    own_slices,
    own_span,
    picked,
    ranks_of,
    with_own,
)

ALL_FACES = 0b111111  # face 2 * axis + side has that bit


def face_bit(axis: int, side: int) -> int:
    """The bit that stands for the box's low (0) or high (1) face along an axis."""
    return 1 << (2 * axis + side)


class PieceRule(NamedTuple):
    """A piece is kept if it meets every condition."""

    reach: tuple[int, ...] = ()  # it reaches a face of each of these sets of the box's faces
    periodic: bool = False  # it runs on without end when the box is repeated
    anchors: Array | None = None  # it holds one of these voxels, rows of (z, y, x)

    def keeps(self, faces: Array, periodic_faces: Array) -> Array:
        """For pieces that reach `faces`. A periodic face is (piece, piece beyond, axis)."""
        keep = np.ones(len(faces), bool)
        for wanted in self.reach:
            keep &= faces & wanted > 0
        if self.periodic:
            steps = np.zeros((len(periodic_faces), 2, 3), np.int8)
            piece, beyond, axis = periodic_faces.T
            steps[np.arange(len(axis)), 1, axis] = 1
            joined = unroll(len(faces), np.column_stack([piece, beyond]), steps)
            keep &= joined.windings[joined.pieces].any(axis=(1, 2))
        return keep


def joined_across_ranks(ranks: Ranks, count: int, pairs: Array) -> tuple[Array, int]:
    """Each rank has `count` groups, numbered on from those of the ranks before it.

    `pairs` (n, 2) are one piece. Returns the piece of each of this rank's groups, and their total.
    """
    first, total = ranks.offset(count)
    pieces = unroll(total, ranks.joined(np.unique(pairs, axis=0))).pieces
    return pieces[first : first + count], int(pieces.max(initial=-1)) + 1


def labelled_pieces(mask: Image) -> tuple[Image, int]:
    """The face-connected pieces of a mask [z, y, x], numbered from 1, and their number."""
    from scipy.ndimage import label

    own, ranks, (start, stop) = own_slices(mask), ranks_of(mask), own_span(mask)
    labels, count = label(own) if own.size else (np.zeros(own.shape, np.int32), 0)
    if ranks.count == 1:
        return labels, count
    first = ranks.offset(count)[0]
    np.add(labels, first, out=labels, where=own)
    below = with_own(mask, labels).fetched(np.arange(start - 1, start)[: 0 < start < stop])
    pairs = np.column_stack([below.ravel(), labels[: len(below)].ravel()])
    pairs = pairs[pairs.all(axis=1) & np.diff(pairs, axis=0, prepend=0).any(axis=1)]
    pieces, total = joined_across_ranks(ranks, count, pairs - 1)
    numbers = np.append(0, pieces + 1).astype(labels.dtype)
    for slab in slabs(labels):
        slab[:] = numbers[np.maximum(slab - first, 0)]
    return with_own(mask, labels), total


def kept_voxels(mask: Image, rule: PieceRule) -> tuple[Image, int, int]:
    """The mask [z, y, x] without loose pieces, their number, and the number of their voxels."""
    (image, count), ranks, (start, stop) = labelled_pieces(mask), ranks_of(mask), own_span(mask)
    labels = own_slices(image)
    ends = [labels.swapaxes(0, 2 - axis)[[0, -1]] for axis in range(2)]
    if len(image) > 1:  # a 2-D image has no faces along z
        ends.append(picked(image, [0, len(image) - 1]))
    touches, periodic_faces = np.zeros((count + 1, 6), np.uint8), []
    for axis, (low, high) in enumerate(ends):
        touches[low, 2 * axis] = touches[high, 2 * axis + 1] = 1
        both = (low > 0) & (high > 0) & rule.periodic
        periodic_faces.append(np.column_stack([high[both], low[both], np.full(both.sum(), axis)]))
    faces = face_sets(ranks.reduce(touches, np.maximum))
    keep = rule.keeps(faces, ranks.joined(np.unique(np.concatenate(periodic_faces), axis=0)))
    if rule.anchors is not None:
        z, y, x = rule.anchors[(rule.anchors[:, 0] >= start) & (rule.anchors[:, 0] < stop)].T
        keep &= ranks.reduce(np.bincount(labels[z - start, y, x], None, count + 1)) > 0
    keep[0] = False
    kept = with_own(mask, np.concatenate([keep[slab] for slab in slabs(labels)]))
    return kept, count - int(keep.sum()), count_nonzero(mask) - count_nonzero(kept)


def face_sets(touches: Array) -> Array:
    """[piece]: the bits of the faces that `touches` [piece, face] marks."""
    return np.packbits(touches > 0, axis=1, bitorder="little")[:, 0]


class Unrolled(NamedTuple):
    """The connected pieces of a graph in a periodic box, laid out over copies of the box."""

    pieces: Array  # [member]: its piece, from 0 up
    shifts: Array  # [member, axis]: the copy of the box in which it joins the rest of its piece
    windings: Array  # [piece, 3, 3]: the sum of w w^T over shifts w that take it onto itself


def unroll(count: int, rows: Array, steps: Array | None = None) -> Unrolled:
    """Find the connected pieces among `count` members, of which each of `rows` joins several.

    `steps` [row, place, axis] is the copy of the box in which the row meets each of its members.
    """
    steps = np.zeros((0, 0, 3), np.int8) if steps is None else steps
    roots, shifts = np.arange(count), np.zeros((count, 3), np.int32)
    rows = np.ascontiguousarray(rows, np.int32)
    _join(rows, steps, roots, shifts)
    pieces = (np.cumsum(roots == np.arange(count)) - 1)[roots]
    windings = np.zeros((pieces.max(initial=-1) + 1, 3, 3))
    _add_windings(rows, steps, pieces, shifts, windings)
    return Unrolled(pieces, shifts, windings)


@subroutine
def _attach_to_root(parents: Array, shifts: Array, member: int) -> int:
    """Make a member's root its parent, and return it. Each shift is relative to the parent."""
    while parents[parents[member]] != parents[member]:
        at = member
        while parents[parents[at]] != parents[at]:  # halves the path
            for axis in range(3):
                shifts[at, axis] += shifts[parents[at], axis]
            parents[at] = parents[parents[at]]
            at = parents[at]
    return parents[member]


@kernel
def _join(rows: Array, steps: Array, parents: Array, shifts: Array) -> None:
    """Union-find, with shifts[b] - shifts[a] = steps[b] - steps[a] along a spanning forest."""
    for row in range(len(rows)):
        for place in range(1, rows.shape[1]):
            a, b = rows[row, 0], rows[row, place]
            one, other = _attach_to_root(parents, shifts, a), _attach_to_root(parents, shifts, b)
            if one == other:
                continue
            if len(steps):
                for axis in range(3):
                    gap = steps[row, place, axis] - steps[row, 0, axis]
                    gap += shifts[a, axis] - shifts[b, axis]
                    shifts[max(one, other), axis] = gap if other > one else -gap
            parents[max(one, other)] = min(one, other)
    for member in range(len(parents)):
        _attach_to_root(parents, shifts, member)


@kernel
def _add_windings(rows: Array, steps: Array, pieces: Array, shifts: Array, windings: Array) -> None:
    """windings[piece] += w w^T, where w is the gap that the shifts leave at each join."""
    gap = np.empty(3)
    for row in range(len(steps)):
        for place in range(1, rows.shape[1]):
            a, b = rows[row, 0], rows[row, place]
            for axis in range(3):
                gap[axis] = steps[row, place, axis] - steps[row, 0, axis]
                gap[axis] += shifts[a, axis] - shifts[b, axis]
            for i in range(3):
                for j in range(3):
                    windings[pieces[a], i, j] += gap[i] * gap[j]
