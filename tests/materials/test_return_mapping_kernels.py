"""Each return mapping against its yield surface, and against finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from textbook import PAIRS, hooke

from scanfem.materials.plasticity.laws import YieldLaws
from scanfem.materials.plasticity.return_mapping import State, Tangents, apply_tangents, return_map

pytestmark = pytest.mark.kernels

ELASTIC = hooke(1000, 0.3)
# The limits in tension and compression, and whether it is Mohr-Coulomb's.
CRITERIA = {
    "von Mises": (5, 5, 0),
    "Drucker-Prager": (4, 8, 0),
    "Tresca": (5, 5, 1),
    "Mohr-Coulomb": (4, 8, 1),
    "Mohr-Coulomb, reversed": (8, 5, 1),
}
I, J = np.transpose(PAIRS)  # noqa: E741


def returned(strains, criterion, hardening=0.0, window=np.inf):
    """For strains [element, 6, point]: the stresses, the tangent's product, and the new state."""
    (count, _, points), (tension, compression, is_pyramid) = strains.shape, CRITERIA[criterion]
    laws = YieldLaws(*np.array([[tension, compression, 0, hardening, is_pyramid]], float).T)
    lame = np.tile([ELASTIC[0, 1], ELASTIC[3, 3]], (count, 1))
    constants, shares = (
        laws.constants(np.zeros(count, int), lame, window),
        np.full(points, 1 / points),
    )
    state, tangents, stresses = (
        State.virgin(count, points),
        Tangents.room_for(count, points),
        0 * strains,
    )
    return_map(0, strains, shares, constants, state, stresses, tangents, True)

    def product(change):
        apply_tangents(0, change, shares, tangents, out := np.zeros_like(change))
        return out

    return stresses, product, state


def principal(stresses):
    tensors = np.zeros((len(stresses), 3, 3))
    tensors[:, I, J] = tensors[:, J, I] = stresses
    return np.linalg.eigvalsh(tensors)[:, ::-1].T


def utilization(stresses, criterion):
    """As textbooks write the criteria: by cohesion and friction, and by invariants."""
    (tension, compression, is_pyramid), (s1, s2, s3) = CRITERIA[criterion], principal(stresses)
    sine = (compression - tension) / (compression + tension)
    if is_pyramid:
        return (s1 - s3 + (s1 + s3) * sine) / np.sqrt(tension * compression * (1 - sine**2))
    j2 = ((s1 - s2) ** 2 + (s2 - s3) ** 2 + (s3 - s1) ** 2) / 6
    return (
        (np.sqrt(3 * j2) + sine * (s1 + s2 + s3))
        * (compression + tension)
        / (2 * compression * tension)
    )


def some_strains(count=600):
    """Turned at random. A third has two equal principal values, and some have three."""
    random = np.random.default_rng(0)
    values = 0.01 * random.normal(size=(count, 3)) + 0.01 * random.normal(size=(count, 1))
    values[::3, 1], values[::15, 2] = values[::3, 0], values[::15, 0]
    axes = Rotation.random(count, random).as_matrix()
    tensors = (axes * values[:, None]) @ axes.mT
    return np.ascontiguousarray((tensors[:, I, J] * np.where(I == J, 1, 2))[:, :, None])


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_stress_is_the_closest_point_of_the_yield_surface(criterion):
    strains = some_strains()
    stresses, _, state = returned(strains, criterion)
    stresses, trials = stresses[:, :, 0], strains[:, :, 0] @ ELASTIC
    yields = utilization(trials, criterion) > 1
    assert 100 < yields.sum() < len(yields)
    np.testing.assert_allclose(stresses[~yields], trials[~yields], atol=1e-10)
    np.testing.assert_allclose(utilization(stresses[yields], criterion), 1, rtol=1e-9)
    plastic = state.plastic_strain[:, 0]
    np.testing.assert_allclose((strains[:, :, 0] - plastic) @ ELASTIC, stresses, atol=1e-4)
    # Associated flow: no other admissible stress does more work on the plastic strain.
    assert ((plastic * stresses).sum(axis=1) >= (plastic @ stresses.T).max(axis=1) - 1e-7).all()

    s1, s2, s3 = principal(stresses[yields])
    tension, compression, is_pyramid = CRITERIA[criterion]
    assert (s1 - s3 < 1e-9).any() == (tension != compression)  # the apex was reached
    if is_pyramid:  # and both kinds of edge
        assert ((s1 - s2 < 1e-9) & (s2 - s3 > 1)).any() and ((s2 - s3 < 1e-9) & (s1 - s2 > 1)).any()


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("hardening", [0, 0.1])
@pytest.mark.parametrize(("points", "window"), [(1, np.inf), (8, 0), (8, 2 / 3)])
def test_the_tangent_against_finite_differences(criterion, hardening, points, window):
    strains = np.ascontiguousarray(some_strains().reshape(-1, points, 6).mT)
    change, step = np.random.default_rng(1).normal(size=strains.shape), 1e-8
    above, below = (
        returned(strains + s * change, criterion, hardening, window)[0] for s in (step, -step)
    )
    found = returned(strains, criterion, hardening, window)[1](change)
    np.testing.assert_allclose(found, (above - below) / (2 * step), atol=0.02)  # of some 1000


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("window", [0, 2 / 3])
def test_an_elements_pressures_stay_in_their_window_and_it_keeps_its_volume(criterion, window):
    strains = np.ascontiguousarray(some_strains().reshape(-1, 8, 6).mT)
    stresses, _, state = returned(strains, criterion, window=window)
    pressures, largest = stresses[:, :3].mean(axis=1), max(CRITERIA[criterion][:2])
    assert np.ptp(pressures, axis=1).max() == pytest.approx(2 * window * largest, abs=0.05)
    elastic = (strains.mT - state.plastic_strain)[:, :, :3].sum(axis=2).mean(axis=1)
    np.testing.assert_allclose(elastic * ELASTIC[0, :3].mean(), pressures.mean(axis=1), atol=1e-4)
    assert utilization(stresses.mT.reshape(-1, 6), criterion).max() == pytest.approx(1)
