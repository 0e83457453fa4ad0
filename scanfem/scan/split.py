"""Images [z, y, x] whose slices are shared out among ranks.

The functions here take a plain array too, as the image of a single rank.
"""

import math
import mmap
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from scanfem.base.errors import InputError
from scanfem.runtime.kernels import Array
from scanfem.runtime.ranks import ALONE, Ranks

Image: TypeAlias = Any  # an array, or a `SplitImage`
_COMPARED = 64  # slices, by which ranks tell that they have the same array
_NO_RESERVE = 0x4000  # Linux's MAP_NORESERVE


@dataclass(frozen=True, eq=False)
class SplitImage(NDArrayOperatorsMixin):
    """Rank r has the slices from `bounds[r]` to `bounds[r + 1]`, which may be none.

    Arithmetic and cropping work as on an array. Whatever needs other ranks' slices is collective.
    """

    own: Array
    bounds: Array
    ranks: Ranks

    @property
    def shape(self) -> tuple[int, ...]:
        return int(self.bounds[-1]), *self.own.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return self.own.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def itemsize(self) -> int:
        return self.own.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError("No rank has the whole of an image that is shared out among ranks.")

    def __array_ufunc__(self, function: np.ufunc, _: str, *inputs: Any, **options: Any) -> Image:
        options.pop("out", None)  # `a += b` then binds a new image
        parts = (self.alike(each).own if isinstance(each, SplitImage) else each for each in inputs)
        return SplitImage(function(*parts, **options), self.bounds, self.ranks)

    def __getitem__(self, window: tuple[slice, ...]) -> "SplitImage":
        start, stop, _ = window[0].indices(len(self))
        first, last = self.bounds[self.ranks.rank : self.ranks.rank + 2]
        own = self.own[max(start - first, 0) : max(min(stop, last) - first, 0), *window[1:]]
        return SplitImage(own, np.clip(self.bounds, start, stop) - start, self.ranks)

    def astype(self, dtype: Any) -> "SplitImage":
        return SplitImage(self.own.astype(dtype), self.bounds, self.ranks)

    def alike(self, other: Image) -> "SplitImage":
        """An image of this shape, shared out as this one is."""
        return split(other, self.ranks, self.bounds)

    def fetched(self, z: Array, out: Array | None = None) -> Array:
        """The slices `z`, which differ from rank to rank. With `out`, they go into `out[z]`."""
        owners = np.searchsorted(self.bounds, z, "right") - 1
        asked = self.ranks.deliver({rank: z[owners == rank] for rank in np.unique(owners).tolist()})
        first, here = self.bounds[self.ranks.rank], self.ranks.rank
        sent = {rank: self.own[at - first] for rank, at in asked.items() if rank != here}
        places = np.arange(len(z)) if out is None else z
        out = np.empty((len(z), *self.shape[1:]), self.dtype) if out is None else out
        for rank, slices in self.ranks.deliver(sent).items():
            out[places[owners == rank]] = slices
        for place, at in zip(places[owners == here], z[owners == here], strict=True):
            out[place] = self.own[at - first]
        return out


def even_bounds(count: int, ranks: Ranks) -> Array:
    """Those that give each rank about as many of `count` slices."""
    return np.linspace(0, count, ranks.count + 1).round().astype(np.int64)


def require_same(summary: object, ranks: Ranks) -> None:
    """Ranks with different solids would solve a mixture of them."""
    if any(theirs != summary for theirs in ranks.gather(summary)):
        raise InputError(
            "The ranks differ in their scan, mask or shape: give all of them the same, and seed "
            "whatever is random."
        )


def split(image: Image, ranks: Ranks, bounds: Array | None = None) -> Image:
    """Shared out by `bounds`, or evenly. An array is one that every rank has."""
    if ranks.count == 1:
        return image
    bounds = even_bounds(len(image), ranks) if bounds is None else bounds
    start, stop = bounds[ranks.rank : ranks.rank + 2]
    if not isinstance(image, SplitImage):
        some = image[:: 1 + len(image) // _COMPARED]
        require_same((image.shape, [zlib.crc32(np.ascontiguousarray(n).data) for n in some]), ranks)
        return SplitImage(image[start:stop], bounds, ranks)
    if np.array_equal(image.bounds, bounds):
        return image
    return SplitImage(image.fetched(np.arange(start, stop)), bounds, ranks)


def scattered(array: Array | None, ranks: Ranks) -> SplitImage:
    """From an array that rank 0 alone has."""
    count, empty = ranks.gather(None if array is None else (len(array), array[:0]))[0] or (0, None)
    bounds = even_bounds(count, ranks)
    start, stop = bounds[ranks.rank : ranks.rank + 2]
    assert empty is not None
    own = np.empty((stop - start, *empty.shape[1:]), empty.dtype)
    if array is None:
        ranks.swap({}, {0: own})
    else:
        own[:], *others = np.split(np.ascontiguousarray(array), bounds[1:-1])
        ranks.swap(dict(enumerate(others, 1)), {})
    return SplitImage(own, bounds, ranks)


def ranks_of(image: Image) -> Ranks:
    """Those that share it."""
    return image.ranks if isinstance(image, SplitImage) else ALONE


def own_slices(image: Image) -> Array:
    """This rank's."""
    return image.own if isinstance(image, SplitImage) else image


def own_span(image: Image) -> tuple[int, int]:
    """Where this rank's slices start and stop."""
    if not isinstance(image, SplitImage):
        return 0, len(image)
    return int(image.bounds[image.ranks.rank]), int(image.bounds[image.ranks.rank + 1])


def with_own(image: Image, own: Array) -> Image:
    """An image that is shared out as `image` is, of which this rank has `own`."""
    return SplitImage(own, image.bounds, image.ranks) if isinstance(image, SplitImage) else own


def count_nonzero(image: Image) -> int:
    """Of the whole image."""
    return int(ranks_of(image).reduce(np.count_nonzero(own_slices(image))))


def mapped(function: Callable[..., Array], *images: Image, halo: int = 0) -> Image:
    """`function(*images)`, whose value at a voxel depends on `halo` slices either side at most."""
    first = images[0]
    if not isinstance(first, SplitImage):
        return function(*images)
    start, stop = own_span(first)
    low, high = max(min(start - halo, len(first) - 1), 0), min(stop + halo, len(first))
    if halo:
        parts = [image.fetched(np.arange(low, high)) for image in images]
    else:
        parts, low = [first.alike(image).own for image in images], start
    if start == stop:  # for the type alone
        parts = [np.zeros((1, *part.shape[1:]), part.dtype) for part in parts]
    return with_own(first, function(*parts)[start - low : stop - low])


def picked(image: Image, z: Any, rows: Any = slice(None), columns: Any = slice(None)) -> Array:
    """`image[z, rows, columns]` on every rank, for an array `z` and two slices."""
    if not isinstance(image, SplitImage):
        return image[z, rows, columns]
    (start, stop), z = own_span(image), np.asarray(z)
    places = np.flatnonzero((z >= start) & (z < stop))
    values = image.ranks.joined(image.own[z[places] - start, rows, columns])
    return values[np.argsort(image.ranks.joined(places))]


def held(image: Image, z: Array) -> Array:
    """An array of the whole shape, which this rank may read at the slices `z` alone."""
    if not isinstance(image, SplitImage):
        return image
    return image.fetched(z, sparse_zeros(image.shape, image.dtype))


def sparse_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that take memory only where they are written, and may be more than the machine has.

    Kernels can so index a part of an image as they do the whole.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not size or not hasattr(mmap, "MADV_NOHUGEPAGE"):  # not Linux
        return np.zeros(shape, dtype)
    try:
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE | _NO_RESERVE)
    except OSError as error:
        raise InputError(
            f"The system refuses {size / 1e9:.3g} GB of addresses, of which few would be used: "
            "lift "
            "ulimit -v, or crop the scan."
        ) from error
    return np.frombuffer(pages, dtype).reshape(shape)
