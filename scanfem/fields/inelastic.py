"""The plastic state between the Gauss points, at which alone it is known.

An element's strains are fitted by linear functions. The stress that follows from those, or from the
displacement where nothing has yielded, is scaled back to the yield surface if it lies beyond.
"""

from typing import NamedTuple

import numpy as np

from scanfem.materials.plasticity.laws import hooke, utilization
from scanfem.materials.plasticity.return_mapping import Constants
from scanfem.runtime.kernels import Array
from scanfem.terms.plastic import InelasticFits


class InelasticState(NamedTuple):
    """At some points."""

    eigenstrains: Array  # (points, 6)
    equivalent: Array  # the plastic strain


def inelastic_state(
    fits: InelasticFits, elements: Array, places: Array, strains: Array, constants: Constants
) -> InelasticState:
    """`places` (points, 3) run from 0 to 1 across each element's cell."""
    terms = np.column_stack([np.ones(len(places)), places])[:, : fits.equivalent.shape[1]]
    elastic, equivalent, growth = (
        np.einsum("pt,pt...->p...", terms, each[elements]) for each in fits
    )
    elastic = np.where(elastic.any(axis=1, keepdims=True), elastic, strains)
    beyond = utilization(hooke(elastic, constants), constants) / (1 + np.maximum(growth, 0))
    elastic /= np.maximum(beyond, 1)[:, None]
    return InelasticState(strains - elastic, np.maximum(equivalent, 0) + 0 * strains[:, 0])
