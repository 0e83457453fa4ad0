"""What users read from a tensor of conduction, diffusion or flow. NaN marks an unsolved entry."""

from typing import Annotated

import numpy as np
from pydantic import Field

from scanfem.fields.records import Record, Vector
from scanfem.runtime.kernels import Array

# Along x, y and z; None if it was not solved, or is infinite.
Entries = Annotated[list[float | None], Field(min_length=3, max_length=3)]


def as_entries(tensor: Array) -> list[Entries]:
    """As result.json holds it."""
    return np.where(np.isnan(tensor), np.array(None), tensor).tolist()


def principal(tensor: Array, dimension: int) -> tuple[list[float] | None, list[Vector] | None]:
    """Its values from the largest down, and their axes as rows, if all of it is known."""
    if np.isnan(tensor := tensor[:dimension, :dimension]).any():
        return None, None
    values, vectors = np.linalg.eigh(tensor)
    return values[::-1].tolist(), (vectors.T[::-1] @ np.eye(dimension, 3)).tolist()


class PoreRatings(Record):
    """Of one conductor: over the box's section, and over a mask's mean one."""

    formation_factor: Entries | None = None
    tortuosity: Entries | None = None
    mask_formation_factor: Entries | None = None
    mask_tortuosity: Entries | None = None

    @classmethod
    def of(cls, relative: Array, share: float, mask_share: float | None) -> "PoreRatings":
        """From the `relative` conductivities (3,) of a conductor in that `share` of the box."""

        def over_each(factor: float) -> Entries:
            return [factor / k if k > 0 else None for k in relative.tolist()]

        return PoreRatings(
            formation_factor=over_each(1.0),
            tortuosity=over_each(share),
            mask_formation_factor=over_each(mask_share) if mask_share else None,
            mask_tortuosity=over_each(share) if mask_share else None,
        )


class ConductiveProperties(PoreRatings):
    """In the material's unit."""

    conductivity_tensor: list[Entries]
    principal_conductivities: list[float] | None = None
    principal_axes: list[Vector] | None = None


class DiffusiveProperties(PoreRatings):
    """Relative to the free fluid."""

    diffusivity_tensor: list[Entries]
    principal_diffusivities: list[float] | None = None
    principal_axes: list[Vector] | None = None


class FlowProperties(Record):
    """In m^2, from the superficial velocity."""

    permeability_tensor: list[Entries]
    mask_permeability_tensor: list[Entries] | None = None
    principal_permeabilities: list[float] | None = None
    principal_axes: list[Vector] | None = None
    percolating_porosity: float
