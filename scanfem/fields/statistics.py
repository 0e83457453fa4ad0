"""A displacement field over the whole solid: distributions, failure, and the phases' shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scanfem.base.load_settings import FailureSettings
from scanfem.fields.distribution import Distribution
from scanfem.fields.field import Field
from scanfem.fields.hot_spots import Peaks
from scanfem.fields.records import PhaseShares, Statistics
from scanfem.materials.elasticity import stress_state
from scanfem.materials.field import CAPS
from scanfem.mesh.elements import Elements
from scanfem.mesh.sampling import Samples
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import spans

_NAMES = (
    "von_mises",
    "max_principal_stress",
    "min_principal_stress",
    "frobenius_stress",
    "energy_density",
    "effective_strain",
    "max_principal_strain",
    "min_principal_strain",
)
_AT_ONCE = 1 << 13  # points whose quantities fit in the cache


class Survey(NamedTuple):
    """Integrals over the solid or a part of it, in mm, N and MPa."""

    distributions: dict[str, Distribution]
    peaks: Peaks
    # For each phase from 1 up; empty if there are none.
    phase_volumes: Array
    phase_energies: Array
    phase_stress_moments: (
        Array  # [(all, near end, far end), phase, 6, 4]: of stress times 1, x, y, z
    )
    # Of the layer that the surface sweeps when the threshold changes by one grey level.
    swept_volume: float
    swept_energy: float

    def statistics(self) -> dict[str, Statistics]:
        return {name: Statistics(**each.summary()) for name, each in self.distributions.items()}

    def failure_factor(self, failure: FailureSettings) -> float | None:
        """Pistoia's: the multiple of the load at which the solid fails."""
        strain = self.distributions["effective_strain"].quantile(1 - failure.critical_volume)
        return failure.critical_strain / strain if strain else None

    def phases(
        self, labels: Sequence[str], virtual_strain: Array | None = None
    ) -> dict[str, PhaseShares] | None:
        """A phase's load is the work of its stress on `virtual_strain` (6, 4), linear like that.

        Caps have no share, and as the ends lie in them, there are then no shares at the ends.
        """

        def shares(amounts: Array) -> list[float]:
            amounts = amounts[: len(numbers)]
            return (np.bincount(numbers, amounts) / (amounts.sum() or 1)).tolist()

        has_caps = CAPS in labels
        if len(labels := [label for label in labels if label != CAPS]) <= has_caps:
            return None
        names = list(dict.fromkeys(labels))
        numbers = [names.index(label) for label in labels]
        columns = {"volume_share": self.phase_volumes, "energy_share": self.phase_energies}
        if virtual_strain is not None:
            loads = np.tensordot(self.phase_stress_moments, virtual_strain, 2)
            keys = "load_share", "load_share_near", "load_share_far"
            loads = loads[:1] if has_caps else loads
            columns |= {key: each for key, each in zip(keys, loads, strict=False) if each.any()}
        found = {key: shares(amounts) for key, amounts in columns.items()}
        return {
            name: PhaseShares(**{key: each[n] for key, each in found.items()})
            for n, name in enumerate(names)
        }


def survey(field: Field, elements: Elements, axis: int | None = None) -> Survey:
    """Of an elastic field, from samples with positive weights. Its ends lie along `axis`.

    The distributions and the peaks leave any caps out.
    """

    def of_part(inside: Samples, surface: Samples) -> Survey:
        return _survey_part(field, inside.own(elements), surface.own(elements), axis)

    parts = field.mesh.map_samples(elements.volumes, of_part, elements.volume)
    own = _merged([*parts, of_part(Samples.room_for(0), Samples.room_for(0))])
    return _merged(elements.ranks.gather(own))


def _merged(parts: Sequence[Survey]) -> Survey:
    return Survey(
        distributions={
            n: Distribution.merged(p.distributions[n] for p in parts)
            for n in parts[0].distributions
        },
        peaks=Peaks.strongest(part.peaks for part in parts),
        phase_volumes=np.sum([part.phase_volumes for part in parts], axis=0),
        phase_energies=np.sum([part.phase_energies for part in parts], axis=0),
        phase_stress_moments=np.sum([part.phase_stress_moments for part in parts], axis=0),
        swept_volume=sum(part.swept_volume for part in parts),
        swept_energy=sum(part.swept_energy for part in parts),
    )


def _layers(field: Field, points: Array, axis: int | None) -> list[Array | slice]:
    """All of the points; and those in the outermost voxels at the near and at the far end."""
    if axis is None or (image := field.materials.modulus_image) is None:
        return [slice(None)]
    heights, depth = points[:, axis], 0.75 * image.voxel_size[axis]
    return [slice(None), heights < depth, heights > field.mesh.grid.size[axis] - depth]


def _severity(von_mises: Array, plastic_strain: Array | None) -> Array:
    """What ranks hot spots. Beyond yield the stress is level, so the plastic strain leads."""
    return von_mises if plastic_strain is None else 1e18 * plastic_strain + von_mises


def _survey_part(field: Field, inside: Samples, surface: Samples, axis: int | None) -> Survey:
    count, rank = len(field.materials.labels), field.mesh.grid.partition.ranks.rank
    names = _NAMES if field.inelastic is None else (*_NAMES, "plastic_strain")
    values, quantities = {name: np.empty(len(inside.volumes)) for name in names}, field.quantities
    volumes, energies, stress_moments = np.zeros(count), np.zeros(count), np.zeros((3, count, 6, 4))
    caps = count if CAPS in field.materials.labels else -1
    is_specimen = np.ones(len(inside.volumes), bool)
    for span in (slice(*ends) for ends in spans(len(inside.volumes), _AT_ONCE)):
        samples = inside.select(span)
        state = field.state_at(samples.points, samples.elements)
        arrays, phases = field.response(state), state.phases
        for name in names:
            values[name][span] = quantities[name].values(arrays)
        if count:
            weights = (phases == np.arange(1, count + 1)[:, None]) * samples.volumes
            linear = np.column_stack([np.ones(len(phases)), samples.points])
            volumes += weights.sum(axis=1)
            energies += weights @ arrays["energy_density"]
            moments = arrays["stress"][:, :, None] * linear[:, None]
            for total, rows in zip(
                stress_moments, _layers(field, samples.points, axis), strict=False
            ):
                total += np.tensordot(weights[:, rows], moments[rows], 1)
            is_specimen[span] = phases != caps

    on_surface, swept_energy = np.empty(len(surface.volumes)), 0.0
    for span in (slice(*ends) for ends in spans(len(surface.volumes), _AT_ONCE)):
        samples = surface.select(span)
        state = field.state_at(samples.points, samples.elements)
        stresses = stress_state(state.derivatives, state.materials)
        on_surface[span] = _severity(stresses.von_mises, state.plastic_strain) * (
            state.phases != caps
        )
        swept_energy += float(samples.volumes @ stresses.energy_density)
    within = _severity(values["von_mises"], values.get("plastic_strain")) * is_specimen
    rows = slice(None) if caps < 0 else is_specimen

    return Survey(
        distributions={
            name: Distribution.of(values[name][rows], inside.volumes[rows]) for name in names
        },
        peaks=Peaks.strongest(
            [Peaks.of(inside, within, rank), Peaks.of(surface, on_surface, rank)]
        ),
        phase_volumes=volumes,
        phase_energies=energies,
        phase_stress_moments=stress_moments,
        swept_volume=float(surface.volumes.sum()),
        swept_energy=swept_energy,
    )
