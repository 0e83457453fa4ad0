"""The components of exported vectors and tensors: their names, and their axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scanfem.materials.elasticity import VOIGT_NAMES
from scanfem.materials.quantities import VECTORS
from scanfem.runtime.kernels import Array
from scanfem.scan.placement import Placement

WORLD = "world_"  # starts the name of a vector whose components follow the world's axes
COMPONENT_NAMES: dict[str, tuple[str, ...]] = {
    **{prefix + name: ("x", "y", "z") for name in VECTORS for prefix in ("", WORLD)},
    **dict.fromkeys(("stress", "strain"), VOIGT_NAMES),
    **dict.fromkeys(("principal_stress", "principal_strain"), ("max", "mid", "min")),
}


def in_world(vectors: Array, placement: Placement) -> Array:
    """Vectors [..., 3] along the box's axes, as float32 along the world's."""
    return vectors.astype(np.float32, copy=False) @ placement.direction.T.astype(np.float32)


def add_arrays(data: Any, arrays: Mapping[str, Array], placement: Placement) -> None:
    """Put arrays [point, ...] in a mesh's point or cell data, with their components' names.

    Without names ParaView labels six components xx, yy, zz, xy, yz, xz. Its warps and glyphs take
    vectors along the world's axes, so each vector of a turned scan gets a twin along those.
    """
    arrays = dict(arrays)
    if not np.allclose(placement.direction, np.eye(3)):
        arrays |= {WORLD + n: in_world(arrays[n], placement) for n in VECTORS if n in arrays}
    for name, values in arrays.items():
        data[name] = values
        for number, component in enumerate(COMPONENT_NAMES.get(name, ())):
            data.VTKObject.GetArray(name).SetComponentName(number, component)
