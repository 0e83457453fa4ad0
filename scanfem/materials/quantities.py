"""The quantities that users can ask for by name."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scanfem.base.errors import InputError
from scanfem.runtime.kernels import Array

VECTORS = ("displacement", "flux", "velocity")


class Quantity(NamedTuple):
    """One array of a field's values at points, or one of its components."""

    array: str  # among those of `Field.in_elements`
    component: int | None
    title: str
    unit: str

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})"

    def values(self, arrays: Mapping[str, Array]) -> Array:
        values = np.asarray(arrays[self.array])
        return values if self.component is None else values[:, self.component]

    def scalars(self, arrays: Mapping[str, Array]) -> Array:
        """One number for each point: of a vector, its length."""
        values = self.values(arrays)
        if values.ndim > 1 and self.array not in VECTORS:
            example = "max_" + self.array if "principal" in self.array else self.array + "_zz"
            raise InputError(f"{self.array!r} has several components: name one, like {example!r}.")
        return values if values.ndim == 1 else np.linalg.norm(values, axis=1)


def with_components(array: str, names: tuple[str, ...], unit: str) -> dict[str, Quantity]:
    """A vector or a tensor, and each of its components."""
    title = array.capitalize()
    parts = {f"{array}_{n}": Quantity(array, i, f"{title} {n}", unit) for i, n in enumerate(names)}
    return {array: Quantity(array, None, title, unit), **parts}
